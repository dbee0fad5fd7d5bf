"""The selectable methods, each against what its paper promises."""

import numpy as np
import pytest

from benchmarks.sfft_signals import amplitudes, noise_power, sparse_signal, synthesise, white_noise
from primetone import sfft
from primetone.sparse_fft.hashing._flat_window import gain_series, reach, taps_at
from primetone.sparse_fft.papers._hikp_general import DELTA
from primetone.sparse_fft.papers._progressions import Progressions

N = 2**16


@pytest.mark.parametrize("kind", ["random", "comb", "adjacent", "edges"])
@pytest.mark.parametrize("n", [N, 65_537])
def test_the_exactly_sparse_algorithm(n, kind):
    for k, spread_db in (1, 0), (8, 100), (30, 20):
        x, indices, values = sparse_signal(np.random.default_rng(k), n, k, kind, spread_db)
        found = sfft(x, k, method="exact")
        assert found.method == "exact"
        np.testing.assert_array_equal(found.indices, indices)
        np.testing.assert_allclose(found.values, values, rtol=1e-9)


@pytest.mark.parametrize("k", [4, 40])
def test_the_exactly_sparse_algorithm_survives_the_wrong_k(k):
    x, indices, values = sparse_signal(np.random.default_rng(0), N, 20, "random", 20)
    found = sfft(x, k, method="exact")
    assert found.method == "exact"
    np.testing.assert_array_equal(found.indices, np.sort(indices[np.argsort(-abs(values))[:k]]))


@pytest.mark.parametrize("method", ["exact", "deterministic", "aafft"])
def test_methods_for_exact_input_hand_noise_to_the_dense_fft(method):
    x = white_noise(np.random.default_rng(0), N, 1)
    found = sfft(x, 3, method=method)
    assert found.method == "dense"
    np.testing.assert_allclose(found.values, np.fft.fft(x)[found.indices])


def general_signal(name, rng, n, k):
    if name == "power law":
        return synthesise(n, rng.permutation(n), amplitudes(rng, n) / np.arange(1, n + 1))
    if name == "exponential":
        return synthesise(n, np.arange(40), amplitudes(rng, 40) / 2.0 ** np.arange(40))
    if name == "off the grid":
        return np.exp(2j * np.pi * np.outer(rng.uniform(0, n, 2), np.arange(n)) / n).sum(axis=0)
    if name == "twice the tones":
        return sparse_signal(rng, n, 2 * k, "adjacent", 10)[0]
    kind, snr_db = name
    x, _, values = sparse_signal(rng, n, k, kind, 10)
    return x + white_noise(rng, n, noise_power(values, n, snr_db))


@pytest.mark.parametrize(("n", "epsilon"), [(N, 0.5), (N, 0.1), (65_537, 0.5)])
@pytest.mark.parametrize(
    "name",
    [
        ("random", 5),
        ("comb", 40),
        ("edges", np.inf),
        "power law",
        "exponential",
        "off the grid",
        "twice the tones",
    ],
    ids=str,
)
def test_the_general_algorithm_meets_its_bound(name, n, epsilon):
    k = 6
    x = general_signal(name, np.random.default_rng(n), n, k)
    spectrum = np.fft.fft(x)
    best = np.linalg.norm(np.sort(np.abs(spectrum))[:-k])
    bound = (1 + epsilon) * best + DELTA * np.linalg.norm(spectrum)
    assert np.linalg.norm(spectrum) > bound or name == "twice the tones", "zeros would pass"
    found = sfft(x, k, method="general", rtol=epsilon)
    assert found.method == "general"
    assert np.linalg.norm(spectrum - found.toarray()) <= bound


def test_the_deterministic_method():
    x, indices, values = sparse_signal(np.random.default_rng(0), 2**18, 3, "edges", 20)
    found = sfft(x, 3, method="deterministic", norm="forward")
    assert found.method == "deterministic"
    np.testing.assert_array_equal(found.indices, indices)
    np.testing.assert_allclose(found.values, values / len(x), rtol=1e-9)


@pytest.mark.parametrize(
    "method", ["dense", "exact", "general", "deterministic", "aafft", "sinusoids"]
)
def test_every_method_takes_tiny_and_silent_arrays(method):
    assert sfft([1, 1, 1], 1, method=method).values.tolist() == [3]
    assert sfft(np.zeros(N), 2, method=method).count == 0


def test_the_flat_window_has_the_gain_that_is_subtracted():
    bins, depth = 16, 8.2
    half = reach(0.5 / depth, depth) * bins
    times = np.arange(-half, half) / bins
    taps = taps_at(times, 0.5 / depth) / bins
    offsets = np.linspace(0, bins / 2, 257)
    response = np.cos(2 * np.pi * np.outer(offsets, times)) @ taps
    series = gain_series(0.5 / depth, depth)
    model = 0.5 + np.cos(np.pi * np.outer(offsets, 2 * np.arange(len(series)) + 1)) @ series
    np.testing.assert_allclose(response, np.where(offsets <= 1, model, 0), atol=5e-15)


@pytest.mark.parametrize("count", [3, 40])
def test_the_unequally_spaced_fft_gives_direct_sums(count):
    rng, n = np.random.default_rng(count), 100_003
    frequencies, values = rng.choice(n, count, replace=False), amplitudes(rng, count)
    rows = Progressions(n, np.array([17, 90_000]), 31_415, 64, frequencies)
    waves = np.exp(2j * np.pi * (rows.places[..., None] * frequencies % n) / n)
    np.testing.assert_allclose(rows.synthesise(values), waves @ values, atol=1e-13)
    samples = white_noise(rng, 64, 1)
    np.testing.assert_allclose(
        rows.analyse(samples[None]), samples @ waves[0].conj() / 64, atol=1e-14
    )


@pytest.mark.parametrize(
    ("n", "present", "k", "kind", "spread_db"),
    [
        (2**18, 60, 60, "random", 0),
        (N, 1, 1, "random", 0),
        (65_537, 8, 8, "adjacent", 100),
        (100_000, 20, 20, "comb", 20),
        (N, 5, 20, "edges", 20),
    ],
)
def test_aafft_recovers_superpositions(n, present, k, kind, spread_db):
    x, indices, values = sparse_signal(np.random.default_rng(k), n, present, kind, spread_db)
    found = sfft(x, k, method="aafft")
    assert found.method == "aafft"
    np.testing.assert_array_equal(found.indices, indices)
    np.testing.assert_allclose(found.values, values, rtol=1e-7)
    assert np.abs(found.values - values).max() <= found.error


@pytest.mark.parametrize(("k", "snr_db", "rtol"), [(1, -15, 0.1), (5, 20, 0.02), (20, 30, 0.02)])
def test_aafft_finds_tones_in_noise(k, snr_db, rtol):
    rng, n = np.random.default_rng(k), 2**19
    x, indices, values = sparse_signal(rng, n, k)
    found = sfft(x + white_noise(rng, n, noise_power(values, n, snr_db)), k, method="aafft")
    assert found.method == "aafft"
    np.testing.assert_array_equal(found.indices, indices)
    np.testing.assert_allclose(found.values, values, rtol=rtol)
