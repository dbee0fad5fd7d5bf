"""The search for a spectrum that is sparse down to rounding.

One subsampled hash with about a bin per tone yields nearly every tone to Prony's method. Flat
windows, with those tones subtracted, pick up the rest.
"""

import math
from typing import NamedTuple

from primetone.jit._compile import inner
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import GiveUp, Search, run_length
from primetone.sparse_fft._workspace import Table, call
from primetone.sparse_fft.exact._prony import MOST_TONES, TOLERANCE, Limits, solve_bins
from primetone.sparse_fft.hashing._hashes import (
    FEWEST_BINS,
    Hash,
    narrow_subsampling,
    narrow_window,
    subsampled_bins,
    window_bins,
)

# Nanoseconds to measure and solve a bin, on the scale of `dense_cost`.
_COST_OF_SUBSAMPLED_BIN, _COST_OF_WINDOW_BIN = 130, 600
_LEAST_STRIDE = 16  # samples: room for eight shifts that start on a cache line
_MOST_BINS = 2**22  # their working memory is 2.3 GB
_MOST_IDLE_ROUNDS = 3  # each has 4 times the bins of the last: 64 times will not help either
SLACK = 8.0  # a value may have this many times the variance of its bin, however weak its tone
_TONES_PER_PROOF_BIN = 8  # a window reads over 40 samples a bin, and k tones need 2k
_LEAST_PROOF = 64  # bins, with k left out: no 512 hidden tones can cancel in such a window
_KNOWN_PER_BIN = 128  # at most: the errors of known tones add up to noise in each bin
_FEW_FAILED = 16  # with one bin in this many unsolved, they hold spill rather than tones
_LONGEST_COMB = 1024  # tones that one unsolved bin is supposed to hold, at most


class Crowded(Exception):
    """Most bins of the first hash are unsolved: there is noise, or many more tones."""

    def __init__(self, hashed: Hash, table: Table, whole: float) -> None:
        self.hashed, self.table, self.whole = hashed, table, whole


def first_cost(n: int, tones: int) -> float:
    bins = subsampled_bins(n, max(tones, FEWEST_BINS), _LEAST_STRIDE)
    if (bins or window_bins(tones)) > _MOST_BINS:
        return math.inf
    return _COST_OF_SUBSAMPLED_BIN * bins if bins else _COST_OF_WINDOW_BIN * window_bins(tones)


def first_hash(n: int, tones: int, seed: int) -> Hash:
    bins = subsampled_bins(n, max(tones, FEWEST_BINS), _LEAST_STRIDE)
    return narrow_subsampling(n, bins, seed) if bins else narrow_window(n, window_bins(tones), seed)


@inner(ordered=True)
def rounding_noise(
    survey: tuple[float, float, float], bins: int, rounding: float, nearly_exact: float
) -> tuple[float, float]:
    """The variance of each sample, and what the strongest tone's rounding may add to any bin."""
    whole, peak, quiet = survey
    white = 4 * rounding * whole  # a sample made by an FFT is off by about two roundings
    if white < quiet * bins < nearly_exact * whole:
        white = quiet * bins
    return white, rounding * peak / 4


@inner(ordered=True)
def allowed_power(white: float, variance: float, strength: float, length: int) -> float:
    """How much a right answer may leave in a run: rounding grows by 3e-16 a sample."""
    return TOLERANCE * (white + variance + 1e-31 * length * length * strength)


class _Noise(NamedTuple):
    white: float
    spur: float


class _Leftover(NamedTuple):
    failed: int  # bins with too many tones to solve
    unsure: int  # tones seen, but too faint or too close to another to keep


