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

from primetone.decoding.blocks._fft import padded_length, weighted_fft
from primetone.decoding.blocks._kaiser_bessel import PADDING, kernel_correction, kernel_weights
from primetone.jit._compile import inner, kernel

Samples = NDArray[np.complex64]

_TAPS, _PHASES = 6, 4096  # these keep the error about 70 dB under the signal
_WEIGHTS = kernel_weights(_TAPS, (np.arange(_PHASES) + 0.5) / _PHASES)
_LONGEST_QUICK = 1 << 20
"""Points. The decoder's FFT is several times as fast as SciPy's, but keeps 8 MB of tables here."""


class PaddedSpectrum:
    """Of `count` samples. Frequencies are in cycles a sample, and phases are at the first."""

    def __init__(self, count: int, samples: NDArray[Any] | None = None) -> None:
        """Silence, if there are no `samples`."""
        self._count, self._middle = count, count // 2
        least = math.ceil(PADDING * count)
        size = padded_length(least) if least <= _LONGEST_QUICK else fast_length(least)
        self._correction = _correction(count, size)
        self._points: Samples = (
            np.zeros(size, np.complex64)
            if samples is None
            else _centred_fft(np.require(samples, np.complex64, ("C", "W")), self._correction, size)
        )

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
        size, middle = len(self._points), self._middle
        if size > _LONGEST_QUICK:
            backwards = fft.fft(self._points)
        else:
            backwards = weighted_fft(self._points, np.ones(size, np.float32), size)
            backwards[1::2] *= -1  # That took the middle point for the first.
        later = backwards[: size + middle - self._count : -1]
        joined = np.concatenate([backwards[middle::-1], later])
        joined *= self._correction
        return joined

    def noise_power(self) -> float:
        """In a sample. The lower quartile of the spectrum sees past the signals in it."""
        powers = np.abs(self._points[:: len(self._points) // 2048 + 1]).astype(float) ** 2
        rank, energy = len(powers) // 4, float(self._correction @ self._correction)
        return float(np.partition(powers, rank)[rank]) / -math.log(0.75) / energy


def fast_length(least: int) -> int:
    """With factors of 2, 3 and 5 alone, which are the quickest."""
    return int(fft.next_fast_len(least, real=True))


def _centred_fft(samples: Samples, weights: NDArray[np.float32], size: int) -> Samples:
    """Weighted and padded, with the middle sample as time 0."""
    if size <= _LONGEST_QUICK:
        return weighted_fft(samples, weights, size)
    padded = np.roll(np.pad(samples * weights, (0, size - len(samples))), -(len(samples) // 2))
    return np.asarray(fft.fft(padded, overwrite_x=True))


def _phasor(turns: float) -> complex:
    return cmath.exp(2j * math.pi * (turns % 1))


@lru_cache(maxsize=128)
def _correction(count: int, size: int) -> NDArray[np.float32]:
    return kernel_correction(_TAPS, count, size)


@inner(inline=True)
def _taps_of(cycles: float, size: int) -> tuple[np.uint64, np.uint64]:
    """The row of weights, and the first point under them."""
    place = np.int64((cycles - np.floor(cycles)) * size * _PHASES)
    at = place // _PHASES + 1 - _TAPS // 2
    return np.uint64(place % _PHASES), np.uint64(at + size if at < 0 else at)


@inner(inline=True)
def _wrapped(at: np.uint64, tap: int, size: int) -> np.uint64:
    """Unsigned, so that the lesser is the one in range."""
    point = at + np.uint64(tap)
    return min(point, point - np.uint64(size))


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
        row, at = _taps_of(first + k * step, size)
        real = imag = np.float32(0)
        for tap in range(_TAPS):
            point = points[_wrapped(at, tap, size)]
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
        row, at = _taps_of(first + k * step, size)
        value = np.complex64(values[k] * gain)
        for tap in range(_TAPS):
            weight = weights[row, tap]
            points[_wrapped(at, tap, size)] += complex(weight * value.real, weight * value.imag)
        gain *= turn
