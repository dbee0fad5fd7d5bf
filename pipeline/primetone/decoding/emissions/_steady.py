"""Taking the steady tones out of blocks, and a quick look at whether anything else is there."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import (
    FINEST,
    Floats,
    Powers,
    Scale,
    Values,
    fill_power,
    scale_of,
    squared,
    transform_slices,
)
from primetone.decoding.emissions.search._aligning import unit
from primetone.decoding.emissions.search._survey import box_limits, pair_up, thin_out
from primetone.jit._compile import kernel

Gains = NDArray[np.complex128]

_FALSE_ALARMS = 0.002
"""At one level of one length. Each costs a search that finds nothing."""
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

    def is_only_noise(self) -> bool:
        """Every node sees every emission, so one block is enough to tell.

        Plain FFTs of consecutive samples are half the work of the search's cells, and as keen.
        """
        count, length = len(self.samples), FINEST
        limits = box_limits(count, _FALSE_ALARMS, overlapping=False)
        while 3 * length <= count and self.power > 0:
            if _has_dense_box(self.samples, scale_of(length), self.power * length, limits):
                return False
            length *= 4
        return not self.is_too_even()


def without_tones(samples: NDArray[Any], tones: Sinusoids, column: int) -> Rest:
    count = min(len(tones.frequencies), _MOST_PRODUCTS // len(samples))
    tones.coefficients[count:, column] = 0
    rest, real = samples.astype(np.complex64), samples.dtype.kind == "f"
    if count:
        work, sums = np.empty((2, _STRIDE), "f4"), np.zeros((2, len(rest) + _STRIDE), "f4")
        _subtract(tones.positions, tones.coefficients, column, real, work, sums, rest)
    return Rest(rest, *_take_offset(rest))


@kernel()
def _has_dense_box(samples: Values, scale: Scale, noise: float, limits: Floats) -> bool:
    width = len(scale.window)
    rows = len(samples) // width + 1
    cells = np.empty((rows, width), np.complex64)
    for first, part in ((0, cells[:-1]), (len(samples) - width, cells[-1:])):
        transform_slices(
            samples[first:], width, scale.window[:0], scale.twiddles, scale.row_at, part
        )
    grid, spare = np.empty(cells.size, np.float32), np.empty(cells.size + 1, np.float32)
    fill_power(cells.reshape(-1), grid)
    # The last row overlaps the one before, which would count the same noise twice.
    repeated = np.float32(1 - (len(samples) % width) / width)
    for cell in range(cells.size - width, cells.size):
        grid[cell] += repeated * (np.float32(noise) - grid[cell])
    for limit in limits:
        if width < 2 or rows < 3:
            break
        if pair_up(grid, rows, width, limit * noise, spare):
            return True
        thin_out(grid, rows, width, spare)
        rows, width = (rows + 1) // 2, width // 2
    return False


@kernel(allocates=False)
def _take_offset(samples: Values) -> tuple[complex, float, float]:
    """Subtract the mean. Returns it, and the power and the kurtosis of what is left."""
    re = im = power = square = np.float32(0)
    for n in range(len(samples)):
        re, im = re + samples[n].real, im + samples[n].imag
    mean = np.complex64(complex(re / len(samples), im / len(samples)))
    for n in range(len(samples)):
        samples[n] -= mean
        power += squared(samples[n])
    scale = np.float32(len(samples) / max(power, 1e-30))
    for n in range(len(samples)):
        square += (squared(samples[n]) * scale) ** 2
    return complex(mean), power / len(samples), square / len(samples) if power > 1e-30 else 3.0


@kernel(allocates=False)
def _subtract(
    positions: Floats,
    coefficients: Gains,
    column: int,
    real: bool,
    work: Powers,
    sums: Powers,
    rest: Values,
) -> None:
    """Sample `a + b` of a tone is sample `a` times a turn that depends on `b` alone."""
    length, re, im = len(rest), work[0], work[1]
    for tone in range(len(positions)):
        if coefficients[tone, column] == 0:
            continue
        turns = positions[tone, column] / length
        re[0], im[0], filled, leap = 1, 0, 1, unit(turns)
        while filled < _STRIDE:
            by_re, by_im = np.float32(leap.real), np.float32(leap.imag)
            next_re, next_im = re[filled:], im[filled:]
            for n in range(filled):
                next_re[n], next_im[n] = (
                    re[n] * by_re - im[n] * by_im,
                    re[n] * by_im + im[n] * by_re,
                )
            filled, leap = 2 * filled, leap * leap
        value = coefficients[tone, column] * unit(-turns * (length // 2))
        for start in range(0, length, _STRIDE):
            by_re, by_im = np.float32(value.real), np.float32(value.imag)
            sum_re, sum_im = sums[0][start:], sums[1][start:]
            for n in range(_STRIDE):
                sum_re[n] += re[n] * by_re - im[n] * by_im
                sum_im[n] += re[n] * by_im + im[n] * by_re
            value *= leap
    sum_re, sum_im, keep = sums[0], sums[1], np.float32(not real)
    for n in range(length):
        rest[n] -= np.complex64(complex(sum_re[n], keep * sum_im[n]))
