"""Taking the steady tones out of blocks, and a quick look at whether anything else is there."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import (
    FINEST,
    Floats,
    Powers,
    Scales,
    Values,
    fill_power,
    scale_of,
    scales_up_to,
    squared,
    transform_slices,
)
from primetone.decoding.emissions.search._aligning import unit
from primetone.decoding.emissions.search._survey import box_limits, pair_up, thin_out
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel
from primetone.jit._pointers import Pointer, ahead, as_floats, pointer, scratch

Gains = NDArray[np.complex128]

_FALSE_ALARMS = 0.002
"""At one level of one length. Each costs a search that finds nothing."""
_LINE_MARGIN = 7.5
"""Noise then has a line in one block of fifty, and a tone of 13 dB in two blocks of three."""
_LONGEST_FFT = 1 << 14
_STRIDE, _HALF = 256, 128  # samples
_MOST_PRODUCTS = 1 << 27
"""Tones times samples in a block: about 20 ms. Weaker tones are left to be found as they stand."""
_EVEN_COMPLEX, _EVEN_REAL = 1.3, 1.68
"""Kurtosis under which samples are not noise. A sweep has 1 (1.5 if real), noise 2 (3), and a
quantiser's noise 1.4 (1.8)."""
_FEWEST_FOR_KURTOSIS = 400


class Sinusoids(NamedTuple):
    """A row for each, strongest first, and a column for each block."""

    frequencies: Floats
    """In bins."""
    positions: Floats
    """In the block's own bins."""
    coefficients: Gains
    """At the block's middle sample."""


