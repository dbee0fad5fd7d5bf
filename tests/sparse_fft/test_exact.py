"""Exactly sparse spectra, against the spectra that the signals were made from."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.sfft_signals import SUPPORTS, sparse_signal, synthesise
from primetone import sfft

N = 2**16
PRIME = 65_537


def assert_exact(found, indices, values, rtol=1e-9):
    np.testing.assert_array_equal(found.indices, indices)
    np.testing.assert_allclose(found.values, values, rtol=rtol)
    assert np.abs(found.values - values).max() <= found.error


@pytest.mark.parametrize("kind", SUPPORTS)
@pytest.mark.parametrize("n", [N, PRIME, 100_000, 3**10, 2 * 7 * 11 * 13 * 31])
def test_every_support_and_length_takes_the_sparse_path(n, kind):
    rng = np.random.default_rng([n, SUPPORTS.index(kind)])
    for k, spread_db in (1, 0), (10, 100), (50, 0), (50, 100):
        x, indices, values = sparse_signal(rng, n, k, kind, spread_db)
        found = sfft(x, k)
        assert_exact(found, indices, values)
        assert found.method == "prony"
        assert found.samples < n / 4
        assert found.unexplained < 1e-20


@pytest.mark.parametrize("spread_db", [0, 100])
def test_many_tones(spread_db):
    x, indices, values = sparse_signal(np.random.default_rng(0), 2**19, 2**13, "random", spread_db)
    found = sfft(x, 2**13)
    assert_exact(found, indices, values)
    assert found.method == "prony"


@given(st.integers(1, 40_000), st.integers(1, 40), st.sampled_from(SUPPORTS), st.integers(0, 99))
def test_any_length(n, k, kind, seed):
    k = min(k, n)
    x, indices, values = sparse_signal(np.random.default_rng(seed), n, k, kind, 100)
    assert_exact(sfft(x, k, seed=seed), indices, values)


@pytest.mark.parametrize("n", range(1, 12))
def test_tiny_arrays(n):
    x = np.random.default_rng(n).standard_normal(n)
    np.testing.assert_allclose(sfft(x, n).toarray(), np.fft.fft(x), atol=1e-14)
    np.testing.assert_allclose(sfft(x).toarray(), np.fft.fft(x), atol=1e-14)


@pytest.mark.parametrize("n", [1000, N, PRIME])
@pytest.mark.parametrize("k", [None, 21, 200])
def test_k_too_large_or_left_out_invents_nothing(n, k):
    x, indices, values = sparse_signal(np.random.default_rng(1), n, 20, "random", 100)
    found = sfft(x, k)
    assert_exact(found, indices, values)
    assert (found.method == "prony") == (n > 1000)


@pytest.mark.parametrize("present", [12, 60, 600])
def test_k_too_small_gives_the_strongest_and_says_what_is_left(present):
    x, indices, values = sparse_signal(np.random.default_rng(2), 2**18, present, "random", 40)
    best = np.sort(np.argsort(np.abs(values))[-10:])
    found = sfft(x, 10)
    assert_exact(found, indices[best], values[best])
    share = np.sum(np.abs(values[best]) ** 2) / np.sum(np.abs(values) ** 2)
    assert found.unexplained == pytest.approx(1 - share)


def test_k_left_out_finds_many_tones():
    x, indices, values = sparse_signal(np.random.default_rng(3), 2**19, 2000, "random", 60)
    found = sfft(x)
    assert_exact(found, indices, values)
    assert found.method == "prony"


@pytest.mark.parametrize("phase", range(0, 256, 37))
def test_a_pulse_train_that_subsampling_misses(phase):
    x, _, _ = sparse_signal(np.random.default_rng(4), 2**18, 5)
    x[phase::256] += 1
    np.testing.assert_allclose(sfft(x, 261).toarray(), np.fft.fft(x), atol=1e-7)


def test_constant_and_alternating_signals():
    x = 3.0 + (-1.0) ** np.arange(N)
    assert_exact(sfft(x, 2), [0, N // 2], [3 * N, N])


def test_tones_made_with_rounded_phases_stay_on_the_fast_path():
    n, indices = 2**18, np.array([3, 70_001, 200_000, 262_143])
    x = np.exp(2j * np.pi * np.outer(indices, np.arange(n)) / n).sum(axis=0)
    found = sfft(x, 4)
    assert_exact(found, indices, np.fft.fft(x)[indices])
    assert found.method == "prony"


@pytest.mark.parametrize("spread_db", [0, 60, 100])
def test_single_precision(spread_db):
    x, indices, _ = sparse_signal(np.random.default_rng(5), 2**19, 20, "random", spread_db)
    x = x.astype(np.complex64)
    found = sfft(x, 20)
    assert_exact(found, indices, np.fft.fft(x.astype(complex))[indices], rtol=5e-3)
    assert found.values.dtype == np.complex64
    assert found.method != "dense"


def layouts(x, folder):
    yield np.repeat(x, 3)[::3]
    yield x[::-1].copy()[::-1]
    yield x.astype(x.dtype.newbyteorder())
    yield np.frombuffer(b"\0" + x.tobytes(), x.dtype, offset=1)
    x.tofile(folder / "x")
    yield np.memmap(folder / "x", x.dtype, "r")


@pytest.mark.parametrize(
    "dtype", ["c16", "c8", "f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8"]
)
@pytest.mark.parametrize("period", [8, 15])
def test_types_and_layouts_are_read_in_place(dtype, period, tmp_path):
    rng = np.random.default_rng(6)
    cycle = rng.integers(0, 256, period) if dtype[0] == "u" else rng.integers(-128, 128, period)
    cycle = cycle + 1j * rng.integers(-9, 9, period) if dtype[0] == "c" else cycle
    x = np.tile(cycle, 2**13).astype(dtype)
    indices = np.arange(period) * 2**13
    for view in x, *layouts(x, tmp_path):
        found = sfft(view, period)
        assert_exact(found, indices, np.fft.fft(cycle) * 2**13, rtol=1e-5)
        assert found.method == "prony"
        np.testing.assert_array_equal(view, x)


@pytest.mark.parametrize("x", [[1, 0, 1, 0], np.float16([1, 0] * N), np.longdouble([1, 0] * N)])
def test_types_that_only_the_dense_fft_reads(x):
    assert sfft(x, 2).indices.tolist() == [0, len(x) // 2]


def test_a_sparse_path_makes_no_copy():
    x = np.repeat(synthesise(2**19, [5, 2**19 - 5], [1, 1]).real, 2)[::2]
    sfft(x, 2)
    tracemalloc.start()
    found = sfft(x, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.indices.tolist() == [5, 2**19 - 5]
    assert peak < x.nbytes / 100


def test_a_length_past_32_bits():
    found = sfft(np.broadcast_to(2.0, 2**34 + 1), 3)
    assert_exact(found, [0], [2.0 * (2**34 + 1)])


@pytest.mark.parametrize("scale", [1e-170, 1e-60, 1e60, 1e170])
def test_extreme_scales(scale):
    x, indices, values = sparse_signal(np.random.default_rng(7), N, 10)
    found = sfft(x * scale, 10)
    assert_exact(found, indices, values * scale)
    assert found.unexplained < 1e-20
