"""A linear summary of a long vector: its sums over residue classes."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._errors import PrimetoneError
from primetone.certified import _guarantee
from primetone.certified._arguments import (
    checked_design,
    first_not_finite,
    numeric_array,
    whole,
)
from primetone.certified._bins import Terms, estimate
from primetone.certified._crt import Integers, integer_type
from primetone.certified._design import DEFAULT_MAX_SAMPLES
from primetone.certified._grid import Grid
from primetone.certified._recover import recover

_BATCH = 2**20  # counters touched at a time: 16 MB
_ROUNDING = 1e-14
"""Rounding, relative to all that was ever added. Cancelled updates leave theirs behind."""


@dataclass(frozen=True, eq=False)
class HeavyEntries:
    """The largest entries of a sketched vector, largest first, and what is proved about them."""

    indices: NDArray[Any]
    """int64, or Python integers for a length of 2^62 and more."""
    values: NDArray[Any]
    """Real, unless the sketch was given complex numbers."""
    guaranteed: bool
    guarantee: str
    residual: float
    """The norm of the counters once these entries are taken away, over what it was."""


class ResidueSketch:
    """A vector of `length` entries, at first all zero, kept in far fewer counters.

    The other arguments mean what they do in `sparse_series`, with the same guarantees; a counter
    stands for a sample. Sketches pickle, so they can be filled in other processes and merged.

    >>> sketch = ResidueSketch(2**40, 2)
    >>> sketch.update([5, 2**39, 5], [1, 7, 2])
    >>> heavy = sketch.recover()
    >>> heavy.indices.tolist(), heavy.values.tolist()
    ([549755813888, 5], [7.0, 3.0])
    """

    def __init__(
        self,
        length: int,
        k: int,
        epsilon: float | None = None,
        probability: float | None = None,
        seed: int | None = None,
        *,
        max_samples: int = DEFAULT_MAX_SAMPLES,
    ) -> None:
        length, self._k = whole(length, "length"), whole(k, "k", most=2**40)
        design = checked_design(length, self._k, epsilon, probability, seed, None, max_samples)
        self._grid = Grid(design)
        self._table = self._grid.empty_table()
        self._mass = 0.0
        self._complex = False

    @property
    def counters(self) -> NDArray[Any]:
        """A copy of the sketch as one array. It is linear in the vector."""
        counters = self._table[:, self._used()].ravel()
        # The rows of refiners hold phases, even for a real vector.
        return counters if self._grid.design.refiners else self._plain(counters)

    def with_counters(self, counters: ArrayLike) -> "ResidueSketch":
        """A sketch like this one that holds `counters`, such as a weighted sum of sketches'."""
        used = self._used()
        count = len(self._table) * int(used.sum())
        array = _finite(numeric_array(counters, count, "counters", "counter"), "counters")
        sketch = copy.copy(self)
        sketch._table = self._grid.empty_table()
        sketch._table[:, used] = array.reshape(len(self._table), -1)
        sketch._mass = float(np.abs(sketch._table).sum(axis=2).max())
        sketch._complex = bool(sketch._table[0].imag.any())
        return sketch

    def update(self, indices: ArrayLike, amounts: ArrayLike = 1) -> None:
        """Add to one entry or to many. Amounts may be negative or complex; indices may repeat."""
        places = self._checked(indices)
        if np.ndim(amounts) == 0:
            amounts = np.full(len(places), amounts)
        array = _finite(numeric_array(amounts, len(places), "amounts", "index"), "amounts")
        values = array.astype(np.complex128)
        step = max(_BATCH // max(self._table.shape[:2]), 1)
        for start in range(0, len(places), step):
            batch = slice(start, start + step)
            self._grid.add(self._table, Terms(places[batch], values[batch]))
        self._mass += float(np.abs(values).sum())
        self._complex |= array.dtype.kind == "c"

    def merge(self, other: "ResidueSketch") -> "ResidueSketch":
        """A new sketch, of the sum of both vectors."""
        if not isinstance(other, ResidueSketch) or other._grid.design != self._grid.design:
            raise PrimetoneError(
                "only sketches made with the same length, k, epsilon, probability and seed can "
                f"be merged; got {self!r} and {other!r:.200}"
            )
        merged = copy.copy(self)
        merged._table = self._table + other._table
        merged._mass = self._mass + other._mass
        merged._complex = self._complex or other._complex
        return merged

    def estimate(self, indices: ArrayLike) -> NDArray[Any]:
        """The entries at `indices`, heavy or not, in the same shape."""
        values = estimate(self._table[0], self._grid.moduli, self._checked(indices)).values
        return self._plain(values).reshape(np.shape(indices))

    def recover(self) -> HeavyEntries:
        """The largest entries: up to k, or with `epsilon` up to 2 k."""
        recovery = recover(self._grid, self._table, 0.0, _ROUNDING * self._mass)
        guaranteed, guarantee = _guarantee.verdict(self._grid.design, self._k, "vector", recovery)
        indices, values = recovery.terms
        return HeavyEntries(indices, self._plain(values), guaranteed, guarantee, recovery.residual)

    def __repr__(self) -> str:
        request = self._grid.design.request
        return (
            f"<ResidueSketch: length {request.length:,}, k {self._k}, epsilon {request.epsilon}, "
            f"probability {request.probability}, moduli {self._grid.moduli[0]} to "
            f"{self._grid.moduli[-1]}>"
        )

    def _plain(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self._complex else values.real.copy()

    def _used(self) -> NDArray[np.bool_]:
        return np.arange(self._table.shape[2]) < self._grid.moduli[:, None]

    def _checked(self, indices: ArrayLike) -> Integers:
        length = self._grid.design.request.length
        # As objects, so that a list of large integers is not rounded to floats.
        array = indices if isinstance(indices, np.ndarray) else np.array(indices, dtype=object)
        array = array.ravel()
        if array.dtype.kind not in "iu":
            array = np.array([whole(index, "an index", 0) for index in array.tolist()], object)
        for index in (array.min(), array.max()) if len(array) else ():
            whole(int(index), "an index", 0, length - 1)
        return array.astype(integer_type(length))


def _finite(array: NDArray[Any], source: str) -> NDArray[Any]:
    if fault := first_not_finite(array):
        raise PrimetoneError(f"{source} must be finite; got {fault[1]} at place {fault[0]}")
    return array