class Rest(NamedTuple):
    """A block without its tones and its offset."""

    samples: Values
    offset: complex
    power: float
    kurtosis: float

    def is_too_even(self) -> bool:
        """A sweep across the band fills every cell as noise would, but keeps one amplitude."""
        if self.kurtosis > _EVEN_REAL or len(self.samples) < _FEWEST_FOR_KURTOSIS:
            return False
        if self.kurtosis > _EVEN_COMPLEX and self.samples[:8].imag.any():
            return False
        # An idle converter that flips between a few codes is as even.
        return len(np.unique(self.samples[:64])) > 16

    def is_only_noise(self, least: float) -> bool:
        """Every node sees every emission, so one block is enough to tell. `least` is the
        noise in a bin that is allowed for, however little there is.

        Plain FFTs of consecutive samples are half the work of the search's cells, and as keen.
        """
        count = len(self.samples)
        limits = box_limits(count, _FALSE_ALARMS, overlapping=False)
        tables = scales_up_to(min(count // 3, _LONGEST_FFT))
        power = max(self.power, least * count)
        is_news = _has_dense_box(self.samples, tables, power, limits)
        return not (is_news or self.is_too_even())


def without_tones(samples: NDArray[Any], tones: Sinusoids, column: int) -> Rest:
    if len(tones.frequencies) * len(samples) > _MOST_PRODUCTS:
        tones.coefficients[_MOST_PRODUCTS // len(samples) :] = 0
    rest, real = samples.astype(np.complex64), samples.dtype.kind == "f"
    return Rest(rest, *_take_tones(tones.positions, tones.coefficients, column, real, rest))


def has_lines(residual: Values, emissions: Values, noise: Floats) -> bool:
    """Whether it is worth looking for tones in a residual, where no emission was taken from it."""
    limits = noise * (math.log(residual.shape[1]) + _LINE_MARGIN)
    return _blocks_with_lines(residual, emissions, limits) >= min(3, len(noise))


@kernel(allocates=False)
def _blocks_with_lines(values: Values, emissions: Values, limits: Floats) -> int:
    """A tone has four fifths of its energy in two neighbouring bins, wherever it falls."""
    count = 0
    for column in range(len(values)):
        row, following, taken = values[column], values[column][1:], emissions[column]
        limit, over = np.float32(limits[column]), False
        for n in range(len(following)):
            over |= bool(
                (squared(row[n]) + squared(following[n]) > limit) & (squared(taken[n]) < limit)
            )
        count += over
    return count


@kernel()
def _take_tones(
    positions: Floats, coefficients: Gains, column: int, real: bool, rest: Values
) -> tuple[complex, float, float]:
    if len(positions):
        sums = _sum_tones(positions, coefficients, column, len(rest))
        _subtract(sums, real, rest)
    return _take_offset(rest)


@always_alike
@kernel()
def _has_dense_box(samples: Values, tables: Scales, power: float, limits: Floats) -> bool:
    width, padded = FINEST, np.zeros(4 * len(samples) // 3 + 1, np.complex64)
    for n in range(len(samples)):
        padded[n] = samples[n]
    while 3 * width <= len(samples) and width <= _LONGEST_FFT:
        scale, rows = scale_of(tables, width), -(-len(samples) // width)
        cells = np.empty((rows, width), np.complex64)
        transform_slices(padded, width, scale.window[:0], scale, cells)
        grid, spare = np.empty(cells.size, np.float32), np.empty(cells.size + 1, np.float32)
        fill_power(cells.reshape(-1), grid)
        columns = width
        for limit in limits:
            if columns < 2 or rows < 3:
                break
            if pair_up(grid, rows, columns, limit * power * width, spare):
                return True
            thin_out(grid, rows, columns, spare)
            rows, columns = (rows + 1) // 2, columns // 2
        width *= 4
    return False


@inner()
def _take_offset(samples: Values) -> tuple[complex, float, float]:
    """Subtract the mean. Returns it, and the power and the kurtosis of what is left."""
    re = im = power = square = np.float32(0)
    for n in range(len(samples)):
        re, im = re + samples[n].real, im + samples[n].imag
    mean = np.complex64(complex(re / len(samples), im / len(samples)))
    for n in range(len(samples)):
        samples[n] -= mean
        power += squared(samples[n])
    scale = np.float32(len(samples) / max(float(power), 1e-30))
    for n in range(len(samples)):
        square += (squared(samples[n]) * scale) ** 2
    return (
        complex(mean),
        float(power) / len(samples),
        float(square) / len(samples) if power > 1e-30 else 3.0,
    )


@inner()
def _fill_turns(turns: float, cos: Pointer, sin: Pointer) -> complex:
    """A sinusoid 0.5, 1.5... samples from its crest. Returns its turn over a stride."""
    first, filled = unit(turns / 2), 1
    cos[0], sin[0], leap = first.real, first.imag, first * first
    while filled < _HALF:
        re, im = np.float32(leap.real), np.float32(leap.imag)
        for n in range(filled):
            cos[filled + n], sin[filled + n] = cos[n] * re - sin[n] * im, cos[n] * im + sin[n] * re
        filled, leap = 2 * filled, leap * leap
    return leap * leap


@inner()
def _add_four(waves: Pointer, values: Gains, sums: Pointer) -> None:
    """Add four real waves, each times its value, to a row of real parts and one of imaginary."""
    a, b = np.complex64(values[0]), np.complex64(values[1])
    c, d = np.complex64(values[2]), np.complex64(values[3])
    for n in range(_HALF):
        w, x, y, z = waves[n], waves[_HALF + n], waves[2 * _HALF + n], waves[3 * _HALF + n]
        sums[n] += w * a.real + x * b.real + y * c.real + z * d.real
        sums[_HALF + n] += w * a.imag + x * b.imag + y * c.imag + z * d.imag


@inner(allocates=True)
def _sum_tones(positions: Floats, coefficients: Gains, column: int, length: int) -> Powers:
    """For each stride, the parts of the tones that are even about its middle, and the odd over i.

    Each part serves both halves of the stride. Tones go four at a time, to spare passes.
    """
    sums = np.zeros(-(-length // _STRIDE) * 2 * _STRIDE, np.float32)
    values, leaps, held, last = (
        np.zeros(4, np.complex128),
        np.zeros(4, np.complex128),
        0,
        len(positions) - 1,
    )
    cosines = as_floats(scratch())
    sines = ahead(cosines, 4 * _HALF)
    for n in range(8 * _HALF):
        cosines[n] = 0
    for tone in range(last + 1):
        turns = positions[tone, column] / length
        values[held] = coefficients[tone, column] * unit(turns * (_HALF - 0.5 - length // 2))
        if values[held] != 0:
            row = held * _HALF
            leaps[held] = _fill_turns(turns, ahead(cosines, row), ahead(sines, row))
            held += 1
        if held == 4 or (held and tone == last):
            for unused in range(held, 4):
                values[unused] = 0
            for start in range(0, len(sums), 2 * _STRIDE):
                _add_four(cosines, values, ahead(pointer(sums), start))
                _add_four(sines, values, ahead(pointer(sums), start + _STRIDE))
                for one in range(4):
                    values[one] *= leaps[one]
            held = 0
    return sums


@inner()
def _subtract(sums: Powers, real: bool, rest: Values) -> None:
    keep = np.float32(not real)
    for start in range(0, len(rest), _STRIDE):
        even, odd = ahead(pointer(sums), 2 * start), ahead(pointer(sums), 2 * start + _STRIDE)
        out, count = ahead(as_floats(rest), 2 * start), min(len(rest) - start, _STRIDE)
        for n in range(min(count, _HALF)):
            out[2 * n] -= even[_HALF - 1 - n] + odd[_STRIDE - 1 - n]
            out[2 * n + 1] -= keep * (even[_STRIDE - 1 - n] - odd[_HALF - 1 - n])
        for n in range(count - _HALF):
            out[_STRIDE + 2 * n] -= even[n] - odd[_HALF + n]
            out[_STRIDE + 2 * n + 1] -= keep * (even[_HALF + n] + odd[n])
