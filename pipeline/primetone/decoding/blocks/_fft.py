"""A block's window and single-precision FFT, several times faster than SciPy's on one block.

The samples lie in rows of eight. Radix-8 steps transform the eight columns side by side, and a
last step across the lanes joins them: X[k + m j] = sum_l w^(l k) Y_l[k] exp(-2 pi i l j / 8),
for m rows.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._window import WINDOW_POLYNOMIAL
from primetone.jit._butterflies import (
    last_step_of_8,
    step_across_lanes,
    step_of_2,
    step_of_4,
    step_of_8,
)
from primetone.jit._compile import bound, inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import CACHE_LINE

Row = NDArray[np.float32]
_ROW_PADDING = 80  # floats; without it real and imaginary parts would share cache sets


def padded_length(prime: int) -> int:
    """A prime-length FFT would cost several times as much. The last step needs eight rows."""
    return max(WIDTH * WIDTH, 1 << (prime - 1).bit_length())


class WindowedFft:
    """For blocks that pad to one length. Calls share its memory, so they must not overlap."""

    def __init__(self, length: int, real: bool) -> None:
        self._real, self._tables = real, _tables(length)
        self._work = aligned_floats(2 * length + _ROW_PADDING)

    def into(self, points: NDArray[np.complex64], samples: NDArray[Any]) -> None:
        """Write the spectrum of contiguous single-precision samples, their middle as time 0."""
        twiddles, row_at = self._tables
        _compiled(self._real)(samples, self._real, twiddles, row_at, self._work, points)


@cache
def _compiled(real: bool) -> Callable[..., None]:
    row, points = np.empty(0, np.float32), np.empty(0, np.complex64)
    return bound(
        _windowed_fft, row if real else points, real, row, np.empty(0, np.int64), row, points
    )


def aligned_floats(count: int) -> NDArray[np.float32]:
    """Vectors that straddle cache lines cost the FFT a third of its speed."""
    raw = np.zeros(4 * count + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: 4 * count].view(np.float32)


@lru_cache(maxsize=16)
def _tables(length: int) -> tuple[Row, NDArray[np.int64]]:
    """The last step's twiddles followed by each other step's, and where each bin's row ends up."""
    rows, lanes = length // WIDTH, np.arange(WIDTH)
    bins = np.arange(rows).reshape(-1, 1, WIDTH)
    last = np.exp(-2j * np.pi * lanes[:, None] * bins / length)
    tables = [np.stack([last.real, last.imag], axis=2).ravel()]
    radices, span = [], rows
    while span > 1:
        radices.append(radix := 1 << ((span.bit_length() - 1) % 3 or 3))
        turns = np.outer(np.arange(span // radix), np.arange(radix)) / span
        tables.append(np.exp(-2j * np.pi * turns).view(float).ravel())
        span //= radix
    row_at = WIDTH * np.arange(rows, dtype=np.int64).reshape(radices).T.ravel()
    twiddles = aligned_floats(sum(map(len, tables)))
    return np.concatenate(tables, out=twiddles), row_at


@inner()
def _fft(
    re: Row, im: Row, twiddles: Row, row_at: NDArray[np.int64], out: NDArray[np.complex64]
) -> None:
    """Transform `re + 1j * im`, which it overwrites, into `out`."""
    length = len(out)
    radix = len(row_at)
    while radix > 8:
        radix //= 8
    span, table = length, 2 * length
    while span > WIDTH:
        gap = span // radix
        for group in range(0, length, span):
            for offset in range(0, gap, WIDTH):
                start, at = group + offset, table + offset // WIDTH * 2 * radix
                if span == 8 * WIDTH:
                    last_step_of_8(re, im, start, gap, twiddles, at)
                elif radix == 8:
                    step_of_8(re, im, start, gap, twiddles, at)
                elif radix == 4:
                    step_of_4(re, im, start, gap, twiddles, at)
                else:
                    step_of_2(re, im, start, gap, twiddles, at)
        span, table, radix = gap, table + 2 * span // WIDTH, 8
    for first in range(0, len(row_at), WIDTH):
        step_across_lanes(re, im, row_at, first, twiddles, out, len(row_at))


@inner()
def _apply_window(
    samples: NDArray[Any], first: int, count: int, gain: float, re: Row, im: Row
) -> None:
    """Weigh a run of a block's `count` samples, which starts `first` samples from its middle."""
    scale, step = np.float32(gain / count), np.float32(8**0.5 / count)
    for n in range(len(samples)):
        time = np.float32(np.int32(first + n)) * step
        u, weight = time * time - np.float32(1), np.float32(0)
        for coefficient in WINDOW_POLYNOMIAL:
            weight = weight * u + coefficient
        re[n] = np.float32(samples[n].real) * weight * scale
        im[n] = np.float32(samples[n].imag) * weight * scale


@kernel(allocates=False)
def _windowed_fft(
    samples: NDArray[Any],
    real: bool,
    twiddles: Row,
    row_at: NDArray[np.int64],
    work: Row,
    points: NDArray[np.complex64],
) -> None:
    count, length, gain = len(samples), len(points), 2.0 if real else 1.0
    re, im = work[:length], work[length + _ROW_PADDING :]
    middle = count // 2
    tail = length - middle
    for point in range(count - middle, tail):
        re[np.uint64(point)] = im[np.uint64(point)] = 0
    _apply_window(samples[:middle], -middle, count, gain, re[tail:], im[tail:])
    _apply_window(samples[middle:], 0, count, gain, re, im)
    _fft(re, im, twiddles, row_at, points)
