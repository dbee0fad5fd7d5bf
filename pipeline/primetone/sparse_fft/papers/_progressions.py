"""Sums of tones on arithmetic progressions of samples, by the unequally spaced FFT of AAFFT 0.9.

On the samples start + stride j, tone f turns by f stride / n from each to the next. That is the
nearest frequency r / R of a grid, plus a small rest. The rest's exponential is a Taylor series in
j, and each of its terms is one FFT of length R (Iwen's thesis, equation 2.2).
"""

import math
from functools import lru_cache

import numpy as np

from primetone.sparse_fft._workspace import Doubles
from primetone.sparse_fft.papers._hash_to_bins import Integers, Values, phasors

# The thesis has R = 8 K and counts j from 0. Counting from the middle lets R be half as large.
_OVERSAMPLING = 4
_TERMS = 13  # the series' argument is at most pi / 8, so these leave 1e-15
FEWEST_FOR_FFT = 15  # tones: below this the thesis found direct sums faster


@lru_cache(maxsize=8)
def _taylor_weights(length: int) -> Doubles:
    """(j / R)^term / term!"""
    times = (np.arange(length) - length // 2) / (_OVERSAMPLING * length)
    return np.array([times**term / math.factorial(term) for term in range(_TERMS)])


class Progressions:
    """Rows of `length` samples, each with its own middle, that share a stride; and some tones."""

    def __init__(
        self, n: int, middles: Integers, stride: int, length: int, frequencies: Integers
    ) -> None:
        steps, self._size = np.arange(length) - length // 2, _OVERSAMPLING * length
        self.places = (middles[:, None] + stride * steps) % n
        self._at_middles = phasors(middles[:, None] * frequencies, n)
        permuted = frequencies * stride % n
        self._direct = len(frequencies) < FEWEST_FOR_FFT
        if self._direct:
            self._waves = phasors(permuted[:, None] * steps, n)
            return
        nearest = (permuted * self._size + n // 2) // n
        rests = (permuted * self._size - nearest * n) * (1j * math.tau / n)
        self._powers = np.vander(rests, _TERMS, increasing=True).T
        self._cells = np.arange(_TERMS)[:, None] * self._size + nearest % self._size
        self._steps, self._weights = steps % self._size, _taylor_weights(length)

    def synthesise(self, amplitudes: Values) -> Values:
        """The tones' sum at `places`."""
        middles = self._at_middles * amplitudes
        if self._direct:
            return np.asarray(np.einsum("rf,fj->rj", middles, self._waves))
        sums = np.empty(self.places.shape, np.complex128)
        for row, values in enumerate(middles):
            grid = np.zeros((_TERMS, self._size), np.complex128)
            np.add.at(grid.ravel(), self._cells.ravel(), (self._powers * values).ravel())
            np.fft.ifft(grid, norm="forward", out=grid)
            sums[row] = (grid[:, self._steps] * self._weights).sum(axis=0)
        return sums

    def analyse(self, samples: Values) -> Values:
        """Equation 2.1: the first row's estimate of each tone's amplitude."""
        if self._direct:
            sums = np.einsum("fj,j->f", self._waves.conj(), samples[0])
        else:
            grid = np.zeros((_TERMS, self._size), np.complex128)
            grid[:, self._steps] = self._weights * samples[0]
            sums = (np.fft.fft(grid, out=grid).ravel()[self._cells] * self._powers.conj()).sum(0)
        return np.asarray(sums * self._at_middles[0].conj() / samples.shape[1])
