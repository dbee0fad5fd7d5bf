"""Streams as cells in time and frequency: a short-time FFT that inverts exactly."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from primetone.jit._compile import kernel
from primetone.rebuilding.dsp._gridding import Samples

Powers = NDArray[np.float32]

TILE = 2
"""Powers are pooled over this many slices and bins, and then smoothed over their neighbours."""


class Cells:
    """Sine windows of `width` samples that half overlap. White noise keeps its power."""

    def __init__(self, width: int) -> None:
        self.width, self.hop = width, width // 2
        window = np.sin(np.pi * (np.arange(width) + 0.5) / width)
        self._analysis = (window / np.sqrt(self.hop)).astype(np.float32)
        self._synthesis = (window * np.sqrt(self.hop)).astype(np.float32)

    def slices(self, streams: NDArray[Any]) -> NDArray[Any]:
        """The samples under each window, shaped (node, slice, sample), in whole tiles."""
        nodes, length = streams.shape
        count = -(-(length + self.hop) // (TILE * self.hop)) * TILE
        padded = np.zeros((nodes, (count + 1) * self.hop), streams.dtype)
        padded[:, self.hop : self.hop + length] = streams
        return sliding_window_view(padded, self.width, axis=1)[:, :: self.hop]

    def split(self, streams: Samples) -> Samples:
        return np.asarray(fft.fft(self.slices(streams) * self._analysis, overwrite_x=True))

    def join(self, cells: Samples, length: int) -> Samples:
        """The streams again, which destroys `cells`."""
        parts = fft.ifft(cells, overwrite_x=True)
        parts *= self._synthesis
        joined = parts[..., :-1, self.hop :] + parts[..., 1:, : self.hop]
        return np.asarray(joined.reshape(*cells.shape[:-2], -1)[..., :length])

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
    power = 2 * power + np.roll(power, 1, axis=2) + np.roll(power, -1, axis=2)
    edged = np.concatenate([power[:, :1], power, power[:, -1:]], axis=1)
    return np.asarray((2 * power + edged[:, :-2] + edged[:, 2:]) / np.float32(16 * TILE**2))


def weighted_sum(cells: Samples, weights: Powers) -> Samples:
    """Over the nodes, of each cell times its tile's weight."""
    total = np.zeros(cells.shape[1:], np.complex64)
    _add_weighted(cells.view(np.float32), weights, total.view(np.float32))
    return total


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
