"""One transform of one signal: a sparse method if it passes its check, or else the dense FFT."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.sparse_fft._auto import AutoSearch, plan_search
from primetone.sparse_fft._collect import LONGEST
from primetone.sparse_fft._dense import dense, dense_cost, largest
from primetone.sparse_fft._found import Found, with_mirrors
from primetone.sparse_fft._methods import NAMED_METHODS
from primetone.sparse_fft._search import DOUBLE, SINGLE, GiveUp, Problem, Search
from primetone.sparse_fft._source import Source, type_code
from primetone.sparse_fft._spectrum import Origin, SparseSpectrum
from primetone.sparse_fft._workspace import borrow, entry_point, give_back
from primetone.sparse_fft.check._residual import Waves
from primetone.sparse_fft.check._runs import mean_power
from primetone.sparse_fft.exact._one_pass import Job, one_pass, plan_job
from primetone.sparse_fft.exact._packed import Packed
from primetone.sparse_fft.sinusoids import _sinusoid_search

# The share of a dense FFT's time that sparse attempts may take before it runs after all.
# Real samples have less, since the mirrors add to their dense FFT's time.
_BUDGET, _BUDGET_IF_REAL = 0.7, 0.55
_LEAST_BUDGET = 90_000  # nanoseconds that a failing search takes: with less, only one pass is tried
_SHORTEST = 1024  # samples: a shorter dense FFT takes less time than one hash
_STOCK = 16  # results allocated at a time: out of the cache, the first costs ten times the next
_QUANTISATION = 1 / 3  # the noise power of cutting off fractions, as `astype(int)` does


@dataclass(frozen=True, slots=True)
class Request:
    """Checked arguments."""

    n: int
    k: int | None
    scale: float
    method: str
    rtol: float | None
    check_all: bool
    seed: int


class Transform:
    """A request, planned for one type of sample."""

    __slots__ = (
        "code",
        "enter",
        "first",
        "jobs",
        "most_power",
        "origin",
        "plain",
        "problem",
        "request",
        "result_type",
        "samples",
        "sparse",
        "stock",
    )

    def __init__(self, request: Request, dtype: np.dtype[Any]) -> None:
        n, code, single = request.n, type_code(dtype), dtype.char in "efF"
        self.request, self.code = request, code or 0
        self.result_type = np.dtype(np.complex64 if single else np.complex128)
        self.problem = Problem(
            n,
            request.k,
            SINGLE if single else DOUBLE,
            request.rtol,
            request.seed,
            (_BUDGET if dtype.kind == "c" else _BUDGET_IF_REAL) * dense_cost(n, dtype),
            real=dtype.kind != "c",
            quantisation=_QUANTISATION if dtype.kind in "iu" else 0.0,
        )
        self.origin = Origin(request.scale, self.problem.real)
        self.most_power = (float(np.finfo(np.float32).max) / n) ** 2 if single else math.inf
        shortest = _sinusoid_search.SHORTEST if request.method == "sinusoids" else _SHORTEST
        possible = code is not None and shortest <= n <= LONGEST
        self.first = plan_search(self.problem) if possible and request.method == "auto" else None
        worthwhile = self.first is not None and self.problem.budget >= _LEAST_BUDGET
        self.sparse = worthwhile or (possible and request.method in NAMED_METHODS)
        job = self.new_job()
        self.samples = job.samples if job else 0  # that one pass reads; 0 if there is none
        # Idle jobs. Popping from a list and appending to it are atomic, so threads need no lock.
        self.jobs: list[Packed] = []
        self.stock: list[SparseSpectrum] = []
        self.enter: Any = None  # the kernel, once it has been loaded
        self.plain = request.scale == 1 and not single

    def new_job(self) -> Job | None:
        if self.first is None or self.request.check_all:
            return None
        return plan_job(self.problem, self.first, self.code, self.most_power)

    def run(self, x: NDArray[Any]) -> SparseSpectrum:
        """Out of the cache each call made here costs some microseconds, so there are few."""
        if not self.samples:
            return self.search(x)
        try:
            job = self.jobs.pop()
        except IndexError:
            job = Packed(self.new_job())
        try:
            result = self.stock.pop()
        except IndexError:
            result = self._restock(job, x)
        share, error = self.enter(job.address, job.kind, id(x), result.indices, result.values)
        self.jobs.append(job)
        if share < 0.0:
            self.stock.append(result)
            return self.search(x)
        if not self.plain:
            return self._result(
                result.indices, result.values, "prony", share, error, self.samples, self.origin
            )
        result.unexplained, result.error = share, error
        return result

    def _restock(self, job: Packed, x: NDArray[Any]) -> SparseSpectrum:
        """Make blank results, and give one."""
        k = job.record.k
        rest = k, "prony", 0.0, 0.0, self.samples, len(x), -1, self.origin
        blank, *stock = (
            SparseSpectrum(np.empty(k, np.int64), np.empty(k, np.complex128), *rest)
            for _ in range(_STOCK)
        )
        self.enter = entry_point(
            one_pass, job.address, job.kind, id(x), blank.indices, blank.values
        )
        self.stock = stock
        return blank

    def search(self, x: NDArray[Any]) -> SparseSpectrum:
        """The transform, without a try at one pass."""
        request = self.request
        found, samples, waves = self._search(x) if self.sparse else (None, 0, None)
        if found is None:
            found, samples = dense(x, request.k), request.n
        elif request.k is not None and found.method != "sinusoids":
            found = _strongest(found, request.k, request.n, self.problem.real)
        indices, values, method, left, explained, error = found
        share = left / (left + explained) if left else 0.0
        origin = self.origin if waves is None else self.origin._replace(waves=tuple(waves))
        return self._result(indices, values, method, share, error, samples, origin)

    def _result(
        self, indices: NDArray[np.int64], values: NDArray[Any], method: str, share: float,
        error: float, samples: int, origin: Origin,
    ) -> SparseSpectrum:  # fmt: skip
        request = self.request
        if request.scale != 1:
            values, error = values * request.scale, error * request.scale
        if self.problem.precision is SINGLE and method != "dense":
            values = values.astype(np.complex64)
        count = len(indices)
        return SparseSpectrum(
            indices, values, count, method, share, error, samples, request.n, -1, origin
        )

    def _search(self, x: NDArray[Any]) -> tuple[Found | None, int, Waves | None]:
        request, work = self.request, borrow()
        source = Source(x.ctypes.data, x.strides[0], request.n, self.code)
        search = Search(self.problem, source, work)
        try:
            if self.first is not None:
                found = AutoSearch(search).run(self.first)
            else:
                found = NAMED_METHODS[request.method](search, x, request.k or 0)
            if found.explained > self.most_power:
                raise GiveUp  # the dense FFT names an overflow
            if request.check_all:
                self._check_all(source, found)
                search.samples = request.n
        except GiveUp:
            return None, 0, search.waves
        finally:
            give_back(work)
        return found, search.samples, search.waves

    def _check_all(self, source: Source, found: Found) -> None:
        """Parseval's theorem: exact tones carry the energy of every sample, and no more."""
        precision = self.problem.precision
        if found.method == "sinusoids":
            raise GiveUp  # their own rounding would hide what the sum is to show
        if found.left > 64 * precision.nearly_exact * found.explained:
            raise GiveUp  # noise would hide what the sum is to show
        sizes = np.abs(found.values) / self.request.n
        explained = math.fsum(sizes * sizes)
        slack = 2 * found.error / self.request.n * math.sqrt(explained) + 4 * found.left
        if not abs(mean_power(source) - explained) <= slack + 4e-15 * explained:
            raise GiveUp


