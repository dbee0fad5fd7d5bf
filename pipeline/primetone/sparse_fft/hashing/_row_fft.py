"""Eight FFTs at once, one in each lane, in place.

Decimation in frequency, depth first so that short stages run in cache. The output stays in
digit-reversed order: row `r` holds bin `bin_at[r]`, and bin `b` is in row `row_of[b]`.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner
from primetone.jit._lanes import Complexes, over_i
from primetone.jit._pointers import Pointer, ahead, as_rows, scratch

FACTORS = (2, 3, 5, 7, 11, 13)

_CACHED_ROWS = 128  # 16 KB, half of a small first-level cache
_STEP_FIELDS = 5
_HALF_ROOT = math.sqrt(0.5)


class RowFFT(NamedTuple):
    steps: NDArray[np.int64]  # a row per pass: radix, first row, end row, span, first twiddle
    twiddles: NDArray[np.complex128]
    bin_at: NDArray[np.int32]
    row_of: NDArray[np.int32]


def _radices(size: int) -> list[int]:
    radices = []
    for factor in FACTORS[1:]:
        while size % factor == 0:
            radices.append(factor)
            size //= factor
    doublings = size.bit_length() - 1
    if doublings % 2 == 0:
        return radices + [4] * (doublings // 2)
    return radices + ([2] if doublings == 1 else [4] * (doublings // 2 - 1) + [8])


def _roots(numerators: NDArray[np.int64], span: int) -> NDArray[np.complex128]:
    """exp(-2 pi i numerators / span), reduced to an eighth of a turn to keep the last bit."""
    quarters = (4 * numerators + span // 2) // span
    rest = (4 * numerators - quarters * span) * (math.pi / 2 / span)
    roots: NDArray[np.complex128] = np.exp(-1j * rest) * np.array([1, -1j, -1, 1j])[quarters % 4]
    return roots.ravel()


def _schedule(stages: list[tuple[int, int, int]], start: int) -> Iterator[tuple[int, ...]]:
    radix, span, twiddle = stages[0]
    if span <= _CACHED_ROWS or len(stages) == 1:
        yield from ((each[0], start, start + span, *each[1:]) for each in stages)
        return
    yield radix, start, start + span, span, twiddle
    for first in range(start, start + span, span // radix):
        yield from _schedule(stages[1:], first)


@lru_cache(maxsize=32)
def row_fft(size: int) -> RowFFT:
    """The tables for a size that is a product of `FACTORS`."""
    stages, tables = [], list[NDArray[np.complex128]]()
    bin_at = np.zeros(1, np.int64)
    span = size
    for radix in _radices(size):
        stages.append((radix, span, sum(map(len, tables))))
        digits = np.arange(radix)
        tables.append(_roots(digits, radix))
        tables.append(_roots(np.outer(np.arange(span // radix), digits[1:]), span))
        bin_at = np.add.outer(bin_at, digits * (size // span)).ravel()
        span //= radix
    row_of = np.empty(size, np.int32)
    row_of[bin_at] = np.arange(size)
    steps = np.array(list(_schedule(stages, 0)), np.int64)
    return RowFFT(steps, np.concatenate(tables), bin_at.astype(np.int32), row_of)


@inner(ordered=True, inline=True)
def _butterfly(a: Complexes, b: Complexes, c: Complexes, d: Complexes) -> tuple[Complexes, ...]:
    even, odd, low, high = a + c, b + d, a - c, over_i(b - d)
    return even + odd, low + high, even - odd, low - high


@inner(ordered=True, inline=True)
def _pass_of_4(rows: Pointer, gap: int, twiddles: Pointer) -> None:
    for i in range(gap):
        j, k, m = i + gap, i + 2 * gap, i + 3 * gap
        rows[i], b, c, d = _butterfly(rows[i], rows[j], rows[k], rows[m])
        rows[j] = b * twiddles[3 * i + 4]
        rows[k] = c * twiddles[3 * i + 5]
        rows[m] = d * twiddles[3 * i + 6]


@inner(ordered=True, inline=True)
def _last_pass_of_8(rows: Pointer) -> None:
    a, b, c, d = _butterfly(rows[0], rows[2], rows[4], rows[6])
    e, f, g, h = _butterfly(rows[1], rows[3], rows[5], rows[7])
    f, g, h = (f + over_i(f)) * _HALF_ROOT, over_i(g), (over_i(h) - h) * _HALF_ROOT
    rows[0], rows[1], rows[2], rows[3] = a + e, b + f, c + g, d + h
    rows[4], rows[5], rows[6], rows[7] = a - e, b - f, c - g, d - h


@inner(ordered=True)
def _pass_of_any(rows: Pointer, radix: int, gap: int, twiddles: Pointer) -> None:
    inputs = as_rows(scratch())
    for i in range(gap):
        for digit in range(radix):
            inputs[digit] = rows[i + digit * gap]
        for output in range(radix):
            value, exponent = inputs[0], 0
            for digit in range(1, radix):
                exponent += output - radix if exponent + output >= radix else output
                value += inputs[digit] * twiddles[exponent]
            if output:
                value *= twiddles[radix + (radix - 1) * i + output - 1]
            rows[i + output * gap] = value


@inner(ordered=True)
def transform_rows(rows: Pointer, steps: Pointer, step_count: int, twiddles: Pointer) -> None:
    for number in range(step_count):
        step = ahead(steps, number * _STEP_FIELDS)
        radix, start, stop, span = step[0], step[1], step[2], step[3]
        table = ahead(twiddles, step[4])
        while start < stop:
            block = ahead(rows, start)
            if span == radix == 4:
                block[0], block[1], block[2], block[3] = _butterfly(
                    block[0], block[1], block[2], block[3]
                )
            elif radix == 4:
                _pass_of_4(block, span >> 2, table)
            elif radix == 8:
                _last_pass_of_8(block)
            else:
                _pass_of_any(block, radix, span // radix, table)
            start += span
