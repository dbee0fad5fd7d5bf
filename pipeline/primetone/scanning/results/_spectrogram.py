"""The picture behind a plot: part of a recording's band over time, at a bounded cost."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.recordings._recording import Capture, Recording

COLUMNS, ROWS = 1000, 500
_MOST_SAMPLES = 1 << 25
"""About a second's work. Of a longer recording, each column shows only its first samples."""
_SHORTEST, _LONGEST = 16, 1 << 15


def spectrogram(recording: Recording, low: float, high: float) -> NDArray[np.float64]:
    """In dB, from `low` to `high` Hz by rows; NaN where there are no samples."""
    count, rate = len(recording.samples), recording.rate
    # This length blurs as many pixels of time as of frequency.
    balanced = math.sqrt(count / COLUMNS * rate / (high - low) * ROWS) * 2
    size = int(np.clip(2 ** round(math.log2(balanced)), _SHORTEST, _LONGEST))
    picture = np.full((ROWS, COLUMNS), np.nan)
    for capture in recording.captures:
        columns = range(capture.start * COLUMNS // count, -(-capture.stop * COLUMNS // count))
        length = min(size, capture.stop - capture.start)
        if length < _SHORTEST:
            continue
        window = np.kaiser(length, 8).astype(np.float32)
        edges = (np.linspace(low, high, ROWS + 1) - (capture.center or 0)) / rate
        least = -0.5 if recording.samples.is_complex else 0.0
        inside = (edges[1:] > least) & (edges[:-1] < 0.5)
        points = np.clip(np.rint(edges * 2 * length).astype(int) + length, 0, 2 * length - 1)
        for column in columns:
            span = (column * count // COLUMNS, (column + 1) * count // COLUMNS)
            power = _power(recording, capture, span, window)
            # A row shows the highest of its points, so that no thin line is lost.
            rows = np.maximum.reduceat(power, points)[:-1]
            picture[inside, column] = 10 * np.log10(rows[inside] + 1e-30)
    return picture


def _power(
    recording: Recording, capture: Capture, span: tuple[int, int], window: NDArray[np.float32]
) -> NDArray[np.float64]:
    """From minus to plus Nyquist, at two points a bin."""
    length = len(window)
    start = int(np.clip(span[0] - length // 2, capture.start, capture.stop - length))
    extent = min(span[1] - span[0], _MOST_SAMPLES // COLUMNS // 4)
    samples = recording.samples.read(start, min(start + length + extent, capture.stop))
    segments = sliding_window_view(np.nan_to_num(samples, posinf=0, neginf=0), length)
    spectra = np.fft.fft(segments[:: length // 2] * window, 2 * length)
    power = (abs(spectra).astype(np.float64) ** 2).mean(axis=0)
    return np.asarray(np.fft.fftshift(power) / float(window.sum()) ** 2)
