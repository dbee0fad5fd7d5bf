"""Between a block's samples and sinusoids at any frequencies: a non-uniform FFT.

A node's clock error puts every frequency between its bins, so a plain FFT will not do. The samples
are padded, and their spectrum is read or written through a Kaiser-Bessel kernel, whose own
transform is divided out of the samples.
"""

import cmath
import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from primetone.decoding.blocks._kaiser_bessel import PADDING, kernel_correction, kernel_weights
from primetone.jit._compile import kernel

Samples = NDArray[np.complex64]

_TAPS, _PHASES = 6, 4096  # these keep the error about 70 dB under the signal
_WEIGHTS = kernel_weights(_TAPS, (np.arange(_PHASES) + 0.5) / _PHASES)


class PaddedSpectrum:
    """Of `count` samples. Frequencies are in cycles a sample, and phases are at the first."""

    def __init__(self, count: int, samples: NDArray[Any] | None = None) -> None:
        """Silence, if there are no `samples`."""
        self._count, self._middle = count, count // 2
        size = fast_length(max(math.ceil(PADDING * count), 2 * _TAPS))
        self._correction = _correction(count, size)
        self._points: Samples = np.zeros(size, np.complex64)
        if samples is not None:
            middle, corrected = self._middle, samples * self._correction
            self._points[: count - middle] = corrected[middle:]
            self._points[size - middle :] = corrected[:middle]
            self._points = fft.fft(self._points, overwrite_x=True)

    def read(self, first: float, step: float, count: int, delay: float = 0.0) -> Samples:
        """The samples' Fourier sum at `first + k * step`, times `exp(-2j pi k step delay)`."""
        values = np.empty(count, np.complex64)
        gain, turn = _phasor(-first * self._middle), _phasor(-step * (self._middle + delay))
        _read(self._points, values, first % 1, step, gain, turn, _WEIGHTS)
        return values

    def add(
        self, values: Samples, first: float, step: float, gain: complex = 1, lead: float = 0.0
    ) -> None:
        """Add a sinusoid at each `first + k * step`, times `gain * exp(2j pi k step lead)`."""
        gain, turn = gain * _phasor(first * self._middle), _phasor(step * (self._middle + lead))
        values = np.require(values, np.complex64, ("C", "W"))
        _add(self._points, values, first % 1, step, complex(gain), turn, _WEIGHTS)

    def samples(self) -> Samples:
        """The sum of the sinusoids that were added."""
        padded, middle = fft.ifft(self._points, norm="forward"), self._middle
        joined = np.concatenate([padded[len(padded) - middle :], padded[: self._count - middle]])
        return np.asarray(joined * self._correction)

    def noise_power(self) -> float:
        """In a sample. The lower quartile of the spectrum sees past the signals in it."""
        powers = np.abs(self._points[:: len(self._points) // 2048 + 1]).astype(float) ** 2
        rank, energy = len(powers) // 4, float(self._correction @ self._correction)
        return float(np.partition(powers, rank)[rank]) / -math.log(0.75) / energy


def fast_length(least: int) -> int:
    """With factors of 2, 3 and 5 alone, which are the quickest."""
    return int(fft.next_fast_len(least, real=True))


def _phasor(turns: float) -> complex:
    return cmath.exp(2j * math.pi * (turns % 1))


@lru_cache(maxsize=128)
def _correction(count: int, size: int) -> NDArray[np.float32]:
    return kernel_correction(_TAPS, count, size)


@kernel(allocates=False)
def _read(
    points: Samples,
    values: Samples,
    first: float,
    step: float,
    gain: complex,
    turn: complex,
    weights: NDArray[np.float32],
) -> None:
    size = len(points)
    for k in range(len(values)):
        cycles = first + k * step
        place = np.int64((cycles - np.floor(cycles)) * size * _PHASES)
        row, at = place % _PHASES, place // _PHASES + 1 - _TAPS // 2
        real = imag = np.float32(0)
        for tap in range(_TAPS):
            point = points[at + tap - size if at + tap >= size else at + tap]
            real += weights[row, tap] * point.real
            imag += weights[row, tap] * point.imag
        values[k] = complex(real, imag) * gain
        gain *= turn


@kernel(allocates=False)
def _add(
    points: Samples,
    values: Samples,
    first: float,
    step: float,
    gain: complex,
    turn: complex,
    weights: NDArray[np.float32],
) -> None:
    size = len(points)
    for k in range(len(values)):
        cycles = first + k * step
        place = np.int64((cycles - np.floor(cycles)) * size * _PHASES)
        row, at = place % _PHASES, place // _PHASES + 1 - _TAPS // 2
        value = np.complex64(values[k] * gain)
        for tap in range(_TAPS):
            points[at + tap - size if at + tap >= size else at + tap] += weights[row, tap] * value
        gain *= turn
