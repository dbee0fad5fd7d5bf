"""Universal files: the time responses among their data sets 58 and 58b, through pyuff."""

import math
import re
from typing import Any

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_named
from primetone.recordings.formats._found import Fact, Found, Source, refuse_format_flag
from primetone.recordings.formats._storage import Storage, store
from primetone.recordings.formats._stored import doubles
from primetone.recordings.formats.tables._layout import batches, encoding_of
from primetone.recordings.formats.tables._units import seconds_in
from primetone.recordings.formats.times._axis import Axis, apply_axis
from primetone.recordings.formats.times._line import roundest

SUFFIXES = (".uff", ".unv", ".uff58")
_OPENING = re.compile(r"\s*? {4}-1 *[\r\n]+ {2,4}\d{2,4}(?:b| *[\r\n])")
_FUNCTION_SET = 58
# The standard's codes for a function's type, an abscissa's quantity and a response's direction.
_UNKNOWN, _TIME_RESPONSE, _TIME = 0, 1, 17
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_PRINTED_DIGITS = 6
_LARGEST_FILE = 1 << 30
"""Bytes. pyuff holds the whole file in memory, and about ten times a channel's size."""


def is_uff(head: bytes, suffix: str) -> bool:
    return suffix in SUFFIXES or bool(_OPENING.match(head.decode(encoding_of(head), "replace")))


def read_uff(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a universal file (UFF)")
    pyuff = import_extra("pyuff", "formats", "reading a universal file (UFF58)")
    if source.storage.size > _LARGEST_FILE:
        raise PrimetoneError("a universal file may take 1 GiB at most; export fewer channels")
    storage = _as_ascii(source.storage)
    try:
        file = pyuff.UFF(storage.path)
        headers = {
            int(index): file.read_sets(int(index), header_only=True)
            for index in np.flatnonzero(file.get_set_types() == _FUNCTION_SET)
        }
        sets = [index for index, header in headers.items() if _is_waveform(header)]
        if not sets:
            raise _no_waveform(len(headers))
        names = [_name(headers[index]) for index in sets]
        choice = choose_named(options, names, "a channel")
        chosen = [file.read_sets(sets[column]) for column in choice.columns]
    except Exception as error:
        if type(error) is not Exception:  # the only kind that pyuff raises
            raise
        raise PrimetoneError(
            "the universal file is damaged, or its numbers are not in the standard's columns. "
            "Export it again"
        ) from None
    found = _samples(chosen, choice.fact)
    found.warnings += choice.warnings
    _add_times(found, chosen[0], options)
    return found


def _as_ascii(storage: Storage) -> Storage:
    """Without the byte-order mark, wide characters or stray spaces that editors save."""
    head = storage.read(0, 4096)
    if re.match(rb"[\r\n]* {4}-1( {74})?[\r\n]", head) or b"    58b" in head:
        return storage
    tidy = ("".join(f"{line.rstrip()}\n" for line in lines) for lines in batches(storage))
    return store(text.encode() for text in tidy)


def _is_waveform(header: dict[str, Any]) -> bool:
    if "hz" in _unit(header).lower():
        return False
    kind, abscissa = header.get("func_type"), header.get("abscissa_spec_data_type")
    is_timed = abscissa == _TIME or seconds_in(_unit(header)) is not None
    return (kind == _TIME_RESPONSE and abscissa in (_TIME, _UNKNOWN)) or (
        kind == _UNKNOWN and is_timed
    )


def _unit(header: dict[str, Any]) -> str:
    return str(header.get("abscissa_axis_units_lab") or "").strip()


def _no_waveform(functions: int) -> PrimetoneError:
    if functions:
        return PrimetoneError(
            f"this universal file holds {functions} spectra or other functions, and no time "
            "response. Export the time histories"
        )
    return PrimetoneError(
        "this universal file holds no whole data set 58: it is cut short, or has only geometry or "
        "modes. Export the time histories as UFF58"
    )


def _name(header: dict[str, Any]) -> str:
    direction = header.get("rsp_dir") or 0
    axis = (
        ("-" if direction < 0 else "+") + _DIRECTIONS[abs(direction)]
        if 0 < abs(direction) < 7
        else ""
    )
    title = str(header.get("id1") or "").strip()
    return f"{'' if title == 'NONE' else title} {header.get('rsp_node') or ''}{axis}".strip()


def _samples(chosen: list[dict[str, Any]], channel: Fact[str]) -> Found:
    stated = chosen[0]["num_pts"]
    count = min(stated, *(len(entry["data"]) for entry in chosen))
    parts = [entry["data"][:count] for entry in chosen]
    if np.iscomplexobj(parts[0]):
        parts = [parts[0].real, parts[0].imag]
    kind = "binary" if chosen[0]["binary"] else "text"
    found = Found(
        doubles([np.column_stack(parts).real], len(parts)),
        Fact(f"UFF58 {kind}", "the universal file"),
        channel,
        in_units=True,
    )
    if count < stated:
        found.warnings.append(f"the data set is truncated: it holds {count} of {stated} samples")
    return found


def _add_times(found: Found, entry: dict[str, Any], options: ReadOptions) -> None:
    seconds, step = seconds_in(_unit(entry)) or 1.0, entry["abscissa_inc"]
    if not entry["abscissa_spacing"]:
        times = doubles([entry["x"][: len(found.samples)]])
        axis = Axis(times, "the abscissa", seconds, lambda index: f"point {index + 1}")
        apply_axis(found, axis, options)
    elif 1e-200 < step < 1e200:
        rounding = 10.0 ** (math.floor(math.log10(step)) + 1 - _PRINTED_DIGITS) / 2
        rate = roundest(1 / step / seconds, rounding / step)
        found.rate = Fact(rate, "the abscissa increment")
