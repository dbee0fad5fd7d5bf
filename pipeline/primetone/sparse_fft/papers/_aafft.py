"""AAFFT 0.9, the greedy pursuit of Algorithm 2.1 in Iwen's thesis (FADFT-2 of Gilbert,
Muthukrishnan and Strauss).

Each round identifies energetic frequencies in what the terms so far leave, and then improves all
the coefficients by medians of estimates. The original takes 20 parameters. Here the length K of
its progressions grows whenever a round gains nothing, and the residual says when to stop.
"""

import math
import random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.sparse_fft._dense import largest
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import LEAST_POWER, MOST_POWER, RISK, GiveUp, Search
from primetone.sparse_fft.hashing._hashes import random_stride, window_bins
from primetone.sparse_fft.papers._hash_to_bins import LONGEST, NOTHING, Integers, Sparse, Values
from primetone.sparse_fft.papers._progressions import FEWEST_FOR_FFT, Progressions

_SAMPLES_PER_TONE = 4  # in a progression: an estimate then errs by a quarter of a tone's power
_SHORTEST = 32  # samples: a shorter progression saves no time
_COPIES = 5  # the thesis's E: their median outvotes two estimates that a collision spoiled
_MEDIAN_VARIANCE = 0.29  # of a median of 5 Gaussian estimates, over that of one
_SIGNIFICANT = 9.0  # a term's power over its variance: noise passes in 1 of 8,000
_PROGRESS = 0.6  # of the residual's energy, left by a round that gained: chance gives 0.8 or more
# A tone's power in its bin over the residual's, from which each bit is read right even if the box
# filter passes only 0.4 of it.
_SURELY_FOUND = 16.0
_MOST_ROUNDS = 200  # rounding is reached in 30, and K grows at most 26 times


class _Pursuit:
    def __init__(self, search: Search, x: NDArray[Any]) -> None:
        self.search, self.x, self.n = search, x, search.problem.n
        self.draw, self.terms = random.Random(search.next_seed()), NOTHING

    def residual(self, shifts: Integers, length: int) -> tuple[Progressions, int, Values]:
        """What the terms leave on a random progression at each shift; and its stride."""
        n, stride = self.n, random_stride(self.n, self.draw)
        middles = (self.draw.randrange(n) + shifts) % n
        rows = Progressions(n, middles, stride, length, self.terms.frequencies)
        samples = np.asarray(self.x[rows.places], np.complex128)
        self.search.samples += samples.size
        if not np.abs(samples).max() < MOST_POWER**0.5:
            raise GiveUp
        return rows, stride, samples - rows.synthesise(self.terms.amplitudes)

    def identify(self, length: int) -> Integers:
        """Step 6. An FFT along a progression is a bank of box filters, which isolate the tones.

        Each doubling of a shift in time then gives one more bit of a filter's frequency.
        """
        n = self.n
        shifts = np.array([0, *(n >> bit for bit in range(n.bit_length() - 1, 0, -1))])
        _, stride, samples = self.residual(shifts, length)
        filters = np.fft.fft(samples)
        phases, turns = np.angle(filters[1:] * filters[0].conj()) / math.tau, np.zeros(length)
        for shift, phase in zip(shifts[1:], phases, strict=True):
            surprise = phase - turns * shift
            turns += (surprise - np.rint(surprise)) / shift
        frequencies = np.rint(turns * n).astype(np.int64) % n
        # Bits that are only noise name a frequency that the filter would not have passed.
        away = (frequencies * stride % n * (length / n) - np.arange(length) + 1) % length
        return np.asarray(frequencies[away < 2])

    def estimate(self, length: int) -> tuple[float, float]:
        """Step 8. Gives the residual's power before it, and the variance of each term after it."""
        estimates, powers = [], []
        for _ in range(_COPIES):
            rows, _, samples = self.residual(np.zeros(1, np.int64), length)
            estimates.append(rows.analyse(samples))
            powers.append(float(np.square(samples.view(float)).sum()) / length)
        middle = np.sort(np.array(estimates).view(float), axis=0)[_COPIES // 2].view(complex)
        self.terms = Sparse(self.terms.frequencies, self.terms.amplitudes + middle)
        power = sum(powers) / _COPIES
        return power, _MEDIAN_VARIANCE * power / length

    def round(self, length: int, most: int, identify: bool) -> tuple[float, bool]:
        """Gives the residual's power, and whether a term was added."""
        before = self.terms.frequencies
        if identify:
            found = self.identify(length)
            self.terms = self.terms.plus(found, np.zeros(len(found), np.complex128))
        self.estimate(length)
        power, variance = self.estimate(length)
        sizes = np.abs(self.terms.amplitudes)
        keep = largest(sizes, most)
        self.terms = self.terms.only(keep[sizes[keep] ** 2 > _SIGNIFICANT * variance])
        return power, not np.isin(self.terms.frequencies, before).all()


def paper_aafft(search: Search, x: NDArray[Any], k: int) -> Found:
    n, precision, pursuit = search.problem.n, search.problem.precision, _Pursuit(search, x)
    length, last, identify = window_bins(max(_SAMPLES_PER_TONE * k, _SHORTEST)), math.inf, True
    for _ in range(_MOST_ROUNDS):
        if length * n.bit_length() > n or n > LONGEST:
            raise GiveUp  # one round would read more than the whole array
        # Spare terms let a tone that is still underrated stay until it is estimated well.
        power, added = pursuit.round(length, 2 * k + 2, identify)
        powers = np.sort(np.abs(pursuit.terms.amplitudes) ** 2)
        strength, gained, last = float(powers.sum()), power < _PROGRESS * last, power
        if not power + strength > LEAST_POWER:
            raise GiveUp
        exact = power <= precision.nearly_exact * strength
        if exact and not (gained and power > 1e4 * precision.rounding * strength):
            # Under this, a term is the input's rounding.
            real = np.abs(pursuit.terms.amplitudes) ** 2 > max(power, precision.rounding * strength)
            return search.vouch("aafft", *pursuit.terms.only(real))
        stalled = identify and not gained and not (added and len(powers) <= k)
        if stalled and len(powers) >= k and powers[-k] * length >= _SURELY_FOUND * power:
            allowed = search.tolerance(power, strength) ** 2 * powers[-k] / math.log(k / RISK)
            return _finish(pursuit, length, math.ceil(_MEDIAN_VARIANCE * power / allowed))
        if stalled:
            length *= 2 if len(powers) >= k else 4
        # While estimates alone shrink the residual fast, no frequency is missing.
        identify = len(powers) < k or not gained
    raise GiveUp


def _finish(pursuit: _Pursuit, length: int, needed: int) -> Found:
    """In noise: one last estimate, on progressions long enough for the tolerance."""
    if _COPIES * needed > pursuit.n:
        raise GiveUp
    if needed > length:
        few = len(pursuit.terms.frequencies) < FEWEST_FOR_FFT
        pursuit.estimate(needed if few else window_bins(needed))
    return pursuit.search.vouch("aafft", *pursuit.terms)
