"""How often `sfft` is right, on a fresh seeded signal in each trial.

    python -m benchmarks.sfft_trials [--trials 1000] [--length N]

With --length 4194304 the exact cases run at the size of the speed table, which takes 15 minutes.
"""

import argparse

import numpy as np
import scipy.fft

from benchmarks.sfft_signals import (
    DEFECTS,
    SUPPORTS,
    amplitudes,
    clean_signals,
    is_right,
    is_silently_wrong,
    noise_power,
    sparse_signal,
    support,
    white_noise,
)
from benchmarks.timing import print_table
from primetone import sfft

PRIMES = (16_381, 32_771, 65_537)
AWKWARD = (44_100, 48_000, 59_049, 2 * 10_007, 65_535)


def exact_trials(trials, lengths, counts):
    """Every kind of support in turn, with equal levels and with levels over 100 dB."""
    for trial in range(trials):
        rng = np.random.default_rng([trial, lengths[0], counts[0]])
        n = int(rng.choice(lengths))
        k = min(int(rng.choice(counts)), n)
        kind, spread_db = SUPPORTS[trial // 2 % len(SUPPORTS)], 100 * (trial % 2)
        yield *sparse_signal(rng, n, k, kind, spread_db), 1e-9


def noisy_trials(trials, n, k, snr_db, rtol):
    """Three in four have random frequencies. The noise is added as a spectrum, to save an FFT."""
    noise = white_noise(np.random.default_rng(snr_db), 2 * n, n)
    for trial in range(trials):
        rng = np.random.default_rng([trial, snr_db])
        kind = "random" if trial % 4 else SUPPORTS[1 + trial // 4 % (len(SUPPORTS) - 1)]
        indices, values, start = support(rng, n, k, kind), n * amplitudes(rng, k), rng.integers(n)
        spectrum = noise[start : start + n] * np.sqrt(noise_power(values, n, snr_db))
        spectrum[indices] += values
        values = spectrum[indices]
        yield scipy.fft.ifft(spectrum, overwrite_x=True), indices, values, rtol


def tally(cases):
    trials = right = sparse = worst = 0
    for x, indices, values, rtol in cases:
        found = sfft(x, len(indices))
        trials, sparse = trials + 1, sparse + (found.method != "dense")
        right += is_right(found, indices, values, rtol)
        if np.array_equal(found.indices, indices):
            worst = max(worst, np.max(np.abs(found.values / values - 1)))
    return f"{right:,} of {trials:,}", f"{sparse:,}", f"{worst:.1e}"


def rows(trials, length=None):
    for k, n in (10, 2**16), (50, 2**16), (1000, 2**18), (2**14, 2**19):
        n = length or n
        yield f"exact, k = {k:,}", f"{n:,}", *tally(exact_trials(trials, [n], [k]))
    if length:
        yield "exact, k = 131,072", f"{length:,}", *tally(exact_trials(trials, [length], [2**17]))
        return
    for name, lengths in ("primes", PRIMES), ("other factors", AWKWARD), ("1 to 64", range(1, 65)):
        yield "exact, k = 1 to 100", name, *tally(exact_trials(trials, lengths, range(1, 101)))
    for snr_db, rtol, n in (20, 0.02, 2**19), (0, 0.1, 2**20):
        name = f"k = 50, SNR {snr_db} dB, within {rtol:.0%}"
        yield name, f"{n:,}", *tally(noisy_trials(trials, n, 50, snr_db, rtol))


def defect_rows(trials, n=2**18):
    """How many signals with a defect at the check's limits got a wrong sparse answer."""
    for name, clean, k, _ in clean_signals(n):
        rng, counts = np.random.default_rng(len(name)), []
        for spoil in DEFECTS.values():
            wrong = 0
            for seed in range(trials):
                x = clean.copy()
                spoil(rng, x)
                wrong += is_silently_wrong(x, k, seed)
            counts.append(f"{wrong} of {trials:,}")
        yield name, *counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--length", type=int)
    options = parser.parse_args()
    header = ["Case", "N", "Right", "By a sparse method", "Worst relative error"]
    print_table(header, list(rows(options.trials, options.length)))
    print_table(["Silently wrong", *DEFECTS], list(defect_rows(max(options.trials // 10, 1))))


if __name__ == "__main__":
    main()
