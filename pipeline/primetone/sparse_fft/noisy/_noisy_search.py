"""The search for tones in noise, which is told nothing about the noise.

One large hash, the main table, locates most tones and gives all values. Tones that collide in it
are located by small flat-window hashes. The table grows until the k strongest tones stand clear of
all else and their values are accurate enough.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import RISK, GiveUp, Search
from primetone.sparse_fft._workspace import Table, call
from primetone.sparse_fft.check._runs import LONGEST_RUN
from primetone.sparse_fft.hashing._hashes import (
    FEWEST_BINS,
    WIDE_SHIFTS,
    Hash,
    rung_ratio,
    subsampled_bins,
    wide_subsampling,
    wide_window,
    window_bins,
    window_length,
)
from primetone.sparse_fft.noisy._pursuit import HEAVY, pursue
from primetone.sparse_fft.noisy._statistics import (
    bins_above,
    judge_strongest,
    lower_quartile,
    tone_totals,
)

# Nanoseconds, on the scale of `dense_cost`.
_COST_OF_SAMPLE, _COST_OF_BIN, _COST_OF_PYTHON = 2.5, 120, 30_000
_LEAST_STRIDE = 128  # samples: the 32 shifts then read a quarter of the array at most
_BINS_PER_TONE = 8  # leaves 7 tones in 8 alone in their bins, and most bins to the noise
_MOST_BINS = 2**20  # their table takes 600 MB
_MOST_SMALL_HASHES = 6  # each frees about 5 colliding tones in 6, which leaves 1 in 40,000
_FIRST_CONTRAST = 1e6  # peak over noise, supposed until it is measured: 60 dB
_MOST_GROWTH = 16  # an estimate from a table that is too small overshoots
# The lower quartile of the mean of 32 noise powers.
_QUARTILE = 0.877
# No growth will do: tones that share a subsampled bin at this size may share one at every size.
_ENTANGLED = math.inf


class Exact(Exception):
    """The main table shows no noise: the signal is exactly sparse, with more tones than k."""

    def __init__(self, bins: int) -> None:
        self.bins = bins


class _Main(NamedTuple):
    hashed: Hash
    table: Table
    whole: float  # the power of all bins,
    peak: float  # of the strongest,
    floor: float  # and of one that holds only noise
    exact: bool  # whether that noise is only rounding


def first_bins(search: Search, k: int, probe: Hash, table: Table, whole: float) -> float:
    """How many bins k equal tones would need, judging by a narrow hash."""
    quartile = lower_quartile(table.energy, probe.bins, search.work.memory.integers)
    noise = min(quartile * probe.bins, 0.6 * whole)
    tolerance = search.tolerance(noise, whole - noise)
    samples = math.log(k / RISK) * k * noise / (tolerance**2 * (whole - noise))
    # The probe overrates the noise, and takes unresolved tones for noise too.
    return 0.75 * samples / WIDE_SHIFTS


def noisy_attempts(search: Search, wanted: float, expect_noise: bool) -> Iterator[Found | None]:
    """None for each attempt that fails, and then at least the k strongest tones.

    That is all the tones if the only noise is rounding.
    """
    tones = search.problem.k or max(search.count, 1)
    wanted = max(wanted, _BINS_PER_TONE * tones, 4 * FEWEST_BINS)
    search.count = 0
    subsample, refused = True, False
    contrast = _FIRST_CONTRAST if expect_noise else 1 / search.problem.precision.rounding
    while True:
        main = _measure_main(search, _main_hash(search, wanted, subsample, contrast))
        if main.exact and expect_noise:
            raise Exact(main.hashed.bins)
        growth, left = _attempt(search, main, tones)
        if growth == 1:
            if found := _checked(search, main.hashed, left):
                yield found
                return
            if refused:
                raise GiveUp
            growth, refused = 2, True
        if search.problem.k is None and not main.exact:
            raise GiveUp  # only the dense FFT sees every tone that is above the noise
        if growth == _ENTANGLED:
            growth, subsample, search.count = 1 if subsample else 2, False, 0
        search.suspects.append(main.hashed)
        wanted, contrast = main.hashed.bins * min(growth, _MOST_GROWTH), main.peak / main.floor
        yield None


def _leakage(hashed: Hash, peak: float) -> float:
    """The power that a window lets through from its strongest tone, at most."""
    return peak * math.exp(-(hashed.depth**2)) / 64


def _window_hash(search: Search, wanted: float, contrast: float) -> Hash:
    """A window that leaks less than the noise, which is `contrast` times below the peak."""
    depth = min(math.ceil(2 * math.sqrt(math.log(max(contrast, 100.0)))) / 2, 8.0)
    n, bins = search.problem.n, window_bins(wanted)
    samples = WIDE_SHIFTS * window_length(bins, depth)
    if 2 * samples > n or bins > _MOST_BINS:
        raise GiveUp
    search.afford(_COST_OF_SAMPLE * samples + _COST_OF_BIN * bins + _COST_OF_PYTHON)
    return wide_window(n, bins, depth, search.next_seed())


def _main_hash(search: Search, wanted: float, subsample: bool, contrast: float) -> Hash:
    n = search.problem.n
    bins = subsampled_bins(n, math.ceil(wanted), _LEAST_STRIDE) if subsample else None
    if bins is None or bins > _MOST_BINS:
        return _window_hash(search, wanted, 4 * contrast)
    search.afford((_COST_OF_SAMPLE * WIDE_SHIFTS + _COST_OF_BIN) * bins + _COST_OF_PYTHON)
    return wide_subsampling(n, bins, search.next_seed())


def _measure_main(search: Search, hashed: Hash) -> _Main:
    precision, work = search.problem.precision, search.work
    table, (whole, peak, quiet) = search.measure(hashed)
    if search.count:
        search.subtract(hashed, table)
    memory = work.reserve(search.count + hashed.bins, search.count)
    floor = lower_quartile(table.energy, hashed.bins, memory.integers) / _QUARTILE
    # Rounding is not white: that of a periodic signal gathers in a few bins.
    floor = max(floor, precision.rounding * peak / 4, _leakage(hashed, peak))
    exact = quiet * hashed.bins < precision.nearly_exact * whole
    return _Main(hashed, table, whole, peak, floor, exact)


def _attempt(search: Search, main: _Main, tones: int) -> tuple[float, float]:
    """By how much the table must grow (1 if the answer stands), and the power left in it."""
    hashed, table, floor = main.hashed, main.table, main.floor
    heavy, _ = bins_above(table.energy, hashed.bins, HEAVY * floor)
    # Many heavy bins mean a tail that is not noise, such as the skirts of off-grid tones.
    if heavy > 4 * tones + hashed.bins / 16 and not main.exact:
        return 4, main.whole
    left, peak = _pursue(search, hashed, table, floor, 0)
    # Few heavy bins, and the strongest hardly explained: the tones share bins.
    is_comb = 8 * heavy < tones and peak > 0.5 * main.peak and peak > 4 * floor
    if is_comb and not hashed.taps.size:
        return _ENTANGLED, left
    left, peak = _split_collisions(search, main, left, peak)
    return _shortfall(search, main, left, peak), left


def _pursue(
    search: Search, hashed: Hash, table: Table, floor: float, fresh: int | None
) -> tuple[float, float]:
    """Locate tones; unless `fresh` is None, fit them too. Returns the sum and peak left."""
    memory, fit = search.work.reserve(search.count + hashed.bins, search.count), fresh is not None
    search.count, left, peak, _ = call(
        pursue, hashed, table, float(floor), fit, memory, search.count, fresh or 0
    )
    return left, peak


def _split_collisions(search: Search, main: _Main, left: float, peak: float) -> tuple[float, float]:
    """Locate tones that share bins of the main table, and fit them there."""
    bins, floor = main.hashed.bins, main.floor
    # The signal-to-noise ratio for locating: each rung of the ladder multiplies the phase error.
    needed = 0.5 * rung_ratio(0.4 * search.problem.n) ** 2
    faintest = max(needed / 4, 16 * HEAVY if main.exact else HEAVY) * floor
    ample = 1
    for _ in range(_MOST_SMALL_HASHES):
        if peak <= faintest:
            break
        heavy, least = bins_above(main.table.energy, bins, faintest)
        wanted = ample * max(6 * heavy, 0.7 * needed * floor * bins / max(least, peak / 100))
        if wanted > 2 * bins:
            break
        before = search.count
        small = _window_hash(search, wanted, main.peak * window_bins(wanted) / (floor * bins))
        table, (_, strongest, _) = search.measure(small, 1)
        search.subtract(small, table)
        small_floor = max(floor * bins / small.bins, _leakage(small, strongest))
        _pursue(search, small, table, small_floor, None)
        if search.count == before:
            ample *= 2
            continue
        search.subtract(main.hashed, main.table, before)
        left, peak = _pursue(search, main.hashed, main.table, floor, before)
    return left, peak


def _shortfall(search: Search, main: _Main, left: float, peak: float) -> float:
    k, count, (tones, spare) = search.problem.k, search.count, search.work.memory
    strength, variance = tone_totals(tones, count)
    if not variance < math.inf:
        return _ENTANGLED
    if main.exact:
        return 1 if peak <= 16 * HEAVY * main.floor else 4
    if k is None or count < k:
        return 4
    tolerance = search.tolerance(left, strength)
    weakest, clear, risk, margin = judge_strongest(tones, count, k, tolerance, spare)
    if not clear and search.problem.real and count > k:
        # The k-th tone's mirror is its equal: then the two must stand clear of all others.
        ranks = (k - 1, k + 1) if k > 1 else (2,)
        clear = all(judge_strongest(tones, count, rank, tolerance, spare)[1] for rank in ranks)
        clear &= _is_mirror_pair(search, k)
    if risk > RISK:
        return max(math.log(k / RISK) / max(margin, 1e-9), 2)
    # A window may show a tone at half its height.
    return 1 if clear and peak < 0.2 * weakest else 4


def _is_mirror_pair(search: Search, k: int) -> bool:
    """Whether the k-th strongest tone and the next are the two bins of one real sinusoid."""
    waves = search.tones_as_waves()
    pair = waves.bins[np.argsort(-np.abs(waves.amplitudes))[k - 1 : k + 1]]
    return bool(pair.sum() == search.problem.n)


def _checked(search: Search, main: Hash, table_left: float) -> Found | None:
    left, strength, variance = search.compare(LONGEST_RUN)
    rounding = 64 * search.problem.precision.rounding + 1e-31 * LONGEST_RUN**2
    # Noise on the samples compared stays well within 2.5 times its mean.
    allowed = 2.5 * table_left + 4 * variance + rounding * strength
    floor = rounding * strength + 4 * variance
    if (
        left <= allowed
        and search.leaves_noise(search.tones_as_waves(), max(table_left, left), floor)
        and search.explains_suspects(allowed)
    ):
        # A window passes a little less than all of the noise; the main table has more samples.
        return search.collect("pursuit", left if main.taps.size else table_left, strength)
    return None
