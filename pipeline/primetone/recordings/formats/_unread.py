"""Formats that are known and not read. Naming them keeps them from being taken for tables."""

import re

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._sigmf import COLLECTION
from primetone.recordings.formats.tables._layout import encoding_of

SPREADSHEET = "a spreadsheet; save the sheet as CSV"
_INSTRUMENT = "in an instrument's own format; export the waveform as CSV"
_EXPORT = "export the samples as CSV, WAV, UFF58 or HDF5"
_NETWORK = "a Touchstone file, which holds a spectrum; save the waveform instead"
_MDF = f"an ASAM MDF file; {_EXPORT}"
_BY_SUFFIX = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), SPREADSHEET),
    **dict.fromkeys((".wfm", ".isf", ".trc", ".psdata", ".sal", ".sr"), _INSTRUMENT),
    **dict.fromkeys(
        (".dxd", ".d7d", ".wdq", ".ldsf", ".hdf", ".atfx", ".tdm", ".tdx"),
        f"in an analyser's own format; {_EXPORT}",
    ),
    **dict.fromkeys((".m4a", ".aac", ".wma", ".mp4"), "in a codec not read here; make it a WAV"),
    **dict.fromkeys((".ziq", ".sdriq"), "in a receiver's own format; record to WAV or raw IQ"),
    **dict.fromkeys((".s1p", ".s2p", ".s3p", ".s4p"), _NETWORK),
    ".mf4": _MDF,
    ".tdms_index": "the index of a TDMS file; name the .tdms file beside it",
    ".toml": "a plan or a scene, not a recording; name a file of samples",
    COLLECTION: "a collection; name one of its .sigmf-meta files, or use primetone import",
}
_BY_OPENING = {
    r"MDF {5}|UnFinMF ": _MDF,
    r"FORMAT[\0 ]+(BINARY|ASCII)": f"an RPC III file; {_EXPORT}",
    r"CDF[\1\2\5]": "a classic netCDF file; convert it to netCDF-4, as with nccopy -k nc4",
    r"PAR1": "a Parquet file; save the table as CSV",
    r"SQLite format 3": "an SQLite database; export the table as CSV",
    r"%PDF-": "a PDF document, not a recording; name a file of samples",
    r"0 {7}.{160}\d\d\.\d\d\.\d{4}\.\d\d\.\d\d": f"an EDF file; {_EXPORT}",
    r"(![^\n]*\n\s*)*# *(?i:[kmg]?hz +[syz] +(db|ma|ri)\b)": _NETWORK,
    r"Title:[^\n]*\nDate:.*\nPlotname:": "a SPICE raw file; export the trace as text",
    r"\s*\$(date|version|timescale|comment)\s": "a VCD file; export the samples as CSV",
    r"\s*(\{\s*\"|\[\s*[\[{])": "JSON; save the samples as CSV, one to a row",
    r"\s*<(\?xml|!DOCTYPE|html)": "XML or a web page, not a table; save the samples as CSV",
}


def refuse_by_suffix(suffix: str) -> None:
    if suffix in _BY_SUFFIX:
        raise PrimetoneError(f"this is {_BY_SUFFIX[suffix]}")


def refuse_by_content(head: bytes) -> None:
    text = head.decode(encoding_of(head), "replace")
    for opening, what in _BY_OPENING.items():
        if re.match(opening, text, re.DOTALL):
            raise PrimetoneError(f"this is {what}")
