"""Tones in noise, and input that is not sparse at all, against numpy's FFT."""

import numpy as np
import pytest

from benchmarks.sfft_signals import noise_power, sparse_signal, white_noise
from primetone import sfft
from primetone.sparse_fft.exact._exact_search import first_hash

N = 2**19


def noisy(seed, n, k, snr_db, kind="random", spread_db=0):
    rng = np.random.default_rng(seed)
    x, indices, values = sparse_signal(rng, n, k, kind, spread_db)
    return x + white_noise(rng, n, noise_power(values, n, snr_db)), indices


def assert_largest(found, x, k, rtol):
    """The values are the DFT's, within the stated error, and nothing left out is larger."""
    spectrum = np.fft.fft(x.astype(complex))
    errors = np.abs(found.values - spectrum[found.indices])
    assert found.count == k
    assert errors.max() <= found.error
    assert (errors <= rtol * np.abs(spectrum[found.indices])).all()
    rest = np.delete(np.abs(spectrum), found.indices)
    assert rest.max() <= np.abs(spectrum[found.indices]).min() * (1 + 1e-9)
    share = np.sum(rest**2) / np.sum(np.abs(spectrum) ** 2)
    assert found.unexplained == pytest.approx(share, rel=0.25, abs=1e-18)


@pytest.mark.parametrize(
    ("n", "k", "snr_db", "kind", "spread_db", "rtol"),
    [
        (N, 50, 20, "random", 0, 0.02),
        (N, 20, 0, "random", 0, 0.1),
        (N, 20, 30, "comb", 0, 0.02),
        (N, 20, 30, "adjacent", 0, 0.02),
        (N, 20, 70, "random", 50, 0.02),
        (N, 1, -10, "random", 0, 0.1),
        (480_000, 20, 20, "edges", 0, 0.02),
        (131_071, 5, 30, "random", 0, 0.02),
    ],
)
def test_tones_in_noise(n, k, snr_db, kind, spread_db, rtol):
    for seed in range(2):
        x, _ = noisy(seed, n, k, snr_db, kind, spread_db)
        found = sfft(x, k)
        assert_largest(found, x, k, rtol)
        assert found.method == "pursuit"


def test_rtol_buys_accuracy_with_samples():
    x, _ = noisy(0, N, 5, 20)
    usual, tight, exact = (sfft(x, 5, rtol=rtol) for rtol in (None, 0.005, 1e-9))
    assert_largest(tight, x, 5, 0.005)
    assert_largest(exact, x, 5, 1e-9)
    assert usual.samples < tight.samples < exact.samples


@pytest.mark.parametrize("k", [4, 30])
def test_the_wrong_k_in_noise(k):
    x, _ = noisy(1, N, 12, 30, spread_db=20)
    assert_largest(sfft(x, k), x, k, 0.02)


def test_k_left_out_finds_all_above_the_noise_and_nothing_else():
    x, indices = noisy(2, 2**17, 20, 20, spread_db=35)
    np.testing.assert_array_equal(sfft(x).indices, indices)
    assert sfft(white_noise(np.random.default_rng(0), 2**17, 1)).count == 0


def test_quantised_real_samples():
    x = np.rint(3000 * sparse_signal(np.random.default_rng(3), N, 5)[0].real).astype(np.int16)
    found = sfft(x, 10)
    assert_largest(found, x, 10, 1e-4)
    assert found.method == "pursuit"


def awkward_signals(n=2**16):
    rng, t = np.random.default_rng(4), np.arange(n)
    tones = sparse_signal(rng, n, 10, "random", 20)[0]
    return {
        "noise": white_noise(rng, n, 1),
        "impulse": 1.0 * (t == n // 3),
        "click at the start": tones + n * (t == 0),
        "click at the end": tones + n * (t == n - 1),
        "gated": tones * (t < n // 2),
        "burst": tones + 300 * white_noise(rng, n, 1) * (abs(t - n // 3) < n // 20),
        "chirp": np.exp(0.25j * np.pi * t * t / n),
        "off the grid": np.exp(2j * np.pi * np.outer(rng.uniform(0, n, 5), t) / n).sum(axis=0),
        "periodic": np.resize(rng.standard_normal(1024), n),
        "ramp": 1.0 * t,
        "decay": np.exp((0.3j - 1 / 300) * t),
    }


@pytest.mark.parametrize("name", awkward_signals(1024))
def test_input_that_is_not_sparse(name):
    x = awkward_signals()[name]
    for k in 1, 10, 100:
        assert_largest(sfft(x, k), x, k, 1e-9)


@pytest.mark.parametrize("k", [None, 3])
def test_silence_has_no_tones(k):
    found = sfft(np.zeros(2**16), k)
    assert (found.count, found.unexplained) == (0, 0)


def test_only_a_check_of_all_samples_sees_a_lone_click():
    x, indices, _ = sparse_signal(np.random.default_rng(5), N, 10)
    clean = sfft(x, 10, check="all")
    assert (clean.method, clean.samples) == ("prony", N)
    x[N // 3] += 1e-3
    assert sfft(x, 10).method == "prony"
    found = sfft(x, 10, check="all")
    assert found.method == "dense"
    np.testing.assert_allclose(found.values, np.fft.fft(x)[indices], rtol=1e-12)


@pytest.mark.parametrize("snr_db", [30, np.inf])
def test_a_click_that_one_hash_saw_is_not_forgotten(snr_db):
    x, _ = noisy(6, N, 10, snr_db)
    hashed = first_hash(N, 10, seed=0)
    x[int(hashed.shifts[2]) + 5 * hashed.stride] += N
    found = sfft(x, 10)
    assert_largest(found, x, 10, 1e-9)
