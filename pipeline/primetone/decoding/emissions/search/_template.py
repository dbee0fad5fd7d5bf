"""The patch of signal around a seed, cut out so that it can be looked for in the other blocks."""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import (
    Powers,
    Scale,
    Values,
    Whole,
    analyse,
    fill_power,
    scaled,
    smooth,
    squared,
    synthesise,
)
from primetone.decoding.emissions.search._aliased import Aliased, read_band
from primetone.jit._compile import inner
from primetone.jit._pointers import pointer

_REACH = 136
"""Bins each way, and at least two slices. That is evidence enough, and costs little to look for."""
_TIME_STEPS = 64
"""Cells are neighbours within a 64th of the frame, which is about the skew. A train of pulses is
then one patch: a single pulse would line up with any of the others."""
_DEPTH = 0.12
"""A patch ends where its power falls to this share of the seed's."""


class Template(NamedTuple):
    start: int
    """The block's bin at which `spectrum` starts."""
    spectrum: Values
    signal: float
    """The energy of its cells, less their noise."""
    looks: float
    """How many independent values it holds."""
    times: NDArray[np.bool_]
    """Whether it has any cell at each time."""
    aspect: float
    """Its cells in time over its cells in frequency. Its scale suits it if this is near 1."""


@inner(allocates=True)
def cut_template(
    spectra: Aliased, column: int, seeds: NDArray[Any], index: int, scale: Scale, noise: float
) -> Template:
    """Its signal is not positive if there is nothing there."""
    seed, length = seeds[index], len(scale.window)
    hop, half = length // 2, 1 << (seed.level - 1)
    reach = max(min(max(_REACH // hop + 1, 2 * half), spectra.primes[column] // length - 1), 1)
    start, slices = (round(seed.position / hop) - reach - 1) * hop, 2 * reach + 1
    bins, cells = (
        np.empty((slices + 1) * hop, np.complex64),
        np.empty((slices, length), np.complex64),
    )
    read_band(spectra, column, float(start), 1.0, bins)
    analyse(bins, scale, hop, cells)
    power, spare = np.empty((slices, length), np.float32), np.empty(cells.size, np.float32)
    fill_power(cells.reshape(-1), power.reshape(-1))
    smooth(power.reshape(-1), length, spare, power.reshape(-1))
    reached = np.zeros((slices, min(length, _TIME_STEPS)), np.int8)
    stack, times = np.empty(reached.size, np.int64), np.zeros(length, np.bool_)
    limit = _flood(power, round(seed.time * length + 0.5), half, noise, reached, stack)
    first, stop, count, energy, peakedness = _keep(cells, power, limit, reached, times)
    on = 0
    for time in range(length):
        on += times[time]
    # A click has few looks, however many cells its smoothed power covers.
    looks = min(count / 2, energy**2 / peakedness)
    spectrum = synthesise(cells[first:stop], scale)
    signal = (energy - count * noise) / 2
    return Template(start + first * hop, spectrum, signal, looks, times, on / (stop - first))


@inner()
def _flood(
    power: Powers, middle: int, half: int, noise: float, reached: NDArray[np.int8], stack: Whole
) -> float:
    """Mark with 2 the strong steps that connect to the seed's box, which is `half` cells each way.

    Returns the power over which a cell is strong.
    """
    (rows, scale), steps = power.shape, reached.shape[1]
    group, highest, total, count = scale // steps, -1.0, 0.0, 0
    for row in range(max(rows // 2 - half, 0), min(rows // 2 + half + 1, rows)):
        for offset in range(-half, half):
            time = (middle + offset) & (scale - 1)
            total, count = total + power[row, time], count + 1
            if power[row, time] > highest:
                highest, stack[0] = power[row, time], row * steps + time // group
    excess = (highest if half == 1 else total / count) - noise
    # A faint patch is cut off halfway down to the noise.
    limit = min(noise + max(_DEPTH * excess, min(0.5 * excess, 1.5 * noise)), 0.99 * highest)
    cells, marks, shift = pointer(power), pointer(reached), trailing_zeros(group)
    for cell in range(power.size):
        marks[cell >> shift] |= cells[cell] > limit
    reached[stack[0] // steps, stack[0] % steps], height = 2, 1
    while height:
        height -= 1
        row, step = stack[height] // steps, stack[height] & (steps - 1)
        for other in range(max(row - 1, 0), min(row + 2, rows)):
            for offset in range(-1, 2):
                near = (step + offset) & (steps - 1)
                if reached[other, near] == 1:
                    reached[other, near], stack[height] = 2, other * steps + near
                    height += 1
    return limit


@inner()
def _keep(
    cells: Values, power: Powers, limit: float, reached: NDArray[np.int8], times: NDArray[np.bool_]
) -> tuple[int, int, int, float, float]:
    """Zero the other cells. Returns the range of slices left, and sums of power^0, ^1 and ^2."""
    first, stop, count, energy, squares = len(cells) - 1, 0, 0, 0.0, 1e-300
    shift = trailing_zeros(len(times) // reached.shape[1])
    for row in range(len(cells)):
        values, powers, marks, before = cells[row], power[row], pointer(reached[row]), count
        for time in range(len(times)):
            is_kept = (powers[time] > limit) & (marks[time >> shift] == 2)
            values[time] = value = scaled(values[time], np.float32(is_kept))
            own, count = float(squared(value)), count + is_kept
            energy, squares, times[time] = energy + own, squares + own * own, times[time] | is_kept
        if count > before:
            first, stop = min(first, row), row
    return first, max(stop, first) + 1, count, energy, squares
