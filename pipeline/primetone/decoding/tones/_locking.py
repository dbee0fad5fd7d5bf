"""Finding a node's clock when it is too far off for the vote: by the pilot, or by known tones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import parabola
from primetone.decoding.tones._solver import Solution

LOCK_ERROR = 0.4  # bins that a tone may be off after a lock: a step, and the error of its peak

_STEP_BINS = 0.25  # under half the spacing of points, so that no peak is stepped over
_MAX_TRIALS = 8192  # bounds the time of a lock; tones too high for it are left out
_PILOT_OVER_MEDIAN = 6.0  # in magnitude; noise passes it at one point in 2^36
_LIKE_LEVEL = np.log(1.4)  # 3 dB, for the nodes' gains and for a point beside a peak's top
_TONES_TO_LOCK_ON = 24  # the strongest; each costs a look at every trial
_SEEN_OVER_MEDIAN = 3  # in magnitude; noise passes it at one point in 2^9
_AGREEING_SHARE = 0.6  # of the tones: a clear majority, since collisions spoil a few


def lock_on_pilot(spectra: Sequence[BlockSpectrum], pilot: float, bound: float) -> list[float]:
    """Each block's rate_ratio, or nothing if most blocks show no pilot.

    Other tones alias to where the pilot could be, but only the pilot is there in every block at
    one level. `bound` is the largest clock error.
    """
    found = []
    for spectrum in spectra:
        reach = min(bound * abs(pilot) + 1, spectrum.prime / 2)
        shifts = np.arange(-reach, reach, _STEP_BINS)
        # Every point once, so that a peak is higher than both its neighbours.
        points = spectrum.nearest_points(pilot * spectrum.rate_ratio + shifts)
        points = points[np.append(True, np.diff(points) != 0)]
        every = np.abs(spectrum.points)
        left, top, right = (every.take(points + step, mode="wrap") for step in (-1, 0, 1))
        peak = (top > left) & (top >= right) & (top > _PILOT_OVER_MEDIAN * np.median(every))
        point = points[peak] + parabola(left[peak], top[peak], right[peak])[0].astype(float)
        shift = point * spectrum.prime / len(every) - pilot * spectrum.rate_ratio
        shift -= spectrum.prime * np.rint(shift / spectrum.prime)
        found.append((np.log(top[peak]), 1 + shift / pilot))
    levels = np.sort(np.concatenate([level for level, _ in found]))[::-1]
    gaps = np.array([np.abs(levels[:, None] - own).min(axis=1, initial=np.inf) for own, _ in found])
    support = (gaps < _LIKE_LEVEL).sum(axis=0)
    if 2 * support.max(initial=0) <= len(spectra):
        return []
    # The strongest level that is in all blocks, or all but one: a collision can spoil it there.
    level = levels[np.argmax(support >= max(support.max() - 1, len(spectra) // 2 + 1))]
    level = np.median(levels[np.abs(levels - level) < _LIKE_LEVEL])
    return [
        rate_ratio[np.argmin(np.abs(own - level))] if len(own) else 1.0 for own, rate_ratio in found
    ]


def lock_on_tones(
    spectrum: BlockSpectrum, solution: Solution, bound: float
) -> tuple[float, float, float] | None:
    """The rate_ratio, its slack and the gain with which a block shows the others' tones, if any."""
    usable = 2 * bound * np.abs(solution.frequencies) < _MAX_TRIALS * _STEP_BINS
    frequencies = solution.frequencies[usable][:_TONES_TO_LOCK_ON]
    amplitudes = solution.amplitudes[usable][:_TONES_TO_LOCK_ON]
    if len(frequencies) == 0:
        return None
    highest = max(np.abs(frequencies).max(), 1.0)
    rate_ratios = 1 + np.arange(-bound, bound, _STEP_BINS / highest / 2)
    seen = spectrum.magnitudes(np.outer(rate_ratios * spectrum.rate_ratio, frequencies))
    noise = np.median(np.abs(spectrum.points)) + 1e-20
    gains = np.log(np.maximum(seen, noise) / amplitudes)
    # Among trials that reach the same lobes, the true one is nearest their tops.
    best = _middle_of_best(np.log(np.maximum(seen / noise, _SEEN_OVER_MEDIAN)).sum(axis=1))
    gain = np.median(gains[best]) if len(frequencies) > 2 else 0.0
    agree = (np.abs(gains[best] - gain) < _LIKE_LEVEL) & (seen[best] > _SEEN_OVER_MEDIAN * noise)
    if agree.mean() <= _AGREEING_SHARE:
        return None
    return rate_ratios[best], LOCK_ERROR / highest, float(np.exp(gain))


def _middle_of_best(scores: NDArray[np.float32]) -> int:
    first = int(scores.argmax())
    return first + int(np.argmin(np.append(scores[first:] == scores[first], False))) // 2
