"""A spectrum as cells in time and frequency, and back.

The spectrum is cut into *slices* of `scale` bins that overlap by half, under a sine window. Each
slice's transform is a row of `scale` cells, of which cell `t` lies `t / scale` into the frame.
This is a short-time FFT with time and frequency exchanged: a tight frame with two cells a bin.

- Noise has the same power in a cell as in a bin, and the cells hold twice the spectrum's energy.
- Time wraps round. The outer half of the first and the last slice does not come back whole.
- Cells hold conjugates, so that one transform serves both ways.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import Row, aligned_floats, fft, fft_tables
from primetone.jit._binding import address_of, call_at
from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import CACHE_LINE, ahead, pointer
from primetone.jit._small_dft import MATRIX_FLOATS, POINTS, conjugating_matrix, matrix_dft

Values = NDArray[np.complex64]
Powers = NDArray[np.float32]
Floats = NDArray[np.float64]
Whole = NDArray[np.int64]

FINEST = POINTS
"""The least scale. The others are powers of two from 64 up."""
_GAP = 80  # floats between the real parts and the imaginary, which would share cache sets


class Scale(NamedTuple):
    """What the transforms of one length need."""

    window: Row
    twiddles: Row
    row_at: Whole
    entry: int
    """The address of the kernel for them, which would take seconds to compile into a caller."""


class Scales(NamedTuple):
    """Those of every length up to some power of two, end to end."""

    floats: Row
    rows: Whole
    starts: Whole
    """For each power of two, where its window, its twiddles and its rows start."""
    entry: int


@cache
def _entry() -> int:
    row, values = np.empty(0, np.float32), np.empty(0, np.complex64)
    return address_of(
        _transform_each, values, 0, row, row, np.empty(0, np.int64), row, values[None]
    )


@lru_cache(maxsize=32)
def plain_scale(length: int) -> Scale:
    """Without a window, for a power of two from 64."""
    return Scale(np.empty(0, np.float32), *fft_tables(length), _entry())


@cache
def scales_up_to(longest: int) -> Scales:
    floats: list[NDArray[Any]] = []
    rows: list[Whole] = []
    starts = []
    for length in (1 << power for power in range(max(longest - 1, 63).bit_length() + 2)):
        first = sum(map(len, floats))
        starts.append((first, first + length, sum(map(len, rows))))
        window = np.sin(np.pi * (np.arange(length) + 0.5) / length) / (length / 2) ** 0.5
        if length == FINEST:
            floats += [window, conjugating_matrix(np.ones(length)), conjugating_matrix(window)]
        elif WIDTH * WIDTH <= length < 2 * max(longest, WIDTH * WIDTH):
            twiddles, row_at = fft_tables(length)
            floats += [window, twiddles, np.zeros(-len(twiddles) % 16)]  # to a cache line
            rows.append(row_at)
    aligned = aligned_floats(sum(map(len, floats)))
    return Scales(
        np.concatenate(floats, out=aligned), np.concatenate(rows), np.array(starts), _entry()
    )


@inner(allocates=True)
def scale_of(scales: Scales, length: int) -> Scale:
    """For a power of two: 16, or 64 and up. Past the longest, it is the longest."""
    power = 4
    while 1 << power < length and power + 2 < len(scales.starts):
        power += 1
    own, following, floats = scales.starts[power], scales.starts[power + 1], scales.floats
    rows = scales.rows[own[2] : following[2]]
    return Scale(floats[own[0] : own[1]], floats[own[1] : following[0]], rows, scales.entry)


def conjugate_fft(values: Values) -> Values:
    """The FFT of the conjugate. Done twice, it multiplies by the length: a power of two from 64."""
    return _transform_whole(values, plain_scale(len(values)))


def power_of(values: Values) -> Powers:
    power = np.empty(values.shape, np.float32)
    _fill_power(values.reshape(-1), power.reshape(-1))
    return power


@inner(allocates=True)
def analyse(spectrum: Values, scale: Scale, hop: int, cells: Values) -> None:
    """Fill in as many slices of cells as there is room for. They start `hop` bins apart."""
    transform_slices(spectrum, hop, scale.window, scale, cells)


@inner(allocates=True)
def synthesise(cells: Values, scale: Scale) -> Values:
    """Cells, by slice and time, to their bins."""
    (count, length), window = cells.shape, scale.window
    slices = np.empty((count, length), np.complex64)
    spectrum = np.zeros((count + 1) * length // 2, np.complex64)
    transform_slices(cells.reshape(-1), length, window[:0], scale, slices)
    for index in range(count):
        part, bins = slices[index], spectrum[index * length // 2 :]
        for n in range(length):
            bins[n] += scaled(part[n], window[n] * np.float32(0.5))
    return spectrum


@inner(allocates=True)
def transformed(values: Values, scale: Scale) -> Values:
    """`conjugate_fft`, for kernels. `values` has the scale's length."""
    out = np.empty((1, len(values)), np.complex64)
    transform_slices(values, len(values), scale.window[:0], scale, out)
    row: Values = out[0]
    return row


