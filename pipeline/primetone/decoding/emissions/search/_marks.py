"""What is already dealt with in a block, for each slice of the finest scale."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Powers
from primetone.decoding.emissions.search._survey import FINE_HOP, Threshold
from primetone.jit._compile import inner, kernel

Flags = NDArray[np.bool_]

_TAPER_SLICES, _TAPER_SHARE = 4, 0.1
"""The taper spreads the ends of what it cuts off about 32 bins each way."""
_SKIRT_SHARE = 0.3
"""Of the peak power at a region's end. A smoothed peak is about three times the mean."""
_NEGLIGIBLE = 0.03  # of the floor


@inner(inline=True)
def _slice_at(position: float, prime: int) -> int:
    return (int(position) + FINE_HOP // 2) % prime // FINE_HOP


@kernel(allocates=False)
def mark_region(
    over: Threshold, prime: int, real: bool, first: float, anchor: float, hop: int, peaks: Powers
) -> None:
    """Allow for what subtracting a region leaves: under it, and in skirts that fall as 1 / f^2."""
    count, ends = len(over.floor), max(len(peaks) // 6, 1)
    for sign in range(1, -2 if real else 0, -2):
        for index in range(len(peaks)):
            middle, reach = _slice_at(sign * (first + (index + 1) * hop), prime), hop // FINEST
            for away in range(-reach - _TAPER_SLICES, reach + _TAPER_SLICES + 1):
                at = (middle + away) % count
                power = peaks[index] * (1.0 if abs(away) <= reach else _TAPER_SHARE)
                over.explained[at] = max(over.explained[at], power)
        for side in (-1, 1):
            edge = first + hop if side < 0 else first + len(peaks) * hop
            peak, distance = 0.0, max(abs(edge - anchor), hop)
            for index in range(ends):
                peak = max(peak, peaks[index if side < 0 else len(peaks) - 1 - index])
            # It is kept as the finest scale would show it.
            peak *= _SKIRT_SHARE / min(hop // FINE_HOP, 4)
            at = _slice_at(sign * edge, prime)
            for away in range(count):
                power = peak * (distance / (distance + away * FINE_HOP)) ** 2
                if power < _NEGLIGIBLE * over.floor[at]:
                    break
                over.skirts[at] += power
                at = (at + sign * side) % count


@kernel(allocates=False)
def touch(touched: Flags, prime: int, real: bool, first: float, width: int) -> None:
    """Put a band off until the block's next turn."""
    for sign in range(1, -2 if real else 0, -2):
        at = _slice_at(first if sign > 0 else -first - width, prime)
        for _ in range(min(width // FINE_HOP + 1, len(touched))):
            touched[at], at = True, at + 1 if at + 1 < len(touched) else 0


@kernel(allocates=False)
def next_seed(seeds: NDArray[Any], index: int, touched: Flags, prime: int) -> int:
    """The first from `index` on whose band is untouched, or their number."""
    while index < len(seeds):
        reach = seeds[index].scale // 4 << (seeds[index].level - 1)
        at, is_touched = _slice_at(seeds[index].position - reach, prime), False
        for _ in range(min(2 * reach // FINE_HOP + 1, len(touched))):
            is_touched |= touched[at]
            at = at + 1 if at + 1 < len(touched) else 0
        if not is_touched:
            break
        index += 1
    return index
