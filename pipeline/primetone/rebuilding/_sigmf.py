"""SigMF metadata and file names for rebuilt IQ, as docs/tune.md defines them."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import msgspec

from primetone import __version__
from primetone.recordings.formats._sigmf import EXTENSION, SIGMF_VERSION

REBUILT_VERSION = 1
STEM = re.compile(r"[\w-]+_(\d{8}T\d{6}\.\d+Z|-?\d+\.\d+s)(-\d+)?_-?[\d.]+M_[\d.]+k", re.ASCII)
"""Matches what `file_stem` gives."""
_UNIX_TIMES = (1e9, 1e11)
"""Other times count from a recording's start, not from 1970."""


class Origin(NamedTuple):
    """Where a stream of IQ lies."""

    array: str
    frequency: float
    rate: float
    time: float
    """Of the first sample, on the clock of the reports."""
    epoch: float | None = None
    """The unix time at which that clock was 0, if it is not unix time itself."""

    @property
    def date(self) -> datetime | None:
        unix = self.time + (self.epoch or 0.0)
        dated = _UNIX_TIMES[0] < unix < _UNIX_TIMES[1] or (self.epoch and 0 < unix < _UNIX_TIMES[1])
        return datetime.fromtimestamp(unix, UTC) if dated else None


class Annotation(NamedTuple):
    """Times are seconds from the first sample."""

    label: str
    start: float
    stop: float
    band: tuple[float, float] | None = None
    level_db: float | None = None


def file_stem(origin: Origin, copy: int = 1) -> str:
    """It ends with the centre and rate, in the form that rtl_433 and `scan` read from a name."""
    array = re.sub(r"[^A-Za-z0-9-]+", "-", origin.array).strip("-")[:60] or "array"
    date = origin.date
    when = f"{date:%Y%m%dT%H%M%S}.{date.microsecond // 1000:03}Z" if date else None
    when = (when or f"{origin.time:010.3f}s") + (f"-{copy}" if copy > 1 else "")
    megahertz, kilo = (_plain(value) for value in (origin.frequency / 1e6, origin.rate / 1e3))
    return f"{array}_{when}_{megahertz}M_{kilo}k"


def _plain(number: float) -> str:
    return f"{number:.9f}".rstrip("0").rstrip(".")


def metadata(origin: Origin, datatype: str, count: int, notes: Iterable[Annotation]) -> bytes:
    """For `count` samples. Annotations are cut to fit them."""
    capture: dict[str, Any] = {"core:sample_start": 0, "core:frequency": origin.frequency}
    if date := origin.date:
        capture["core:datetime"] = f"{date:%Y-%m-%dT%H:%M:%S.%f}Z"
    ordered = sorted(notes, key=lambda note: note.start)
    document = {
        "global": {
            "core:version": SIGMF_VERSION,
            "core:datatype": datatype,
            "core:sample_rate": origin.rate,
            "core:recorder": f"primetone {__version__}",
            "core:description": "Rebuilt from the blocks of an array of slow samplers.",
            "core:extensions": [EXTENSION],
            "primetone:rebuilt": REBUILT_VERSION,
            "primetone:source": origin.array,
        },
        "captures": [capture | {"primetone:time": origin.time}],
        "annotations": [row for note in ordered if (row := _row(note, origin.rate, count))],
    }
    return msgspec.json.format(msgspec.json.encode(document)) + b"\n"


def _row(note: Annotation, rate: float, count: int) -> dict[str, Any]:
    # A time that falls on a sample may come out a rounding error to either side of it.
    first = max(math.floor(note.start * rate + 1e-3), 0)
    stop = min(math.ceil(note.stop * rate - 1e-3), count)
    if first >= stop:
        return {}
    row = {"core:sample_start": first, "core:sample_count": stop - first, "core:label": note.label}
    if note.band:
        row |= {"core:freq_lower_edge": note.band[0], "core:freq_upper_edge": note.band[1]}
    if note.level_db is not None:
        row["primetone:level_db"] = round(note.level_db, 2)
    return row
