"""A block's window and single-precision FFT, several times faster than SciPy's on one block.

The samples lie in rows of eight. Radix-8 steps transform the eight columns side by side, and a
last step across the lanes joins them: X[k + m j] = sum_l w^(l k) Y_l[k] exp(-2 pi i l j / 8),
for m rows.
"""

from collections.abc import Callable
from ctypes import addressof, c_char
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding.blocks._window import window
from primetone.jit._butterflies import (
    AT_ONCE,
    LANE_BINS,
    last_step_of_8,
    step_across_lanes,
    step_of_2,
    step_of_4,
    step_of_8,
)
from primetone.jit._compile import bound, inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import CACHE_LINE, prefetch

Row = NDArray[np.float32]
_LINES_A_STEP = 4 * AT_ONCE + 1  # prefetched: so many spread an IQ block over two passes
_IN_CACHE = 4096  # points: 32 KB, a usual first-level cache
_MAX_POWER = 1e24  # keeps powers, and sums of them, inside single precision
_ROW_PADDING = 80  # floats; without it real and imaginary parts would share cache sets


def padded_length(prime: int) -> int:
    """A prime-length FFT would cost several times as much. The last step needs eight rows."""
    return max(WIDTH * WIDTH, 1 << (prime - 1).bit_length())


class WindowedFft:
    """For blocks of `count` samples. Calls that share `points` or `work` must not overlap."""

    def __init__(self, count: int, points: NDArray[np.complex64], work: Row | None = None) -> None:
        work = fft_work(len(points)) if work is None else work
        self._memory = window(count), *fft_tables(len(points)), work, points
        self._dtype: np.dtype[Any] | None = None

    def run(self, samples: NDArray[Any], upcoming: NDArray[Any]) -> None:
        """Write the spectrum of contiguous samples to `points`, with their middle as time 0.

        Meanwhile the `upcoming` block is fetched into the cache.
        """
        if (dtype := samples.dtype) is not self._dtype:
            self._dtype, self._kernel = dtype, partial(_compiled(dtype), *self._memory)
        if not self._kernel(samples, upcoming if upcoming.dtype is dtype else samples):
            raise PrimetoneError(
                f"the block of {len(samples)} samples holds NaN, infinity or values beyond 1e12. "
                "Check its datatype and scale"
            )


def weighted_fft(
    samples: NDArray[np.complex64], weights: Row, length: int
) -> NDArray[np.complex64]:
    """The same with any weights, into new memory. `length` is one that `padded_length` gives."""
    points = aligned_floats(2 * length).view(np.complex64)
    memory = weights, *fft_tables(length), fft_work(length), points
    _compiled(samples.dtype)(*memory, samples, samples)
    return points


@cache
def _compiled(dtype: np.dtype[Any]) -> Callable[..., bool]:
    block, row, row_at, points = (np.empty(0, kind) for kind in (dtype, "f4", "i8", "c8"))
    return bound(_windowed_fft, row, row, row_at, row, points, block, block)


def fft_work(length: int) -> Row:
    return aligned_floats(2 * length + _ROW_PADDING)


def aligned_floats(count: int) -> NDArray[np.float32]:
    """Vectors that straddle cache lines cost the FFT a third of its speed."""
    raw = np.zeros(4 * count + CACHE_LINE, np.uint8)
    return np.ndarray(count, np.float32, raw, -addressof(c_char.from_buffer(raw.data)) % CACHE_LINE)


@lru_cache(maxsize=32)
def fft_tables(length: int) -> tuple[Row, NDArray[np.int64]]:
    """The last step's twiddles followed by each other step's, and where each bin's row ends up."""
    rows, lanes = length // WIDTH, np.arange(WIDTH)
    bins = np.arange(rows).reshape(-1, 1, WIDTH)[..., LANE_BINS]
    last = np.exp(-2j * np.pi * lanes[:, None] * bins / length)
    tables = [np.stack([last.real, last.imag], axis=2).ravel()]
    radices, span = [], rows
    while span > 1:
        radices.append(radix := 1 << ((span.bit_length() - 1) % 3 or 3))
        turns = np.outer(np.arange(span // radix), np.arange(radix)) / span
        parts = np.exp(-2j * np.pi * turns).view(float)
        tables.append(parts.reshape(-1, min(AT_ONCE, len(parts)), 2 * radix).swapaxes(1, 2).ravel())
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
    """Transform `re + 1j * im`, which it overwrites, into `out`; and prefetch between addresses."""
    address, last_address = upcoming
    length = len(out)
    first_radix, piece = len(row_at), min(length, _IN_CACHE)
    while first_radix > 8:
        first_radix //= 8
    second = WIDTH * (length > 8 * WIDTH)  # the shortest FFT takes its one group of rows twice
    # Depth first: a group is split when its first piece is due, and so stays in the cache.
    for begin in range(0, length, piece):
        span, table, radix = length, 2 * length, first_radix
        while span > 8 * WIDTH:
            gap = span // radix
            for group in range(begin, begin + piece * (begin & span - 1 == 0), span):
                for offset in range(0, gap, AT_ONCE * WIDTH):
                    start, at = group + offset, table + offset // WIDTH * 2 * radix
                    if address < last_address:
                        for line in range(_LINES_A_STEP):
                            prefetch(address + line * CACHE_LINE)
                        address += _LINES_A_STEP * CACHE_LINE
                    if radix == 8:
                        step_of_8(re, im, start, gap, twiddles, at)
                    elif radix == 4:
                        step_of_4(re, im, start, gap, twiddles, at)
                    else:
                        step_of_2(re, im, start, gap, twiddles, at)
            span, table, radix = gap, table + 2 * span // WIDTH, 8
        for start in range(begin, begin + piece, 8 * WIDTH * AT_ONCE):
            last_step_of_8(re, im, start, start + 8 * second)
    for first in range(0, len(row_at), WIDTH * AT_ONCE):
        step_across_lanes(re, im, row_at, twiddles, out, len(row_at), (first, first + second))


@inner()
def _weigh(samples: NDArray[Any], weights: Row, re: Row, im: Row) -> float:
    """Returns their energy."""
    energy, gain = np.float32(0), np.float32(1 if np.iscomplexobj(samples) else 2)
    for n in range(len(samples)):
        re[n] = real = np.float32(samples[n].real) * weights[n] * gain
        im[n] = imag = np.float32(samples[n].imag) * weights[n] * gain
        energy += real * real + imag * imag
    return float(energy)


@kernel(allocates=False)
def _windowed_fft(
    weights: Row,
    twiddles: Row,
    row_at: NDArray[np.int64],
    work: Row,
    points: NDArray[np.complex64],
    samples: NDArray[Any],
    upcoming: NDArray[Any],
) -> bool:
    """False if the samples are out of range."""
    count, length = len(samples), len(points)
    re, im = work[:length], work[length + _ROW_PADDING :]
    for point in range(count - count // 2, length - count // 2):
        re[np.uint64(point)] = im[np.uint64(point)] = 0
    middle = count // 2
    tail = length - middle
    energy = _weigh(samples[:middle], weights, re[tail:], im[tail:])
    energy += _weigh(samples[middle:], weights[middle:], re, im)
    address: Any = np.int64(upcoming.ctypes.data)
    fft(re, im, twiddles, row_at, points, (address, address + upcoming.nbytes))
    return energy * count < _MAX_POWER
