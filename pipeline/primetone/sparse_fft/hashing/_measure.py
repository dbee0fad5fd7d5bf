"""Kernels that fill the table of a hash from the samples (`_hashes.py` defines the table).

A table has a row of eight shifts for each bin. A wide one is four such groups, one after another.
"""

import numpy as np

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, join, power, splat, total
from primetone.jit._pointers import (
    Pointer,
    ahead,
    as_doubles,
    as_rows,
    load,
    pointer,
    prefetch,
    scratch,
)
from primetone.sparse_fft._source import Source, read_row, read_sample
from primetone.sparse_fft._workspace import Table
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._row_fft import transform_rows

_PREFETCH_ROWS = 16  # folding this many takes about as long as a fetch from memory
_QUIET = 16.0  # bins of noise alone lie within this ratio of powers of the weakest


@inner(ordered=True, inline=True)
def _wrapped(index: int, n: int) -> int:
    return index - n if index >= n else index


@inner(ordered=True, inline=True)
def _stepped_back(index: int, stride: int, steps: int, n: int) -> int:
    """index - steps stride, modulo n. The product stays below 2^63 for every hash allowed."""
    return (index - steps * stride) % n


@inner(ordered=True)
def _fold(
    source: Source, rows: Pointer, bins: int, stride: int, shifts: Pointer, taps: Pointer, size: int
) -> None:
    """Fold `size` windowed samples into the rows, at two clusters of shifts; 0 subsamples."""
    address, step, n, _ = source
    first = _stepped_back(int(shifts[0]), stride, size >> 1, n)
    second = _stepped_back(int(shifts[4]), stride, size >> 1, n)
    lead = _PREFETCH_ROWS * stride % n
    row, weight = 0, 1.0 / bins
    for tap in range(max(size, bins)):
        prefetch(address + _wrapped(first + lead, n) * step)
        prefetch(address + _wrapped(second + lead, n) * step)
        value = read_row(source, first, second) * (taps[tap] if size else weight)
        rows[row] = value if tap < bins else rows[row] + value
        row = _wrapped(row + 1, bins)
        first, second = _wrapped(first + stride, n), _wrapped(second + stride, n)


@inner(ordered=True)
def survey(rows: Pointer, bins: int, groups: int, energy: Pointer) -> tuple[float, float, float]:
    """Note each row's mean power. Gives their sum, the largest, and the mean of the quiet ones."""
    whole, peak, least = 0.0, 0.0, np.inf
    weight = 1.0 / (WIDTH * groups)
    for row in range(bins):
        powers = power(rows[row])
        for group in range(1, groups):
            powers += power(rows[group * bins + row])
        energy[row] = level = total(powers) * weight
        whole += level
        peak = level if level > peak else peak
        least = level if level < least else least
    quiet, count = 0.0, 0
    for row in range(bins):
        counts = energy[row] <= _QUIET * least
        quiet += energy[row] * counts
        count += counts
    return whole, peak, quiet / count


@kernel(ordered=True, allocates=False)
def measure_clusters(source: Source, hashed: Hash, table: Table) -> tuple[float, float, float]:
    """Fill the table of any hash but a narrow window. Returns its `survey`."""
    bins, groups, taps, fft = hashed.bins, hashed.shifts.size // WIDTH, hashed.taps, hashed.fft
    for group in range(groups):
        rows = ahead(as_rows(table.rows), group * bins)
        lanes = ahead(pointer(hashed.shifts), group * WIDTH)
        _fold(source, rows, bins, hashed.stride, lanes, pointer(taps), taps.size)
        transform_rows(rows, pointer(fft.steps), fft.steps.shape[0], pointer(fft.twiddles))
    return survey(as_rows(table.rows), bins, groups, pointer(table.energy))


@kernel(ordered=True, allocates=False)
def measure_progression(source: Source, hashed: Hash, table: Table) -> tuple[float, float, float]:
    """Fill the table of a narrow window. Returns its `survey`.

    Its shifts lie bins / 2 strides apart, so all eight share one progression of samples.
    """
    n, half, rows, fft = source.n, hashed.bins >> 1, as_rows(table.rows), hashed.fft
    stride, taps, length = hashed.stride, hashed.taps, hashed.taps.size // half
    reals, imags = as_doubles(scratch()), as_doubles(scratch())
    start = _stepped_back(int(pointer(hashed.shifts)[0]), stride, taps.size >> 1, n)
    leap = half * stride % n
    for row in range(half):
        index = start
        for place in range(length + WIDTH - 1):
            prefetch(source.address + _wrapped(index + stride, n) * source.step)
            value = read_sample(source, index)
            reals[place], imags[place] = value.real, value.imag
            index = _wrapped(index + leap, n)
        weights = ahead(pointer(taps), row * length)
        even = odd = join(splat(0.0), 0.0)
        for place in range(0, length, 2):
            even += join(load(reals, place), load(imags, place)) * weights[place]
            odd += join(load(reals, place + 1), load(imags, place + 1)) * weights[place + 1]
        rows[row], rows[row + half] = even, odd
        start = _wrapped(start + stride, n)
    transform_rows(rows, pointer(fft.steps), fft.steps.shape[0], pointer(fft.twiddles))
    return survey(rows, hashed.bins, 1, pointer(table.energy))
