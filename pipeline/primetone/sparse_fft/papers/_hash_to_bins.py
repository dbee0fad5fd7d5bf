"""HashToBins of Hassanieh, Indyk, Katabi and Price, "Nearly Optimal Sparse Fourier Transform".

It permutes the spectrum by f -> sigma (f - b) mod n, filters it with a flat window into a few
bins, and subtracts the tones already known in those bins. As elsewhere, x[t] = sum a_f w^(f t)
with w = exp(2 pi i / n). The bins need not divide n, so any length will do.
"""

import math
import random
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import kernel
from primetone.jit._lanes import WIDTH, imag, join, real, splat
from primetone.jit._phases import root_of_unity
from primetone.jit._pointers import as_doubles, load, pointer, scratch, store
from primetone.sparse_fft._search import LEAST_POWER, MOST_POWER, GiveUp, Search
from primetone.sparse_fft._source import Source, read_sample
from primetone.sparse_fft._workspace import Doubles
from primetone.sparse_fft.hashing._flat_window import reach, taps_at
from primetone.sparse_fft.hashing._hashes import random_stride

Integers = NDArray[np.int64]
Values = NDArray[np.complex128]

# The paper's alpha: the share of each bin over which the gain falls from 1 to 0.
_SLOPE = 0.5
_WIDTH = 1 - _SLOPE / 2
# About the mean squared gain.
PASSED_POWER = 0.73
# Products of two indices must fit in 64 bits.
LONGEST = 2**31


class Sparse(NamedTuple):
    """The paper's z: distinct frequencies, rising, and their amplitudes."""

    frequencies: Integers
    amplitudes: Values

    def plus(self, frequencies: Integers, amplitudes: Values) -> "Sparse":
        distinct, places = np.unique(np.append(self.frequencies, frequencies), return_inverse=True)
        sums = np.zeros(len(distinct), np.complex128)
        np.add.at(sums, places, np.append(self.amplitudes, amplitudes))
        return Sparse(distinct, sums)

    def only(self, keep: NDArray[np.bool_] | Integers) -> "Sparse":
        return Sparse(self.frequencies[keep], self.amplitudes[keep])


NOTHING = Sparse(np.empty(0, np.int64), np.empty(0, np.complex128))


@kernel(ordered=True)
def _fold(
    source: Source, start: int, sigma: int, turn: int, taps: Doubles, folded: Doubles
) -> None:
    """Add taps[i] x[start + sigma t] w^(-turn t) to folded[:, t mod bins], t centred on 0."""
    n, bins, half = source.n, folded.shape[1], taps.size // 2
    staged, sums = scratch(), pointer(folded)
    numbers, index = as_doubles(staged), (start - half * sigma) % n
    for first in range(0, taps.size, WIDTH):
        for place in range(WIDTH):
            sample = read_sample(source, index)
            numbers[place], numbers[WIDTH + place] = sample.real, sample.imag
            numbers[2 * WIDTH + place] = first + place - half
            index += sigma - n if index + sigma >= n else sigma
        wave = root_of_unity(staged[2], splat(-turn), float(n)) * load(pointer(taps), first)
        wave *= join(staged[0], staged[1])
        row = first & bins - 1
        store(sums, row, load(sums, row) + real(wave))
        store(sums, bins + row, load(sums, bins + row) + imag(wave))


def _blur(depth: float) -> float:
    return _SLOPE / (4 * depth)


@lru_cache(maxsize=8)
def _taps(bins: int, depth: float) -> Doubles:
    half = reach(_blur(depth), depth) * bins
    return taps_at(np.arange(-half, half) / bins, _blur(depth), _WIDTH) / bins


def phasors(numerators: Integers, n: int) -> Values:
    return np.asarray(np.exp(1j * math.tau / n * ((numerators + n // 2) % n - n // 2)))


@dataclass(frozen=True)
class Permutation:
    """One choice of sigma and b, with a window of `bins` bins (a power of two, from 16)."""

    search: Search
    bins: int
    depth: float  # the window leaks about exp(-depth^2 / 2): the paper's delta
    sigma: int
    b: int

    @classmethod
    def draw(cls, search: Search, bins: int, depth: float) -> "Permutation":
        n = search.problem.n
        if not 2 * reach(_blur(depth), depth) * bins <= n <= LONGEST:
            raise GiveUp
        generator = random.Random(search.next_seed())
        return cls(search, bins, depth, random_stride(n, generator), generator.randrange(n))

    def place(self, frequencies: Integers) -> tuple[Integers, Doubles]:
        """The bin of each frequency, and the window's gain for it."""
        from scipy.special import ndtr  # slow to import, and the default method never needs it

        n = self.search.problem.n
        scaled = self.sigma * ((frequencies - self.b) % n) % n * self.bins
        nearest = (scaled + n // 2) // n
        offsets = np.abs(scaled - nearest * n) / n
        return nearest % self.bins, ndtr((_WIDTH / 2 - offsets) / _blur(self.depth))

    def frequency_at(self, permuted: Integers) -> Integers:
        """The f for which sigma f is `permuted`."""
        n = self.search.problem.n
        return permuted % n * pow(self.sigma, -1, n) % n

    def pattern(self, frequencies: Integers, a: int) -> Values:
        n = self.search.problem.n
        return phasors(self.sigma * a % n * frequencies, n)

    def hash_to_bins(self, known: Sparse, a: int) -> Values:
        """Bin j is the sum over its tones of (x - known)_f gain(f) w^(sigma a f)."""
        search, n = self.search, self.search.problem.n
        taps, folded = _taps(self.bins, self.depth), np.zeros((2, self.bins))
        _fold(search.source, self.sigma * a % n, self.sigma, self.sigma * self.b % n, taps, folded)
        search.samples += len(taps)
        if not LEAST_POWER**0.5 < np.abs(folded).max() < MOST_POWER**0.5:
            raise GiveUp
        table = np.fft.fft(folded[0] + 1j * folded[1])
        bins, gains = self.place(known.frequencies)
        np.subtract.at(table, bins, known.amplitudes * gains * self.pattern(known.frequencies, a))
        return table