def exact_search(search: Search, hashed: Hash) -> Found | None:
    """Every tone, or None if some are too faint to place, as in single precision."""
    k = search.problem.k
    noise, left = _first_round(search, hashed)
    # Fewer tones than allowed leaves room for a set that cancels wherever a hash happens to look.
    # No 2k tones vanish on 2k samples in a progression, so one wide enough window settles it.
    proof = k / _TONES_PER_PROOF_BIN if k else max(_LEAST_PROOF, search.count / 16)
    proven = hashed.taps.size > 0 and hashed.bins >= proof
    slack, idle = SLACK, 0
    while idle < _MOST_IDLE_ROUNDS:
        if left.failed or left.unsure:
            # With all k in hand, what a window leaves is mostly spill too faint to matter.
            spill = (
                search.count == k and hashed.taps.size and left.failed < hashed.bins / _FEW_FAILED
            )
            if spill and (found := _checked(search, noise.white)):
                return found
            wanted: float = _bins_for_leftover(search, hashed, left)
        elif not proven and (k is None or search.count < k):
            wanted = proof
        elif found := _checked(search, noise.white):
            return found
        elif idle:
            raise GiveUp
        else:
            wanted = 0
        bins = window_bins(
            max(wanted, search.count / _KNOWN_PER_BIN, 4 * hashed.bins if idle else 0)
        )
        cost = _COST_OF_WINDOW_BIN * bins if bins <= _MOST_BINS else math.inf
        if idle and 16 * cost > search.budget:
            break  # leave the budget to the noisy search, which is likelier to succeed
        search.afford(cost)
        hashed, before = narrow_window(search.problem.n, bins, search.next_seed()), search.count
        table, survey = search.measure(hashed)
        # A comb is a train of pulses, most of whose power the first hash may have missed.
        white, spur = rounding_noise(survey, bins, search.problem.precision.rounding, 0.0)
        if white > 4 * noise.white:  # beyond what two hashes differ by chance
            noise = _Noise(white, max(spur, noise.spur))
        search.subtract(hashed, table)
        left = _solve(search, hashed, table, True, noise, slack)
        proven |= bins >= proof
        crowded = 2 * left.failed > bins  # noise fails every bin, and collisions fail few
        if crowded:
            search.suspects.append(hashed)
        if search.count == before:
            slack *= 16**idle
            # A crowded table is progress, until it has 16 bins for each tone expected.
            idle += not crowded or bins > 16 * max(proof, search.count)
    return None


def _first_round(search: Search, hashed: Hash) -> tuple[_Noise, _Leftover]:
    precision, bins = search.problem.precision, hashed.bins
    table, survey = search.measure(hashed)
    noise = _Noise(*rounding_noise(survey, bins, precision.rounding, precision.nearly_exact))
    # A window's quietest bin may hold a tone's faint spill, so first suppose there is no noise.
    if hashed.taps.size and noise.white > 16 * precision.rounding * survey[0]:
        least = _Noise(16 * precision.rounding * survey[0], noise.spur)
        search.count = 0
        left = _solve(search, hashed, table, False, least, SLACK)
        if 4 * left.failed <= bins:  # noise would have failed nearly all
            return least, left
    search.count = 0
    left = _solve(search, hashed, table, False, noise, SLACK)
    if 2 * left.failed > bins:
        search.suspects.append(hashed)
        raise Crowded(hashed, table, survey[0])
    return noise, left


def _bins_for_leftover(search: Search, hashed: Hash, left: _Leftover) -> int:
    missing = (search.problem.k or 0) - search.count
    least = (MOST_TONES + 1) * left.failed + left.unsure
    if 2 * left.failed > hashed.bins:
        return max(4 * hashed.bins, missing)
    if left.unsure and hashed.taps.size:  # more bins thin out the errors of the known tones
        return least + search.count // 32
    return max(min(missing, _LONGEST_COMB * left.failed), least)


def _solve(
    search: Search, hashed: Hash, table: Table, inherited: bool, noise: _Noise, slack: float
) -> _Leftover:
    floor = noise.white / hashed.bins + noise.spur
    limits = Limits(floor, inherited, search.problem.precision.accuracy, slack)
    memory = search.work.reserve(search.count + MOST_TONES * hashed.bins, search.count)
    search.count, failed, unsure = call(solve_bins, hashed, table, limits, memory, search.count)
    return _Leftover(failed, unsure)


def _checked(search: Search, white: float) -> Found | None:
    length = run_length(search.count)
    left, strength, variance = search.compare(length)
    allowed = allowed_power(white, variance, strength, length)
    if left <= allowed and search.covers(allowed) and search.explains_suspects(allowed):
        return search.collect("prony", left, strength)
    return None
