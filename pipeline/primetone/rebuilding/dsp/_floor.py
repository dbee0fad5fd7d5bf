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
from primetone.rebuilding.dsp._gridding import Samples

_QUARTILE_OF_MEAN = 0.8
"""The lower quartile of the tiles' powers in white noise."""
_DOUBLING_SAMPLES = 8192
"""rtl_433 averages its floor over 1,024 samples, and follows a rise this slow with ease."""
_STEADY = 2.0
"""A floor that is estimated from a few tiles wanders by up to this factor."""
_NOISE, _SIGNAL = 2.5, 5.0
"""Times the local noise power: a tile under the first is noise, and one over the second is not."""
_CLICK = np.array([1, 2, 3, 2, 1], np.float32) / 9
"""A keyed edge, less the main lobe that was taken out, lasts about this many samples."""
_DISTURBED = 1.5
"""Times the floor. In steady noise, seven nodes seldom disagree by more."""
_MOST_IN_STEP = 10.0
"""Times their disagreement: what clicks reach when they happen to be in step. More is a pulse."""
_DEEPEST = 1e-3
"""So that the floor recovers soon after digital silence."""


def shows_floor(plan: Plan, rate: float) -> bool:
    """Whether a quarter of this passband is free of emissions, however full the plan is."""
    return 0.75 * rate > emission_limits(plan).occupied


class Floor:
    def __init__(self, tile_samples: int) -> None:
        self._slope = math.log(2) * tile_samples / _DOUBLING_SAMPLES
        self._tile_samples, self._log_power = tile_samples, math.inf
        self._allowed: Powers = np.empty(0, np.float32)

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
        self._allowed = np.exp(allowed).astype(np.float32)
        return _gains(power, np.maximum(noise, broad[:, None]), self._allowed[:, None])

    def blank(self, samples: Samples, disagreement: Powers) -> None:
        """Turn down clicks, which are too brief for a tile. Call it after `gains`.

        `disagreement` is the power, in each sample, that the nodes do not share.
        """
        allowed = np.repeat(self._allowed, self._tile_samples)[: len(samples)]
        # The nodes' clicks may add up by chance, so only power that lasts counts as signal.
        power, apart = _smooth(np.abs(samples) ** 2), 2 * len(_CLICK)
        lasting = np.minimum(power, np.maximum(np.roll(power, apart), np.roll(power, -apart)))
        noise = _smooth(disagreement)
        is_click = (noise > _DISTURBED * allowed) & (power < _MOST_IN_STEP * noise)
        noise = np.where(is_click, np.maximum(noise, power - lasting), noise)
        samples *= _gains(lasting, noise, allowed)


def _smooth(power: Powers) -> Powers:
    return np.asarray(np.convolve(power, _CLICK, "same"), np.float32)


def _gains(power: Powers, noise: Powers, allowed: Powers) -> Powers:
    noise = noise + np.float32(1e-30)
    quiet = np.minimum(_STEADY * allowed / noise, 1)
    signal = np.clip((power / noise - _NOISE) / (_SIGNAL - _NOISE), 0, 1)
    return np.asarray(np.sqrt(quiet + signal * (1 - quiet)), np.float32)
