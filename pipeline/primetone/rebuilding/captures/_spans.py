"""What one capture covers. A transmitter's pulses and pieces, in any frames, make one span."""

import math
from dataclasses import dataclass, field

from primetone.decoding.emissions._emission import Emission
from primetone.planning._capacity import MAX_SKEW_FRAMES
from primetone.planning._plan import Plan
from primetone.rebuilding._sigmf import Annotation

_MARGIN_FRAMES, _MARGIN_SECONDS, _MOST_MARGIN_FRAMES = 0.1, 0.025, 8
"""Pulses of a message lie up to about 50 ms apart, which is two margins."""
_LEAD_SECONDS = 0.1
"""rtl_433 ignores its first 1,024 samples, and needs as many again to find the floor."""
_RATE_OVER_WIDTH = 8
"""An emission's width holds 95% of its energy. Keyed pulses need far more for sharp edges."""
_LEAST_RATE_BINS = 64
_FLAT_SHARE = 0.9
_MOST_BURSTS = 10_000
_OUTSHINES_DB = 10.0
"""A transmitter's pieces differ by less: keying at a tenth of the time lowers a level this much."""


def margin_seconds(plan: Plan) -> float:
    frame = 1 / plan.resolution
    return min(max(_MARGIN_FRAMES * frame, _MARGIN_SECONDS), _MOST_MARGIN_FRAMES * frame)


def lead_seconds(plan: Plan) -> float:
    """The margin before a span."""
    return max(margin_seconds(plan), min(_LEAD_SECONDS, _MOST_MARGIN_FRAMES / plan.resolution))


def seam_seconds(plan: Plan) -> float:
    """Pieces this close in time are one burst: no start or stop is surer than the nodes' skew."""
    return 2 * MAX_SKEW_FRAMES / plan.resolution


def burst_of(emission: Emission, frame_start: float) -> Annotation:
    start, stop = frame_start + emission.start, frame_start + emission.stop
    return Annotation("emission", start, stop, (emission.low, emission.high), emission.level_db)


def band_of(burst: Annotation) -> tuple[float, float]:
    assert burst.band
    return burst.band


def are_neighbours(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether two bands are no further apart than their mean width."""
    gap = max(one[0], other[0]) - min(one[1], other[1])
    return 2 * gap <= one[1] - one[0] + other[1] - other[0]


def joined(earlier: Annotation, later: Annotation) -> Annotation:
    pair = earlier, later
    energy = sum(10 ** ((one.level_db or 0) / 10) * (one.stop - one.start) for one in pair)
    start, stop = min(one.start for one in pair), max(one.stop for one in pair)
    band = _union(band_of(earlier), band_of(later))
    level_db = 10 * math.log10(energy / (stop - start)) if energy > 0 else earlier.level_db
    return Annotation(earlier.label, start, stop, band, level_db)


def _union(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return min(one[0], other[0]), max(one[1], other[1])


@dataclass(eq=False)
class Span:
    plan: Plan
    band: tuple[float, float]
    start: float
    stop: float
    bursts: list[Annotation] = field(default_factory=list)
    level_db: float = -math.inf
    """Of its strongest burst."""
    wanted: bool = False
    tuning: tuple[float, float] | None = None
    """The centre and rate, once they are fixed."""

    def takes(self, burst: Annotation) -> bool:
        band = band_of(burst)
        if burst.start > self.stop + 2 * margin_seconds(self.plan) or self.is_background_of(burst):
            return False
        low, high = _union(self.band, band)
        if self.tuning:
            center, rate = self.tuning
            fits = 2 * max(center - band[0], band[1] - center) <= _FLAT_SHARE * rate
        else:
            fits = high - low <= _FLAT_SHARE * self._fastest
        # A signal wider than any node is held in part, and need not start anew in each frame.
        too_wide = band[1] - band[0] > _FLAT_SHARE * self._fastest
        return (fits or too_wide) and are_neighbours(self.band, band)

    def is_background_of(self, burst: Annotation) -> bool:
        """A strong burst gets its own centre, rate and start, not those of a faint neighbour."""
        is_older = self.start < burst.start - lead_seconds(self.plan)
        return is_older and (burst.level_db or 0) > self.level_db + _OUTSHINES_DB

    def add(self, burst: Annotation, *, at_seam: bool = False) -> None:
        """`at_seam` says that it begins with its frame, and so may go on from the one before."""
        self.band = _union(self.band, band_of(burst))
        self.start, self.stop = min(self.start, burst.start), max(self.stop, burst.stop)
        self.level_db = max(self.level_db, burst.level_db or 0)
        for index in reversed(range(len(self.bursts) if at_seam else 0)):
            earlier = self.bursts[index]
            goes_on = abs(burst.start - earlier.stop) <= seam_seconds(self.plan)
            if goes_on and are_neighbours(band_of(earlier), band_of(burst)):
                self.bursts[index] = joined(earlier, burst)
                return
        self.bursts.append(burst)
        del self.bursts[:-_MOST_BURSTS]

    def fix_tuning(self) -> tuple[float, float]:
        """Round numbers, which a file's name states exactly."""
        low, high = self.band
        wanted = max(_RATE_OVER_WIDTH * (high - low), _LEAST_RATE_BINS * self.plan.resolution)
        step = 10.0 ** math.floor(math.log10(min(wanted, self._fastest)) - 1)
        rate = min(math.ceil(wanted / step), math.floor(self._fastest / step)) * step
        digits = 3 - math.floor(math.log10(rate))
        self.tuning = round((low + high) / 2, digits), round(rate, digits)
        return self.tuning

    @property
    def _fastest(self) -> float:
        return max(self.plan.primes) * self.plan.resolution
