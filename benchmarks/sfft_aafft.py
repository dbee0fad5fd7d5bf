"""The main experiments of chapter II of Iwen's thesis, repeated with `method="aafft"`."""

import argparse
import time

import numpy as np
import scipy.fft

from benchmarks.sfft import duration, multiple
from benchmarks.sfft_signals import amplitudes, sinusoids, sparse_signal, white_noise
from benchmarks.timing import print_table
from primetone import sfft


def superpositions(n, k, trials):
    """Figures 2.1, 2.2 and 2.7: tones of size 1 in the unitary DFT."""
    rng, outcomes = np.random.default_rng([n, k]), []
    x, indices, values = sparse_signal(rng, n, k)
    for seed in range(trials):
        start = time.thread_time()
        found = sfft(x, k, method="aafft", seed=seed)
        seconds = time.thread_time() - start
        right = found.method == "aafft" and np.array_equal(found.indices, indices)
        error = np.abs(found.values - values).sum() / n if right else np.nan
        outcomes.append((right, found.samples, seconds, error))
    start = time.thread_time()
    scipy.fft.fft(x)
    dense = time.thread_time() - start
    right, samples, seconds, errors = np.array(outcomes).T
    typical = np.median(seconds)
    figures = f"{samples.mean():,.0f}", duration(typical), multiple(dense / typical)
    return (
        f"2^{n.bit_length() - 1}",
        k,
        f"{right.sum():.0f} of {trials}",
        *figures,
        f"{np.nanmean(errors):.0e}",
    )


def hidden_tones(n, snr_db, trials):
    """Figures 2.4 to 2.6: one tone in noise. Each tone is sought in ten draws of samples."""
    rng, right, samples = np.random.default_rng([n, -snr_db]), 0, []
    noise = white_noise(rng, n, 10 ** (-snr_db / 10))
    for trial in range(trials):
        if trial % 10 == 0:
            frequency = rng.integers(n)
            x = noise + sinusoids(n, [frequency], amplitudes(rng, 1))
        found = sfft(x, 1, method="aafft", seed=trial)
        right += found.method == "aafft" and found.indices.tolist() == [frequency]
        samples.append(found.samples)
    return f"2^{n.bit_length() - 1}", snr_db, f"{right} of {trials}", f"{np.median(samples):,.0f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--longest", type=int, default=24, help="log2 of the greatest N")
    longest = parser.parse_args().longest
    sfft(np.ones(2**16), 1, method="aafft")  # loads the kernels
    cases = [(2**bits, 60, 10) for bits in (17, *range(18, longest + 1, 2))]
    cases += [(2**22, 15, 10), (2**22, 135, 10), (2**22, 1000, 3)]
    header = ["N", "Tones", "Right", "Samples", "Time", "Times SciPy", "L1 error"]
    print_table(header, (superpositions(*case) for case in cases))
    levels = [(2**22, snr_db) for snr_db in (0, -10, -15, -17, -20)] + [(2**18, -17), (2**20, -17)]
    print_table(["N", "SNR, dB", "Right", "Samples"], (hidden_tones(*case, 50) for case in levels))
