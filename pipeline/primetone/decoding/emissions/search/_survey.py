"""A pass over one block's residual: the seeds that a search can start from.

A *seed* is a box of cells with more power than noise would have. Boxes are 2, 4, 8... cells a
side (*level* 1, 2, 3...) and overlap by half, at every scale.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Floats, Powers, Scale, scale_of
from primetone.decoding.emissions.search._aliased import Aliased, cell_power
from primetone.decoding.emissions.search._loading import TAPER
from primetone.jit._compile import inner, kernel

FINE_HOP = FINEST // 2
_MOST_SCALES = 6
_LEVELS = 8
_FALSE_SEEDS = 0.02
"""How many seeds noise alone gives, at one level of one scale. Each costs only time."""
_LEAST_DENSITY = 1.4
"""Times the noise. The floor is not flat enough to trust less, however large the box."""
_LEFT_INSIDE, _LEFT_AT_ENDS = 0.004, 0.3
"""The share of a subtracted emission's power that may be left in its cells. Nodes that start
apart fade different parts of it, so much more is left at the frame's ends."""
_SHARPEST = 16
_FINE_PREFERENCE = 0.25
"""A seed ranks by density over scale to this power. A coarse slice takes in more neighbours, so
it must show a signal 1.4 times as densely as the next finer one to be tried first."""

SEED = np.dtype(
    [
        ("rank", "f8"),  # lowest first
        ("scale", "i8"),
        ("position", "f8"),  # of its middle, in the block's bins
        ("time", "f8"),  # in frames
        ("level", "i8"),
        ("clear", "?"),  # it has twice the excess that makes a seed, and so cannot be noise
    ],
    align=True,
)


class Threshold(NamedTuple):
    """What a seed must stand over, for each slice of the finest scale."""

    floor: Powers
    skirts: Powers
    """The power that subtracted emissions may have left beside them, in cells of that scale."""
    explained: Powers
    """The peak power that was subtracted."""


