"""Sinusoids between bins, against numpy's FFT and the parameters that they were made from."""

import pickle

import numpy as np
import pytest

from benchmarks.sfft_everyday import everyday_signals
from benchmarks.sfft_signals import amplitudes, sinusoids, white_noise, worst_error
from primetone import PrimetoneError, sfft

N = 2**19


def assert_true_bins(found, x, k, rtol):
    spectrum = np.fft.fft(x.astype(complex))
    assert worst_error(found, x, k, spectrum) <= rtol
    assert np.abs(found.values - spectrum[found.indices]).max() <= found.error
    assert (np.diff(found.indices) > 0).all()
    powers = np.abs(spectrum) ** 2
    assert found.unexplained == pytest.approx(
        1 - powers[found.indices].sum() / powers.sum(), rel=0.25, abs=1e-6
    )


def test_signals_as_users_make_them():
    for name, x, k, method in everyday_signals(3**11):
        found = sfft(x, k, method="sinusoids")
        assert found.method == (method or found.method), name
        noisy = x.dtype.kind in "iu" or " 30 dB" in name or " 0 dB" in name or "noise" in name
        assert_true_bins(found, x, k, 1e-6 if not noisy else 0.1 if " 0 dB" in name else 0.03)


@pytest.mark.parametrize("snr_db", [None, 30])
@pytest.mark.parametrize(
    ("n", "count", "dtype"),
    [(N, 1, "f8"), (N, 10, "c16"), (2**20, 10, "f8"), (500_000, 3, "c8"), (262_147, 2, "f4")],
)
def test_the_default_method_finds_them_in_few_samples(n, count, dtype, snr_db):
    rng = np.random.default_rng([n, count])
    x = sinusoids(n, rng.uniform(0, n, count), amplitudes(rng, count, 20), rng.uniform(0, 1, count))
    if snr_db:
        x += white_noise(rng, n, np.mean(np.abs(x) ** 2) * 10 ** (-snr_db / 10))
    x, k = (x if dtype[0] == "c" else x.real).astype(dtype), 2 * count
    found = sfft(x, k)
    assert (found.method, found.values.itemsize) == (
        "sinusoids",
        8 if dtype in ("c8", "f4") else 16,
    )
    assert found.samples < n / 10
    assert_true_bins(found, x, k, 0.03 if snr_db else 1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_random_sinusoids_of_any_length(seed):
    rng = np.random.default_rng(seed)
    n, count = int(rng.integers(1000, 30_000)), int(rng.integers(1, 11))
    cycles = rng.choice(n // 2 - 2, count, replace=False) + 1.0
    cycles[:: 1 + seed % 3] += rng.random(len(cycles[:: 1 + seed % 3]))  # the rest are on bins
    x = sinusoids(
        n, cycles, amplitudes(rng, count, 40), rng.uniform(0, 30, count) * (seed % 4 == 0)
    )
    x, k = x.real if seed % 2 else x, int(rng.integers(1, 60))
    found = sfft(x, k, method="sinusoids", seed=seed)
    assert found.method == "sinusoids"
    assert_true_bins(found, x, k, 1e-6)


def test_a_quick_decay_in_every_short_length():
    for n in range(128, 700, 3):
        x = sinusoids(n, [0.21 * n], [1], 25.0).real
        found = sfft(x, 3, method="sinusoids")
        assert found.method == "sinusoids"
        assert_true_bins(found, x, 3, 1e-6)


@pytest.mark.parametrize(("n", "method"), [(N, "auto"), (500, "sinusoids")])
def test_the_parameters_of_real_sinusoids(n, method):
    rate, t = 8000, np.arange(n) / 8000
    x = 3 * np.cos(2 * np.pi * 440.3 * t + 1) * np.exp(-0.02 * t) - 0.5
    x += np.cos(2 * np.pi * 3000.7 * t - 2) + 0.25 * (-1) ** np.arange(n)
    found = sfft(x, 1, method=method, norm="ortho").sinusoids(rate)
    np.testing.assert_allclose(found.frequency, [440.3, 3000.7, 0, 4000], atol=1e-7)
    np.testing.assert_allclose(found.amplitude, [3, 1, 0.5, 0.25], atol=1e-7)
    np.testing.assert_allclose(found.phase, [1, -2, np.pi, 0], atol=1e-7)
    np.testing.assert_allclose(found.decay, [0.02, 0, 0, 0], atol=1e-6)


def test_the_parameters_of_a_complex_one_in_noise_too_strong_for_its_bins():
    x = sinusoids(4000, [-1000.25], [2j]) + white_noise(np.random.default_rng(0), 4000, 0.1)
    result = pickle.loads(pickle.dumps(sfft(x, 200, method="sinusoids")))
    found = result.sinusoids(4000)
    assert (result.method, len(found)) == ("dense", 1)
    np.testing.assert_allclose(
        [found.frequency, found.amplitude, found.phase], [[-1000.25], [2], [np.pi / 2]], atol=0.05
    )


@pytest.mark.parametrize("n", [64, 2**16])
def test_tones_on_bins_are_sinusoids_too(n):
    x = 2 * np.cos(2 * np.pi * 5 * np.arange(n) / n + 1) + 1
    found = sfft(x, 3, norm="forward").sinusoids(n)
    np.testing.assert_allclose(
        [found.frequency, found.amplitude, found.phase, found.decay],
        [[5, 0], [2, 1], [1, 0], [0, 0]],
        atol=1e-9,
    )


@pytest.mark.parametrize("n", [9, 10])
def test_the_frequencies_of_bins_are_numpys(n):
    found = sfft(white_noise(np.random.default_rng(n), n, 1), n)
    np.testing.assert_allclose(found.frequencies(250), np.fft.fftfreq(n, 1 / 250))


def test_each_signal_of_a_batch_has_its_own():
    x = np.stack([sinusoids(N, [f], [1]) for f in (10.5, 20, -30.25)], axis=1)
    found = sfft(x, 1, axis=0)
    frequencies = [found.sinusoids(N, signal).frequency for signal in range(3)]
    np.testing.assert_allclose(frequencies, [[10.5], [20], [-30.25]])
    for signal in (), 3, (0, 0):
        with pytest.raises(PrimetoneError, match=r"one signal of a batch of shape \(3,\)"):
            found.sinusoids(N, signal)


def test_no_sinusoids_are_made_up():
    found = sfft(np.random.default_rng(0).standard_normal(5000), 4, method="sinusoids")
    with pytest.raises(PrimetoneError, match="no sinusoids were fitted"):
        found.sinusoids()
    for rate in 0, np.nan, "fast":
        with pytest.raises(PrimetoneError, match="rate must be a positive number"):
            found.frequencies(rate)


@pytest.mark.parametrize("scale", [1e-170, 1e-60, 1e60, 1e170])
def test_extreme_scales(scale):
    x = sinusoids(5000, [100.3, 2000.8], [1, 0.5j])
    found = sfft(x * scale, 4, method="sinusoids")
    np.testing.assert_allclose(found.values / scale, np.fft.fft(x)[found.indices], rtol=1e-6)
    assert found.indices.tolist() == [99, 100, 101, 2001]
