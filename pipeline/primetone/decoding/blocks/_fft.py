"""A single-precision FFT for powers of two, several times faster than SciPy's on one block.

The samples lie in rows of eight. Radix-8 steps transform the eight columns side by side, and a
last step across the lanes joins them: X[k + m j] = sum_l w^(l k) Y_l[k] exp(-2 pi i l j / 8),
for m rows.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from primetone.jit._butterflies import (
    last_step_of_8,
    step_across_lanes,
    step_of_2,
    step_of_4,
    step_of_8,
)
from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import prefetch

Row = NDArray[np.float32]
Tables = tuple[Row, NDArray[np.int64]]

SHORTEST_FFT = WIDTH * WIDTH

_CACHE_LINE = 64
_LINES_A_STEP = 5


def aligned_floats(count: int) -> NDArray[np.float32]:
    """Vectors that straddle cache lines cost the FFT a third of its speed."""
    raw = np.zeros(4 * count + _CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % _CACHE_LINE :][: 4 * count].view(np.float32)


@lru_cache(maxsize=16)
def fft_tables(length: int) -> Tables:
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
def fft(
    re: Row,
    im: Row,
    twiddles: Row,
    row_at: NDArray[np.int64],
    out: NDArray[np.complex64],
    upcoming: tuple[int, int],
) -> None:
    """Transform `re + 1j * im`, which it overwrites, into `out`.

    Meanwhile the memory between the two `upcoming` addresses is fetched for whatever comes next.
    """
    address, last_address = upcoming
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
                if address < last_address:
                    for line in range(_LINES_A_STEP):
                        prefetch(address + line * _CACHE_LINE)
                    address += _LINES_A_STEP * _CACHE_LINE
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
