"""Seeded signals with known spectra, for the sparse FFT's benchmarks and tests."""

import numpy as np
import scipy.fft

from primetone import sfft

SUPPORTS = ("random", "comb", "any comb", "adjacent", "edges", "clusters")


def support(rng, n, k, kind="random"):
    """k distinct frequencies, rising."""
    if kind == "random":
        picked = rng.choice(n, k, replace=False)
    elif kind == "comb":  # the spacing has as many factors of two as will fit
        picked = rng.integers(n) + np.arange(k) * 2 ** int(np.log2(n // k))
    elif kind == "any comb":
        picked = rng.integers(n) + np.arange(k) * rng.integers(1, n // k + 1)
    elif kind == "adjacent":
        picked = rng.integers(n) + np.arange(k)
    elif kind == "edges":  # about 0 and about half the rate
        picked = np.append(np.arange(k - k // 2) - k // 4, n // 2 + np.arange(k // 2) - k // 4)
    else:  # threes, a power of two apart
        gaps = 2 ** rng.integers(0, int(np.log2(n)) + 1, (k, 1)) * np.arange(3)
        picked = (rng.integers(n, size=(k, 1)) + gaps).ravel()[:k]
    picked = np.unique(picked % n)
    while len(picked) < k:
        picked = np.union1d(picked, rng.choice(n, k - len(picked), replace=False))
    return picked


def amplitudes(rng, k, spread_db=0):
    """Random phases; levels even in dB, with both ends of the spread present."""
    levels = rng.uniform(0, 1, k)
    levels[rng.permutation(k)[:2]] = (0, 1)[:k]
    return 10 ** (-spread_db * levels / 20) * np.exp(2j * np.pi * rng.random(k))


def synthesise(n, indices, values):
    """The signal whose DFT is `values` at `indices`, and zero elsewhere."""
    spectrum = np.zeros(n, complex)
    spectrum[indices] = values
    return scipy.fft.ifft(spectrum, overwrite_x=True)


def sparse_signal(rng, n, k, kind="random", spread_db=0):
    """The samples, and the indices and values of their DFT."""
    indices, values = support(rng, n, k, kind), n * amplitudes(rng, k, spread_db)
    return synthesise(n, indices, values), indices, values


def white_noise(rng, n, power):
    return rng.standard_normal(2 * n).view(complex) * np.sqrt(power / 2)


def noise_power(values, n, snr_db):
    """The noise power that is `snr_db` below all the tones together."""
    return np.sum(np.abs(values / n) ** 2) * 10 ** (-snr_db / 10)


def is_right(found, indices, values, rtol):
    """Exactly these indices, and every value within `rtol` of its own size."""
    same = np.array_equal(found.indices, indices)
    return same and bool(np.all(np.abs(found.values - values) <= rtol * np.abs(values)))


def sinusoids(n, cycles, amplitudes, decays=0.0):
    """The sum of complex waves with so many cycles, and nepers of decay, in the whole array."""
    rates = (2j * np.pi * np.asarray(cycles) - decays) / n
    coarse = np.exp(np.arange(0, n, 1024)[:, None] * rates) * amplitudes
    return (coarse @ np.exp(np.arange(1024) * rates[:, None])).ravel()[:n]


def worst_error(found, x, k, spectrum=None):
    """The worst relative error of a value, or by how much a bin left out beats one returned."""
    if spectrum is None:
        spectrum = np.fft.fft(x.astype(complex))
    sizes = np.abs(spectrum)
    errors = np.abs(found.values - spectrum[found.indices]) / sizes[found.indices]
    missed = 1 - sizes[found.indices].min() / np.partition(sizes, -k)[-k]
    return max(errors.max(), missed) if len(set(found.indices)) == k else np.inf


def clean_signals(n):
    """Name, samples, k and the method that answers: one for each way of checking."""
    rng, t = np.random.default_rng(n), np.arange(n)
    tones, between = sparse_signal(rng, n, 10)[0], np.sin(2 * np.pi * 4400.3 * t / n)
    yield "a sine", np.sin(2 * np.pi * 4400 * t / n), 2, "prony"
    yield "10 tones", tones, 10, "prony"
    yield "2,000 tones", sparse_signal(rng, n, 2000)[0], 2000, "prony"
    yield "10 tones at 30 dB", tones + white_noise(rng, n, 0.01), 10, "pursuit"
    yield "a sinusoid", between, 4, "sinusoids"
    yield "a sinusoid at 30 dB", between + 0.022 * rng.standard_normal(n), 2, "sinusoids"


def _stretch(rng, x):
    length = -(-len(x) // 100)
    start = rng.integers(len(x) - length + 1)
    return x[start : start + length]


def _pulses(rng, x):
    period = rng.choice([rng.integers(2, 1025), 1024, 1000])
    x[rng.integers(period) :: period] += 10 ** rng.uniform(0.5, 3)


def _dropout(rng, x):
    _stretch(rng, x)[:] = 0


def _burst(rng, x):
    stretch = _stretch(rng, x)
    stretch += 10 ** rng.uniform(0.5, 2) * np.cos(rng.uniform(0, np.pi) * np.arange(len(stretch)))


def _markers(rng, x):
    """Scattered over the whole array, or twice as densely over one half."""
    part = (x, x[: len(x) // 2], x[len(x) // 2 :])[rng.integers(3)]
    part[rng.choice(len(part), -(-len(x) // 100), replace=False)] = rng.choice([-999, 0, 32767])


DEFECTS = {"pulses": _pulses, "dropout": _dropout, "burst": _burst, "markers": _markers}


def is_silently_wrong(x, k, seed):
    """Whether a sparse method answers, other than with numpy's bins within its stated error."""
    found = sfft(x, k, seed=seed)
    if found.method == "dense":
        return False
    spectrum = np.fft.fft(x)
    errors = np.abs(found.values - spectrum[found.indices])
    return errors.max() > found.error or worst_error(found, x, k, spectrum) > 0.03
