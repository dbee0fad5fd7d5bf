"""Samples taken at uneven positions, rebuilt on whole-numbered ones.

Interpolating between neighbours weakens a fast tone and gives it images. So each windowed block
is fitted with its strongest frequencies first, under a threshold that falls to the noise, as in
seismic trace interpolation. What the fit leaves over is added back, scaled by the share of
samples present, so that weak lines and noise keep their level too.

The sums over uneven positions are non-uniform FFTs. The fit's normal matrix is Toeplitz, so one
step of it is a product on a grid twice as fine.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = Callable[[int, int], tuple[Floats, Floats]]
"""The ascending positions in a half-open range, and their values, a column for I and for Q."""

# A block resolves some 50 lines at once, and is still short enough to follow a changing signal.
_SHORTEST_BLOCK, _LONGEST_BLOCK = 64, 512
_BATCH = 1 << 15
"""Positions rebuilt at a time, which keeps the arrays in the processor's cache."""
# The "exponential of semicircle" kernel, on a grid four times as fine: errors are under 1e-5.
_FINE, _TAPS, _SHAPE = 4, 6, 13.8
_FALL = 0.7
"""The threshold's ratio per step. Losing every third row makes images half as high as a tone."""
_MOST_STEPS = 36
"""By then the threshold is 110 dB down, which is single precision's floor."""
_CLEAR_OF_NOISE = 3.0
"""Noise passes this multiple of its median magnitude in one bin in 500."""
_LARGEST_GAIN = 1.5
"""The fit diverges from a gain of 2."""


def resampled(rows: Rows, count: int) -> Iterator[Floats]:
    """The values at positions 0 to `count - 1`, in pieces. Rows exist only about that range."""
    block = int(np.clip(1 << (count - 1).bit_length(), _SHORTEST_BLOCK, _LONGEST_BLOCK))
    hop = block // 2
    pending: Floats | float = 0.0
    for start in range(-hop, count, _BATCH):
        blocks = -(-min(_BATCH, count - start) // hop)
        positions, values = rows(start, start + (blocks + 1) * hop)
        batch = _Batch(positions - start, block, blocks, (-start, count - start))
        rebuilt = np.stack([batch.rebuild(column) for column in values.T], axis=-1)
        joined = rebuilt[:, :hop]
        joined[0] += pending
        joined[1:] += rebuilt[:-1, hop:]
        pending = rebuilt[-1, hop:]
        yield joined.reshape(blocks * hop, -1)[max(-start, 0) : count - start]


class _Batch:
    """Blocks that overlap by half, under Hann windows, which add up to 1."""

    def __init__(self, positions: Floats, size: int, count: int, run: tuple[int, int]) -> None:
        self._size, self._count, hop = size, count, size // 2
        # Rows that crowd together share the weight of one.
        spacing = np.minimum(np.diff(positions, prepend=-np.inf, append=np.inf), 1)
        later = (positions // hop).astype(np.intp)
        owners = np.concatenate([later - 1, later])
        (kept,) = np.nonzero((owners >= 0) & (owners < count))
        self._owners, self._rows = owners[kept], kept % max(len(positions), 1)
        self._weights = ((spacing[1:] + spacing[:-1]) / 2)[self._rows]
        within = positions[self._rows] - hop * self._owners
        self._tapers = _hann(within, size)

        taps = np.arange(_TAPS)[:, None] + np.ceil(_FINE * within - _TAPS / 2).astype(np.intp)
        self._kernel = _kernel((taps - _FINE * within).astype(np.float32))
        self._cells = (taps & _FINE * size - 1) + _FINE * size * self._owners
        comb = self._transform(self._weights, size + 1)
        self._density = np.fft.irfft(comb, 2 * size).astype(np.float32) * 2

        places = hop * np.arange(count)[:, None] + np.arange(size)
        self._window = _hann(np.arange(size, dtype=np.float64), size)
        due = ((places >= run[0]) & (places < run[1])) @ self._window
        self._present = self._sums(self._weights * self._tapers) + 1e-9
        # Where a block holds only a run's last few rows, their share says little.
        self._gains = ((due + 1) / (self._present + 1)).astype(np.float32)[:, None]

    def rebuild(self, values: Floats) -> Floats:
        """Each block's windowed samples."""
        weights, values = self._weights * self._tapers, values[self._rows]
        # Gravity or a converter's offset would use up single precision's range.
        means = self._sums(weights * values) / self._present
        seen = self._transform(weights * (values - means[self._owners]), self._size // 2 + 1)
        scales = np.maximum(abs(seen).max(axis=1, keepdims=True), 1e-300)
        spectra = self._fit((seen / scales).astype(np.complex64)) * scales
        return np.asarray(np.fft.irfft(spectra, self._size) + means[:, None] * self._window)

    def _fit(self, seen: NDArray[np.complex64]) -> NDArray[np.complex64]:
        model, left = np.zeros_like(seen), seen
        gains = np.minimum(self._gains, _LARGEST_GAIN)
        middle, settled = seen.shape[1] // 2, 0
        for step in range(1, _MOST_STEPS + 1):
            model += gains * left
            sizes = abs(model)
            floors = _CLEAR_OF_NOISE * np.partition(sizes, middle, axis=1)[:, middle, None]
            threshold = gains * _FALL**step
            model *= sizes > np.maximum(floors, threshold)
            left = seen - self._as_seen(model)
            settled += bool((floors > threshold).all())
            if settled > 2:
                break
        return np.asarray(model + self._gains * left)

    def _as_seen(self, model: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """The spectrum that these rows would give of the model."""
        padded = np.zeros((self._count, self._size + 1), np.complex64)
        padded[:, : model.shape[1]] = model
        padded[:, model.shape[1] - 1] /= 2  # Nyquist's bin stands for both signs
        seen = np.fft.rfft(np.fft.irfft(padded) * self._density)
        return np.asarray(seen[:, : model.shape[1]], np.complex64)

    def _sums(self, terms: Floats) -> Floats:
        return np.bincount(self._owners, terms, self._count).astype(np.float64)

    def _transform(self, terms: Floats, bins: int) -> NDArray[np.complex128]:
        """For each block, the sum of `terms * exp(-2j * pi * bin * position / size)`."""
        cells = _FINE * self._size
        spread = np.bincount(
            self._cells.ravel(), (self._kernel * terms).ravel(), self._count * cells
        )
        spectra = np.fft.rfft(spread.reshape(self._count, cells))[:, :bins]
        return np.asarray(spectra / _kernel_gains(self._size)[:bins], np.complex128)


def _hann(positions: Floats, size: int) -> Floats:
    return np.sin(np.pi / size * positions) ** 2


def _kernel(offsets: NDArray[np.float32]) -> NDArray[np.float32]:
    inside = np.maximum(1 - (offsets * (2 / _TAPS)) ** 2, 0)
    return np.asarray(np.exp(_SHAPE * (np.sqrt(inside) - 1)))


@cache
def _kernel_gains(size: int) -> Floats:
    offsets, step = np.linspace(-_TAPS / 2, _TAPS / 2, 97, retstep=True)
    turns = np.outer(np.arange(size + 1), offsets) / (_FINE * size)
    return np.asarray(np.cos(2 * np.pi * turns) @ _kernel(offsets.astype(np.float32)) * step)
