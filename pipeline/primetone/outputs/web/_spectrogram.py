"""A spectrogram of any box in time and frequency, from samples at any rate."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from primetone.decoding._estimate import SILENCE_DB


class Box(NamedTuple):
    low: float
    """In Hz from the samples' 0 Hz. Beyond their rate, it shows what folds to that place."""
    high: float
    start: float
    """In seconds from the first sample."""
    stop: float


def spectrogram(
    samples: NDArray[Any], rate: float, box: Box, rows: int, columns: int
) -> NDArray[np.float64]:
    """Levels on a tone's scale, at the middles of the box's cells, by rising frequency and time."""
    width, duration = box.high - box.low, box.stop - box.start
    narrow, narrow_rate = _move(samples, rate, (box.low + box.high) / 2, 4 * width)
    # The window's length shares the blur between the two axes of a picture twice as wide as tall.
    length = min(max(round(3.6 * math.sqrt(width * duration)), 16), 4 * rows) | 1
    window = np.hanning(length + 2)[1:-1]
    looks = max(math.ceil(2 * duration * narrow_rate / (columns * length)), 1)
    middles = box.start + duration * (np.arange(columns * looks) + 0.5) / (columns * looks)
    places = (
        np.rint(middles * narrow_rate).astype(np.intp)[:, None] + np.arange(length) - length // 2
    )
    inside = (places >= 0) & (places < len(samples) / rate * narrow_rate)
    pieces = narrow.take(places, mode="clip") * inside * (window / window.sum()).astype(np.float32)
    offsets = width * ((np.arange(rows) + 0.5) / rows - 0.5)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length), offsets) / narrow_rate)
    power = np.abs(pieces @ waves.astype(np.complex64)) ** 2
    power = power.reshape(columns, looks, rows).mean(axis=1, dtype=float)
    levels: NDArray[np.float64] = 10 * np.log10(np.maximum(power.T, 10 ** (SILENCE_DB / 10)))
    return levels


def _move(
    samples: NDArray[Any], rate: float, center: float, wanted: float
) -> tuple[NDArray[np.complex64], float]:
    """IQ about `center` at `wanted` samples/s or a little more, and its exact rate."""
    turns = center / rate % 1 * np.arange(len(samples))
    mixed = (samples * np.exp(-2j * np.pi * turns)).astype(np.complex64)
    if samples.dtype.kind == "f":
        mixed *= 2
    length = 1 << len(samples).bit_length()
    count = math.ceil(length * wanted / rate)
    bins = fft.ifftshift(np.arange(count) - count // 2)
    spectrum = fft.fft(mixed, length, norm="forward").take(bins, mode="wrap")
    return fft.ifft(spectrum, norm="forward").astype(np.complex64), count * rate / length
