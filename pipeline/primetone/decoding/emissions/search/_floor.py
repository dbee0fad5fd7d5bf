"""The noise in a block, read from its quietest boxes of 16 cells, so that most may hold signal.

Folding flattens a band's noise, but not in a full-rate block, nor where one source's own noise
fills most of a long block. There the floor follows the spectrum.
"""

import statistics
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import (
    FINEST,
    Floats,
    Powers,
    Scales,
    scale_of,
    scales_up_to,
)
from primetone.decoding.emissions.search._aliased import Aliased, cell_power
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel

_SCALE, _SHORTEST_FOR_SCALE = 64, 1024
_QUIET, _USUAL = (0.15, 0.69), (0.45, 0.93)
"""A box has about 11 independent looks, so 15% of those in noise lie under 0.69 of it, and
45% under 0.93. A profile goes by the second: the noise that is there for most of the frame."""
_CLIP, _CLIPPED_MEAN = 1.33, 0.91
"""And those under 1.33 of it average 0.91."""
_LEAST = 1e-8
"""Of a block's energy, in a bin: -80 dB. Subtracting its strongest signal leaves about that."""
_MOST_POINTS, _BOXES_A_POINT = 256, 24
_NARROW, _BROAD = 1 / 16, 0.55
"""Shares of a block. A rise that is narrower than the first is signal, and one that is broader
than the second is noise."""
_TILT = 4.0
"""In between, a rise of up to 6 dB is noise, since a receiver's passband is never flat."""


class Profile(NamedTuple):
    """Noise powers at evenly spaced places in a block."""

    floor: Floats
    """What a signal must stand over."""
    broad: Floats
    """The same without the tilt."""

    def at(self, place: float) -> tuple[float, float]:
        """So far into the block, from 0 to 1."""
        point = int(place * len(self.floor)) % len(self.floor)
        return self.floor.item(point), self.broad.item(point)

    def between(self, values: Floats, count: int) -> Powers:
        """At `count` evenly spaced places from bin 0."""
        wrapped = np.concatenate([values[-1:], values, values[:1]])
        places = (np.arange(len(wrapped)) - 0.5) * (count / len(values))
        return np.asarray(np.interp(np.arange(float(count)), places, wrapped), np.float32)


def least_noise(total: float) -> float:
    return _LEAST * total + 1e-30


def measure_noise(spectra: Aliased, first: int, stop: int, least: float, noise: Floats) -> None:
    """Fill in the noise power in a bin, for a range of columns."""
    _measure(spectra, first, stop, scales_up_to(_SCALE), _QUIET, least, noise[first:stop])


def noise_profile(spectra: Aliased, column: int, least: float) -> Profile:
    points = min(max(spectra.primes[column] // (16 * _BOXES_A_POINT), 1), _MOST_POINTS)
    levels = np.empty(points)
    _measure(spectra, column, column + 1, scales_up_to(_SCALE), _USUAL, least, levels)
    points /= 1 + spectra.real
    broad = _opened(levels, _BROAD * points)
    floor = np.minimum(_opened(levels, _NARROW * points), _TILT * broad)
    # An opening follows the dips of the estimates, so it lies under the noise.
    bias = statistics.median((levels / floor)[levels < 2 * floor].tolist())
    return Profile(bias * floor, bias * broad)


def _opened(levels: Floats, width: float) -> Floats:
    """With every rise that is narrower than `width` points levelled."""
    reach = max(int(width / 2), 1)
    for choose in (np.minimum, np.maximum):
        levels, span = levels.take(np.arange(-reach, len(levels) + reach), mode="wrap"), 1
        while step := min(span, 2 * reach + 1 - span):  # each then stands for `span` points
            levels, span = choose(levels[step:], levels[:-step]), span + step
    return levels


@inner()
def _under(boxes: Powers, limit: float) -> tuple[int, float]:
    count, total, bound = np.int32(0), np.float32(0), np.float32(limit)
    for index in range(len(boxes)):
        is_under = boxes[index] <= bound
        count = np.int32(count + np.int32(is_under))
        total += boxes[index] if is_under else np.float32(0)
    return int(count), float(total)


@inner()
def _quiet_level(boxes: Powers, quantile: tuple[float, float], least: float) -> float:
    low, high = least, max(least, _under(boxes, np.inf)[1] / len(boxes))
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        if _under(boxes, middle)[0] > quantile[0] * len(boxes):
            high = middle
        else:
            low = middle
    level = high / quantile[1]
    for _ in range(3):
        count, total = _under(boxes, _CLIP * level)
        level = total / max(count, 1) / _CLIPPED_MEAN
    return max(level, least)


@always_alike
@kernel()
def _measure(
    spectra: Aliased,
    first: int,
    stop: int,
    scales: Scales,
    quantile: tuple[float, float],
    least: float,
    levels: Floats,
) -> None:
    """The columns share `levels` equally, and each is cut into as many stretches."""
    points = len(levels) // (stop - first)
    scale = scale_of(scales, _SCALE if spectra.values.shape[1] >= _SHORTEST_FOR_SCALE else FINEST)
    for column in range(first, stop):
        # Overlapping slices would tell little more.
        power = cell_power(spectra, column, scale, len(scale.window)).reshape(-1)
        boxes = np.empty(len(power) // 16, np.float32)
        for box in range(len(boxes)):
            cells, total = power[16 * box :], np.float32(0)
            for cell in range(16):
                total += cells[cell]
            boxes[box] = total / 16
        for point in range(points):
            stretch = boxes[point * len(boxes) // points : (point + 1) * len(boxes) // points]
            levels[(column - first) * points + point] = _quiet_level(stretch, quantile, least)
