"""Streams as cells in time and frequency: a short-time FFT that inverts exactly."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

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


def local_power(cells: Samples) -> Powers:
    """The mean power around each tile, from about twelve independent cells."""
    power = np.abs(cells)
    power *= power
    power = power[:, ::TILE] + power[:, 1::TILE]
    power = power[..., ::TILE] + power[..., 1::TILE]
    power = 2 * power + np.roll(power, 1, axis=2) + np.roll(power, -1, axis=2)
    edged = np.concatenate([power[:, :1], power, power[:, -1:]], axis=1)
    return np.asarray((2 * power + edged[:, :-2] + edged[:, 2:]) / np.float32(16 * TILE**2))


def weigh(cells: Samples, weights: Powers) -> Samples:
    """Each cell times its tile's weight."""
    nodes, slices, _ = cells.shape
    numbers = cells.view(np.float32).reshape(nodes, slices // TILE, TILE, -1)
    weighed = numbers * np.repeat(weights, 2 * TILE, axis=2)[:, :, None]
    return np.asarray(weighed.reshape(nodes, slices, -1).view(np.complex64))


def ranked(powers: Powers, rank: int) -> Powers:
    """The value of that rank among the nodes, from 0. Sorting so short an axis is far slower."""
    least = [np.full_like(powers[0], np.inf) for _ in range(rank + 1)]
    for row in powers:
        for place, kept in enumerate(least):
            least[place], row = np.minimum(kept, row), np.maximum(kept, row)
    return least[rank]
