"""Keeps the noise floor from jumping, which a decoder's threshold would take for a signal.

The splatter of a strong burst anywhere in the band fills every node at once, so no choice of nodes
removes it. Cells that hold only such noise are turned down until the floor has risen to meet them.
Cells well above it are left alone, and so is everything while the floor is steady.
"""

import math

import numpy as np
from numpy.typing import NDArray

from primetone.planning._capacity import emission_limits
from primetone.planning._plan import Plan
from primetone.rebuilding.dsp._cells import Powers

_QUARTILE_OF_MEAN = 0.8
"""The lower quartile of the tiles' powers in white noise."""
_DOUBLING_SAMPLES = 8192
"""rtl_433 averages its floor over 1,024 samples, and follows a rise this slow with ease."""
_STEADY = 2.0
"""A floor that is estimated from a few tiles wanders by up to this factor."""
_NOISE, _SIGNAL = 2.5, 5.0
"""Times the local noise power: a tile under the first is noise, and one over the second is not."""
_DEEPEST = 1e-3
"""So that the floor recovers soon after digital silence."""


def shows_floor(plan: Plan, rate: float) -> bool:
    """Whether a quarter of this passband is free of emissions, however full the plan is."""
    return 0.75 * rate > emission_limits(plan).occupied


class Floor:
    def __init__(self, tile_samples: int) -> None:
        self._slope = math.log(2) * tile_samples / _DOUBLING_SAMPLES
        self._log_power = math.inf

    def gains(self, power: Powers, noise: Powers, whole: NDArray[np.bool_], fill: float) -> Powers:
        """For each tile, given its power and the part of that on which the nodes disagree.

        Times that were not sampled `whole` will hold noise of power `fill`.
        """
        rank = power.shape[1] // 4
        broad = np.where(whole, np.partition(power, rank)[:, rank] / _QUARTILE_OF_MEAN, fill)
        lowest = math.log(_DEEPEST * float(broad.max()) + 1e-30)
        rise = self._slope * np.arange(len(broad))
        levels = np.maximum(np.log(broad + 1e-30), lowest) - rise
        levels[0] = min(levels[0], max(self._log_power, lowest))
        allowed = np.minimum.accumulate(levels) + rise
        self._log_power = float(allowed[-1])
        local = np.maximum(noise, broad[:, None]) + 1e-30
        quiet = np.minimum(_STEADY * np.exp(allowed)[:, None] / local, 1)
        signal = np.clip((power / local - _NOISE) / (_SIGNAL - _NOISE), 0, 1)
        return np.asarray(np.sqrt(quiet + signal * (1 - quiet)), np.float32)
