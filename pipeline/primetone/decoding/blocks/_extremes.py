"""The range of a block's numbers, which tells whether it is finite and whether it clips."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import bound, inner, kernel

_WORD = np.dtype(np.int32)
Extremes = tuple[float, float, float, int, int]


def extremes(samples: NDArray[Any]) -> Extremes:
    """`peak, low, high, at_low, at_high`, over I and Q alike, of contiguous native floats.

    `peak` is the largest magnitude, or NaN if any number is. The last two are counts.
    """
    if samples.dtype.char in "fF":
        return _compiled()(samples.view(_WORD))
    numbers = samples.view(samples.real.dtype)
    low, high = float(numbers.min()), float(numbers.max())
    at_low, at_high = (int(np.count_nonzero(numbers == limit)) for limit in (low, high))
    return max(high, -low), low, high, at_low, at_high


@cache
def _compiled() -> Callable[..., Extremes]:
    return bound(_extremes, np.empty(0, _WORD))


@inner(inline=True)
def _sortable(bits: np.int32) -> np.int32:
    """A float's bits as an integer that sorts as it does, NaN at either end; and back again."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel(allocates=False)
def _extremes(words: NDArray[np.int32]) -> Extremes:
    """Comparing integers lets the loop vectorise without assuming that there is no NaN."""
    least = most = _sortable(words[0])
    for index in range(len(words)):
        least, most = min(least, _sortable(words[index])), max(most, _sortable(words[index]))
    low, high = (
        np.int32(_sortable(least)).view(np.float32),
        np.int32(_sortable(most)).view(np.float32),
    )
    at_low = at_high = np.int32(0)
    for index in range(len(words)):
        number = np.int32(words[index]).view(np.float32)
        at_low = np.int32(at_low + np.int32(number == low))
        at_high = np.int32(at_high + np.int32(number == high))
    peak = high if high > -low or high != high else -low
    return float(peak), float(low), float(high), int(at_low), int(at_high)
