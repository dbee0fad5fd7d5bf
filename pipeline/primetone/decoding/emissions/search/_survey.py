"""A pass over one block's residual: the seeds that a search can start from.

A *seed* is a box of cells with more power than noise would have. Boxes are 2, 4, 8... cells a
side (*level* 1, 2, 3...) and overlap by half, at every scale.
"""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Floats, Powers, Scales, Whole, scale_of
from primetone.decoding.emissions.search._aliased import Aliased, cell_power
from primetone.decoding.emissions.search._loading import TAPER
from primetone.decoding.emissions.search._marks import TIMES, Marks, allowance_at, allowances
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel
from primetone.jit._pointers import as_int32, as_int64

_MOST_SCALES = 5
_LEVELS = 8
_FALSE_SEEDS = 0.02
"""How many seeds noise alone gives, at one level of one scale. Each costs only time."""
_LEAST_DENSITY = 1.4
"""Times the noise. The floor is not flat enough to trust less, however large the box."""
_LEFT_INSIDE, _LEFT_AT_ENDS = 0.004, 0.3
"""The share of a subtracted emission's power that may be left in its cells. Nodes that start
apart fade different parts of it, so much more is left at the frame's ends."""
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
        ("headroom", "f8"),  # the greatest allowance for skirts at which it would be a seed
        ("clear", "?"),  # it has twice the excess that makes a seed, and so cannot be noise
    ],
    align=True,
)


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


def _left_over(scale: int) -> Powers:
    time = np.arange(scale) / scale
    cells_inside = np.maximum(np.minimum(time, 1 - time) - 1.5 * TAPER, 0) * scale
    return np.asarray(_LEFT_INSIDE + _LEFT_AT_ENDS / (1 + cells_inside**4), np.float32)


@cache
def _all_left_over(scales: tuple[int, ...]) -> tuple[Whole, Powers]:
    return np.array(scales), np.concatenate([_left_over(scale) for scale in scales])


def list_seeds(
    spectra: Aliased, column: int, tables: Scales, scales: tuple[int, ...], marks: Marks
) -> NDArray[Any]:
    """Best first."""
    prime = int(spectra.primes[column])
    seeds = np.empty(prime // 3 + _LEVELS * _MOST_SCALES, SEED)
    count = _survey(
        spectra, column, tables, *_all_left_over(scales), marks, box_limits(2 * prime), seeds
    )
    return seeds.take(seeds["rank"][:count].argsort())


@inner()
def _allow_for(marks: Marks, left: Powers, floors: Powers, explained: Powers, grid: Powers) -> None:
    """Divide each cell's power by what it may hold without being news."""
    ratio = len(left) // TIMES
    for row in range(len(grid)):
        cells = grid[row]
        if not allowances(marks, row, ratio, floors, explained):
            scale = np.float32(1) / floors[0]
            for time in range(len(left)):
                cells[time] *= scale
        elif ratio == 1:
            for time in range(TIMES):
                cells[time] /= floors[time] + explained[time] * left[time]
        else:
            for step in range(TIMES):
                some, shares = cells[step * ratio :], left[step * ratio :]
                for time in range(ratio):
                    some[time] /= floors[step] + explained[step] * shares[time]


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
    pairs, firsts = as_int64(grid), as_int32(spare)  # which vectorises, where a step of 2 does not
    for cell in range(size // 2):
        firsts[cell] = np.int32(pairs[cell])
    for row in range((rows + 1) // 2):
        source, target = spare[row * width :], grid[row * width // 2 :]
        for time in range(width // 2):
            target[time] = source[time]


@inner()
def _note_boxes(
    marks: Marks,
    grid: Powers,
    rows: int,
    scale: int,
    level: int,
    limit: float,
    seeds: NDArray[Any],
    count: int,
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
        seed.headroom = density / limit * allowance_at(marks, seed.position, seed.time, scale)
        # Faint seeds come last, by likelihood ratio, which is greatest for the box that fits.
        seed.rank = 1 / (4 * step * step * (density - 1 - math.log(density)))
        if seed.clear and level == 1:
            seed.rank = -density / scale**_FINE_PREFERENCE
    return count


@always_alike
@kernel()
def _survey(
    spectra: Aliased,
    column: int,
    tables: Scales,
    scales: Whole,
    left: Powers,
    marks: Marks,
    limits: Floats,
    seeds: NDArray[Any],
) -> int:
    count, scratch = 0, np.empty((2, TIMES), np.float32)
    for scale in scales:
        power = cell_power(spectra, column, scale_of(tables, scale), scale // 2)
        _allow_for(marks, left[:scale], scratch[0], scratch[1], power)
        grid, spare, rows = power.reshape(-1), np.empty(power.size + 1, np.float32), len(power)
        for level in range(len(limits)):
            width = scale >> level
            if width < 2 or rows < 3:
                break
            if pair_up(grid, rows, width, limits[level], spare):
                # A real block's second half mirrors its first.
                shown = rows // 2 + 1 if spectra.real else rows
                count = _note_boxes(
                    marks, grid, shown, scale, level + 1, limits[level], seeds, count
                )
            thin_out(grid, rows, width, spare)
            rows = (rows + 1) // 2
        left = left[scale:]
    return count
