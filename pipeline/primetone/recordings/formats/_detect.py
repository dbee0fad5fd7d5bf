"""Which reader a file needs. A header counts for more than an extension."""

from dataclasses import replace
from pathlib import PurePosixPath

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats import _archives, _raw, _sigmf
from primetone.recordings.formats._found import Found, Source, listed, named
from primetone.recordings.formats._names import read_name
from primetone.recordings.formats._storage import PIECE_BYTES, store
from primetone.recordings.formats.arrays import _matlab, _numpy
from primetone.recordings.formats.sound import _sound
from primetone.recordings.formats.sound._riff import is_wav
from primetone.recordings.formats.sound._wav import read_wav
from primetone.recordings.formats.tables._grid import is_text
from primetone.recordings.formats.tables._read import read_table

HEAD_BYTES = 4096
_TABLES = (".csv", ".tsv", ".lvm")
_DEEPEST = 3
_SPREADSHEET = "a spreadsheet; save the sheet as CSV"
_INSTRUMENT = "in an instrument's own format; export the waveform as CSV"
_NOT_READ = {
    **dict.fromkeys((".xlsx", ".xls", ".ods"), _SPREADSHEET),
    **dict.fromkeys((".wfm", ".isf", ".trc", ".tdms", ".psdata", ".sal"), _INSTRUMENT),
    **dict.fromkeys((".m4a", ".aac", ".wma", ".mp4"), "in a codec not read here; make it a WAV"),
    **dict.fromkeys((".h5", ".hdf5"), "HDF5; save the samples as .npy"),
    ".toml": "a plan or a scene, not a recording; name a file of samples",
    _sigmf.COLLECTION: "a collection; name one of its .sigmf-meta files, or use primetone import",
}


def missing_rate(doubt: str | None = None) -> PrimetoneError:
    return PrimetoneError(
        f"the sample rate is unclear: {doubt}"
        if doubt
        else "the sample rate is not stored; give the samples/s with --rate, as in --rate 2.4M"
    )


def _has_header(head: bytes) -> bool:
    return (
        head.startswith((b"fLaC", _numpy.MAGIC))
        or is_wav(head)
        or _matlab.is_mat(head, "")
        or _sound.is_sound(head, "")
        or _archives.is_archive(head)
        or _archives.is_compressed(head)
    )


def check_stream(head: bytes, name: str, options: ReadOptions) -> None:
    """Ask for a missing flag now, not after a pipe that may never end."""
    if not head or _has_header(head):
        return
    if _raw.flagged_datatype(options) or _raw.named_datatype(name):
        if options.rate is None and read_name(name).rate is None:
            raise missing_rate()
    elif not is_text(head):
        raise _raw.missing_format(options.rate is None)


def read_source(source: Source, options: ReadOptions, depth: int = 0) -> Found:
    if source.suffix in (_sigmf.META, _sigmf.DATA):
        return _read_sigmf_pair(source, options)
    if source.storage.size == 0:
        raise PrimetoneError("it is empty; record or copy it again")
    if source.suffix in _NOT_READ and options.datatype is None:
        raise PrimetoneError(f"this is {_NOT_READ[source.suffix]}")
    head = source.storage.read(0, HEAD_BYTES)
    datatype = _raw.flagged_datatype(options) or _raw.named_datatype(source.name)
    if is_wav(head):
        return read_wav(source, options)
    if (start := _sound.flac_start(source.storage)) is not None:
        return _sound.read_flac(source, start, options)
    if head.startswith(_numpy.MAGIC):
        return _numpy.read_npy(source, options)
    if _matlab.is_mat(head, source.suffix):
        return _matlab.read_mat(source, options)
    if depth < _DEEPEST and _archives.is_archive(head):
        return _read_archive(source, options, depth)
    # Raw samples can open with any three bytes, so short marks count only where none are expected.
    is_expected = source.suffix in _archives.SUFFIXES or datatype is None
    if depth < _DEEPEST and is_expected and _archives.is_compressed(head):
        return read_source(_archives.decompressed(source), options, depth + 1)
    if datatype and source.suffix not in _TABLES:
        return _raw.read_raw(source, datatype, options)
    if _sound.is_sound(head, source.suffix):
        return _sound.read_sound(source, options)
    if source.suffix in _TABLES or is_text(head):
        return read_table(source, options)
    raise _raw.missing_format(options.rate is None and read_name(source.name).rate is None)


def _read_sigmf_pair(source: Source, options: ReadOptions) -> Found:
    path = source.folder / source.name
    metadata = path if source.suffix == _sigmf.META else path.with_suffix(_sigmf.META)
    if metadata.is_file():
        return _sigmf.read_pair(metadata, options)
    if datatype := _raw.flagged_datatype(options):
        return _raw.read_raw(source, datatype, options)
    raise PrimetoneError(
        f"its metadata is missing: put {metadata.name!r} beside it, or pass --format and --rate"
    )


def _read_archive(source: Source, options: ReadOptions, depth: int) -> Found:
    members = _archives.members_of(source.storage)
    names = list(members)
    if any(name.endswith(_sigmf.META) for name in names):
        return _sigmf.read_archive(members, options)
    if source.storage.read(0, 2) == b"PK" and names and all(n.endswith(".npy") for n in names):
        return _numpy.read_npz(source, members, options)
    if not names:
        raise PrimetoneError("the archive is empty; make it again")
    if len(names) > 1 and options.variable is None:
        raise PrimetoneError(
            f"the archive holds several files; pick one with --variable: {listed(names)}"
        )
    if len(names) > 1:
        names = [names[named(names, options.variable or "", "a file of the archive")]]
        options = replace(options, variable=None)
    member = members[names[0]]()
    storage = member.storage
    if member.size < storage.size:
        storage = store(member.read(at, PIECE_BYTES) for at in range(0, member.size, PIECE_BYTES))
    inner = replace(source, storage=storage, name=PurePosixPath(names[0]).name)
    return read_source(inner, options, depth + 1)
