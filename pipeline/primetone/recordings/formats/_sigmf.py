"""SigMF recordings: pairs of files, and archives.

Only what decides the samples is checked, so metadata that is not strictly valid still opens.
"""

import difflib
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from primetone.base._errors import PrimetoneError
from primetone.base._text import detect_encoding
from primetone.base._units import optional_frequency
from primetone.recordings._recording import Capture, ReadOptions
from primetone.recordings.formats._archives import Member, Members
from primetone.recordings.formats._found import Fact, Found, listed, named
from primetone.recordings.formats._raw import flagged_datatype, read_rows, spelled_datatype
from primetone.recordings.formats._storage import Storage

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
SIGMF_VERSION = "1.2.0"
EXTENSION = {"name": "primetone", "version": "1.0.0", "optional": True}
_LONGEST_METADATA = 1 << 28
_ORIGIN = "the SigMF metadata"


@dataclass(frozen=True)
class _Segment:
    start: int
    header_bytes: int
    center: float | None


def load_json(member: Member, what: str = _ORIGIN) -> dict[str, Any]:
    if member.size > _LONGEST_METADATA:
        raise PrimetoneError(f"{what} may take 256 MB at most; it takes {member.size} bytes")
    data = member.read(0, member.size)
    try:
        # Free text in a legacy code page does not bear on the samples.
        document = json.loads(data.decode(detect_encoding(data), "replace"), strict=False)
    except (ValueError, RecursionError) as error:
        raise PrimetoneError(f"{what} is not valid JSON: {error}. Mend it there") from None
    if not isinstance(document, dict):
        raise PrimetoneError(f"{what} must be a JSON object; got {document!r:.40}")
    return document


def read_pair(meta_path: Path, options: ReadOptions) -> Found:
    def find(name: str) -> Member | None:
        path = meta_path.parent / name
        return Member.whole(Storage(path)) if path.is_file() else None

    return _read(load_json(Member.whole(Storage(meta_path))), meta_path.stem, find, options)


def read_archive(members: Members, options: ReadOptions) -> Found:
    paths = [PurePosixPath(name) for name in members if name.endswith(META)]
    stems = [path.stem for path in paths]
    if len(set(stems)) < len(stems):
        stems = [str(path.with_suffix("")) for path in paths]
    if len(paths) > 1 and options.variable is None:
        raise PrimetoneError(
            f"the archive holds {len(paths)} recordings; pick one with --variable: {listed(stems)}"
        )
    path = paths[0 if len(paths) == 1 else named(stems, options.variable or "", "a recording")]
    by_path = {PurePosixPath(name): locate for name, locate in members.items()}

    def find(name: str) -> Member | None:
        locate = by_path.get(path.parent / name)
        return locate() if locate else None

    return _read(load_json(by_path[path]()), path.stem, find, options)


def _read(
    document: dict[str, Any], stem: str, find: Callable[[str], Member | None], options: ReadOptions
) -> Found:
    fields = _Fields(document.get("global"), '"global"')
    datatype = flagged_datatype(options)
    if datatype is None:
        if fields.get("datatype") is None:
            raise PrimetoneError(f"{_ORIGIN} has no core:datatype; add it, or pass --format")
        datatype = Fact(spelled_datatype(fields.get("datatype"), "core:datatype"), _ORIGIN)
    channels = fields.count("num_channels", default=1)
    if not 0 < channels < 1 << 31:
        raise PrimetoneError(f"core:num_channels must be 1 or more; got {channels}")

    # The dataset lies beside the metadata, whatever folder the metadata names.
    name = PureWindowsPath(str(fields.get("dataset") or stem + DATA)).name
    data = (find(name) if "\0" not in name else None) or find(stem + DATA)
    if data is None:
        raise PrimetoneError(f"the samples are missing: put {name!r} beside the metadata")

    segments = _segments(document, fields.count("offset"), options)
    size = data.size - fields.count("trailing_bytes")
    spans = _spans(segments, data.start, size, datatype.value.sample_bytes * channels)
    found = read_rows(data.storage, datatype, spans, channels, options)
    if options.rate is None and (rate := fields.frequency("sample_rate")):
        if rate < 0:
            raise PrimetoneError(f"core:sample_rate must be above 0; got {rate:g}. Pass --rate")
        found.rate = Fact(rate, _ORIGIN)
    _add_captures(found, segments)
    return found


