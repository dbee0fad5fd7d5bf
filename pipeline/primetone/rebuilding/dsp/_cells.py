"""Streams as cells in time and frequency: a short-time FFT that inverts exactly."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import Scales, analyse, scale_of, scales_up_to, synthesise
from primetone.jit._compile import kernel
from primetone.rebuilding.dsp._gridding import Samples

Powers = NDArray[np.float32]

TILE = 2
"""Powers are pooled over this many slices and bins, and then smoothed over their neighbours."""


class Cells:
    """Sine windows of `width` samples that half overlap. White noise keeps its power.

    They are the decoder's cells with time and frequency exchanged, so they hold conjugates.
    """

    def __init__(self, width: int) -> None:
        """16, or a power of two from 64."""
        self.width, self.hop, self._tables = width, width // 2, scales_up_to(width)

    def slices(self, streams: NDArray[Any]) -> NDArray[Any]:
        """The samples under each window, shaped (node, slice, sample), in whole tiles."""
        return sliding_window_view(self._padded(streams), self.width, axis=1)[:, :: self.hop]

    def split(self, streams: Samples) -> Samples:
        padded = self._padded(streams)
        cells = np.empty((len(padded), padded.shape[1] // self.hop - 1, self.width), np.complex64)
        _split(padded, self._tables, cells)
        return cells

    def join(self, cells: Samples, length: int) -> Samples:
        """One node's stream again."""
        return _join(cells, self._tables)[self.hop : self.hop + length]

    def _padded(self, streams: NDArray[Any]) -> NDArray[Any]:
        nodes, length = streams.shape
        count = -(-(length + self.hop) // (TILE * self.hop)) * TILE
        padded = np.zeros((nodes, (count + 1) * self.hop), streams.dtype)
        padded[:, self.hop : self.hop + length] = streams
        return padded

    def join_each(self, cells: Samples, weights: Powers, length: int) -> Samples:
        """Each node's stream, with its cells times their tiles' weights."""
        each = zip(cells[:, None], weights[:, None], strict=True)
        return np.array([self.join(weighted_sum(*node), length) for node in each])


def local_power(cells: Samples, about: Samples | None = None) -> Powers:
    """The mean power around each tile, from about twelve independent cells.

    With `about`, which is shaped like one node's cells, it is that of the distance from those.
    """
    nodes, slices, bins = cells.shape
    about = np.zeros((slices, bins), np.complex64) if about is None else about
    power = np.zeros((nodes, slices // TILE, bins // TILE), np.float32)
    _pool_distances(cells.view(np.float32), about.view(np.float32), power)
    _smooth_tiles(power)
    return power


def weighted_sum(cells: Samples, weights: Powers) -> Samples:
    """Over the nodes, of each cell times its tile's weight."""
    total = np.zeros(cells.shape[1:], np.complex64)
    _add_weighted(cells.view(np.float32), weights, total.view(np.float32))
    return total


@kernel()
def _split(padded: Samples, tables: Scales, cells: Samples) -> None:
    width = cells.shape[2]
    for node in range(len(padded)):
        analyse(padded[node], scale_of(tables, width), width // 2, cells[node])


@kernel()
def _join(cells: Samples, tables: Scales) -> Samples:
    return synthesise(cells, scale_of(tables, cells.shape[1]))


@kernel()
def _smooth_tiles(power: Powers) -> None:
    """Sums to means, weighted 1, 2, 1 each way. Frequency wraps round; time repeats its ends."""
    _, times, bins = power.shape
    across = np.empty((times, bins), np.float32)
    for node in power:
        for time in range(times):
            row, out = node[time], across[time]
            middle, following, inside = row[1:], row[2:], out[1:]
            for tile in range(bins - 2):
                inside[tile] = row[tile] + following[tile] + middle[tile] + middle[tile]
            out[0], out[-1] = 2 * row[0] + row[1] + row[-1], 2 * row[-1] + row[-2] + row[0]
        for time in range(times):
            before, after = across[max(time - 1, 0)], across[min(time + 1, times - 1)]
            row, out = across[time], node[time]
            for tile in range(bins):
                total = before[tile] + after[tile] + row[tile] + row[tile]
                out[tile] = total * np.float32(1 / (16 * TILE**2))


@kernel(allocates=False)
def _pool_distances(numbers: Powers, about: Powers, power: Powers) -> None:
    for node in range(len(numbers)):
        for time in range(len(about)):
            row, center, pooled = numbers[node, time], about[time], power[node, time // TILE]
            for tile in range(len(pooled)):
                total = np.float32(0)
                for part in range(2 * TILE):
                    at = np.uint64(2 * TILE * tile + part)
                    total += (row[at] - center[at]) * (row[at] - center[at])
                pooled[tile] += total


@kernel(allocates=False)
def _add_weighted(numbers: Powers, weights: Powers, total: Powers) -> None:
    for time in range(len(total)):
        for node in range(len(numbers)):
            row, shares, sums = numbers[node, time], weights[node, time // TILE], total[time]
            for tile in range(len(shares)):
                for part in range(2 * TILE):
                    at = np.uint64(2 * TILE * tile + part)
                    sums[at] += shares[tile] * row[at]


def ranked(powers: Powers, rank: int) -> Powers:
    """The value of that rank among the nodes, from 0. Sorting so short an axis is far slower."""
    least = [np.full_like(powers[0], np.inf) for _ in range(rank + 1)]
    for row in powers:
        for place, kept in enumerate(least):
            least[place], row = np.minimum(kept, row), np.maximum(kept, row)
    return np.asarray(least[rank])
