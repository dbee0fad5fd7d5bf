"""Finding steady tones that are too weak for one frame.

Nodes keep no phase between frames, so powers are averaged. The mean of M noise powers is a gamma
variable; mapping it to the exponential variable with the same tail gives a spectrum whose noise
looks like one frame's, and in which steady tones have grown. The ordinary search runs on that.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import NOISE_IN_PEAK
from primetone.decoding.tones._solver import Calibration, Solution, Solver
from primetone.decoding.tones.search._frame import USED
from primetone.planning._overlap import MAIN_LOBE

_STRONG_POWER = 16.0
"""Over the floor. One frame finds such tones, and they must not linger in the mean once gone."""
_MAX_POWER = 2 * _STRONG_POWER  # over the floor, so that one loud frame cannot carry the mean
_MEAN_POWERS = np.linspace(0, math.sqrt(_MAX_POWER), 600) ** 2


class Averager:
    def __init__(self, frames: int, solver: Solver) -> None:
        self._solver = solver
        self.history: dict[int, deque[NDArray[np.float32]]] = {
            prime: deque(maxlen=frames) for prime in solver.primes
        }

    def add_weak_tones(
        self, spectra: Sequence[BlockSpectrum], solution: Solution, calibration: Calibration | None
    ) -> Solution:
        """Take in a frame, and add to its tones those that only the mean shows."""
        strong = solution.frequencies[solution.amplitudes**2 > _STRONG_POWER * solution.floor]
        means = []
        for spectrum in spectra:
            column, history = self._solver.columns[spectrum.prime], self.history[spectrum.prime]
            block = solution.blocks[column]
            if block["state"] == USED:
                gain = 1.0 if calibration is None else calibration.gain[column]
                positions = strong * block["rate_ratio"]
                history.append(_weak_power(spectrum, positions, block["floor"] * gain**2))
                means.append(replace(spectrum, known_points=_as_one_frame(history)))
        if not means:
            return solution
        if calibration is not None:
            calibration = calibration._replace(gain=np.ones_like(calibration.gain))
        weak = self._solver.solve(means, calibration)
        frames = int(np.median([len(self.history[mean.prime]) for mean in means]))
        powers = np.interp(weak.amplitudes**2 + NOISE_IN_PEAK, _tail_logs(frames), _MEAN_POWERS) - 1
        distances = np.abs(weak.frequencies[:, None] - solution.frequencies)
        new = (distances.min(axis=1, initial=np.inf) > MAIN_LOBE) & (powers > 0)
        return solution.with_tones(
            slice(None),
            weak.frequencies[new],
            np.sqrt(powers[new] * solution.floor),
            weak.votes[new],
        )


def _weak_power(
    spectrum: BlockSpectrum, strong: NDArray[np.float64], floor: float
) -> NDArray[np.float32]:
    """Power over the floor, with the lobes of strong tones filled in by the floor."""
    power = np.minimum(np.abs(spectrum.points) ** 2.0 / floor, _MAX_POWER).astype(np.float32)
    lobes = strong[:, None] + np.arange(-MAIN_LOBE, MAIN_LOBE + 0.1, 0.25)  # meets every point
    power[spectrum.nearest_points(np.append(lobes, -lobes) if spectrum.real else lobes)] = 1
    return power


def _as_one_frame(history: deque[NDArray[np.float32]]) -> NDArray[np.complex64]:
    frames, total = len(history), history[0].copy()
    for index in range(1, frames):
        total += history[index]
    # The median of a gamma variable is a third below its mean.
    mean = total * ((frames - 1 / 3) / frames / max(float(np.median(total)), 1e-30))
    return np.array(np.sqrt(np.interp(mean, _MEAN_POWERS, _tail_logs(frames))), np.complex64)


@lru_cache(maxsize=256)
def _tail_logs(frames: int) -> NDArray[np.float64]:
    """-log P(mean noise power > x) for each x: `M x - log(sum((M x)**k / k!, k < M))`."""
    totals, orders = frames * _MEAN_POWERS[:, None] + 1e-300, np.arange(frames)
    terms = orders * np.log(totals) - np.cumsum(np.log(np.maximum(orders, 1)))
    logs: NDArray[np.float64] = totals[:, 0] - np.logaddexp.reduce(terms, axis=1)
    return np.maximum.accumulate(np.maximum(logs, 0))
