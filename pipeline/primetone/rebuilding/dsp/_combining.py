"""Aligned streams to one: a mean that leaves out, cell by cell, the nodes that disagree.

What the decoder missed, or subtracted imperfectly, folds to a different place in each node. So a
node's distance from the mean measures its noise there, and its weight is the inverse of that.
"""

import numpy as np
from numpy.typing import NDArray

from primetone.rebuilding.dsp._cells import TILE, Cells, Powers, local_power, ranked, weighted_sum
from primetone.rebuilding.dsp._floor import Floor
from primetone.rebuilding.dsp._gridding import Samples

_ALIKE = 1.8
"""Nodes within this factor of the second quietest differ by chance, and get equal weights."""
_COMPARED = 6
"""Each node is compared with this many to each side, which of seven is all."""
_TINY = np.float32(1e-30)
_CLEAR_SNR = 10.0
"""A gain is measured where the signal has this many times a node's noise power."""
_LEAST_TILES = 8
_GAIN_LIMIT = 10.0


class Combiner:
    """Learns the nodes' gains as it goes. The result has the median node's."""

    def __init__(self, nodes: int, cells: Cells, *, steady_floor: bool) -> None:
        self._floor = Floor(TILE * cells.hop) if steady_floor else None
        self._cells = cells
        self._gains = np.ones(nodes, np.float32)

    def combine(self, streams: Samples, present: NDArray[np.bool_], fill: float) -> Samples:
        """`present` says which samples were taken; `fill` is the noise power where none was."""
        rows = np.flatnonzero(present.any(axis=1))
        if len(rows) < 2:
            return np.asarray(streams.sum(axis=0))
        cells = self._cells.split(streams[rows] * (1 / self._gains[rows, None]))
        absence, whole = self._absence(present[rows])
        power = local_power(cells)
        # Two nodes may agree on a collision, but then they stand out by their power.
        excess = power - _ALIKE * ranked(power * absence, 1)
        mean, noise = _mean(cells, np.maximum(_nearest_distance(cells, absence), excess), absence)
        cells *= 1 / self._learn_gains(rows, power, local_power(mean[None]), noise, absence)
        mean, noise = _mean(cells, noise, absence)
        weights = _weights(noise, absence)
        if self._floor:
            left = (weights**2 * noise).sum(axis=0)
            weights *= self._floor.gains(local_power(mean[None])[0], left, whole, fill)
        samples = self._cells.join(weighted_sum(cells, weights), streams.shape[1])
        if self._floor:
            cells -= mean
            apart = self._cells.join_each(cells, weights, len(samples))
            self._floor.blank(samples, np.square(np.abs(apart)).sum(axis=0))
        return samples

    def _absence(self, present: NDArray[np.bool_]) -> tuple[Powers, NDArray[np.bool_]]:
        """1 for the nodes that have most of a tile's samples, rising steeply for the others.

        Also, for each time, whether any node has them all.
        """
        counts = self._cells.slices(present).sum(axis=2, dtype=np.float32)
        counts = counts.reshape(len(present), -1, TILE).sum(axis=2) + 1e-3
        share = np.maximum(counts / counts.max(axis=0), 0.5)
        whole = counts.max(axis=0) >= TILE * self._cells.width
        return np.asarray(share[:, :, None] ** -24, np.float32), whole

    def _learn_gains(
        self, rows: NDArray[np.intp], power: Powers, signal: Powers, noise: Powers, absence: Powers
    ) -> Powers:
        """The factor by which each node's gain has changed, shaped to scale its cells."""
        clear = (signal > _CLEAR_SNR * ranked(noise, 1)) & (absence < 2)
        weights = np.where(clear, _weights(noise, absence), 0.0)
        # |a - b|^2 = |a|^2 + |b|^2 - 2 Re(a b*), so the powers hold each node's correlation.
        shared = (weights * (power + signal - noise)).sum(axis=(1, 2), dtype=float) / 2
        whole = (weights * signal).sum(axis=(1, 2), dtype=float)
        before = self._gains[rows]
        after = before.copy()
        if (measured := (clear.sum(axis=(1, 2)) >= _LEAST_TILES) & (whole > 0)).sum() > 1:
            found = np.maximum(before[measured] * shared[measured] / whole[measured], 1e-3)
            found *= np.median(before[measured]) / np.median(found)
            after[measured] = np.clip(found, 1 / _GAIN_LIMIT, _GAIN_LIMIT)
        self._gains[rows] = after
        return np.asarray((after / before)[:, None, None])


def _nearest_distance(cells: Samples, absence: Powers) -> Powers:
    """A first measure of each node's noise, which holds even where most nodes have a collision."""
    nearest = np.full((len(cells), *(size // TILE for size in cells.shape[1:])), np.inf, np.float32)
    for node in range(len(cells) - 1):
        later = slice(node + 1, node + 1 + _COMPARED)
        apart = local_power(cells[later], cells[node]) + _TINY
        np.minimum(nearest[later], apart * absence[node], out=nearest[later])
        np.minimum(nearest[node], (apart * absence[later]).min(axis=0), out=nearest[node])
    return nearest


def _mean(cells: Samples, noise: Powers, absence: Powers) -> tuple[Samples, Powers]:
    """The mean, given each node's noise; and that noise again, as its distance from the mean."""
    mean = weighted_sum(cells, _weights(noise, absence))
    return mean, local_power(cells, mean)


def _weights(noise: Powers, absence: Powers) -> Powers:
    noise = (noise + _TINY) * absence
    usual = _ALIKE * ranked(noise, 1)
    weights = usual / np.maximum(noise, usual) / absence
    return np.asarray(weights / weights.sum(axis=0))
