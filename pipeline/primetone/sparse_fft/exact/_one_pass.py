"""The usual course of the exact search in one kernel: hash, solve, check and sort.

A small transform is otherwise mostly Python, which is slow when it is out of the cache, and which
threads cannot share. Signals that this fails go to the full search.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import kernel
from primetone.jit._pointers import pointer
from primetone.sparse_fft._collect import collect_tones
from primetone.sparse_fft._search import (
    CHECK_RUNS,
    LEAST_POWER,
    MOST_POWER,
    Problem,
    check_origin,
    error_bound,
    run_length,
)
from primetone.sparse_fft._source import Source, array_layout
from primetone.sparse_fft._workspace import Doubles, Memory, Table, Workspace
from primetone.sparse_fft.check._coverage import Coverage, covers, plan_coverage, prefetch_coverage
from primetone.sparse_fft.check._runs import compare_runs
from primetone.sparse_fft.exact._exact_search import SLACK, allowed_power, rounding_noise
from primetone.sparse_fft.exact._packed import unpack
from primetone.sparse_fft.exact._prony import MOST_TONES, Limits, solve_bins
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._measure import measure_clusters

# With more bins, Python's share of a transform is small, and some bin holds too many tones.
_MOST_BINS = 1024


class Job(NamedTuple):
    """All that the kernel needs but the signals. One thread uses it at a time."""

    k: int
    code: int  # of the `Source`
    rounding: float  # of the `Precision`
    nearly_exact: float
    accuracy: float
    most_power: float  # beyond which a value overflows its type
    run_length: int
    origin: float
    coverage: Coverage
    hashed: Hash
    table: Table
    memory: Memory
    axis: int  # of the array, along which each signal lies
    places: NDArray[np.int64]  # of each signal, in bytes after the first
    reports: Doubles  # for each signal that passes: unexplained, error

    @property
    def samples(self) -> int:
        return self.hashed.samples + CHECK_RUNS * self.run_length + self.coverage.samples


def plan_job(problem: Problem, hashed: Hash, code: int, most_power: float) -> Job | None:
    """A job for one signal, with memory of its own. None unless the hash is a small subsampling."""
    if problem.k is None or hashed.taps.size or hashed.bins > _MOST_BINS:
        return None
    work, precision = Workspace(), problem.precision
    return Job(
        problem.k,
        code,
        precision.rounding,
        precision.nearly_exact,
        precision.accuracy,
        most_power,
        run_length(problem.k),
        check_origin(problem.seed),
        plan_coverage(problem.n, problem.seed),
        hashed,
        work.table(0, hashed.bins),
        work.reserve(MOST_TONES * hashed.bins, 0),
        0,
        np.zeros(1, np.int64),
        np.zeros(2),
    )


@kernel(ordered=True, allocates=False)
def one_pass(
    packed: int, kind: Any, array: int, indices: NDArray[np.int64], values: NDArray[np.complex128]
) -> tuple[float, float]:
    """Write the k tones of each signal that has just k. Gives the last one's report, or -1.

    The first two are those of a `Packed` job. `array` is the `id` of the signals' array.
    """
    job = unpack(packed, kind)
    hashed, table, memory, k, length = job.hashed, job.table, job.memory, job.k, job.run_length
    (address, step), unexplained, error = array_layout(array, job.axis), -1.0, -1.0
    for row in range(job.places.size):
        unexplained = -1.0
        source = Source(address + pointer(job.places)[row], step, hashed.n, job.code)
        survey = measure_clusters(source, hashed, table)
        if not LEAST_POWER < survey[0] < MOST_POWER:
            continue
        prefetch_coverage(source, job.coverage)
        white, spur = rounding_noise(survey, hashed.bins, job.rounding, job.nearly_exact)
        # Literal arguments would make numba compile a kernel a second time.
        inherited, count, runs = row < 0, row - row, row - row + CHECK_RUNS
        limits = Limits(white / hashed.bins + spur, inherited, job.accuracy, SLACK)
        count, failed, unsure = solve_bins(hashed, table, limits, memory, count)
        if count != k or failed or unsure:
            continue
        left, strength, variance = compare_runs(source, memory.tones, k, runs, length, job.origin)
        allowed = allowed_power(white, variance, strength, length)
        if not (left <= allowed and strength <= job.most_power):
            continue
        if not covers(source, job.coverage, memory.tones, k, allowed):
            continue
        written, worst = collect_tones(hashed.n, memory, k, indices, values, row * k)
        if written == k:
            pointer(job.reports)[2 * row] = unexplained = left / (left + strength)
            pointer(job.reports)[2 * row + 1] = error = error_bound(
                worst, strength, job.rounding, hashed.n
            )
    return unexplained, error
