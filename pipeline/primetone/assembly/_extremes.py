"""The range of a block's numbers, which tells whether it is finite and whether it clips."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import bound, inner, kernel
from primetone.jit._pointers import Pointer, as_int32

Extremes = tuple[float, float, float, int, int]

_STRETCH = 1024  # numbers: an eighth of a usual block, and long beside the sum across lanes


@cache
def extremes_of(dtype: np.dtype[Any]) -> Callable[[NDArray[Any]], Extremes]:
    """What gives `peak, low, high, at_low, at_high`, over I and Q alike, of contiguous samples.

    `peak` is the largest magnitude, or NaN if any number is. The last two are counts.
    """
    return bound(_extremes, np.empty(0, dtype)) if dtype in ("f4", "c8") else _with_numpy


def _with_numpy(samples: NDArray[Any]) -> Extremes:
    numbers = samples.view(samples.real.dtype)
    low, high = float(numbers.min()), float(numbers.max())
    at_low, at_high = (int(np.count_nonzero(numbers == limit)) for limit in (low, high))
    return max(high, -low), low, high, at_low, at_high


@inner(inline=True)
def _sortable(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as it does, NaN at either end; and back again."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@inner(inline=True)
def _range_of(words: Pointer, first: int, stop: int) -> tuple[np.int32, np.int32]:
    """Sortable. Where both signs occur, the limits are the highest bits, unsigned and signed."""
    signed, unsigned = np.int32(words[first]), np.uint32(words[first])
    for index in range(first, stop):
        signed, unsigned = max(signed, words[index]), max(unsigned, np.uint32(words[index]))
    lowest, highest = _sortable(np.int32(unsigned)), _sortable(signed)
    if lowest == highest:  # one sign only, and this is the number furthest from 0
        for index in range(first, stop):
            word = _sortable(words[index])
            lowest, highest = min(lowest, word), max(highest, word)
    return lowest, highest


@inner(inline=True)
def _count(words: Pointer, first: int, stop: int, value: np.float32) -> int:
    count = np.int32(0)
    for index in range(first, stop):
        count = np.int32(count + np.int32(np.int32(words[index]).view(np.float32) == value))
    return int(count)


@kernel(allocates=False, brief=True)
def _extremes(samples: NDArray[Any]) -> Extremes:
    """Comparing integers lets the loop vectorise without assuming that there is no NaN.

    Numbers at a limit are counted only from the first stretch that reaches it to the last.
    """
    words, count = as_int32(samples), samples.nbytes // 4
    least = most = _sortable(words[0])
    low_first = low_stop = high_first = high_stop = 0
    for first in range(0, count, _STRETCH):
        stop = min(first + _STRETCH, count)
        start = max(stop - _STRETCH, 0)  # the last overlaps, since a short one would be slower
        lowest, highest = _range_of(words, start, stop)
        low_first, low_stop = (
            start if lowest < least else low_first,
            stop if lowest <= least else low_stop,
        )
        high_first, high_stop = (
            start if highest > most else high_first,
            stop if highest >= most else high_stop,
        )
        least, most = min(least, lowest), max(most, highest)
    low = np.int32(_sortable(least)).view(np.float32)
    high = np.int32(_sortable(most)).view(np.float32)
    if low == 0 or high == 0:  # which equals its negative, although their bits differ
        low_first, low_stop, high_first, high_stop = 0, count, 0, count
    at_low, at_high = (
        _count(words, low_first, low_stop, low),
        _count(words, high_first, high_stop, high),
    )
    peak = high if high > -low or high != high else -low
    return float(peak), float(low), float(high), at_low, at_high
