"""One transform of one signal: a sparse method if it passes its check, or else the dense FFT."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.sparse_fft._auto import plan_search, sparse_search
from primetone.sparse_fft._check import mean_power
from primetone.sparse_fft._collect import LONGEST
from primetone.sparse_fft._dense import dense, dense_cost, largest
from primetone.sparse_fft._found import Found
from primetone.sparse_fft._methods import NAMED_METHODS
from primetone.sparse_fft._search import DOUBLE, SINGLE, GiveUp, Problem, Search
from primetone.sparse_fft._source import Source, type_code
from primetone.sparse_fft._spectrum import SparseSpectrum
from primetone.sparse_fft._workspace import borrow, give_back

# The share of a dense FFT's time that sparse attempts may take before it runs after all.
_BUDGET = 0.8
_SHORTEST = 1024  # samples: a shorter dense FFT takes less time than one hash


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

    __slots__ = ("code", "first", "most_power", "problem", "request", "result_type", "sparse")

    def __init__(self, request: Request, dtype: np.dtype[Any]) -> None:
        n, code, single = request.n, type_code(dtype), dtype.char in "efF"
        budget = _BUDGET * dense_cost(n, dtype)
        precision = SINGLE if single else DOUBLE
        self.request, self.code = request, code or 0
        self.result_type = np.dtype(np.complex64 if single else np.complex128)
        self.problem = Problem(n, request.k, precision, request.rtol, request.seed, budget)
        self.most_power = (float(np.finfo(np.float32).max) / n) ** 2 if single else math.inf
        possible = code is not None and _SHORTEST <= n <= LONGEST
        self.first = plan_search(self.problem) if possible and request.method == "auto" else None
        self.sparse = self.first is not None or (possible and request.method in NAMED_METHODS)

    def __call__(self, x: NDArray[Any]) -> SparseSpectrum:
        request = self.request
        found, samples = self._search(x) if self.sparse else (None, 0)
        if found is None:
            found, samples = dense(x, request.k), request.n
        elif request.k is not None and len(found.indices) > request.k:
            found = _strongest(found, request.k, request.n)
        indices, values, method, left, explained, error = found
        if request.scale != 1:
            values, error = values * request.scale, error * request.scale
        if self.result_type.itemsize == 8 and method != "dense":
            values = values.astype(np.complex64)
        share = left / (left + explained) if left else 0.0
        return SparseSpectrum(indices, values, len(indices), method, share, error, samples, len(x))

    def _search(self, x: NDArray[Any]) -> tuple[Found | None, int]:
        request, work = self.request, borrow()
        source = Source(x.ctypes.data, x.strides[0], request.n, self.code)
        search = Search(self.problem, source, work)
        try:
            if self.first is not None:
                found = sparse_search(search, self.first)
            else:
                found = NAMED_METHODS[request.method](search, x, request.k or 0)
            if found.explained > self.most_power:
                raise GiveUp  # the dense FFT names an overflow
            if request.check_all:
                self._check_all(source, found)
                search.samples = request.n
        except GiveUp:
            return None, 0
        finally:
            give_back(work)
        return found, search.samples

    def _check_all(self, source: Source, found: Found) -> None:
        """Parseval's theorem: exact tones carry the energy of every sample, and no more."""
        precision = self.problem.precision
        if found.left > 64 * precision.nearly_exact * found.explained:
            raise GiveUp  # noise would hide what the sum is to show
        sizes = np.abs(found.values) / self.request.n
        explained = math.fsum(sizes * sizes)
        slack = 2 * found.error / self.request.n * math.sqrt(explained) + 4 * found.left
        if not abs(mean_power(source) - explained) <= slack + 4e-15 * explained:
            raise GiveUp


def _strongest(found: Found, k: int, n: int) -> Found:
    sizes = np.abs(found.values) / n
    keep = largest(sizes, k)
    explained = float(np.square(sizes[keep]).sum())
    sizes[keep] = 0
    left = found.left + float(np.square(sizes).sum())
    return Found(
        found.indices[keep], found.values[keep], found.method, left, explained, found.error
    )
