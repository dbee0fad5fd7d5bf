"""Many signals at once, shared among threads.

One kernel takes row after row without the GIL, and leaves Python only the rows that it fails.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.sparse_fft._spectrum import SparseSpectrum
from primetone.sparse_fft._transform import Transform
from primetone.sparse_fft._workspace import call
from primetone.sparse_fft.exact._one_pass import Job, one_pass
from primetone.sparse_fft.exact._packed import Packed


class _Batch:
    """The rows of an array, and room for the answers that the kernel gives."""

    def __init__(self, transform: Transform, rows: NDArray[Any]) -> None:
        request = transform.request
        self.transform, self.rows, self.shape = transform, rows, rows.shape[:-1]
        self.size = rows.size // request.n
        width = (request.k or 0) if transform.samples else 0
        self.indices = np.zeros((self.size, width), np.int64)
        self.values = np.zeros((self.size, width), np.complex128)
        self.reports = np.full((self.size, 2), np.nan)
        self.others: dict[int, SparseSpectrum] = {}

    def run(self, start: int, stop: int) -> None:
        if job := self.transform.new_job():
            self._run_kernel(job, start, stop)
        for number in start + np.flatnonzero(np.isnan(self.reports[start:stop, 0])):
            place = np.unravel_index(number, self.shape)
            try:
                self.others[int(number)] = self.transform.search(self.rows[place])
            except PrimetoneError as error:
                raise PrimetoneError(f"in signal {list(map(int, place))}: {error}") from None

    def _run_kernel(self, job: Job, start: int, stop: int) -> None:
        rows, numbers = self.rows, np.unravel_index(np.arange(start, stop), self.shape)
        places = np.array(rows.strides[:-1], np.int64) @ np.array(numbers, np.int64)
        job = job._replace(
            axis=rows.ndim - 1, places=places, reports=self.reports[start:stop].ravel()
        )
        indices, values = self.indices[start:stop].ravel(), self.values[start:stop].ravel()
        packed = Packed(job)
        call(one_pass, packed.address, packed.kind, id(rows), indices, values)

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
        count, samples = np.full(self.size, k), np.full(self.size, self.transform.samples)
        method, unexplained = np.full(self.size, "prony", "U13"), self.reports[:, 0].copy()
        error = self.reports[:, 1] * request.scale
        for number, row in others.items():
            indices[number] = _padded(row.indices, width)
            values[number, : row.count], values[number, row.count :] = row.values, 0
            count[number], method[number], samples[number] = row.count, row.method, row.samples
            unexplained[number], error[number] = row.unexplained, row.error
        waves = {number: row._origin.waves for number, row in others.items() if row._origin.waves}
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
            self.transform.origin._replace(rows=waves),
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
