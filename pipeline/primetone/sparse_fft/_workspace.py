"""Memory for the kernels, kept between calls because fresh pages cost more than the transform."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import bound, inner
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import Pointer, ahead, pointer

Doubles = NDArray[np.float64]
_Result = TypeVar("_Result")

_MOST_KEPT_BYTES = 2**27  # holds the workspace of 2^17 tones, the most that beat a dense FFT by far
_MOST_KEPT = 8  # workspaces: one for each thread of a desktop processor
_entry_points: dict[Any, Callable[..., Any]] = {}


def entry_point(kernel: Callable[..., _Result], *arguments: Any) -> Callable[..., _Result]:
    """A kernel bound to the types of its first call. Checking a record's types takes 2 µs."""
    if kernel not in _entry_points:
        _entry_points[kernel] = bound(kernel, *arguments)
    return _entry_points[kernel]


def call(kernel: Callable[..., _Result], *arguments: Any) -> _Result:
    enter: Callable[..., _Result] = _entry_points.get(kernel) or entry_point(kernel, *arguments)
    return enter(*arguments)


class Tones(NamedTuple):
    """The rows of `Memory.tones`: the tones found so far, with x[t] = sum a w^(f t)."""

    frequency: Pointer
    real: Pointer
    imag: Pointer
    variance: Pointer  # of the error in a
    home: Pointer  # in the hash at hand: the nearest bin,
    other: Pointer  # the next nearest,
    gain: Pointer  # and the gain in the nearest


@inner(ordered=True, inline=True)
def tone_rows(tones: Doubles) -> Tones:
    start, size = pointer(tones), tones.shape[1]
    return Tones(
        start,
        ahead(start, size),
        ahead(start, 2 * size),
        ahead(start, 3 * size),
        ahead(start, 4 * size),
        ahead(start, 5 * size),
        ahead(start, 6 * size),
    )


class Table(NamedTuple):
    """The rows of one hash, with the mean power and the inherited variance of each bin."""

    rows: Doubles
    energy: Doubles
    variance: Doubles

    def split(self, sizes: list[int]) -> list["Table"]:
        """Tables of so many rows, one after another in this one's memory."""
        starts = accumulate(sizes[:-1])
        return [self] + [
            Table(self.rows[2 * WIDTH * at :], self.energy[at:], self.variance) for at in starts
        ]


def _new_table(rows: int) -> Table:
    raw = np.empty((2 * rows + 1) * WIDTH)
    return Table(raw[-raw.ctypes.data % 64 // 8 :], np.empty(rows), np.empty(rows))


class Memory(NamedTuple):
    tones: Doubles  # see `Tones`
    integers: NDArray[np.int64]  # three for each tone, for any kernel to overwrite


class Workspace:
    """What one transform needs. Kernels check no bounds: `reserve` comes before each."""

    __slots__ = ("capacity", "memory", "tables")

    def __init__(self) -> None:
        self.tables, self.capacity = [_new_table(0), _new_table(0)], 0
        self.memory = Memory(np.empty((len(Tones._fields), 0)), np.empty(0, np.int64))

    def table(self, which: int, rows: int) -> Table:
        if len(self.tables[which].energy) < rows:
            self.tables[which] = _new_table(rows)
        return self.tables[which]

    def reserve(self, tones: int, keep: int) -> Memory:
        """Make room for `tones` tones, keeping the first `keep`."""
        if tones > self.capacity:
            # Vector stores overrun by up to a vector. The odd size spreads rows over the cache.
            size = (tones + 2 * WIDTH) // (2 * WIDTH) * (2 * WIDTH) + 3 * WIDTH
            grown = Memory(np.zeros((len(Tones._fields), size)), np.empty(3 * size, np.int64))
            grown.tones[:, :keep] = self.memory.tones[:, :keep]
            self.memory, self.capacity = grown, tones
        return self.memory


# Popping from a list and appending to it are atomic, so threads need no lock.
_idle: list[Workspace] = []


def borrow() -> Workspace:
    try:
        return _idle.pop()
    except IndexError:
        return Workspace()


def give_back(work: Workspace) -> None:
    size = 80 * work.capacity + 144 * (len(work.tables[0].energy) + len(work.tables[1].energy))
    if size <= _MOST_KEPT_BYTES and len(_idle) < _MOST_KEPT:
        _idle.append(work)
