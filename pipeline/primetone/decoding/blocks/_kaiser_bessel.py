"""The Kaiser-Bessel kernel, through which a padded FFT is read between its points.

The samples are first divided by the kernel's own transform. Each further tap takes about 15 dB off
the error.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

PADDING = 1.5
"""The FFT's length over the samples', at the least."""


def _shape(taps: int) -> float:
    return math.pi * math.sqrt((taps / PADDING * (PADDING - 0.5)) ** 2 - 0.8)


def kernel_weights(taps: int, fractions: NDArray[Any]) -> NDArray[np.float32]:
    """A row for each place so far past a point. The taps start `taps / 2 - 1` points earlier."""
    away = np.arange(taps) + 1 - taps // 2 - fractions[:, None]
    return np.i0(_shape(taps) * np.sqrt(1 - (2 * away / taps) ** 2)).astype(np.float32)


def kernel_correction(taps: int, count: int, length: int) -> NDArray[np.float32]:
    """For `count` samples, with their middle as time 0, in an FFT of this length."""
    turns = taps * (np.arange(count) - count // 2) / length
    root = np.sqrt(_shape(taps) ** 2 - (np.pi * turns) ** 2)
    return np.asarray(root / np.sinh(root) / taps, np.float32)