class _Fields:
    """The keys of one object in SigMF's core namespace."""

    def __init__(self, fields: object, what: str) -> None:
        if not isinstance(fields, dict):
            raise PrimetoneError(f"in {_ORIGIN}, {what} must be an object; got {fields!r:.40}")
        self._fields = fields

    def get(self, key: str) -> Any:
        name = f"core:{key}"
        if name not in self._fields:
            # A misspelt key would silently become a default.
            others = {k.strip().lower(): k for k in self._fields}
            for close in difflib.get_close_matches(name, others, n=1, cutoff=0.9):
                raise PrimetoneError(f"{_ORIGIN} has the key {others[close]!r}; spell it {name}")
        return self._fields.get(name)

    def count(self, key: str, default: int = 0) -> int:
        value = self.get(key)
        if value is None:
            return default
        if isinstance(value, str) and value.strip().isdecimal() and len(value) < 20:
            value = int(value)
        if type(value) not in (int, float) or not 0 <= value < 1 << 62 or value != int(value):
            raise PrimetoneError(f"core:{key} must be a whole number from 0; got {value!r:.40}")
        return int(value)

    def frequency(self, key: str) -> float | None:
        value = self.get(key)
        return optional_frequency(value, f"core:{key}")


def _segments(document: dict[str, Any], offset: int, options: ReadOptions) -> list[_Segment]:
    entries = document.get("captures") or []
    captures = [
        _Fields(e, "each capture") for e in (entries if type(entries) is list else [entries])
    ]
    starts = [capture.count("sample_start") for capture in captures]
    # Indices count from core:offset in the standard, but from 0 in some writers.
    origin = offset if min(starts, default=0) >= offset else 0
    segments = [
        _Segment(
            start - origin,
            capture.count("header_bytes"),
            capture.frequency("frequency") if options.center is None else None,
        )
        for start, capture in zip(starts, captures, strict=True)
    ]
    segments.sort(key=lambda segment: segment.start)
    if not segments or segments[0].start > 0:
        segments.insert(0, _Segment(0, 0, None))
    return segments


def _spans(segments: list[_Segment], base: int, size: int, row_bytes: int) -> list[tuple[int, int]]:
    """The first byte and length of each run of samples between headers."""
    spans, position, start = [], 0, 0
    for segment in segments:
        if segment.header_bytes:
            length = (segment.start - start) * row_bytes
            spans.append((position, length))
            position, start = position + length + segment.header_bytes, segment.start
    spans.append((position, size))
    return [(base + first, min(length, size - first)) for first, length in spans if first < size]


def _add_captures(found: Found, segments: list[_Segment]) -> None:
    length = len(found.samples)
    stops = [min(segment.start, length) for segment in segments[1:]] + [length]
    found.captures = [
        Capture(segment.start, stop, segment.center)
        for segment, stop in zip(segments, stops, strict=True)
        if segment.start < stop
    ]
    if segments[-1].start >= length > 0:
        found.warnings.append(
            f"the data is truncated: it ends at sample {length}, and the last capture starts at "
            f"{segments[-1].start}"
        )
    centers = [capture.center for capture in found.captures if capture.center is not None]
    if centers:
        found.center = Fact(centers[0], _ORIGIN)
    if 0 < len(centers) < len(found.captures) and found.samples.is_complex:
        found.warnings.append(
            "some captures have no core:frequency, and their tones are given from 0 Hz; "
            "--center gives all of them one centre"
        )
