"""What a set of primes can tell apart."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from primetone.planning._plan import Plan, band_bins

MAX_PRIME = 1 << 22
MAX_PRIMES = 64
"""For the tones decoder; a certified plan may have more."""
MAX_BINS = 1 << 40
"""From 0 Hz. Beyond it a float64 no longer carries a thousandth of a bin."""
MAX_PAIR_CANDIDATES = 1 << 14
"""How many frequencies in the band may fit one peak in each of the two shortest blocks."""

NAMING_MARGIN = 30.0
"""The primes that vote for a tone must span this many bands, so that they also check it."""

# Peaks closer than this still spoil each other after subtraction. Fitted to simulated frames.
_SPOILING_BINS = 2.0
_TYPICAL_MISS = 0.01

# What the emission decoder takes, as `python -m benchmarks.limits` checks.
WIDEST_SHARE, OCCUPIED_SHARE = 1 / 3, 1 / 2
"""Of the shortest block's bins: for one emission, and for all at once."""
_SHORTEST_BURST_SAMPLES = 10
MAX_SKEW_FRAMES = 0.02
"""Between the starts of any two nodes."""


class EmissionLimits(NamedTuple):
    """In Hz and seconds."""

    widest: float
    occupied: float
    shortest: float
    skew: float


def emission_limits(plan: Plan) -> EmissionLimits:
    room = min(plan.primes) * plan.resolution / lines_per_tone(plan)
    return EmissionLimits(
        widest=WIDEST_SHARE * room,
        occupied=OCCUPIED_SHARE * room,
        # In real samples a brief burst is wide enough to lie on its own image.
        shortest=_SHORTEST_BURST_SAMPLES * lines_per_tone(plan) / room,
        skew=MAX_SKEW_FRAMES / plan.resolution,
    )


def searched_bins(plan: Plan) -> float:
    """How many signed frequencies a tone could have. It also is the Nyquist samples a frame."""
    low, high = band_bins(plan)
    return (high - low) * lines_per_tone(plan)


def lines_per_tone(plan: Plan) -> int:
    """A real tone shows twice in every block, once with each sign."""
    return 2 if plan.samples == "real" else 1


def widest_spacing(plan: Plan) -> float:
    low, high = band_bins(plan)
    return 2 * high if plan.samples == "real" else high - low


def blocks_needed(primes: Sequence[int], bins: float) -> int:
    """How many blocks name and check a tone, whichever they are. It can exceed their number."""
    span = 1.0
    for count, prime in enumerate(sorted(primes), 1):
        span *= prime
        if count >= 3 and span >= NAMING_MARGIN * bins:
            return count
    return len(primes) + 1


def typical_lines(primes: Sequence[int], bins: float) -> int:
    """The most randomly placed lines of which 99% are clear in enough blocks."""
    count, needed = len(primes), blocks_needed(primes, bins)
    low, high = 0.0, 1.0
    for _ in range(30):
        spoiled = (low + high) / 2
        miss = sum(
            math.comb(count, clear) * (1 - spoiled) ** clear * spoiled ** (count - clear)
            for clear in range(min(needed, count + 1))
        )
        low, high = (spoiled, high) if miss < _TYPICAL_MISS else (low, spoiled)
    return int(-math.log1p(-low) * sum(primes) / count / (2 * _SPOILING_BINS))
