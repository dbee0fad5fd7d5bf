"""Open any recording: pick its reader by content, then by name, and let the flags override it."""

import math
import os
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from io import BufferedReader
from pathlib import Path
from typing import Any, cast

from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.recordings._recording import Capture, MappedSamples, ReadOptions, Recording, Samples
from primetone.recordings.formats._detect import HEAD_BYTES, check_stream, missing_rate, read_source
from primetone.recordings.formats._found import Fact, FileSamples, Found, Source
from primetone.recordings.formats._names import read_name
from primetone.recordings.formats._sigmf import META
from primetone.recordings.formats._storage import PIECE_BYTES, Storage, store

STANDARD_INPUT = "-"


def open_recording(path: str | Path, options: ReadOptions | None = None) -> Recording:
    """One channel of a file, or of standard input if `path` is `-`."""
    options = options or ReadOptions()
    _check_flags(options)
    try:
        source = _source(path, options)
        found = read_source(source, options)
        found.warnings += source.warnings
        recording = _settle(found, source.name, options)
    except PrimetoneError as error:
        subject = "standard input" if str(path) == STANDARD_INPUT else path
        raise PrimetoneError(f"{subject}: {error}") from None
    if not found.samples.storage.temporary:
        return recording
    origin = os.path.abspath(path) if os.path.isfile(path) and source.name else None
    return replace(recording, samples=_Portable(found.samples, origin, options))


def _check_flags(options: ReadOptions) -> None:
    if options.rate is not None and not 0 < options.rate < math.inf:
        raise PrimetoneError(f"--rate must be above 0; got {options.rate:g}")
    if options.center is not None and not math.isfinite(options.center):
        raise PrimetoneError(f"--center must be finite; got {options.center:g}")


def _source(given: str | Path, options: ReadOptions) -> Source:
    if str(given) == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise PrimetoneError("nothing is piped in; pipe a recording, or name a file")
        return _drained(cast(BufferedReader, sys.stdin.buffer), "", Path(), options)
    path = Path(given)
    if not path.exists() and Path(f"{path}{META}").is_file():
        path = Path(f"{path}{META}")
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise PrimetoneError("this is a folder; name a recording in it")
    if stat.S_ISREG(mode):
        # /dev/stdin means something else to a worker process.
        return Source(Storage(path.resolve()), path.name, path.parent)
    with path.open("rb") as pipe:
        return _drained(pipe, path.name, path.parent, options)


def _drained(pipe: BufferedReader, name: str, folder: Path, options: ReadOptions) -> Source:
    head = pipe.read(HEAD_BYTES)
    check_stream(head, name, options)
    warnings: list[str] = []

    def arriving() -> Iterator[bytes]:
        yield head
        try:
            yield from iter(partial(pipe.read1, PIECE_BYTES), b"")
        except KeyboardInterrupt:
            # A receiver's pipe has no other end.
            warnings.append("the input was interrupted; what had arrived was read")

    return Source(store(arriving()), name, folder, warnings)


def _settle(found: Found, name: str, options: ReadOptions) -> Recording:
    length, is_complex = len(found.samples), found.samples.is_complex
    if length == 0:
        raise PrimetoneError("; ".join(["there are no samples in it", *found.warnings[-1:]]))
    in_name = read_name(name)
    rate = found.rate or in_name.rate
    if options.rate is not None:
        rate = Fact(options.rate, _overriding("--rate", options.rate, rate, _rate_text))
    if rate is None or not 0 < rate.value < math.inf:
        raise missing_rate(in_name.doubts.get("rate"))

    warnings = list(found.warnings)
    tuned = found.center or in_name.center
    captures = list(found.captures) or [Capture(0, length, None)]
    if options.center is not None:
        captures = [replace(capture, center=options.center) for capture in captures]
        origin = _overriding("--center", options.center, tuned, format_frequency)
        center = (format_frequency(options.center), origin)
    elif not is_complex:
        captures = [replace(capture, center=None) for capture in captures]
        center = ("none", "the samples are real")
        if found.center and found.center.value:
            note = f"the tuning in {found.center.origin}, {format_frequency(found.center.value)}"
            center = ("none", f"the samples are real, so {note}, is not added")
    elif tuned is None:
        center = ("0 Hz", "not stored; --center gives it")
        warnings += [in_name.doubts["center"]] if "center" in in_name.doubts else []
    else:
        if all(capture.center is None for capture in captures):
            captures = [replace(capture, center=tuned.value) for capture in captures]
        center = (_centers_text(captures), tuned.origin)

    facts = {
        "rate": (_rate_text(rate.value), rate.origin),
        "center": center,
        "channel": (found.channel.value, found.channel.origin),
        "datatype": (found.datatype.value, found.datatype.origin),
    }
    return Recording(
        found.samples,
        rate.value,
        tuple(captures),
        facts,
        tuple(warnings),
        found.clip_level,
        found.in_units,
    )


def _rate_text(rate: float) -> str:
    return f"{rate:.12g} samples/s"


def _centers_text(captures: list[Capture]) -> str:
    centers = sorted({capture.center for capture in captures if capture.center is not None})
    if len(centers) == 1:
        return format_frequency(centers[0])
    return f"{format_frequency(centers[0])} to {format_frequency(centers[-1])}, by capture"


def _overriding(
    flag: str, value: float, stated: Fact[float] | None, text: Callable[[float], str]
) -> str:
    if stated is None or stated.value == value:
        return flag
    return f"{flag}, in place of {text(stated.value)} from {stated.origin}"


class _Portable:
    """Samples in a temporary file. A worker that cannot reach it decodes the original again."""

    def __init__(self, samples: FileSamples, origin: str | None, options: ReadOptions) -> None:
        self._samples, self._origin, self._options = samples, origin, options

    def __len__(self) -> int:
        return len(self._samples)

    @property
    def is_complex(self) -> bool:
        return self._samples.is_complex

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._local().read(start, stop)

    def mapped(self, start: int, stop: int) -> MappedSamples | None:
        return self._local().mapped(start, stop)

    def _local(self) -> Samples:
        if self._samples.storage.is_reachable():
            return self._samples
        if self._origin is None:
            raise PrimetoneError(
                "a worker on another host cannot read a pipe; save it to a file that all can reach"
            )
        return _decoded_again(self._origin, self._options, os.stat(self._origin).st_mtime_ns)


@lru_cache(maxsize=1)
def _decoded_again(path: str, options: ReadOptions, _modified: int) -> Samples:
    return open_recording(path, options).samples
