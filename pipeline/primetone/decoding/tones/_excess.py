"""Clocks that are further off than the plan allows: finding them, and saying so.

The vote looks only as far as `clock_ppm` says. A tone that clocks move further is left over in
every block, as a peak of one level that is *near* where one frequency would put it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import parabola
from primetone.decoding.tones._solver import Calibration, Solution
from primetone.decoding.tones.search._frame import USED
from primetone.planning._plan import Plan, band_bins

FURTHEST = 1e-3  # the largest `clock_ppm` that a plan may have

_MARGIN = 1.1  # over the plan's limit, so that a clock right at it does not come and go
STRONG = 100  # times the floor, 20 dB: noise then moves a peak's power by under 30%
_LIKE_POWER = 2.0  # 3 dB, for the nodes' gains and for a point beside a peak's top
_MOST_PEAKS = 16  # of that level in a block; with more, some peak is near any position
_MOST_CANDIDATES = 20_000  # frequencies to try, which bounds the time to a few ms
_CHANCE = 1e-4  # that unrelated peaks lie as near to some frequency's positions


def excess_note(
    plan: Plan, solution: Solution, calibration: Calibration, anchored: bool
) -> str | None:
    """Unless clocks are `anchored` on a pilot, only their differences are known."""
    limit = _MARGIN * plan.clock_ppm
    errors = 1e6 * (1 / calibration.rate_ratio - 1)
    if not limit or np.abs(errors).max() <= limit:
        return None
    measured = np.flatnonzero((solution.blocks["state"] == USED) & (solution.blocks["gain"] > 0))
    if len(measured) < 2:
        return None
    errors, slack = errors[measured], 1e6 * calibration.slack[measured]
    slowest, fastest = (errors + slack).min(), (errors - slack).max()
    if (max(-slowest, fastest) if anchored else (fastest - slowest) / 2) <= limit:
        return None
    errors = errors if anchored else errors - np.median(errors)
    worst = np.abs(errors).argmax()
    return (
        f"the clocks exceed the plan's {plan.clock_ppm:g} ppm: that of prime "
        f"{solution.blocks['prime'][measured[worst]]} is {errors[worst]:+.0f} ppm from "
        f"{'the pilot' if anchored else 'the others'}, so tones may be missed or misplaced. "
        "Check its rate, or plan again with a larger --clock-ppm"
    )


def lock_on_leftover(
    plan: Plan, spectra: Sequence[BlockSpectrum], solution: Solution
) -> tuple[NDArray[np.float64], float] | None:
    """Each block's rate ratio and a frequency in bins, if those explain the strongest leftover."""
    used = solution.blocks["state"] == USED
    power = float(np.median(solution.blocks["strongest_leftover"][used])) if used.any() else 0.0
    if not power > STRONG * solution.floor:
        return None
    peaks = [_peaks_like(spectrum, power) for spectrum in spectra]
    if not all(0 < len(found) <= _MOST_PEAKS for found in peaks):
        return None
    (low, high), first = band_bins(plan), spectra[0]
    if (high - low) / first.prime * len(peaks[0]) > _MOST_CANDIDATES:
        return None
    turns = np.arange(low // first.prime - 1, high // first.prime + 2)
    bins = np.add.outer(first.prime * turns, peaks[0]).ravel() / first.rate_ratio
    bins = bins[(low <= bins) & (bins <= high) & (bins != 0)]
    shifts = np.array(
        [_shifts(one, found, bins) for one, found in zip(spectra, peaks, strict=True)]
    )
    reach = np.abs(shifts).max(axis=0)
    density = np.array([len(found) / one.prime for one, found in zip(spectra, peaks, strict=True)])
    chance = len(bins) * np.minimum(np.outer(density[1:], 2 * reach + 1), 1).prod(axis=0)
    # Peaks that need no clock error are of tones that were found, or of an emission.
    ratio = np.ptp(shifts, axis=0) / np.abs(bins)
    chance[(ratio > 2 * FURTHEST) | (ratio < 2e-6 * plan.clock_ppm)] = np.inf
    if not len(bins) or chance[best := chance.argmin()] > _CHANCE:
        return None
    ratios = 1 + shifts[:, best] / bins[best]
    return ratios / ratios.mean(), float(bins[best])


def _peaks_like(spectrum: BlockSpectrum, power: float) -> NDArray[np.float64]:
    """The positions, in bins, of a block's peaks of about this power."""
    size = np.abs(spectrum.points)
    like = np.flatnonzero((size**2 > power / _LIKE_POWER) & (size**2 < power * _LIKE_POWER))
    left, top, right = (size.take(like + step, mode="wrap") for step in (-1, 0, 1))
    peak = (top > left) & (top >= right)
    points = like[peak] + parabola(left[peak], top[peak], right[peak])[0].astype(float)
    return np.asarray(points * spectrum.prime / len(size), float)


def _shifts(
    spectrum: BlockSpectrum, peaks: NDArray[np.float64], bins: NDArray[np.float64]
) -> NDArray[np.float64]:
    """From where each frequency would fall in a block to the nearest of its peaks."""
    gaps = np.subtract.outer(peaks, bins * spectrum.rate_ratio)
    gaps -= spectrum.prime * np.rint(gaps / spectrum.prime)
    return np.asarray(gaps[np.abs(gaps).argmin(axis=0), np.arange(len(bins))], float)