@inner(inline=True)
def scaled(value: complex, factor: float | np.float32) -> complex:
    """In single precision, and without the four products of a complex multiplication."""
    return np.complex64(complex(value.real * factor, value.imag * factor))  # type: ignore[return-value]


@inner(inline=True)
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner()
def fill_power(values: Values, power: Powers) -> None:
    for index in range(len(power)):
        power[index] = squared(values[index])


@kernel(allocates=False)
def _fill_power(values: Values, power: Powers) -> None:
    fill_power(values, power)


@inner()
def _sum_of_three(first: Powers, second: Powers, third: Powers, out: Powers) -> None:
    for index in range(len(out)):
        out[index] = (first[index] + second[index] + third[index]) * np.float32(1 / 3)


@inner()
def smooth(power: Powers, scale: int, spare: Powers, out: Powers) -> None:
    """The mean of each of the flat cells and its eight neighbours. `out` may be `power`."""
    count = len(power)
    _sum_of_three(power, power[1:], power[2:], spare[1 : count - 1])
    for first in range(0, count, scale):
        given, out_row, last = ahead(pointer(power), first), ahead(pointer(spare), first), scale - 1
        ends, third = given[0] + given[last], np.float32(1 / 3)
        out_row[0], out_row[last] = (ends + given[1]) * third, (ends + given[last - 1]) * third
    step, last = min(scale, count - scale), count - scale
    _sum_of_three(spare, spare[scale:], spare[2 * step :], out[scale:last])
    _sum_of_three(spare, spare, spare[step:], out[:scale])
    _sum_of_three(spare[last:], spare[last:], spare[last - step :], out[last:count])


@inner(allocates=True)
def transform_slices(spectrum: Values, hop: int, window: Row, scale: Scale, out: Values) -> None:
    """An empty window stands for none."""
    work = np.empty(2 * out.shape[1] + _GAP + CACHE_LINE, np.float32)
    call_at(scale.entry, (spectrum, np.int64(hop), window, scale.twiddles, scale.row_at, work, out))


@kernel(allocates=False)
def _transform_each(
    spectrum: Values, hop: int, window: Row, twiddles: Row, row_at: Whole, work: Row, out: Values
) -> None:
    length = out.shape[1]
    if length == FINEST:
        matrix = twiddles[MATRIX_FLOATS:] if len(window) else twiddles
        for first in range(len(out)):
            matrix_dft(spectrum, first * hop, matrix, out[first])
        return
    re = work[-np.int64(work.ctypes.data) % CACHE_LINE // 4 :]
    im = re[length + _GAP :]
    for first in range(len(out)):
        bins = spectrum[first * hop :]
        for n in range(len(window)):
            re[n], im[n] = bins[n].real * window[n], -bins[n].imag * window[n]
        for n in range(length - len(window)):
            re[n], im[n] = bins[n].real, -bins[n].imag
        fft(re, im, twiddles, row_at, out[first], (0, 0))


@kernel()
def _transform_whole(values: Values, scale: Scale) -> Values:
    return transformed(values, scale)
