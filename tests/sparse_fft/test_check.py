"""Pulses, dropouts, bursts and marker values within the check's stated limits, against numpy."""

import numpy as np
import pytest

from benchmarks.sfft_signals import DEFECTS, clean_signals, is_silently_wrong
from primetone import PrimetoneError, sfft
from primetone.sparse_fft.check._coverage import plan_coverage

N = 2**18
SIGNALS = {name: rest for name, *rest in clean_signals(N)}


@pytest.mark.parametrize("defect", DEFECTS)
@pytest.mark.parametrize("name", SIGNALS)
def test_no_defect_is_passed_over(name, defect):
    clean, k, method = SIGNALS[name]
    assert sfft(clean, k).method == method
    rng = np.random.default_rng([len(name), len(defect)])
    for _ in range(2):
        x = clean.copy()
        DEFECTS[defect](rng, x)
        assert not is_silently_wrong(x, k, seed=int(rng.integers(100)))


@pytest.mark.parametrize("method", ["auto", "exact", "deterministic", "aafft", "sinusoids"])
def test_pulses_and_gaps_beside_a_sine(method):
    t = np.arange(N)
    tone, gap = np.sin(2 * np.pi * (4400 * t % N) / N), (t >= 15_000) & (t < 30_000)
    assert sfft(tone, 2, method=method).method != "dense"
    burst = 20 * np.random.default_rng(0).standard_normal(N) * gap
    for x in tone + 200 * ((t - 160) % 1000 < 4), tone * ~gap, tone + burst:
        assert sfft(x, 2, method=method).method == "dense"
    with pytest.raises(PrimetoneError, match=r"is nan|got NaN"):
        sfft(np.where(gap, np.nan, tone), 2, method=method)


@pytest.mark.parametrize("n", [128, 1024, 1500, 2049, 10_007, 2**22, 2**36])
def test_the_coverage_reaches_every_hundredth_of_the_array(n):
    for seed in range(50):
        coverage = plan_coverage(n, seed)
        rows = coverage.start + coverage.spacing * np.arange(coverage.rows)
        read = np.union1d(np.arange(8 * coverage.head), rows[:, None] + np.arange(8))
        assert read[-1] < n
        assert np.diff(read, append=n).max() - 1 < n / 100
        assert n <= 1024 or (read[1023] == 1023 and 0.99 ** (8 * coverage.rows) < 1e-3)


@pytest.mark.parametrize(("dtype", "change"), [(np.complex128, 1e-4), (np.complex64, 1e-3)])
@pytest.mark.parametrize("name", ["10 tones", "a sinusoid"])
def test_a_small_change_in_one_covered_sample_is_seen(name, dtype, change):
    clean, k, method = SIGNALS[name]
    clean, coverage = clean.astype(dtype), plan_coverage(N, 0)
    assert sfft(clean, k).method == method
    for place in 1023, coverage.start + 50 * coverage.spacing + 7:
        x = clean.copy()
        x[place] += change * clean.std()
        found = sfft(x, k)
        assert found.method == "dense"


def test_a_batch_is_checked_as_well():
    x = np.tile(SIGNALS["10 tones"][0], (3, 1))
    x[1, 100_000:102_700] = 0
    assert sfft(x, 10).method.tolist() == ["prony", "dense", "prony"]
