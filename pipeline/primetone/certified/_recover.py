"""The methods: from a table of aliased spectra to the largest entries of the vector.

Each relies on what a design promises: for every index, most blocks are within some error d of its
entry. Medians are then within sqrt(2) d, and an entry over 4 d is sure to be a candidate.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.certified._bins import (
    Complexes,
    Terms,
    estimate,
    largest_bins,
    medians,
    noise_levels,
)
from primetone.certified._candidates import marked_by_most, spelled_out
from primetone.certified._crt import integer_type
from primetone.certified._design import Method
from primetone.certified._grid import Grid

_BATCH = 2**20  # bins at a time: 16 MB
_NOISE_MARGIN = 6  # times the rms noise of a bin, which Gaussian noise reaches in 1 of 10^15
TOLERANCE_FACTOR = 6
"""Coefficients are within this many times the samples' error: 4 to be seen, sqrt(2) in a median."""


class Recovery(NamedTuple):
    terms: Terms
    """Strongest first."""
    leftover: float
    """The largest bin once the terms are taken away."""
    residual: float
    """The root mean square of the samples once the terms are taken away, over what it was."""
    tolerance: float
    """How far rounding alone can move a coefficient."""


def recover(grid: Grid, table: Complexes, rounding: float, slack: float = 0.0) -> Recovery:
    """Decode a table whose bins are off by at most `rounding` * the l1 norm + `slack`."""
    request = grid.design.request
    terms = Terms(np.zeros(0, integer_type(request.length)), np.zeros(0, np.complex128))
    unchecked, next_check = True, 1
    for step, batch in enumerate(_METHODS[grid.design.method](grid, table), 1):
        if len(batch.indices):
            terms, unchecked = terms.joined(batch).strongest(request.kept), True
        # Checks cost a pass over the table, so they grow rarer.
        if grid.design.method == "primes" and request.epsilon is None and step >= next_check:
            if unchecked:
                recovery, complete = _conclude(grid, table, terms, rounding, slack)
                if complete:
                    return recovery
            unchecked, next_check = False, 2 * step
    return _conclude(grid, table, terms, rounding, slack)[0]


def _conclude(
    grid: Grid, table: Complexes, terms: Terms, rounding: float, slack: float
) -> tuple[Recovery, bool]:
    """Drop the terms that are only noise, and say whether any index not yet seen could matter.

    Such an index misses the terms in most blocks, so its median is at most sqrt(2) * leftover.
    """
    request = grid.design.request
    magnitudes = np.abs(terms.values)
    error = rounding * float(magnitudes.sum()) + slack
    rest = _magnitudes_left(grid, table, terms)
    leftover = float(rest.max())
    floor = 4 * min(error, leftover)
    if request.epsilon is None and leftover > TOLERANCE_FACTOR * error:
        # No proof applies, and noise would otherwise fill the list.
        floor = max(floor, _NOISE_MARGIN * float(np.median(noise_levels(rest[0], grid.moduli))))
    bar = max(floor, magnitudes[-1]) if len(magnitudes) == request.kept else floor
    complete = np.sqrt(2) * leftover <= bar
    if (magnitudes <= floor).any():
        terms = terms.where(magnitudes > floor)
        rest = _magnitudes_left(grid, table, terms)
    recovery = Recovery(
        terms, float(rest.max()), _share(grid, rest, np.abs(table)), TOLERANCE_FACTOR * error
    )
    return recovery, bool(complete)


def _magnitudes_left(grid: Grid, table: Complexes, terms: Terms) -> NDArray[np.float64]:
    rest = table.copy()
    grid.add(rest, Terms(terms.indices, -terms.values))
    return np.abs(rest)


def _share(grid: Grid, part: NDArray[np.float64], whole: NDArray[np.float64]) -> float:
    """The ratio of the norms of two tables' samples, by Parseval's identity in each block."""
    scale = whole.max()
    if scale == 0:
        return 0.0
    top, bottom = (np.square(bins / scale).sum(axis=(0, 2)) @ grid.moduli for bins in (part, whole))
    return float(np.sqrt(top / bottom))


def _primes(grid: Grid, table: Complexes) -> Iterator[Terms]:
    """Algorithm 2's medians, for only the indices that are large in most blocks."""
    request = grid.design.request
    marks = largest_bins(np.abs(table[0]), request.listed)
    for indices in marked_by_most(marks, grid.moduli, request.length):
        yield estimate(table[0], grid.moduli, indices)


def _median(grid: Grid, table: Complexes) -> Iterator[Terms]:
    """Algorithm 2 of "Improved Approximation Guarantees": a median for every index."""
    length, step = grid.design.request.length, max(_BATCH // len(grid.moduli), 1)
    for start in range(0, length, step):
        yield estimate(table[0], grid.moduli, np.arange(start, min(start + step, length)))


def _sublinear(grid: Grid, table: Complexes) -> Iterator[Terms]:
    """Its Algorithm 3: medians for the indices that more than half of the blocks spell out."""
    indices, counts = np.unique(spelled_out(grid, table).indices, return_counts=True)
    yield estimate(table[0], grid.moduli, indices[2 * counts > len(grid.moduli)])


def _majority(grid: Grid, table: Complexes) -> Iterator[Terms]:
    """Algorithm 1 of "A Deterministic Sub-linear Time Sparse Fourier Algorithm".

    More than two thirds of the blocks must spell an index out, and the median is over those. Under
    a third of all blocks are spoiled, so under half of those are.
    """
    spelled = spelled_out(grid, table)
    indices, labels, counts = np.unique(spelled.indices, return_inverse=True, return_counts=True)
    elected = np.flatnonzero(3 * counts > 2 * len(grid.moduli))
    values = [medians(spelled.values[labels == label]) for label in elected]
    yield Terms(indices[elected], np.array(values, dtype=np.complex128))


def _dense(grid: Grid, table: Complexes) -> Iterator[Terms]:
    indices = np.flatnonzero(largest_bins(np.abs(table[0]), grid.design.request.kept))
    yield Terms(indices, table[0, 0, indices])


_METHODS: dict[Method, Callable[[Grid, Complexes], Iterator[Terms]]] = {
    "primes": _primes,
    "phase": _sublinear,
    "sublinear": _sublinear,
    "majority": _majority,
    "median": _median,
    "dense": _dense,
}
