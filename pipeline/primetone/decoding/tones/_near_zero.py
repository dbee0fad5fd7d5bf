"""A real tone within a few bins of 0 Hz.

It shares a lobe with its own mirror image, and with any offset, in every block. Its peak is then
in the wrong place, so its frequency is fitted to the shape of the spectrum instead.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import NOISE_BINS, lobe
from primetone.decoding.tones._solver import Solution
from primetone.decoding.tones.search._frame import USED
from primetone.decoding.tones.search._votes import MIN_VOTES

_HIGHEST = 3.0  # bins; above it a tone and its mirror image have separate peaks
_TRIALS = np.arange(0.3, _HIGHEST, 0.005)  # bins; a slower tone cannot be told from an offset
_BINS_FITTED = 5.5  # takes in the highest trial's lobe down to -23 dB
_MISFIT = 3e-5  # of the energy fitted: what the spacing of the trials leaves
_NOISE_ALLOWANCE = 2.0  # times the mean misfit of noise, which varies much over so few points
_LIKE_AMPLITUDE = 0.2  # of the amplitude, for nodes whose gains differ by up to about 2 dB


def needs_fit(solution: Solution) -> bool:
    lowest = solution.frequencies[solution.frequencies < _HIGHEST]
    return solution.unrest_at_zero or bool(lowest.any())


def fit_near_zero(spectra: Sequence[BlockSpectrum], solution: Solution) -> Solution:
    """Replace the tones near 0 Hz if one steady tone, alone or on an offset, explains it all."""
    used = solution.blocks[solution.blocks["state"] == USED]
    floors = dict(zip(used["prime"].tolist(), used["floor"].tolist(), strict=True))
    spectra = [spectrum for spectrum in spectra if spectrum.prime in floors]
    for with_offset in (False, True):
        fits = [_fit_block(spectrum, floors[spectrum.prime], with_offset) for spectrum in spectra]
        misfits, amplitudes, offsets, heights = (np.array(part) for part in zip(*fits, strict=True))
        clean = misfits.min(axis=1) < 1
        if not clean.any():
            continue
        best = int(misfits[clean].sum(axis=0).argmin())
        amplitude, offset = np.median(amplitudes[clean, best]), np.median(offsets[clean, best])
        # Tones that alias to 0 Hz in a few blocks fit too, but each with its own shape and level.
        allowed = _LIKE_AMPLITUDE * amplitude + 3 * np.sqrt(solution.floor)
        agree = (misfits[:, best] < 1) & (np.abs(amplitudes[:, best] - amplitude) < allowed)
        if agree.sum() < max(MIN_VOTES, len(spectra) / 2, clean.sum() - 1):
            continue
        # The slowest trials can cancel an offset with a huge tone; that is no measurement.
        if not 0 < best < len(_TRIALS) - 1 or amplitude > 2 * np.median(heights):
            continue
        found = np.array([[_TRIALS[best], amplitude], [0.0, offset]])
        found = found[found[:, 1] ** 2 > 25 * solution.floor]  # five standard errors
        votes = np.full(len(found), agree.sum())
        solution = solution.with_tones(
            solution.frequencies >= _HIGHEST, found[:, 0], found[:, 1], votes
        )
        crowded = bool((used["leftovers"] > 0).mean() > 0.5)
        return structs.replace(solution, crowded=crowded, explained=_explained(spectra, solution))
    return solution


def _explained(spectra: Sequence[BlockSpectrum], solution: Solution) -> float:
    energy = np.median([np.mean(np.abs(s.points) ** 2) * s.prime for s in spectra])
    # An offset is one line of twice the height; any other real tone is two lines.
    lines = np.where(solution.frequencies == 0, 4, 2)
    return min(float(NOISE_BINS * lines @ solution.amplitudes**2 / energy), 1.0)


def _fit_block(
    spectrum: BlockSpectrum, floor: float, with_offset: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64], float]:
    """For each trial: the misfit over that allowed, the amplitude and the offset; and the peak."""
    shapes, solvers = _models(spectrum.prime / len(spectrum.points), with_offset)
    points = spectrum.points[: shapes.shape[1] // 2].astype(complex)
    values = np.append(points.real, points.imag)
    weights = solvers @ values
    misfit = ((np.einsum("tpc,tc->tp", shapes, weights) - values) ** 2).sum(axis=1)
    allowed = _NOISE_ALLOWANCE * len(points) * floor + _MISFIT * (values @ values)
    amplitudes = np.hypot(weights[:, 0], weights[:, 1])
    return misfit / allowed, amplitudes, np.abs(weights[:, 2]), np.abs(points).max()


@lru_cache(maxsize=32)
def _models(
    bins_per_point: float, with_offset: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A cosine, a sine and an offset at each trial frequency, and their least-squares solvers."""
    positions = np.arange(0, _BINS_FITTED, bins_per_point)
    tone, mirror = lobe(positions - _TRIALS[:, None]), lobe(positions + _TRIALS[:, None])
    count = len(positions)
    shapes = np.zeros((len(_TRIALS), 2 * count, 3))
    shapes[:, :count, 0], shapes[:, count:, 1] = tone + mirror, tone - mirror
    shapes[:, :count, 2] = 2 * lobe(positions) * with_offset
    return shapes, np.linalg.pinv(shapes).astype(np.float64)
