"""Many signals at once, shared among threads.

A small transform is mostly Python, which threads cannot share. So in a large batch one kernel runs
the usual course of the exact search on row after row, and leaves Python only the rows it fails.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.jit._compile import kernel
from primetone.sparse_fft._check import compare_runs
from primetone.sparse_fft._collect import collect_tones
from primetone.sparse_fft._search import (
    CHECK_RUNS,
    LEAST_POWER,
    MOST_POWER,
    check_origin,
    error_bound,
    run_length,
)
from primetone.sparse_fft._source import Source
from primetone.sparse_fft._spectrum import SparseSpectrum
from primetone.sparse_fft._transform import Transform
from primetone.sparse_fft._workspace import Doubles, Memory, Table, borrow, give_back
from primetone.sparse_fft.exact._exact_search import SLACK, allowed_power, rounding_noise
from primetone.sparse_fft.exact._prony import MOST_TONES, Limits, solve_bins
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._measure import measure_clusters

# Below this many rows, compiling the kernel would cost far more than it saves.
_FEWEST_ROWS = 32
_MOST_BINS = 2048  # with more, Python's share of a transform is under a tenth


class _Job(NamedTuple):
    step: int  # of every row's `Source`
    code: int
    rounding: float  # of `Precision`
    nearly_exact: float
    accuracy: float
    run_length: int  # of the check
    origin: float


@kernel(ordered=True)
def _transform_rows(
    addresses: NDArray[np.int64],
    job: _Job,
    hashed: Hash,
    table: Table,
    memory: Memory,
    indices: NDArray[np.int64],
    values: NDArray[np.complex128],
    reports: Doubles,
) -> None:
    """For each row with exactly k tones, write them and report (unexplained, error)."""
    n, k, length = hashed.n, indices.shape[1], job.run_length
    for row in range(addresses.size):
        source = Source(addresses[row], job.step, n, job.code)
        survey = measure_clusters(source, hashed, table)
        if not LEAST_POWER < survey[0] < MOST_POWER:
            continue
        white, spur = rounding_noise(survey, hashed.bins, job.rounding, job.nearly_exact)
        # Literal arguments would make numba compile a kernel a second time.
        inherited, count, runs = row < 0, row - row, row - row + CHECK_RUNS
        limits = Limits(white / hashed.bins + spur, inherited, job.accuracy, SLACK)
        count, failed, unsure = solve_bins(hashed, table, limits, memory, count)
        if count != k or failed or unsure:
            continue
        left, strength, variance = compare_runs(source, memory.tones, k, runs, length, job.origin)
        if left <= allowed_power(white, variance, strength, length):
            written, worst = collect_tones(n, memory, count, indices[row], values[row])
            if written == k:
                reports[row, 0] = left / (left + strength)
                reports[row, 1] = error_bound(worst, strength, job.rounding, n)


class _Batch:
    """The rows of an array, and room for the answers that the kernel gives."""

    def __init__(self, transform: Transform, rows: NDArray[Any]) -> None:
        request, first = transform.request, transform.first
        self.transform, self.rows, self.shape = transform, rows, rows.shape[:-1]
        self.size = rows.size // request.n
        usual = first is not None and not first.taps.size and first.bins <= _MOST_BINS
        worthwhile = self.size >= _FEWEST_ROWS and request.k and not request.check_all
        self.first = first if usual and worthwhile else None
        width = (request.k or 0) if self.first else 0
        self.indices = np.zeros((self.size, width), np.int64)
        self.values = np.zeros((self.size, width), np.complex128)
        self.reports = np.full((self.size, 2), np.nan)
        self.others: dict[int, SparseSpectrum] = {}

    def run(self, start: int, stop: int) -> None:
        if self.first:
            self._run_kernel(self.first, start, stop)
        for number in start + np.flatnonzero(np.isnan(self.reports[start:stop, 0])):
            place = np.unravel_index(number, self.shape)
            try:
                self.others[int(number)] = self.transform(self.rows[place])
            except PrimetoneError as error:
                raise PrimetoneError(f"in signal {list(map(int, place))}: {error}") from None

    def _run_kernel(self, hashed: Hash, start: int, stop: int) -> None:
        problem, rows, work = self.transform.problem, self.rows, borrow()
        places = np.unravel_index(np.arange(start, stop), self.shape)
        addresses = rows.ctypes.data + np.array(rows.strides[:-1]) @ np.array(places, np.int64)
        table, memory = work.table(0, hashed.bins), work.reserve(MOST_TONES * hashed.bins, 0)
        check = run_length(self.indices.shape[1]), check_origin(problem.seed)
        precision = problem.precision
        exactness = precision.rounding, precision.nearly_exact, precision.accuracy
        job = _Job(rows.strides[-1], self.transform.code, *exactness, *check)
        answers = self.indices[start:stop], self.values[start:stop], self.reports[start:stop]
        _transform_rows(addresses, job, hashed, table, memory, *answers)
        give_back(work)
        # Python names an overflow of single precision.
        too_large = np.abs(self.values[start:stop]) > problem.n * self.transform.most_power**0.5
        self.reports[start:stop][too_large.any(axis=1)] = np.nan
        self.values[start:stop][too_large] = 0

    def result(self, axis: int) -> SparseSpectrum:
        request, others = self.transform.request, self.others
        k = self.indices.shape[1] if len(others) < self.size else 0
        width = max([k, *(each.count for each in others.values())])
        dtype = next(iter(others.values())).values.dtype if others else self.transform.result_type
        indices, values = (
            np.zeros((self.size, width), np.int64),
            np.zeros((self.size, width), dtype),
        )
        indices[:, :k], values[:, :k] = self.indices[:, :k], self.values[:, :k] * request.scale
        read = self.first.samples + CHECK_RUNS * run_length(k) if self.first else 0
        count, samples = np.full(self.size, k), np.full(self.size, read)
        method, unexplained = np.full(self.size, "prony", "U13"), self.reports[:, 0].copy()
        error = self.reports[:, 1] * request.scale
        for number, row in others.items():
            indices[number] = _padded(row.indices, width)
            values[number, : row.count], values[number, row.count :] = row.values, 0
            count[number], method[number], samples[number] = row.count, row.method, row.samples
            unexplained[number], error[number] = row.unexplained, row.error
        return SparseSpectrum(
            np.moveaxis(indices.reshape(*self.shape, width), -1, axis),
            np.moveaxis(values.reshape(*self.shape, width), -1, axis),
            count.reshape(self.shape),
            method.reshape(self.shape),
            unexplained.reshape(self.shape),
            error.reshape(self.shape),
            samples.reshape(self.shape),
            request.n,
            axis,
        )


def _padded(indices: NDArray[np.int64], width: int) -> NDArray[np.int64]:
    if len(indices) == width:
        return indices
    return np.append(indices, np.setdiff1d(np.arange(width), indices))[:width]


def transform_batch(
    transform: Transform, array: NDArray[Any], axis: int, threads: int
) -> SparseSpectrum:
    batch = _Batch(transform, np.moveaxis(array, axis, -1))
    threads = min(threads, batch.size)
    if threads == 1:
        batch.run(0, batch.size)
    else:
        edges = [batch.size * share // threads for share in range(threads + 1)]
        with ThreadPoolExecutor(threads - 1, "primetone-sfft") as pool:
            shares = pool.map(batch.run, edges[1:-1], edges[2:])
            batch.run(0, edges[1])
            list(shares)
    return batch.result(axis)