def _symmetric(found: Found, n: int) -> Found:
    """Make each bin and its mirror exact conjugates, so that of the two the first is the larger."""
    mirrored = 2 * found.indices > n
    folded, places = np.unique(
        np.where(mirrored, n - found.indices, found.indices), return_inverse=True
    )
    sums = np.zeros(len(folded), np.complex128)
    np.add.at(sums, places, np.where(mirrored, found.values.conj(), found.values))
    indices, values = with_mirrors(folded, sums / np.bincount(places), n)
    added = (
        float(np.square(np.abs(values) / n).sum()) - found.explained
        if len(indices) > len(found.indices)
        else 0.0
    )
    return found._replace(indices=indices, values=values, left=max(found.left - added, 0.0))


def _strongest(found: Found, k: int, n: int, is_real: bool) -> Found:
    # The searches of the default method find both bins of a real sinusoid, or neither.
    if is_real and (len(found.indices) > k or found.method in NAMED_METHODS) and len(found.indices):
        found = _symmetric(found, n)
    if len(found.indices) <= k:
        return found
    sizes = np.abs(found.values) / n
    keep = largest(sizes, k)
    explained = float(np.square(sizes[keep]).sum())
    sizes[keep] = 0
    left = found.left + float(np.square(sizes).sum())
    return Found(
        found.indices[keep], found.values[keep], found.method, left, explained, found.error
    )
