"""Ways to hash a spectrum into a few bins, chosen ahead of the samples and cached.

With x[t] = sum a_f w^(f t) and w = exp(2 pi i / n), every hash gives a table

    table[bin, shift] = sum over f of  a_f gain(f, bin) w^(f shift)

Subsampling (`stride` = n / bins) puts tone f in bin f mod bins with gain 1. A flat window on
samples a random `stride` apart shares it between the two bins nearest f stride bins / n. That
costs more samples, but works for any n and splits tones that subsampling never can.

A *narrow* hash has 8 evenly spaced shifts, for Prony's method. A *wide* one has 8 clusters of 4
neighbouring shifts, ever further apart, to read a frequency digit by digit in noise.
"""

import bisect
import math
import random
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.sparse_fft.hashing._flat_window import gain_series, reach, taps_at
from primetone.sparse_fft.hashing._row_fft import FACTORS, RowFFT, row_fft

FEWEST_BINS = 16  # fewer save no time, and leave no empty bin to judge the noise by
WIDE_SHIFTS = 32

# Deviations of the Gaussian at which the window's leakage is below the rounding of doubles.
FULL_DEPTH = 8.2
_FIRST_RUNG = 12  # samples: a cluster of 4 predicts the phase three of its lengths away
# Subsampling pays as long as it needs at most this many times the bins of a window.
_WINDOW_PRICE = 6
_NONE = np.empty(0)


class Hash(NamedTuple):
    n: int
    bins: int
    stride: int
    shifts: NDArray[np.float64]
    fft: RowFFT
    samples: int
    # A narrow hash's shifts are stride (offset + step lane), and `inverse` undoes the stride.
    offset: int = 0
    step: int = 1
    inverse: int = 1
    taps: NDArray[np.float64] = _NONE  # of a window,
    series: NDArray[np.float64] = _NONE  # its `gain_series`,
    depth: float = math.inf  # and the deviations at which its Gaussian is cut


@lru_cache(maxsize=64)
def _smooth_divisors(n: int) -> list[int]:
    divisors = [1]
    for factor in FACTORS:
        powers = [factor**i for i in range(n.bit_length()) if n % factor**i == 0]
        divisors = [divisor * each for divisor in divisors for each in powers]
    return sorted(divisors)


def subsampled_bins(n: int, wanted: int, least_stride: int) -> int | None:
    """A divisor of n that is at least `wanted`, if one is small enough to beat a window."""
    divisors = _smooth_divisors(n)
    place = bisect.bisect_left(divisors, wanted)
    if place < len(divisors) and divisors[place] <= min(_WINDOW_PRICE * wanted, n // least_stride):
        return divisors[place]
    return None


def window_bins(wanted: float) -> int:
    return 1 << (max(math.ceil(wanted), FEWEST_BINS) - 1).bit_length()


def random_stride(n: int, generator: random.Random) -> int:
    """A stride that visits every sample, and so permutes the spectrum."""
    while math.gcd(stride := generator.randrange(1, n), n) != 1:
        pass
    return stride


def _line_start(limit: int, generator: random.Random) -> int:
    """A random index up to `limit` that starts a cache line in most of numpy's large arrays."""
    return generator.randrange(7, limit + 1, 8)


@lru_cache(maxsize=16)
def _window(bins: int, depth: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    blur = 0.5 / depth
    half = reach(blur, depth) * bins
    return taps_at(np.arange(-half, half) / bins, blur) / bins, gain_series(blur, depth)


@lru_cache(maxsize=16)
def _window_by_phase(bins: int) -> NDArray[np.float64]:
    """The full-depth taps, those that lie bins / 2 apart side by side."""
    return _window(bins, FULL_DEPTH)[0].reshape(-1, bins // 2).T.ravel()


def window_length(bins: int, depth: float = FULL_DEPTH) -> int:
    return 2 * reach(0.5 / depth, depth) * bins


@lru_cache(maxsize=64)
def narrow_subsampling(n: int, bins: int, seed: int) -> Hash:
    offset = _line_start(n // bins - 8, random.Random(seed))
    shifts = offset + np.arange(8.0)
    return Hash(n, bins, n // bins, shifts, row_fft(bins), 8 * bins, offset)


@lru_cache(maxsize=64)
def narrow_window(n: int, bins: int, seed: int) -> Hash:
    generator = random.Random(seed)
    stride, offset, step = random_stride(n, generator), generator.randrange(n), bins // 2
    shifts = np.array([stride * (offset + step * lane) % n for lane in range(8)], np.float64)
    window = _window_by_phase(bins), _window(bins, FULL_DEPTH)[1], FULL_DEPTH
    samples, inverse = window_length(bins) + 7 * step, pow(stride, -1, n)
    return Hash(n, bins, stride, shifts, row_fft(bins), samples, offset, step, inverse, *window)


def rung_ratio(span: float) -> float:
    """By how much each cluster of a wide hash is further out than the one before."""
    return math.pow(span / _FIRST_RUNG, 1 / 6)


def _ladder(span: float, generator: random.Random) -> NDArray[np.float64]:
    starts = [0]
    for rung in range(7):
        distance = _FIRST_RUNG * rung_ratio(span) ** rung * generator.uniform(0.85, 1.05)
        starts.append(max(4 * round(distance / 4), starts[-1] + 4))
    return np.array([start + i for start in starts for i in range(4)], np.float64)


@lru_cache(maxsize=64)
def wide_subsampling(n: int, bins: int, seed: int) -> Hash:
    generator, stride = random.Random(seed), n // bins
    shifts = _line_start(stride, generator) + _ladder(0.85 * stride, generator)
    return Hash(n, bins, stride, shifts, row_fft(bins), WIDE_SHIFTS * bins)


@lru_cache(maxsize=64)
def wide_window(n: int, bins: int, depth: float, seed: int) -> Hash:
    generator = random.Random(seed)
    stride = random_stride(n, generator)
    shifts = _line_start(n // 2, generator) + _ladder(0.4 * n, generator)
    taps, series = _window(bins, depth)
    fft, samples = row_fft(bins), WIDE_SHIFTS * len(taps)
    return Hash(n, bins, stride, shifts, fft, samples, taps=taps, series=series, depth=depth)