@cache
def scales_for(prime: int) -> tuple[int, ...]:
    """From the finest to a third of the block, in steps of four where that makes few enough."""
    octaves = max((prime // 3 // FINEST).bit_length() - 1, 0)
    step = max(math.ceil(octaves / (_MOST_SCALES - 1)), 2)
    return tuple(FINEST << octave for octave in range(0, octaves + 1, step))


def _noise_limit(looks: float, chance: float) -> float:
    """The mean of so many independent unit noise powers passes this with about that chance."""
    # Solves looks * (x - 1 - log x) = -log(chance) for the gamma tail, less its slow prefactor.
    limit = 2.0
    for _ in range(20):
        slow = math.log(max((limit - 1) * math.sqrt(2 * math.pi * looks), 1))
        limit = 1 + math.log(limit) + max(-math.log(chance) - slow, 0) / looks
    return limit


@cache
def box_limits(
    cells: int, false_seeds: float = _FALSE_SEEDS, *, overlapping: bool = True
) -> Floats:
    """The density that makes a seed, for each level."""
    limits = []
    for level in range(_LEVELS):
        side = 2 << level
        # Neighbours share a quarter of their power in time, and a tenth in frequency.
        shared = 1.08 * (1.5 - 0.5 / side) * (1.2 - 0.2 / side) if overlapping else 1
        chance = false_seeds * min(4**level / cells, 1)
        limits.append(max(_noise_limit(side * side / shared, chance), _LEAST_DENSITY))
    return np.array(limits)


@cache
def _left_over(scale: int) -> Powers:
    time = np.arange(scale) / scale
    cells_inside = np.maximum(np.minimum(time, 1 - time) - 1.5 * TAPER, 0) * scale
    return (_LEFT_INSIDE + _LEFT_AT_ENDS / (1 + cells_inside**4)).astype(np.float32)


def list_seeds(
    spectra: Aliased, column: int, scales: tuple[int, ...], over: Threshold
) -> NDArray[Any]:
    """Best first."""
    prime, count = int(spectra.primes[column]), 0
    seeds = np.empty(prime // 2 + _LEVELS * _MOST_SCALES + 64, SEED)
    for scale in scales:
        limits = box_limits(2 * prime)
        count = _survey(
            spectra, column, scale_of(scale), over, _left_over(scale), limits, seeds, count
        )
    return seeds.take(seeds["rank"][:count].argsort())


@inner()
def _allow_for(over: Threshold, left: Powers, grid: Powers) -> None:
    """Divide each cell's power by what it may hold without being news."""
    ratio, fine = len(left) // FINEST, len(over.floor)
    # A skirt is made of clicks, which shorter cells show more densely.
    sharpness = np.float32(min(ratio, _SHARPEST))
    for row in range(len(grid)):
        middle, cells = min(row * ratio, fine - 1), grid[row]
        floor, explained = over.floor[middle] + sharpness * over.skirts[middle], np.float32(0)
        for near in range(middle - ratio + 1, middle + ratio):
            explained = max(explained, over.explained[near - fine * (near >= fine)])
        for time in range(len(left)):
            cells[time] /= floor + explained * left[time]


@inner()
def pair_up(grid: Powers, rows: int, width: int, limit: float, spare: Powers) -> int:
    """Make each flat cell the mean of the 2 by 2 that it starts, and count those over a limit."""
    size = rows * width
    below, last, following = grid[width:size], grid[size - width :], spare[1:]
    for cell in range(len(below)):
        spare[cell] = grid[cell] + below[cell]
    for time in range(width):
        spare[np.uint64(size - width + time)] = last[time] + grid[time]
    for cell in range(size):
        grid[cell] = np.float32(0.25) * (spare[cell] + following[cell])
    for row in range(rows):
        end = np.uint64(row * width + width - 1)
        grid[end] = np.float32(0.25) * (spare[end] + spare[np.uint64(row * width)])
    over, bound = np.int32(0), np.float32(limit)
    for cell in range(size):
        over = np.int32(over + np.int32(grid[cell] > bound))
    return int(over)


@inner()
def thin_out(grid: Powers, rows: int, width: int, spare: Powers) -> None:
    """Keep every other row and column."""
    size = rows * width
    for cell in range(size // 2):
        spare[cell] = grid[2 * cell]
    for row in range((rows + 1) // 2):
        source, target = spare[row * width :], grid[row * width // 2 :]
        for time in range(width // 2):
            target[time] = source[time]


@inner()
def _note_boxes(
    grid: Powers, rows: int, scale: int, level: int, limit: float, seeds: NDArray[Any], count: int
) -> int:
    """Add the densest box of each row, if it passes the limit."""
    step = 1 << (level - 1)
    width = scale // step
    for row in range(rows):
        cells, bits = grid[row * width :], np.int32(0)
        for time in range(width):
            # A positive float's bits sort as it does, and whole numbers vectorise.
            bits = max(bits, np.float32(cells[time]).view(np.int32))
        density, best = np.int32(bits).view(np.float32), 0
        if density <= limit or count == len(seeds):
            continue
        while best + 1 < width and cells[best] < density:
            best += 1
        seed, count = seeds[count], count + 1
        seed.scale, seed.level, seed.clear = scale, level, density > 2 * limit - 1
        seed.position, seed.time = (
            ((row + 1) * step - 0.5) * scale / 2,
            ((best + 1) * step - 0.5) / scale,
        )
        # Faint seeds come last, by likelihood ratio, which is greatest for the box that fits.
        seed.rank = 1 / (4 * step * step * (density - 1 - math.log(density)))
        if seed.clear and level == 1:
            seed.rank = -density / scale**_FINE_PREFERENCE
    return count


@kernel()
def _survey(
    spectra: Aliased,
    column: int,
    scale: Scale,
    over: Threshold,
    left: Powers,
    limits: Floats,
    seeds: NDArray[Any],
    count: int,
) -> int:
    length = len(left)
    power = cell_power(spectra, column, scale, length // 2)
    _allow_for(over, left, power)
    grid, spare, rows = power.reshape(-1), np.empty(power.size + 1, np.float32), len(power)
    for level in range(len(limits)):
        width = length >> level
        if width < 2 or rows < 3:
            break
        if pair_up(grid, rows, width, limits[level], spare):
            # A real block's second half mirrors its first.
            shown = rows // 2 + 1 if spectra.real else rows
            count = _note_boxes(grid, shown, length, level + 1, limits[level], seeds, count)
        thin_out(grid, rows, width, spare)
        rows = (rows + 1) // 2
    return count
