"""Kernels that take known tones out of a table, which is far cheaper than out of the samples."""

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, Reals, conjugate, join, nearest, real, splat, where
from primetone.jit._phases import phasor, product_modulo, root_of_unity
from primetone.jit._pointers import (
    Pointer,
    ahead,
    as_rows,
    load,
    pointer,
    scratch,
    store,
    transpose,
)
from primetone.sparse_fft._workspace import Doubles, Table, Tones, tone_rows
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._measure import survey

# The square of the relative error with which one tone is rebuilt.
_REBUILT_VARIANCE = 1e-31


@inner(ordered=True)
def window_gain(offset: Reals, series: Pointer, terms: int) -> Reals:
    """The gain of a tone `offset` bins from a bin's centre; with no terms, of subsampling."""
    if terms == 0:
        return splat(1.0)
    turn = phasor(offset * 0.5)
    square = turn * turn
    fourth, even, odd = square * square, join(0.0, 0.0), join(0.0, 0.0)
    for term in range(terms - 2, -1, -2):
        even = even * fourth + join(series[term], 0.0)
        odd = odd * fourth + join(series[term + 1], 0.0)
    return real((even + odd * square) * turn) + 0.5


@inner(ordered=True, inline=True)
def non_negative(value: Reals, modulus: float) -> Reals:
    return where(value < 0.0, value + modulus, value)


@inner(ordered=True)
def place_tones(
    tones: Tones, first: int, stop: int, n: int, bins: int, stride: int, series: Pointer, terms: int
) -> None:
    """Fill in where tones fall in a hash, and with what gain."""
    size, count = float(n), float(bins)
    for tone in range(first, stop, WIDTH):
        permuted = product_modulo(load(tones.frequency, tone), splat(stride), size)
        offset = product_modulo(permuted, splat(count), size) / size
        home = nearest(permuted * (count / size) - offset)
        store(tones.home, tone, non_negative(home, count))
        store(tones.other, tone, non_negative(home + where(offset < 0.0, -1.0, 1.0), count))
        store(tones.gain, tone, window_gain(offset, series, terms))


@inner(ordered=True, inline=True)
def _rebuild(tones: Tones, start: int, shifts: Pointer, n: float, waves: Pointer) -> None:
    """Row i becomes tone start + i at eight shifts: two clusters of four, evenly spaced."""
    frequency = load(tones.frequency, start)
    value = join(load(tones.real, start), load(tones.imag, start))
    turn = root_of_unity(frequency, splat(shifts[1] - shifts[0]), n)
    for second in 1, 5:
        wave = root_of_unity(frequency, splat(shifts[second]), n) * value
        waves[second - 1], waves[second] = wave * conjugate(turn), wave
        waves[second + 1], waves[second + 2] = wave * turn, wave * (turn * turn)
    transpose(waves)


@kernel(ordered=True, allocates=False)
def subtract_tones(
    hashed: Hash, table: Table, found: Doubles, first: int, stop: int
) -> tuple[float, float, float]:
    """Subtract tones `first` to `stop`, noting the variance they leave. Returns a `survey`."""
    n, bins, shifts, series = hashed.n, hashed.bins, hashed.shifts, hashed.series
    tones, rows, where_is = tone_rows(found), as_rows(table.rows), pointer(hashed.fft.row_of)
    groups, variance, waves = shifts.size // WIDTH, pointer(table.variance), as_rows(scratch())
    place_tones(tones, first, stop, n, bins, hashed.stride, pointer(series), series.size)
    for row in range(bins):
        variance[row] = 0.0
    for start in range(first, stop, WIDTH):
        for group in range(groups):
            _rebuild(tones, start, ahead(pointer(shifts), group * WIDTH), float(n), waves)
            part_of_table = ahead(rows, group * bins)
            for tone in range(start, min(start + WIDTH, stop)):
                home, other = where_is[int(tones.home[tone])], where_is[int(tones.other[tone])]
                gain, wave = tones.gain[tone], waves[tone - start]
                part_of_table[home] -= wave * gain
                part_of_table[other] -= wave * (1.0 - gain)
                rebuilt = _REBUILT_VARIANCE * (tones.real[tone] ** 2 + tones.imag[tone] ** 2)
                variance[home] += tones.variance[tone] * gain * gain + rebuilt
                variance[other] += tones.variance[tone] * (1.0 - gain) * (1.0 - gain) + rebuilt
    return survey(rows, bins, groups, pointer(table.energy))
