"""One frame of a certified plan: find its lines, then keep only those that its blocks bear out.

With whole-bin tones, coherent blocks and no more lines than planned, this is the "primes" method of
`sparse_series` and its proof applies. Real frames can break each assumption, so a line must also
pass three checks, none of which such a frame can fail while its lines stand clear of the noise.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.certified._bins import (
    Complexes,
    Moduli,
    Terms,
    add_terms,
    estimate,
    largest_bins,
    medians,
    positions,
)
from primetone.certified._candidates import marked_by_most
from primetone.certified._moduli import overlap
from primetone.planning._certified_plan import GRID_TOLERANCE

_AGREE_SIGMAS = 3.5  # complex noise passes it in 5 readings in a million
_AGREE_SHARE = 0.05  # of a line: 0.4 dB or 3 degrees, for the nodes' gain and timing
_ROUNDS = 3  # one is enough for the proof; two more uncover lines that it hid
_QUICK_BATCHES = 4  # bounds the time of a provisional estimate
_MOST_TRIED = 8  # candidates of a batch for each listed bin, which bounds a crowded frame's time
_SHARP = 4
"""Leakage falls by at most a factor of 3 from one bin to the next, outside the strongest."""


class Findings(NamedTuple):
    terms: Terms
    votes: NDArray[np.int64]
    rest: Complexes
    """The bins less the terms."""
    crowded: bool
    """Whether more than noise is left in at least half of the blocks, or a tone leaks."""
    off_grid: bool
    misfits: NDArray[np.bool_]
    """The blocks that contradict the terms."""


class CertifiedFrame:
    """The blocks of one frame, and the noise in a bin of each."""

    def __init__(
        self, bins: Complexes, primes: Moduli, noise: NDArray[np.float64], length: int
    ) -> None:
        self._primes, self._noise, self._length = primes, noise, length
        self._overlap = overlap(primes.tolist(), length)
        # Noise alone passes the gate in one block of twenty.
        self._gates = noise * np.sqrt(np.log(primes) + 3)
        self._rest = bins.copy()
        self._terms = Terms(np.zeros(0, np.int64), np.zeros(0, np.complex128))

    def decode(self, listed: int, thorough: bool) -> Findings:
        for _ in range(_ROUNDS):
            if not self._search(listed, thorough):
                break
        # Now that the lines are out of one another's way, every block can speak for each.
        self._adjust(estimate(self._rest, self._primes, self._terms.indices).values)
        least = max(len(self._primes) // 2 + 1, 2 * self._overlap + 1, 3)
        self._keep(self._own_votes() >= least)
        on_grid, off_grid = self._on_grid()
        self._keep(on_grid & self._outweighs_rest())
        votes = self._own_votes()
        order = np.argsort(-np.abs(self._terms.values), kind="stable")
        left = np.abs(self._rest).max(axis=1)
        dirty = left > 2 * self._gates  # 6 dB over the gate, which noise never reaches
        # Rounding to integers can gather all its error in one bin, and is no fault of the node.
        excused = np.minimum(
            2 * self._noise * np.sqrt(self._primes),
            _AGREE_SHARE * np.abs(self._terms.values).max(initial=0),
        )
        return Findings(
            terms=self._terms.where(order),
            votes=votes[order],
            rest=self._rest,
            crowded=off_grid or bool(2 * dirty.sum() >= len(dirty)),
            off_grid=off_grid,
            misfits=dirty & (left > excused),
        )

    def _loud(self) -> NDArray[np.float64]:
        magnitudes = np.abs(self._rest)
        return np.asarray(magnitudes * (magnitudes > self._gates[:, None]))

    def _quiet(self) -> bool:
        """Whether too few blocks hold anything for an index to win a majority."""
        return bool(2 * self._loud().any(axis=1).sum() <= len(self._primes))

    def _search(self, listed: int, thorough: bool) -> bool:
        """Take out the lines that are among the largest in most blocks; say if there were any."""
        if self._quiet():
            return False
        before = len(self._terms.indices)
        batches = marked_by_most(largest_bins(self._loud(), listed), self._primes, self._length)
        for batch in islice(batches, None if thorough else _QUICK_BATCHES):
            fresh = batch[~np.isin(batch, self._terms.indices)] if len(batch) else batch
            if len(fresh) and self._accept(fresh, _MOST_TRIED * listed) and self._quiet():
                break
        return len(self._terms.indices) > before

    def _accept(self, indices: NDArray[np.int64], most: int) -> bool:
        """Best supported first, so that a mix of other lines' bins finds them already taken."""
        readings = self._rest[positions(indices, self._primes)]
        votes = self._votes(readings, medians(readings))
        accepted = False
        for place in np.argsort(-votes, kind="stable")[:most]:
            index = indices[place : place + 1]
            readings = self._rest[positions(index, self._primes)]
            value = medians(readings)
            if 2 * self._votes(readings, value)[0] > len(self._primes):
                add_terms(self._rest, self._primes, index, -value)
                self._terms, accepted = self._terms.joined(Terms(index, value)), True
        return accepted

    def _votes(self, readings: Complexes, values: Complexes) -> NDArray[np.int64]:
        """How many blocks show each value, in amplitude and in phase."""
        allowed = np.maximum(_AGREE_SIGMAS * self._noise, _AGREE_SHARE * np.abs(values)[:, None])
        agree = np.abs(readings - values[:, None]) <= allowed
        return np.asarray((agree & (np.abs(readings) > self._gates)).sum(axis=1))

    def _own_votes(self) -> NDArray[np.int64]:
        """The first check: votes with all other lines taken away."""
        indices, values = self._terms
        return self._votes(self._rest[positions(indices, self._primes)] + values[:, None], values)

    def _on_grid(self) -> tuple[NDArray[np.bool_], bool]:
        """The second check: which lines are not leakage, and whether there was any.

        A tone between bins is, over one frame, truly a sum of whole-bin lines, falling off as
        1 / distance. So a run of adjacent lines is believed only if it ends sharply on both sides.
        In any other run, only a line that dwarfs both of its neighbours is a tone.
        """
        indices, sizes = self._terms.indices, np.abs(self._terms.values)
        believed, leaking = np.zeros(len(indices), dtype=bool), False
        # Five times the noise in a median over blocks, which falls with the root of their number.
        hidden = 5 * float(np.median(self._noise)) / np.sqrt(len(self._primes))
        order = np.argsort(indices)
        below, above = (
            np.abs(estimate(self._rest, self._primes, indices + side).values) for side in (-1, 1)
        )
        for run in np.split(order, np.flatnonzero(np.diff(indices[order]) > 1) + 1):
            if not len(run):
                continue
            profile = np.concatenate([below[run[:1]], sizes[run], above[run[-1:]]])
            edge, weakest = max(profile[0], profile[-1]), sizes[run].min()
            leaking |= edge > hidden
            if edge <= max(hidden, GRID_TOLERANCE * weakest) and _SHARP * edge <= weakest:
                believed[run] = True
            else:
                believed[run] = np.maximum(profile[:-2], profile[2:]) <= GRID_TOLERANCE * sizes[run]
        return believed, bool(leaking)

    def _outweighs_rest(self) -> NDArray[np.bool_]:
        """The third check: which lines the unexplained ones could not have faked.

        Each of those reaches a given index in at most `overlap` blocks. To fake a line in half of
        the blocks, their sizes must sum to its size * blocks / (2 * overlap).
        """
        unexplained = float(np.median(self._loud().sum(axis=1)))
        reach = 4 * self._overlap * unexplained
        return np.asarray(np.abs(self._terms.values) * len(self._primes) > reach)

    def _adjust(self, changes: Complexes) -> None:
        add_terms(self._rest, self._primes, self._terms.indices, -changes)
        self._terms = Terms(self._terms.indices, self._terms.values + changes)

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        add_terms(self._rest, self._primes, *self._terms.where(~kept))
        self._terms = self._terms.where(kept)
