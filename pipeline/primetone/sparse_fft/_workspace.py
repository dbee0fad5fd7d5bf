"""Memory for the kernels, kept between calls because fresh pages cost more than the transform."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import Pointer, ahead, pointer

_MOST_KEPT_BYTES = 2**27
_MOST_KEPT = 8


class Tones(NamedTuple):
    """The rows of `Workspace.tones`: the tones found so far, with x[t] = sum a w^(f t)."""

    frequency: Pointer
    real: Pointer
    imag: Pointer
    variance: Pointer  # of the error in a
    home: Pointer  # in the hash at hand: the nearest bin,
    other: Pointer  # the next nearest,
    gain: Pointer  # and the gain in the nearest


@inner(ordered=True, inline=True)
def tone_rows(tones: NDArray[np.float64]) -> Tones:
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


class Table:
    """The rows of one hash, with the mean power and the inherited variance of each bin."""

    __slots__ = ("capacity", "energy", "rows", "variance")

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        raw = np.empty((2 * capacity + 1) * WIDTH)
        self.rows = raw[-raw.ctypes.data % 64 // 8 :]
        self.energy, self.variance = np.empty(capacity), np.empty(capacity)


class Workspace:
    """What one transform needs. Kernels check no bounds: `reserve` comes before each."""

    __slots__ = ("capacity", "integers", "tables", "tones")

    def __init__(self) -> None:
        self.tables = [Table(0), Table(0)]
        self.capacity = 0
        self.tones = np.empty((len(Tones._fields), 0))
        self.integers: NDArray[Any] = np.empty(0, np.int64)

    def table(self, which: int, rows: int) -> Table:
        if self.tables[which].capacity < rows:
            self.tables[which] = Table(rows)
        return self.tables[which]

    def reserve(self, tones: int, keep: int) -> None:
        """Make room for `tones` tones and three integers each, keeping the first `keep` tones."""
        if tones > self.capacity:
            # Vector stores overrun by up to a vector. The odd size spreads rows over the cache.
            size = (tones + 2 * WIDTH) // (2 * WIDTH) * (2 * WIDTH) + 3 * WIDTH
            old, self.tones = self.tones, np.zeros((len(Tones._fields), size))
            self.tones[:, :keep] = old[:, :keep]
            self.integers = np.empty(3 * size, np.int64)
            self.capacity = tones


# Popping from a list and appending to it are atomic, so threads need no lock.
_idle: list[Workspace] = []


def borrow() -> Workspace:
    try:
        return _idle.pop()
    except IndexError:
        return Workspace()


def give_back(work: Workspace) -> None:
    size = 80 * work.capacity + 144 * (work.tables[0].capacity + work.tables[1].capacity)
    if size <= _MOST_KEPT_BYTES and len(_idle) < _MOST_KEPT:
        _idle.append(work)
