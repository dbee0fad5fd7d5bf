"""The memory that the search kernels share while they solve one frame.

A *frequency* is in bins from the samples' 0 Hz. A *position* is in a block's own bins, from 0 to
its prime, or to half of it for real samples. A *point* is an index into a block's padded
spectrum. A *sighting* is what one block shows of one tone. A *level* counts steps of about
1.5 dB down from the frame's strongest point. The *floor* is the mean noise power at a point.

A threshold whose reason names no exact figure is a judgement, which benchmarks.scenes checks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import aligned_floats, padded_length
from primetone.decoding.blocks._window import line_correction, parabola_corrections
from primetone.jit._spectrum_steps import LOBE_POINTS, SORTED_AT_ONCE
from primetone.planning._capacity import NAMING_MARGIN, searched_bins
from primetone.planning._plan import Plan, band_bins

Record = Any
"""One element of a structured array; kernels read its fields as attributes."""

LEVELS = 64  # 96 dB, which reaches below the window's sidelobes
RANKS = 4 * LEVELS  # quarters of a level
POWER_MARGIN = 16  # spare points around the scratch row of powers: a cache line

ENDLESS = 1 << 60

# Why a block is not used.
USED, MISSING, NOISY, INCONSISTENT = range(4)
# What a sighting shows.
MATCH, PEAK, NO_PEAK, ABSENT, HIDDEN = range(5)
# How near a point is to a subtracted tone.
CLEAR, IN_LOBE, IN_CORE = range(3)

_SEARCH = [
    ("low", "f8"),
    ("high", "f8"),
    ("naming", "f8"),  # what the primes that vote for a tone must multiply to
    ("bins", "f8"),
    ("choices", "f8"),  # log of how many frequencies one peak could be
    ("peak_power", "f8"),  # over the floor, for a peak to be listed
    ("used", "i8"),  # blocks
    ("count", "i8"),  # tones, dropped ones included
    ("top", "i8"),  # the level code of the strongest point
    ("work", "i8"),  # candidates that may still be tried
    ("allowance", "i8"),  # thorough searches that a frame is given
    ("patience", "i8"),  # those still left; below 0 if a peak was passed over
    ("floor", "f8"),  # power, the median over blocks
]
_BLOCK = [
    ("prime", "f8"),
    ("start", "i8"),  # of its points in the flat arrays
    ("length", "i8"),
    ("points_per_bin", "f8"),
    ("bins_per_point", "f8"),
    ("per_prime", "f8"),  # dividing is slow
    ("shift_fix", "f8", 3),
    ("height_fix", "f8", 3),
    ("line_fix", "f8", 4),
    ("real", "?"),
    ("state", "i8"),
    ("rate_ratio", "f8"),
    ("slack", "f8"),  # the most that `rate_ratio` may be off
    ("floor", "f8"),  # power, never below the strongest point's sidelobes
    ("measured_floor", "f8"),
    ("noise", "f8"),  # the root of the floor
    ("strongest", "f8"),  # power, before subtraction
    ("energy", "f8"),
    ("residual_energy", "f8"),
    ("tail", "f8"),  # the share of its points that are well over the floor
    ("peak_count", "i8"),
    ("first_peak", "i8", LEVELS + 1),  # where each level starts among the peaks
    ("faintest_level", "i8"),  # of the peaks listed
]
BLOCK_RESULT = np.dtype(
    [
        ("prime", "i8"),
        ("state", "i8"),
        ("floor", "f8"),
        ("rate_ratio", "f8"),
        ("rate_error", "f8"),  # relative to the other blocks
        ("rate_weight", "f8"),  # 1 / variance of `rate_error`
        ("gain", "f8"),  # 0 if the block matched no tone
        ("leftovers", "i8"),  # peaks well above the floor that no tone explains
        ("strongest_leftover", "f8"),
    ]
)
REPORTED = np.dtype([("frequency", "f8"), ("amplitude", "f8"), ("votes", "i8"), ("row", "i8")])
_MAXIMUM = [("point", "i8"), ("power", "f8")]
_PEAK = [*_MAXIMUM, ("position", "f8"), ("amplitude", "f8")]
_SEED = [("column", "i4"), ("peak", "i4"), ("at", "i8")]  # `at` is its index in the flat arrays
_TONE = [
    ("frequency", "f8"),
    ("amplitude", "f8"),
    ("score", "f8"),  # log likelihood ratio against a chance coincidence
    ("votes", "i8"),
    ("absences", "i8"),
    ("overlaps", "i8"),  # blocks in which another tone shares its lobe
    ("alive", "?"),
    ("unsettled", "?"),
    ("split_tried", "?"),
    ("pinned", "?"),  # one of two crests, which would only spoil each other if measured again
]
_CHOICE = [  # the best candidate so far for one peak
    ("frequency", "f8"),
    ("amplitude", "f8"),
    ("score", "f8"),
    ("runner_up", "f8"),
    ("votes", "i8"),
    ("absences", "i8"),
]
_SIGHTING = [
    ("state", "i4"),
    ("shared", "?"),  # another tone is in its lobe
    ("frequency", "f8"),  # as this block alone would have it
    ("amplitude", "f8"),  # of the peak
    ("power", "f8"),  # where the tone should be
    ("position", "f8"),  # where it is expected, and then where it is subtracted
    ("direction", "f8"),
    ("point", "i8"),
    ("ratio", "f8"),  # of likelihoods
    ("coefficient", "c16"),
]


class FrameMemory(NamedTuple):
    search: NDArray[Any]
    blocks: NDArray[Any]
    inverses: NDArray[np.float64]
    """Of each block's prime, modulo each other's."""
    residual: NDArray[np.complex64]
    """Every block's spectrum, less the tones found so far."""
    mask: NDArray[np.uint8]
    """CLEAR, IN_LOBE or IN_CORE for each point."""
    peaks: NDArray[Any]
    tones: NDArray[Any]
    sightings: NDArray[Any]
    """A row for each tone, a column for each block."""
    values: NDArray[np.float64]
    """Scratch for medians."""


