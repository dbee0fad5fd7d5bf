"""Sinusoids at any frequencies, and what they leave of evenly spaced rows of samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import (
    WIDTH,
    Complexes,
    Reals,
    imag,
    lane,
    nearest,
    power,
    real,
    splat,
    total,
    where,
)
from primetone.jit._phases import phasor, product_modulo
from primetone.jit._pointers import as_doubles, as_rows, load, pointer, prefetch, scratch
from primetone.sparse_fft._source import Source, read_sample
from primetone.sparse_fft._workspace import Doubles, Table

Values = NDArray[np.complex128]

NEIGHBOURS = np.arange(float(WIDTH))
_WAVES_AT_ONCE = 32  # each takes two `Complexes` of one `scratch`
_PREFETCH_ROWS = 4  # 32 samples: about as many fetches as a core keeps in flight


class Waves(NamedTuple):
    """x[t] = sum of amplitude exp(2 pi i (bin + offset) t / n).

    A bin is a whole number, so that phases reduce exactly. An offset's real part is within half a
    bin, and 2 pi times its imaginary part is the decay over the array, in nepers.
    """

    bins: Doubles
    offsets: Values
    amplitudes: Values

    def only(self, keep: NDArray[np.bool_]) -> "Waves":
        return Waves(self.bins[keep], self.offsets[keep], self.amplitudes[keep])


class Comb(NamedTuple):
    """The samples at times[lane] + spacing row."""

    times: Doubles
    spacing: int
    rows: int


@inner(ordered=True)
def wave_at(bin_number: float, offset: complex, times: Reals, n: float) -> Complexes:
    """exp(2 pi i (bin + offset) t / n) at eight whole times."""
    turns = (product_modulo(splat(bin_number), times, n) + times * offset.real) * (1.0 / n)
    wave = phasor(turns - nearest(turns))
    if offset.imag == 0.0:
        return wave
    sizes = scratch()
    for place in range(WIDTH):
        as_doubles(sizes)[place] = math.exp(-math.tau * offset.imag * lane(times, place) / n)
    return wave * sizes[0]


@inner(ordered=True, inline=True)
def turn_of(bin_number: float, offset: complex, spacing: int, n: float) -> complex:
    """The factor by which a wave changes from one row of a comb to the next."""
    turn = wave_at(bin_number, offset, splat(spacing), n)
    return complex(lane(real(turn), 0), lane(imag(turn), 0))


@kernel(ordered=True, allocates=False)
def subtract_waves(source: Source, comb: Comb, waves: Waves, table: Table) -> tuple[float, float]:
    """Fill a table with the residual, and each row's mean power. Gives the mean and the peak."""
    rows, times, n = as_rows(table.rows), pointer(comb.times), float(source.n)
    numbers = as_doubles(table.rows)
    for row in range(comb.rows):
        for place in range(WIDTH):
            index = int(times[place]) + row * comb.spacing
            prefetch(source.address + (index + _PREFETCH_ROWS * comb.spacing) * source.step)
            sample = read_sample(source, index)
            numbers[2 * WIDTH * row + place] = sample.real
            numbers[2 * WIDTH * row + WIDTH + place] = sample.imag
    bins, offsets, state = pointer(waves.bins), pointer(waves.offsets), as_rows(scratch())
    for first in range(0, waves.bins.size, _WAVES_AT_ONCE):
        count = min(_WAVES_AT_ONCE, waves.bins.size - first)
        for each in range(count):
            bin_number, offset = bins[first + each], offsets[first + each]
            wave = wave_at(bin_number, offset, load(times, 0), n)
            state[2 * each] = wave * pointer(waves.amplitudes)[first + each]
            state[2 * each + 1] = wave_at(bin_number, offset, splat(comb.spacing), n)
        for row in range(comb.rows):
            left = rows[row]
            for each in range(count):
                left -= state[2 * each]
                state[2 * each] *= state[2 * each + 1]
            rows[row] = left
    whole, peaks = 0.0, splat(0.0)
    for row in range(comb.rows):
        powers = power(rows[row])
        pointer(table.energy)[row] = level = total(powers) / WIDTH
        whole, peaks = whole + level, where(peaks < powers, powers, peaks)
    peak = 0.0
    for place in range(WIDTH):
        peak = max(peak, lane(peaks, place))
    return whole / comb.rows, peak
