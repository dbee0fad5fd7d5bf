"""`primetone.scan`: the command's scan, on an array."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._datatypes import Datatype, to_samples
from primetone.base._errors import PrimetoneError
from primetone.base._units import parse_frequency
from primetone.decoding._estimate import Estimate
from primetone.planning._plan import Plan
from primetone.planning._planner import DEFAULT_NODES
from primetone.recordings._recording import Capture, MappedSamples, Recording
from primetone.recordings._sampler_compiled import as_mapped
from primetone.scanning._choice import choose_method
from primetone.scanning._frame import LONG_FRAME
from primetone.scanning._method import Method, scan_frame
from primetone.scanning._plan import ScanOptions, is_full_rate, plan_for

_SHORTEST_BLOCK, _BINS_PER_LINE = 512, 48
_CLEAR_SNR_DB = 30


@dataclass(frozen=True, slots=True)
class Scan:
    """What `scan` found."""

    frames: tuple[Estimate, ...]
    """Frame i covers seconds `i / resolution` to `(i + 1) / resolution`, or to the end."""
    resolution: float
    primes: tuple[int, ...]
    """Each slow sampler's samples per frame; empty if frames were decoded at the full rate."""


def scan(
    x: ArrayLike,
    rate: float | str,
    *,
    resolution: float | str | None = None,
    tones: int | None = None,
    nodes: int | None = None,
    max_rate: float | str | None = None,
    center: float | str | None = None,
    emissions: bool = True,
) -> Scan:
    """Find the tones and emissions in each frame of `x`, with slow samplers where they serve.

    `x` is one-dimensional, real or complex (IQ), at `rate` samples/s. It is never copied whole or
    changed, so it may be memory-mapped. Integers of up to 32 bits are scaled to full scale 1.
    The other arguments are the flags of `primetone scan`; each is chosen if left out, and
    `resolution=rate / len(x)` makes all of `x` one frame.

    >>> t = np.arange(96_000) / 48_000
    >>> found = scan(0.5 * np.sin(2 * np.pi * 440.25 * t), 48_000)
    >>> [frame.frequencies.round(2).tolist() for frame in found.frames]
    [[440.25], [440.25]]
    """
    samples = _ArraySamples(x)
    rate = parse_frequency(_plain(rate), "rate")
    if rate <= 0:
        raise PrimetoneError(f"rate must be above 0; got {rate:g}")
    options = ScanOptions(
        resolution=_frequency(resolution, "resolution"),
        tones=_count(tones, "tones"),
        nodes=_count(nodes, "nodes"),
        max_rate=_frequency(max_rate, "max_rate"),
        emissions=bool(emissions),
    )
    capture = Capture(0, len(samples), _frequency(center, "center"))
    recording = Recording(samples, rate, (capture,))
    method = choose_method(recording, options).method
    plan = method.plan
    if tones is not None and max_rate is None and (found := _with_short_blocks(recording, method)):
        return found
    frames = tuple(_estimates(recording, method))
    return Scan(frames, plan.resolution, () if is_full_rate(plan) else plan.primes)


def _estimates(recording: Recording, method: Method) -> Iterator[Estimate]:
    (frames,) = method.frames(recording)
    return (scan_frame(recording, method, recording.captures[0], frame) for frame in frames)


def _with_short_blocks(recording: Recording, method: Method) -> Scan | None:
    """The scan at a fraction of the reading, if that clearly shows as many tones as were expected.

    The planner sizes blocks for weak tones, but here a second try costs little.
    """
    plan = method.plan
    short = _shortened(plan, recording.rate)
    if short is None:
        return None
    frames = []
    for frame in _estimates(recording, method._replace(plan=short)):
        clear = len(frame.snr_db) >= plan.tones and frame.snr_db.min() >= _CLEAR_SNR_DB
        if frame.status != "ok" or frame.emissions or not clear:
            return None
        frames.append(frame)
    return Scan(tuple(frames), plan.resolution, short.primes)


@lru_cache(maxsize=16)
def _shortened(plan: Plan, rate: float) -> Plan | None:
    iq, usual = plan.samples == "iq", max(plan.primes)
    wanted = max(_SHORTEST_BLOCK, _BINS_PER_LINE * plan.tones * (1 if iq else 2), usual / 4)
    longest = 2 ** math.ceil(math.log2(wanted))
    if rate / plan.resolution < LONG_FRAME or longest >= usual or len(plan.primes) < DEFAULT_NODES:
        return None
    max_rate = longest * plan.resolution
    request = (rate, iq, 0.0, plan.resolution, plan.tones)
    return plan_for(*request, len(plan.primes), max_rate, plan.emissions)


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _frequency(value: object, what: str) -> float | None:
    return None if value is None else parse_frequency(_plain(value), what)


def _count(value: Any, what: str) -> int | None:
    try:
        return None if value is None else operator.index(value)
    except TypeError:
        raise PrimetoneError(f"{what} must be a whole number; got {value!r}") from None


class _ArraySamples:
    def __init__(self, x: ArrayLike) -> None:
        self._array = array = np.asarray(x)
        if array.ndim != 1 or array.dtype.kind not in "iufc":
            raise PrimetoneError(
                f"x must be a one-dimensional array of numbers; got shape {array.shape} and type "
                f"{array.dtype}. Pick one channel, as in x[:, 0]"
            )
        self.is_complex = array.dtype.kind == "c"
        self._offset, self._scale = 0.0, 1.0
        if array.dtype.kind in "iu" and array.itemsize <= 4:
            datatype = Datatype(array.dtype, is_complex=False)
            self._offset, self._scale = datatype.offset, datatype.scale

    def __len__(self) -> int:
        return len(self._array)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        part = self._array[start:stop]
        if self._scale != 1:
            return to_samples(part[:, None], self._offset, self._scale)
        return part.astype(np.complex128 if self.is_complex else np.float64, copy=False)

    def mapped(self, start: int, stop: int) -> MappedSamples | None:
        part = self._array[start:stop]
        if not part.dtype.isnative or part.dtype.char in "egG":  # numba lacks these widths
            return None
        if self.is_complex:
            return as_mapped(part)
        return MappedSamples(part[:, None], self._offset, self._scale)
