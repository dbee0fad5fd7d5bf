"""Reading one block's spectrum between its points."""

import math

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._window import LOBE_STEPS, LOBE_TABLE, tone_peak
from primetone.decoding.tones.search._frame import Record
from primetone.jit._compile import inner
from primetone.jit._spectrum_steps import SORTED_AT_ONCE, sort_few
from primetone.planning._overlap import MAIN_LOBE

Points = NDArray[np.complex64]

_CLIMB_STEPS = 3  # points looked at; a top that is further off belongs to another tone


@inner()
def index_of(block: Record, point: int) -> np.uint64:
    """Spectra are periodic, so any whole number is a point."""
    return np.uint64(block.start + (point & (block.length - 1)))


@inner()
def nearest_point(block: Record, position: float) -> int:
    point: int = math.floor(position * block.points_per_bin + 0.5)
    return point


@inner(inline=True)
def power_at(residual: Points, block: Record, point: int) -> float:
    value = residual[index_of(block, point)]
    power: float = value.real * value.real + value.imag * value.imag
    return power


@inner(inline=True)
def position_of(block: Record, frequency: float) -> tuple[float, float]:
    """Where a frequency falls in a block, and whether that moves up (1) or down (-1) with it."""
    position = frequency * block.rate_ratio
    position -= block.prime * np.floor(position * block.per_prime)
    if block.real and 2 * position > block.prime:
        return block.prime - position, -1.0
    return position, 1.0


@inner()
def reach_of(block: Record, frequency: float) -> float:
    """How far the clock errors of this block and one other may move a tone."""
    reach: float = 2 * block.slack * abs(frequency)
    return reach


@inner()
def mirror_distance(block: Record, position: float) -> float:
    """How far a tone is from its own mirror image, which only real samples have."""
    distance: float = min(abs(2 * position), abs(block.prime - 2 * position))
    return distance if block.real else math.inf


@inner(inline=True)
def lobe_at(distance: float) -> float:
    scaled = min(abs(distance) * LOBE_STEPS, len(LOBE_TABLE) - 2.0)
    step = np.uint64(int(scaled))
    below, above = LOBE_TABLE[step], LOBE_TABLE[step + np.uint64(1)]
    value: float = below + (scaled - int(scaled)) * (above - below)
    return value


@inner(inline=True)
def highest_point(residual: Points, block: Record, position: float, reach: float) -> int:
    best = nearest_point(block, position)
    span = int(reach * block.points_per_bin + 0.5)
    if span > 0:
        for point in range(best - span, best + span + 1):
            if power_at(residual, block, point) > power_at(residual, block, best):
                best = point
    return best


@inner()
def most_power_near(residual: Points, block: Record, position: float) -> float:
    return power_at(residual, block, highest_point(residual, block, position, MAIN_LOBE - 0.5))


@inner(inline=True)
def peak_from(residual: Points, block: Record, point: int) -> tuple[float, float]:
    """The position and amplitude of the peak just uphill of a point; amplitude 0 if none is."""
    for _ in range(_CLIMB_STEPS):
        left, top = power_at(residual, block, point - 1), power_at(residual, block, point)
        right = power_at(residual, block, point + 1)
        if top < left or top <= right:
            point += 1 if right >= left else -1
            continue
        left, top, right = math.sqrt(left), math.sqrt(top), math.sqrt(right)
        shift, height = tone_peak(left, top, right, block.shift_fix, block.height_fix)
        return (point + shift) * block.bins_per_point, height
    return 0.0, 0.0


@inner(inline=True)
def median(values: NDArray[np.float64], count: int) -> float:
    """Of the first `count` values, which it sorts. There must be room for `SORTED_AT_ONCE`."""
    sort_few(values, count)
    for placed in range(SORTED_AT_ONCE, count):
        value = values[np.uint64(placed)]
        for lower in range(placed - 1, -1, -1):
            other = values[np.uint64(lower)]
            values[np.uint64(lower + 1)] = other if other > value else value
            value = value if other > value else other
        values[0] = value
    middle: float = 0.5 * (values[(count - 1) // 2] + values[count // 2])
    return middle