class Scratch(NamedTuple):
    power: NDArray[np.float32]
    maxima: NDArray[Any]
    seeds: NDArray[Any]
    rank_starts: NDArray[np.int32]
    choice: NDArray[Any]


def new_frame(plan: Plan) -> tuple[FrameMemory, Scratch]:
    """Blocks are in ascending order of prime, so that arrival order cannot matter."""
    primes = sorted(plan.primes)
    blocks = _records(len(primes), _BLOCK)
    blocks["prime"], blocks["real"] = primes, plan.samples == "real"
    blocks["length"] = lengths = np.array([padded_length(prime) for prime in primes])
    blocks["start"] = np.cumsum(lengths) - lengths
    blocks["points_per_bin"] = lengths / primes
    blocks["bins_per_point"], blocks["per_prime"] = primes / lengths, 1 / blocks["prime"]
    for block in blocks:
        block["shift_fix"], block["height_fix"] = parabola_corrections(block["points_per_bin"])
        block["line_fix"] = line_correction(block["points_per_bin"])
    search = _records(1, _SEARCH)
    search["allowance"] = ENDLESS
    search["low"], search["high"] = band_bins(plan)
    search["bins"] = bins = searched_bins(plan)
    search["naming"] = NAMING_MARGIN * bins
    search["choices"] = np.log(max(bins / np.mean(primes), 20))  # a narrow band keeps a bar
    search["peak_power"] = _peak_power(sum(primes) / len(primes), bins)
    # More tones than this would leave none of a block's bins clear.
    capacity, total = primes[-1] // 3 + 8, int(lengths.sum())
    frame = FrameMemory(
        search=search,
        blocks=blocks,
        inverses=np.array([[p != q and pow(p, -1, q) for q in primes] for p in primes], float),
        residual=aligned_floats(2 * (total + LOBE_POINTS)).view(np.complex64),
        mask=np.zeros(total + LOBE_POINTS, np.uint8),
        peaks=_records(total // 2, _PEAK),
        tones=_records(capacity, _TONE),
        sightings=_records((capacity, len(primes)), _SIGHTING),
        values=np.zeros(len(primes) + SORTED_AT_ONCE),
    )
    scratch = Scratch(
        power=aligned_floats(lengths.max() + 2 * POWER_MARGIN),
        maxima=_records(total // 2 + 1, _MAXIMUM),
        seeds=_records(total // 2, _SEED),
        rank_starts=np.zeros(RANKS + 1, np.int32),
        choice=_records(1, _CHOICE),
    )
    return frame, scratch


def _peak_power(prime: float, bins: float) -> float:
    """The least power of a listed peak, over the floor: from 7 (8.5 dB) to 10.

    Noise exceeds 7 in a share exp(-7) of bins, 3 in a block of 3,500, and a tone 13 dB over an
    unwindowed bin's noise does so in four blocks of five. More pairs of noise peaks raise it.
    """
    candidates = (prime / 3500) ** 2 * max(bins / prime**2, 1)
    return min(7 + 0.5 * math.log(max(candidates, 1)), 10)


def _records(shape: int | tuple[int, int], fields: Any) -> NDArray[Any]:
    return np.zeros(shape, np.dtype(fields, align=True))
