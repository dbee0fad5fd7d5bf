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

Gains = NDArray[np.complex128]

_FALSE_ALARMS = 0.002
"""At one level of one length. Each costs a search that finds nothing."""
_LINE_MARGIN = 7.5
"""Noise then has a line in one block of fifty, and a tone of 13 dB in two blocks of three."""
_LONGEST_FFT = 1 << 14
_STRIDE = 256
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
        work, sums = (
            np.empty((4, _STRIDE), np.float32),
            np.zeros((2, len(rest) + _STRIDE), np.float32),
        )
        _subtract(positions, coefficients, column, real, work, sums, rest)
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
def _fill_turns(turns: float, re: Powers, im: Powers) -> complex:
    """A sinusoid's first samples. Returns the turn from each to the one a stride later."""
    re[0], im[0], filled, leap = 1, 0, 1, unit(turns)
    while filled < _STRIDE:
        by_re, by_im = np.float32(leap.real), np.float32(leap.imag)
        next_re, next_im = re[filled:], im[filled:]
        for n in range(filled):
            next_re[n], next_im[n] = re[n] * by_re - im[n] * by_im, re[n] * by_im + im[n] * by_re
        filled, leap = 2 * filled, leap * leap
    return leap


@inner()
def _subtract(
    positions: Floats,
    coefficients: Gains,
    column: int,
    real: bool,
    work: Powers,
    sums: Powers,
    rest: Values,
) -> None:
    """Sample `a + b` of a tone is sample `a` times a turn that depends on `b` alone.

    Tones go two at a time, which halves the passes over the sums.
    """
    length, last, cos, sin, cos2, sin2 = (
        len(rest),
        len(positions) - 1,
        work[0],
        work[1],
        work[2],
        work[3],
    )
    for tone in range(0, len(positions), 2):
        turns, turns2 = (
            positions[tone, column] / length,
            positions[min(tone + 1, last), column] / length,
        )
        value = coefficients[tone, column] * unit(-turns * (length // 2))
        value2 = (
            coefficients[tone + 1, column] * unit(-turns2 * (length // 2)) if tone < last else 0j
        )
        if value == 0 and value2 == 0:
            continue
        leap, leap2 = _fill_turns(turns, cos, sin), _fill_turns(turns2, cos2, sin2)
        for start in range(0, length, _STRIDE):
            re, im = np.float32(value.real), np.float32(value.imag)
            re2, im2 = np.float32(value2.real), np.float32(value2.imag)
            sum_re, sum_im = sums[0][start:], sums[1][start:]
            for n in range(_STRIDE):
                sum_re[n] += cos[n] * re - sin[n] * im + cos2[n] * re2 - sin2[n] * im2
                sum_im[n] += cos[n] * im + sin[n] * re + cos2[n] * im2 + sin2[n] * re2
            value, value2 = value * leap, value2 * leap2
    sum_re, sum_im, keep = sums[0], sums[1], np.float32(not real)
    for n in range(length):
        rest[n] -= np.complex64(complex(sum_re[n], keep * sum_im[n]))
