"""What the searches share: a budget, the tones so far, and the check."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH
from primetone.sparse_fft._collect import collect_tones
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._source import Source
from primetone.sparse_fft._workspace import Table, Workspace, call
from primetone.sparse_fft.check._coverage import covers, plan_coverage
from primetone.sparse_fft.check._residual import NEIGHBOURS, Comb, Waves, subtract_waves
from primetone.sparse_fft.check._runs import LONGEST_RUN, compare_runs
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._measure import measure_clusters, measure_progression
from primetone.sparse_fft.hashing._subtract import subtract_tones

CHECK_RUNS = 4  # both ends, and two places between

# Rough costs in nanoseconds. Only their ratio to the cost of a dense FFT matters.
_COST_OF_ROUND = 12_000
_COST_OF_SUBTRACTION = 3
# Powers outside this range would overflow or vanish in the kernels.
LEAST_POWER, MOST_POWER = 1e-200, 1e200
RISK = 0.003  # the accepted chance that any value misses its tolerance
# A sample is no noise at this many times the noise power: 7 times its rms, which Gaussian noise
# reaches in 1 sample of 10^11.
_OUTLIER = 49.0
_MOST_EXCESS = 2.5  # fresh samples' mean noise power stays well within this ratio of the fit's
# The noise power is at most this many times the lower quartile of the rows' powers. A steady cosine
# has 3.4, and rounding that grows along the array 5.3. A burst has far more.
_MOST_UNEVEN = 6.0


class GiveUp(Exception):
    """No sparse search is worth going on with: take the dense FFT."""


@dataclass(frozen=True, slots=True)
class Precision:
    """What counts as exact in one floating-point type. All are ratios of powers."""

    rounding: float  # of one operation
    nearly_exact: float  # noise below this share of the signal is treated as rounding
    accuracy: float  # asked of each value


DOUBLE = Precision(rounding=2.2e-16**2, nearly_exact=1e-7**2, accuracy=1e-10**2)
SINGLE = Precision(rounding=6e-8**2, nearly_exact=1e-6**2, accuracy=2e-6**2)


@dataclass(frozen=True, slots=True)
class Problem:
    n: int
    k: int | None
    precision: Precision
    rtol: float | None
    seed: int
    budget: float  # nanoseconds that may be spent before the dense FFT
    real: bool = False
    quantisation: float = 0.0  # the noise power of rounding to whole numbers


def run_length(count: int) -> int:
    """Runs are long when tones are few, which keeps the cost of the check about even."""
    return max(1, min(LONGEST_RUN, 384 // max(count, 1)))


def check_origin(seed: int) -> float:
    return (0.1234567 + seed % 1_000_003 * math.sqrt(0.5)) % 1


class Search:
    __slots__ = (
        "budget",
        "count",
        "problem",
        "rounds",
        "samples",
        "source",
        "suspects",
        "waves",
        "work",
    )

    def __init__(self, problem: Problem, source: Source, work: Workspace) -> None:
        self.problem, self.source, self.work = problem, source, work
        self.budget = problem.budget
        self.count = self.rounds = self.samples = 0
        # Hashes that showed more than was then understood. The answer must explain them too,
        # or a click seen once would be forgotten by the next hash, which misses it.
        self.suspects: list[Hash] = []
        self.waves: Waves | None = None  # sinusoids that passed the check

    def next_seed(self) -> int:
        self.rounds += 1
        return self.problem.seed * 2**16 + self.rounds

    def spend(self, cost: float) -> None:
        """Pay for work before it is done."""
        if cost > self.budget:
            raise GiveUp
        self.budget -= cost

    def afford(self, cost: float) -> None:
        """Pay for a hash before it is planned."""
        self.spend(cost + _COST_OF_ROUND)

    def tolerance(self, noise: float, signal: float) -> float:
        """2% of a value down to a signal-to-noise ratio of 20 dB, easing to 10% at 6 dB."""
        return self.problem.rtol or min(max(0.19 * math.sqrt(noise / signal), 0.02), 0.1)

    def measure(self, hashed: Hash, which: int = 0) -> tuple[Table, tuple[float, float, float]]:
        table = self.work.table(which, hashed.bins * len(hashed.shifts) // 8)
        kernel = measure_progression if hashed.step > 1 else measure_clusters
        survey = call(kernel, self.source, hashed, table)
        self.samples += hashed.samples
        if not LEAST_POWER < survey[0] < MOST_POWER:
            raise GiveUp  # also for NaN, and for silence, which may hide a click
        return table, survey

    def subtract(self, hashed: Hash, table: Table, first: int = 0) -> tuple[float, float, float]:
        self.budget -= _COST_OF_SUBTRACTION * len(hashed.shifts) * (self.count - first)
        return call(subtract_tones, hashed, table, self.work.memory.tones, first, self.count)

    def compare(self, length: int) -> tuple[float, float, float]:
        """The power left on fresh samples; the power of the tones; their summed variance."""
        self.samples += CHECK_RUNS * length
        origin, tones = check_origin(self.problem.seed), self.work.memory.tones
        return call(compare_runs, self.source, tones, self.count, CHECK_RUNS, length, origin)

    def covers(self, allowed: float) -> bool:
        """Whether exact tones explain the whole `Coverage`."""
        coverage = plan_coverage(self.problem.n, self.problem.seed)
        self.samples += coverage.samples
        return call(covers, self.source, coverage, self.work.memory.tones, self.count, allowed)

    def tones_as_waves(self) -> Waves:
        frequencies, real, imag = self.work.memory.tones[:3, : self.count]
        return Waves(frequencies, np.zeros(self.count, complex), real + 1j * imag)

    def residual(self, waves: Waves) -> tuple[float, float, float]:
        """The power left in the `Coverage` and at the array's end: the mean over the array, the
        most in any sample, and the lower quartile of its rows.
        """
        n, coverage = self.problem.n, plan_coverage(self.problem.n, self.problem.seed)
        table, peak = self.work.table(1, max(coverage.head, coverage.rows)), 0.0
        for comb in (
            Comb(NEIGHBOURS, WIDTH, coverage.head),
            Comb(NEIGHBOURS + (n - WIDTH * WIDTH), WIDTH, WIDTH),
            Comb(NEIGHBOURS + coverage.start, coverage.spacing, coverage.rows),
        ):
            self.samples += WIDTH * comb.rows
            mean, most = call(subtract_waves, self.source, comb, waves, table)
            if not math.isfinite(mean):
                raise GiveUp
            peak = max(peak, most)
        levels = table.energy[: coverage.rows]
        levels.sort()
        return mean, peak, float(levels[coverage.rows // 4])

    def leaves_noise(self, waves: Waves, noise: float, floor: float, seen: float = 0.0) -> bool:
        """Whether what the waves leave is steady noise of about that power, or under `floor`.

        `seen` is the most power that they are already known to leave in a sample.
        """
        mean, peak, quartile = self.residual(waves)
        floor = max(floor, self.problem.quantisation)
        steady = max(min(mean, _MOST_UNEVEN * quartile), floor)
        return mean <= _MOST_EXCESS * noise + floor and max(peak, seen) <= _OUTLIER * steady

    def explains_suspects(self, allowed: float) -> bool:
        for hashed in self.suspects:
            table, _ = self.measure(hashed, 1)
            if not self.subtract(hashed, table)[0] <= allowed:
                return False
        return True

    def vouch(
        self,
        method: str,
        frequencies: NDArray[np.int64],
        amplitudes: NDArray[np.complex128],
        any_signal: bool = False,
    ) -> Found:
        """Measure what tones found by other means leave unexplained.

        Gives up if that is not steady, unless the method's bound holds for `any_signal`.
        """
        n, self.count = self.problem.n, len(frequencies)
        tones = self.work.reserve(self.count + 1, 0).tones
        tones[:3, : self.count] = frequencies, amplitudes.real, amplitudes.imag
        tones[3, : self.count] = 0
        left, strength, _ = self.compare(LONGEST_RUN)
        floor = self.problem.precision.nearly_exact * strength
        steady = self.leaves_noise(self.tones_as_waves(), left, floor)
        if not (math.isfinite(left + strength) and (steady or any_signal)):
            raise GiveUp
        order = np.argsort(frequencies)
        # By Parseval's theorem, no one error has more power than all that is left.
        error = error_bound(left / 4, strength, self.problem.precision.rounding, n)
        return Found(frequencies[order], amplitudes[order] * n, method, left, strength, error)

    def collect(self, method: str, left: float, explained: float) -> Found:
        n, count, work = self.problem.n, self.count, self.work
        indices, values = np.empty(count, np.int64), np.empty(count, np.complex128)
        written, variance = call(collect_tones, n, work.memory, count, indices, values, 0)
        if written < count:
            indices, values = indices[:written], values[:written]
        error = error_bound(variance, explained, self.problem.precision.rounding, n)
        return Found(indices, values, method, left, explained, error)


@inner(ordered=True)
def error_bound(variance: float, strength: float, rounding: float, n: int) -> float:
    """Five standard deviations of the error in a coefficient, and the rounding of any FFT."""
    return n * (5 * math.sqrt(variance) + math.sqrt((1e-30 + rounding) * strength))
