"""The range of a block's numbers, which tells whether it is finite and whether it clips."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import bound, inner, kernel
from primetone.jit._pointers import as_int32

Extremes = tuple[float, float, float, int, int]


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


@kernel(allocates=False)
def _extremes(samples: NDArray[Any]) -> Extremes:
    """Comparing integers lets the loop vectorise without assuming that there is no NaN."""
    words, count = as_int32(samples), samples.nbytes // 4
    least = most = _sortable(words[0])
    for index in range(count):
        least, most = min(least, _sortable(words[index])), max(most, _sortable(words[index]))
    low, high = (
        np.int32(_sortable(least)).view(np.float32),
        np.int32(_sortable(most)).view(np.float32),
    )
    at_low = at_high = np.int32(0)
    for index in range(count):
        number = np.int32(words[index]).view(np.float32)
        at_low = np.int32(at_low + np.int32(number == low))
        at_high = np.int32(at_high + np.int32(number == high))
    peak = high if high > -low or high != high else -low
    return float(peak), float(low), float(high), int(at_low), int(at_high)
