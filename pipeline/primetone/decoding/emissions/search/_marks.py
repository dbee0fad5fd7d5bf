"""What is already dealt with in one block, and so is no reason to start a search.

Marks are kept for each slice of the finest scale, and each sixteenth of the frame.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Powers
from primetone.decoding.emissions.search._aliased import FINE_HOP
from primetone.jit._binding import always_alike
from primetone.jit._cell_steps import add_sixteen, raise_sixteen
from primetone.jit._compile import inner, kernel

TIMES = FINEST

_TAPER_SLICES, _TAPER_SHARE = 4, 0.1
"""The taper spreads the ends of what it cuts off about 32 bins each way."""
_SKIRT_SHARE = 0.4
"""Of the peak power at a region's end. A smoothed peak is two or three times the mean."""
_SHARPEST = 8
"""A skirt is made of clicks, which shorter cells show up to so many times more densely."""
_NEGLIGIBLE = 0.02  # of the floor


class Marks(NamedTuple):
    prime: int
    real: bool
    floor: Powers
    skirts: Powers
    """The power that subtracted emissions may have left beside them, in the finest cells."""
    explained: Powers
    """The peak power that was subtracted."""
    touched: NDArray[np.int8]
    """MARKED where those two are not 0, and PUT_OFF where seeds must wait for the next turn."""
    spare: Powers


MARKED, PUT_OFF = 1, 2


def new_marks(prime: int, real: bool, floor: Powers) -> Marks:
    count = len(floor)
    rows = np.zeros((2 * count + 1, TIMES), np.float32)
    touched = np.zeros(count, np.int8)
    return Marks(prime, real, floor, rows[:count], rows[count:-1], touched, rows[-1])


@inner(inline=True)
def slice_at(marks: Marks, position: float) -> int:
    return (int(position) + FINE_HOP // 2) % marks.prime // FINE_HOP


@inner()
def allowance_at(marks: Marks, position: float, time: float, scale: int) -> float:
    """The floor and the skirts, for cells of a scale."""
    at, sharpness = slice_at(marks, position), min(scale // FINEST, _SHARPEST)
    return float(marks.floor[at] + sharpness * marks.skirts[at, int(time * TIMES + 0.5) % TIMES])


@inner()
def allowances(marks: Marks, row: int, ratio: int, floors: Powers, explained: Powers) -> bool:
    """For a slice that is `ratio` times the finest. False if the floor is all there is to it."""
    count, is_marked = len(marks.floor), False
    middle, sharpness = min(row * ratio, count - 1), np.float32(min(ratio, _SHARPEST))
    for time in range(TIMES):
        floors[time], explained[time] = (
            marks.floor[middle] + sharpness * marks.skirts[middle, time],
            0,
        )
    for near in range(middle - ratio + 1, middle + ratio):
        at = np.uint64(near + count * ((near < 0) - (near >= count)))
        if marks.touched[at]:
            is_marked = True
            raise_sixteen(explained, marks.explained[at], 1.0)
    return is_marked


@inner()
def put_off(marks: Marks, first: float, width: int) -> None:
    for sign in range(1, -2 if marks.real else 0, -2):
        at = slice_at(marks, first if sign > 0 else -first - width)
        for _ in range(min(width // FINE_HOP + 1, len(marks.touched))):
            marks.touched[at] |= PUT_OFF
            at = at + 1 if at + 1 < len(marks.touched) else 0


@inner()
def is_put_off(marks: Marks, first: float, width: int) -> bool:
    at = slice_at(marks, first)
    for _ in range(min(width // FINE_HOP + 1, len(marks.touched))):
        if marks.touched[at] & PUT_OFF:
            return True
        at = at + 1 if at + 1 < len(marks.touched) else 0
    return False


@always_alike
@kernel(allocates=False, brief=True)
def mark_region(
    marks: Marks, first: float, anchor: float, hop: int, peaks: Powers, is_new: bool
) -> None:
    """Allow for what subtracting a region leaves: under it, and in skirts that fall as 1 / f^2."""
    count, ends, reach = len(marks.floor), max(len(peaks) // 6, 1), hop // FINEST
    outermost = marks.spare
    if is_new:
        put_off(marks, first, (len(peaks) + 1) * hop)
    for sign in range(1, -2 if marks.real else 0, -2):
        for index in range(len(peaks)):
            at = slice_at(
                marks, sign * (first + (index + 1) * hop) - (reach + _TAPER_SLICES) * FINE_HOP
            )
            for away in range(-reach - _TAPER_SLICES, reach + _TAPER_SLICES + 1):
                raise_sixteen(
                    marks.explained[at], peaks[index], 1.0 if abs(away) <= reach else _TAPER_SHARE
                )
                marks.touched[at] |= MARKED
                at = at + 1 if at + 1 < count else 0
        for side in (-1, 1):
            outermost[:] = 0
            for index in range(ends):
                # It is kept as the finest scale would show it.
                own = peaks[index if side < 0 else len(peaks) - 1 - index]
                raise_sixteen(outermost, own, _SKIRT_SHARE / min(hop // FINE_HOP, _SHARPEST))
            edge = first + hop if side < 0 else first + len(peaks) * hop
            distance = max(abs(edge - anchor), hop)
            _mark_skirt(marks, slice_at(marks, sign * edge), sign * side, distance, outermost)


@inner()
def _mark_skirt(marks: Marks, at: int, direction: int, distance: float, powers: Powers) -> None:
    count, highest = len(marks.floor), 0.0
    for power in powers:
        highest = max(highest, power)
    for away in range(count):
        share = (np.float32(distance) / np.float32(distance + away * FINE_HOP)) ** 2
        if share * highest < _NEGLIGIBLE * marks.floor[at]:
            break
        add_sixteen(marks.skirts[at], powers, share)
        marks.touched[at] |= MARKED
        at += direction
        if not 0 <= at < count:
            at -= direction * count
