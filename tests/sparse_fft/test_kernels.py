"""The vector kernels against direct sums."""

import numpy as np
import pytest

from primetone.sparse_fft._search import DOUBLE, Problem, Search
from primetone.sparse_fft._source import Source, type_code
from primetone.sparse_fft._workspace import Workspace
from primetone.sparse_fft.check._runs import mean_power
from primetone.sparse_fft.hashing._hashes import narrow_subsampling, wide_subsampling


def source(x):
    return Source(x.ctypes.data, x.strides[0], len(x), type_code(x.dtype))


@pytest.mark.parametrize("bins", [16, 18, 32, 45, 512, 1000, 1001, 1024])
@pytest.mark.parametrize("make", [narrow_subsampling, wide_subsampling])
def test_a_subsampled_table_is_an_fft_at_each_shift(bins, make):
    n = 128 * bins
    x = np.random.default_rng(bins).standard_normal(2 * n).view(complex)
    hashed = make(n, bins, 0)
    table, _ = Search(Problem(n, 1, DOUBLE, None, 0, 0), source(x), Workspace()).measure(hashed)
    rows = table.rows[: 2 * bins * len(hashed.shifts)].reshape(-1, bins, 2, 8)[:, hashed.fft.row_of]
    measured = np.concatenate(rows[:, :, 0] + 1j * rows[:, :, 1], axis=1)
    places = np.add.outer(np.arange(bins) * 128, hashed.shifts.astype(int)) % n
    np.testing.assert_allclose(measured, np.fft.fft(x[places], axis=0) / bins, atol=1e-15)


@pytest.mark.parametrize("n", [1024, 1031, 50_001])
def test_mean_power_reads_every_sample(n):
    x = np.random.default_rng(n).standard_normal(n)
    assert mean_power(source(x)) == pytest.approx(np.mean(x**2), rel=1e-14)
