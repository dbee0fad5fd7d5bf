"""Recent emissions' waveforms, and what the nodes sampled of them, in a fixed number of bytes.

What goes first is old and has many bytes of its own track after it. So a carrier that never stops
pushes out its own past, and not a burst that comes once an hour.
"""

import itertools
import math
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.decoding.emissions._emission import Emission
from primetone.planning._plan import Plan

WAVEFORM_BYTES = 32 << 20
"""For all arrays, as is the next. A waveform 1,000 bins wide takes 10 kB."""
CUTTING_BYTES = 48 << 20
"""A tenth of a frame from seven nodes of 4,000 samples takes 30 kB."""
MOST_NODES = 24
_OVERHEAD_BYTES = 2500
"""The Python objects of an emission that seven nodes saw."""
_MARGIN = 0.15
"""Of an emission's duration, shown before and after it."""
_WORTH_COPYING = 0.8
"""Of a block. A copy of more would take time, and free little."""
_REFILL = 0.9
"""Making room sorts everything held, so it frees a tenth at a time."""

T = TypeVar("T")


class Held(NamedTuple):
    number: int
    array: str
    run: str | None
    frame: int
    time: float
    """The frame's start."""
    track: int
    emission: Emission
    set_aside: Mapping[int, str]
    """Why the decoder did without a prime's block."""


class Cutting(NamedTuple):
    """Part of one node's block."""

    prime: int
    rate: float
    """Its true samples/s."""
    start: float
    """The time of the first sample, on the emission's clock."""
    samples: NDArray[Any]


def shown_times(plan: Plan, emission: Emission) -> tuple[float, float]:
    """The part of the frame that the page shows of an emission."""
    # A burst of a few cycles of its own bandwidth needs room for the spectrogram's window.
    blur = 4 / max(emission.high - emission.low, plan.resolution)
    margin = max(_MARGIN * (emission.stop - emission.start), blur)
    return max(emission.start - margin, 0.0), min(emission.stop + margin, 1 / plan.resolution)


class _Shelf(Generic[T]):
    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self.bytes = 0
        self.items: dict[int, tuple[T, object, int]] = {}
        """By rising number: the item, its track and its size."""

    def put(self, number: int, item: T, track: object, size: int) -> None:
        self.items[number] = item, track, size
        self.bytes += size
        if self.bytes <= self._most_bytes:
            return
        newer: Counter[object] = Counter()
        burdens = []
        for older, (_, track, size) in reversed(self.items.items()):
            newer[track] += size
            burdens.append(((number - older) * newer[track], older))
        burdens.sort()
        while self.bytes > _REFILL * self._most_bytes:
            self.bytes -= self.items.pop(burdens.pop()[1])[2]


class Waveforms:
    """Intake adds to it, and the page's threads read."""

    def __init__(self) -> None:
        self._held: _Shelf[Held] = _Shelf(WAVEFORM_BYTES)
        self._cuttings: _Shelf[list[Cutting]] = _Shelf(CUTTING_BYTES)
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()

    def add(self, plan: Plan, report: Report, track_ids: Sequence[int]) -> None:
        if not report.estimate.emissions:
            return
        aside: dict[int, str] = {
            v.prime: v.set_aside for v in report.estimate.verdicts if v.set_aside
        }
        aside |= {a.prime: a.left_out for a in report.arrivals if a.left_out}
        place = report.array, report.run, report.frame, report.time
        for emission, track in zip(report.estimate.emissions, track_ids, strict=True):
            number, owner = next(self._numbers), (report.array, track)
            held = Held(number, *place, track, emission, aside)
            spectrum, cuttings = emission._waveform.spectrum, _cut(plan, report, emission)
            size = _bytes_kept(spectrum)
            cut_size = sum(_bytes_kept(cutting.samples) for cutting in cuttings)
            with self._lock:
                self._held.put(number, held, owner, size + _OVERHEAD_BYTES)
                self._cuttings.put(number, cuttings, owner, cut_size + _OVERHEAD_BYTES)

    def of_run(self, array: str, run: str | None) -> list[Held]:
        with self._lock:
            items = list(self._held.items.values())
        return [held for held, _, _ in items if (held.array, held.run) == (array, run)]

    def numbered(self, number: int) -> Held | None:
        with self._lock:
            found = self._held.items.get(number)
        return found[0] if found else None

    def cuttings(self, held: Held) -> list[Cutting]:
        """They take more room than the waveform, so they may be gone before it."""
        with self._lock:
            found = self._cuttings.items.get(held.number)
        return found[0] if found else []


def _bytes_kept(array: NDArray[Any]) -> int:
    """A view keeps alive all that it is a part of."""
    return getattr(array.base, "nbytes", array.nbytes)


def _cut(plan: Plan, report: Report, emission: Emission) -> list[Cutting]:
    start, stop = shown_times(plan, emission)
    delays = {copy.prime: copy.delay for copy in emission._waveform.copies}
    errors = {v.prime: 1e-6 * (v.clock_ppm or 0.0) for v in report.estimate.verdicts}
    cuttings = []
    for spectrum in report.spectra[-MOST_NODES:]:
        if (samples := getattr(spectrum, "samples", None)) is None:
            continue
        prime, delay = spectrum.prime, delays.get(spectrum.prime, 0.0)
        ratio = getattr(spectrum, "rate_ratio", 1.0)
        rate = prime * plan.resolution * (1 + errors.get(prime, 0.0)) / ratio
        first, last = max(math.floor((start - delay) * rate), 0), math.ceil((stop - delay) * rate)
        part = samples[first : max(last, 0)]
        if part.nbytes < _WORTH_COPYING * _bytes_kept(part):
            part = part.copy()
        cuttings.append(Cutting(prime, rate, first / rate + delay, part))
    return cuttings
