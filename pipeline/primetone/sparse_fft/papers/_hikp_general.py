"""Algorithms 4.1 and 4.2 of Hassanieh, Indyk, Katabi and Price, for any spectrum.

The estimate z is meant to satisfy  |X - z| <= (1 + epsilon) Err(X, k) + delta |X|  in the l2 norm,
where Err is the error of the best k terms. The paper leaves its constants open; those here are
practical ones, held against the bound in tests, and far below what its proof would ask.
"""

import math
import random

import numpy as np

from primetone.sparse_fft._dense import largest
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import GiveUp, Search
from primetone.sparse_fft._workspace import Doubles
from primetone.sparse_fft.hashing._hashes import window_bins
from primetone.sparse_fft.papers._hash_to_bins import (
    NOTHING,
    PASSED_POWER,
    Integers,
    Permutation,
    Sparse,
)

EPSILON = 0.5
DELTA = 1e-7

_DEPTH = 6.0  # deviations: the window then leaks 1.5e-8, under DELTA
_BINS_PER_TONE = 4  # over epsilon: a tone is alone in its bin in 3 hashes of 4 or more
_VOTES = 5  # the paper's R_loc
_ESTIMATES = 7  # R_est
_CHECKS = 5  # hashes: their median outvotes two unlucky ones
_AGREEMENT = 0.2  # s: a vote is cast within this many half turns


def _locate_inner(
    hashed: Permutation, known: Sparse, lows: Doubles, width: float, generator: random.Random
) -> Doubles:
    """Narrow each bin's region of `width` to 4 of its log n parts; NaN where no part wins."""
    n = hashed.search.problem.n
    parts = _parts(n)
    middles = lows[:, None] + (np.arange(parts) + 0.5) * (width / parts)
    votes, misses = np.zeros(middles.shape), np.zeros(middles.shape)
    least = math.ceil(_AGREEMENT * n * parts / (4 * width))
    for _ in range(_VOTES):
        a, beta = generator.randrange(n), generator.randint(least, 2 * least)
        moved = hashed.hash_to_bins(known, a + beta) * hashed.hash_to_bins(known, a).conj()
        turns = np.angle(moved)[:, None] / math.tau - beta * hashed.sigma * hashed.b % n / n
        turns = turns - middles * (beta / n)
        miss = np.abs(turns - np.rint(turns))
        votes += miss < _AGREEMENT / 2
        misses += miss
    # The paper takes the first part with a majority; the closest of them is right more often.
    best = np.where(votes > _VOTES / 2, misses, np.inf).argmin(axis=1)
    won = votes.max(axis=1) > _VOTES / 2
    return np.where(won, lows + (best - 1.5) * (width / parts), np.nan)


def _parts(n: int) -> int:
    return max(n.bit_length(), 16)


def _locate_signal(search: Search, known: Sparse, bins: int) -> Integers:
    """The frequency of the tone that dominates each bin, by a search of log n branches a step."""
    n = search.problem.n
    hashed, generator = Permutation.draw(search, bins, _DEPTH), random.Random(search.next_seed())
    width = n / bins
    lows = (np.arange(bins) - 0.5) * width
    while width > 1 and not np.isnan(lows).all():
        lows = _locate_inner(hashed, known, lows, width, generator)
        width *= 4 / _parts(n)
    permuted = np.rint(lows[~np.isnan(lows)] + width / 2).astype(np.int64)
    return np.unique((hashed.frequency_at(permuted) + hashed.b) % n)


def _medians(estimates: Doubles) -> Doubles:
    """The median of each column, leaving out NaN; 0 where there is nothing else."""
    ordered, counts = np.sort(estimates, axis=0), (~np.isnan(estimates)).sum(axis=0)
    columns = np.arange(estimates.shape[1])
    low, high = ordered[(counts - 1) // 2, columns], ordered[counts // 2, columns]
    return np.where(counts > 0, (low + high) / 2, 0.0)


def _estimate_values(
    search: Search, known: Sparse, frequencies: Integers, bins: int, most: int
) -> Sparse:
    """The `most` largest of what `known` lacks at `frequencies`, each a median over hashes."""
    generator = random.Random(search.next_seed())
    estimates = np.empty((_ESTIMATES, len(frequencies)), np.complex128)
    for row in estimates:
        hashed, a = Permutation.draw(search, bins, _DEPTH), generator.randrange(search.problem.n)
        places, gains = hashed.place(frequencies)
        values = hashed.hash_to_bins(known, a)[places] * hashed.pattern(frequencies, a).conj()
        row[:] = np.where(gains > 0.5, values / np.maximum(gains, 0.5), complex(np.nan, np.nan))
    return _strongest(
        Sparse(frequencies, _medians(estimates.real) + 1j * _medians(estimates.imag)), most
    )


def _strongest(tones: Sparse, most: int) -> Sparse:
    return tones.only(largest(np.abs(tones.amplitudes), most))


def _sparse_fft(search: Search, k: int, first_bins: float) -> Sparse:
    known = NOTHING
    for number in range(4 + k.bit_length()):
        bins = window_bins(first_bins / (1 + number / 2))
        located = _locate_signal(search, known, bins)
        known = known.plus(*_estimate_values(search, known, located, bins, 3 * (k >> number) + 3))
    # The paper returns all it has gathered. To return k, first make the ranking as good as can be.
    bins, known = window_bins(first_bins), _strongest(known, 3 * k)
    for _ in range(2):
        known = known.plus(*_estimate_values(search, known, known.frequencies, bins, 3 * k))
    known = _strongest(known, k)
    return known.only(np.abs(known.amplitudes) > DELTA / k * np.linalg.norm(known.amplitudes))


def _power_left(search: Search, known: Sparse, k: int, bins: int) -> float | None:
    """What fresh hashes leave; None if a tone stands out in them that should have been found."""
    tables = [Permutation.draw(search, bins, _DEPTH).hash_to_bins(known, 0) for _ in range(_CHECKS)]
    powers, found = np.abs(tables) ** 2, np.abs(known.amplitudes) ** 2
    weakest = found.min() if len(found) == k else 0.0
    allowed = 4 * weakest + 2 * math.log(bins) * powers.mean() + DELTA**2 * found.sum()
    if np.median(powers.max(axis=1)) > allowed:
        return None
    return float(powers.sum()) / (_CHECKS * PASSED_POWER)


def paper_general(search: Search, k: int) -> Found:
    first_bins = _BINS_PER_TONE * k / (search.problem.rtol or EPSILON)
    for bins in first_bins, 4 * first_bins:
        known = _sparse_fft(search, k, bins)
        left = _power_left(search, known, k, window_bins(bins))
        if left is not None:
            # The hashes judge what is left better than the runs of `vouch`, which favour the ends.
            return search.vouch("general", *known, any_signal=True)._replace(left=left)
    raise GiveUp
