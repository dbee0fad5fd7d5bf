"""Naming the indices that most blocks agree on, without visiting the others."""

import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from primetone.certified import _crt
from primetone.certified._bins import Complexes, Moduli, Terms, largest_bins, positions
from primetone.certified._crt import Integers
from primetone.certified._grid import Grid, spans
from primetone.certified._moduli import overlap

_FEW = 32
"""With this few candidates left, one full count is cheaper than more steps."""


@cache
def _leads(wins: int) -> tuple[tuple[int, ...], ...]:
    """Every way to reach `wins` wins while always ahead on wins: the places of the wins."""
    if wins == 1:
        return ((0,),)
    return tuple(
        (*places, place)
        for places in _leads(wins - 1)
        for place in range(places[-1] + 1, 2 * wins - 2)
    )


def marked_by_most(marks: NDArray[np.bool_], moduli: Moduli, length: int) -> Iterator[Integers]:
    """Every index below `length` whose bin is marked in more than half of the blocks, in batches.

    Put the blocks in a ring. By the cycle lemma, such an index has a starting block from which its
    marked blocks always outnumber its unmarked ones. Its first overlap + 1 marked blocks from there
    follow one of a few patterns, and name it by the CRT. So try each start and pattern, and drop a
    candidate as soon as it loses the lead. The first batch is usually complete.

    There must be more than twice as many blocks as their overlap.
    """
    count, sizes = len(moduli), moduli.tolist()
    wins = overlap(sizes, length) + 1
    seen: set[int] = set()
    for places in _leads(wins):
        # Longer blocks come first: they hold fewer collisions and name fewer candidates.
        for start in reversed(range(count)):
            group = [(start - place) % count for place in places]
            lists = [marks[block].nonzero()[0] for block in group]
            found = _crt.solve_all(lists, [sizes[block] for block in group], length)
            lead = np.full(len(found), 2 * wins - places[-1] - 1)
            for step in range(places[-1] + 1, count):
                if len(found) <= _FEW:
                    break
                block = (start - step) % count
                lead += 2 * marks[block, _crt.residues(found, sizes[block])] - 1
                found, lead = found[lead > 0], lead[lead > 0]
                if step == 4 * wins:
                    fresh = _unseen(found, seen)
                    found, lead = found[fresh], lead[fresh]
            found = found[_unseen(found, seen)]
            found = found[2 * marks[positions(found, moduli)].sum(axis=1) > count]
            seen.update(found.tolist())
            yield found


def _unseen(indices: Integers, seen: set[int]) -> NDArray[np.bool_]:
    return np.array([index not in seen for index in indices.tolist()], dtype=bool)


def _by_splitting(whole: Complexes, shifted: Complexes) -> NDArray[np.int64]:
    """All t shifts split a bin in t parts. The one closest to the whole holds its largest term."""
    parts = np.fft.fft(np.concatenate([whole[None], shifted]), axis=0, norm="forward")
    return np.asarray(np.abs(parts - whole).argmin(axis=0))


def _by_phase(
    whole: Complexes, shifted: Complexes, shifts: Sequence[int], refiner: int
) -> NDArray[np.int64]:
    """A shift b / t turns a term by b * index / t. Each larger b sharpens index / t, mod 1."""
    fraction = np.zeros(len(whole))
    for shift, bins in zip(shifts, shifted, strict=True):
        surprise = (np.angle(bins) - np.angle(whole)) / (2 * np.pi) - shift * fraction
        fraction += (surprise - np.rint(surprise)) / shift
    return np.asarray(np.rint(fraction * refiner).astype(np.int64) % refiner)


def spelled_out(grid: Grid, table: Complexes) -> Terms:
    """For each large bin of each block, the index that its refiners spell, and the bin."""
    design = grid.design
    blocks, places = np.nonzero(largest_bins(np.abs(table[0]), design.request.listed))
    rows = table[:, blocks, places]
    shifts = [design.shifts(refiner) for refiner in design.refiners]
    remainders = [
        _by_phase(rows[0], rows[span], own, refiner)
        if design.method == "phase"
        else _by_splitting(rows[0], rows[span])
        for refiner, own, span in zip(design.refiners, shifts, spans(map(len, shifts)), strict=True)
    ]
    length = design.request.length
    indices: Integers = np.zeros(len(blocks), dtype=_crt.integer_type(length))
    inside = np.zeros(len(blocks), dtype=bool)
    product = math.prod(design.refiners)
    coarse = _crt.solve(remainders, design.refiners) if remainders else np.zeros_like(places)
    for block, modulus in enumerate(design.moduli):
        own = slice(*np.searchsorted(blocks, [block, block + 1]))
        spelled = _crt.extend(coarse[own], product, places[own], modulus)
        inside[own] = spelled < length
        indices[own] = np.where(inside[own], spelled, 0)
    return Terms(indices, rows[0]).where(inside)
