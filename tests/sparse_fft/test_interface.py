"""Arguments, plans, batches and errors."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.fft

from benchmarks.sfft_signals import sparse_signal
from primetone import PrimetoneError, SfftPlan, sfft

N = 2**14


def signals(count, k=5):
    rng = np.random.default_rng(count)
    return np.array([sparse_signal(rng, N, k, "random", 40)[0] for _ in range(count)])


@pytest.mark.parametrize("norm", [None, "backward", "ortho", "forward"])
@pytest.mark.parametrize("method", ["auto", "dense"])
def test_norm_is_scipys(norm, method):
    (x,) = signals(1)
    found = sfft(x, 5, norm=norm, method=method)
    assert np.abs(found.toarray() - scipy.fft.fft(x, norm=norm)).max() <= found.error < 1e-9


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize(("count", "workers"), [(6, None), (6, 4), (40, None), (40, -1)])
def test_batches(axis, count, workers):
    x = signals(count)
    x[1], x[2] = 0, 1
    x[3] = sparse_signal(np.random.default_rng(0), N, 5, "comb")[0]
    x = np.ascontiguousarray(np.moveaxis(x.reshape(2, -1, N), -1, axis))
    found = sfft(x, 5, axis=axis, workers=workers, norm="ortho")
    spectra = scipy.fft.fft(x, axis=axis, norm="ortho")
    assert found.indices.shape[axis] == 5
    assert found.count.ravel().tolist() == [5, 0, 1] + [5] * (count - 3)
    assert found.method.ravel().tolist() == ["prony", "dense"] + ["prony"] * (count - 2)
    assert found.unexplained.shape == found.error.shape == found.samples.shape == (2, count // 2)
    np.testing.assert_allclose(found.toarray(), spectra, atol=1e-10)
    picked = np.take_along_axis(spectra, found.indices, axis)
    np.testing.assert_allclose(found.values, picked, atol=1e-10)


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_a_batch_gives_what_single_calls_give(dtype):
    x = signals(40).astype(dtype)
    found = sfft(x, 5, workers=2)
    assert found.values.dtype == dtype
    for number, row in enumerate(x):
        alone = sfft(row, 5)
        for name in "indices", "values", "method", "samples":
            np.testing.assert_array_equal(getattr(found, name)[number], getattr(alone, name))
        assert found.error[number] == pytest.approx(alone.error, rel=1e-6)


def test_a_batch_with_k_left_out():
    x = np.concatenate([signals(1, 3), signals(1, 7)])
    found = sfft(x)
    assert found.count.tolist() == [3, 7]
    np.testing.assert_allclose(found.toarray(), np.fft.fft(x), atol=1e-8)


def test_threads_share_a_plan():
    x, plan = signals(8), SfftPlan(N, 5)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(plan, list(x) * 20))
    for found, spectrum in zip(results, list(np.fft.fft(x)) * 20, strict=True):
        np.testing.assert_allclose(found.values, spectrum[found.indices], rtol=1e-9)
        assert found.count == 5


def test_plans_and_results_pickle():
    (x,) = signals(1)
    found = pickle.loads(pickle.dumps(SfftPlan(N, 5)))(x)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(found)).values, sfft(x, 5).values)
    assert "prony" in repr(found)


def test_a_plan_takes_other_types_but_not_other_lengths():
    plan = SfftPlan(N, np.int64(1))
    assert plan(np.ones(N, np.float32)).values.tolist() == [N]
    with pytest.raises(PrimetoneError, match="length 16,384; got 8"):
        plan(np.ones(8))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([], {"k": 1}, "empty"),
        (np.empty(0), {}, "empty"),
        (np.empty((0, 8)), {}, "empty"),
        (3.0, {}, "at least one axis"),
        (["a", "b"], {}, "numbers"),
        ([[1], [1, 2]], {}, "numbers"),
        (np.ma.masked_equal([1, 2], 2), {}, "masked"),
        (np.ones(8), {"k": 0}, "from 1 to the signal's length, 8; got 0"),
        (np.ones(8), {"k": 9}, "got 9"),
        (np.ones(8), {"k": 1.0}, "whole number; got 1.0"),
        (np.ones(8), {"k": True}, "whole number"),
        (np.ones(8), {"k": [1]}, "whole number"),
        (np.ones(8), {"axis": 1}, "axis 1 is out of range"),
        (np.ones(8), {"norm": "unit"}, "'ortho'.*got 'unit'"),
        (np.ones(8), {"method": "fast"}, "'general'.*got 'fast'"),
        (np.ones(8), {"method": "exact"}, "needs k"),
        (np.ones(8), {"check": True}, "check must be"),
        (np.ones(8), {"rtol": float("nan")}, "rtol"),
        (np.ones(8), {"workers": 0}, "workers"),
        (np.full(N, 1e35, np.float32), {"k": 1}, "overflows complex64"),
        (np.full((40, N), 1e35, np.float32), {"k": 1}, "overflows complex64"),
        (np.full(N, 1e306), {"k": 1}, "overflows complex128"),
    ],
)
def test_bad_input_is_named(x, options, message):
    sfft(np.ones(8), 1)  # a cached plan for k = 1 must not answer for 1.0 or True
    with pytest.raises(PrimetoneError, match=message):
        sfft(x, **options)


@pytest.mark.parametrize("method", ["auto", "dense", "exact", "general"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", [slice(0, 1), slice(9000, None)])
def test_non_finite_samples_are_named(method, bad, where):
    (x,) = signals(1)
    x[where] = bad
    with pytest.raises(PrimetoneError, match=f"sample {where.start:,} is .*{bad}"):
        sfft(x, 5, method=method)


def test_a_batch_names_the_signal_at_fault():
    x = signals(40)
    x[33, 0] = np.nan
    with pytest.raises(PrimetoneError, match=r"signal \[33\].*sample 0"):
        sfft(x, 5, workers=2)


def test_a_table_of_columns_gets_a_hint_about_the_axis():
    column = signals(1).T
    with pytest.raises(PrimetoneError, match=r"length, 1; got 5.*\(16384, 1\).*give axis=0"):
        sfft(column, 5)
    with pytest.raises(PrimetoneError, match="give axis=0"):
        SfftPlan(N, 5)(column)
    with pytest.warns(UserWarning, match="only one sample.*give axis=0"):
        sfft(column[:40], 1)
    assert sfft(column, 5, axis=0).count.tolist() == [5]


def test_repeated_calls_share_no_memory_and_heed_their_arguments():
    x = signals(40)
    results = [sfft(row, 5) for row in x]
    for found, spectrum in zip(results, np.fft.fft(x), strict=True):
        np.testing.assert_allclose(found.values, spectrum[found.indices], rtol=1e-9)
    np.testing.assert_allclose(sfft(x[-1], 5, norm="forward").values, results[-1].values / N)
    assert sfft(x[-1], 5, method="dense").method == "dense"
    assert sfft(x[-1], 4).count == 4


@pytest.mark.parametrize("n", [1, 2, 7, 8, 64])
def test_the_dense_fft_of_real_samples_takes_the_first_of_equal_bins(n):
    rng, t = np.random.default_rng(n), np.arange(n)
    for x in rng.standard_normal(n), 3 + rng.standard_normal(n) + 2 * (-1) ** t, 1.0 * (t == 0):
        spectrum = scipy.fft.fft(x)
        ranked = np.argsort(-np.abs(spectrum), kind="stable")
        for k in range(1, n + 1):
            found = sfft(x, k)
            np.testing.assert_array_equal(found.indices, np.sort(ranked[:k]))
            np.testing.assert_allclose(found.values, spectrum[found.indices])
            rest = np.sum(np.abs(spectrum[ranked[k:]]) ** 2) / np.sum(np.abs(spectrum) ** 2)
            assert found.unexplained == pytest.approx(rest)


@pytest.mark.parametrize(
    ("method", "noise", "answers"),
    [("auto", 0, "prony"), ("auto", 0.05, "pursuit"), ("exact", 0, "exact"), ("aafft", 0, "aafft")],
)
def test_of_a_real_sine_and_its_mirror_the_first_is_taken(method, noise, answers):
    n, rng = 2**18, np.random.default_rng(0)
    hiss = noise * rng.standard_normal(n)
    for f in rng.integers(1, n // 2, 12):
        found = sfft(np.sin(2 * np.pi * (f * np.arange(n) % n) / n) + hiss, 1, method=method)
        assert (found.indices.tolist(), found.method) == ([f], answers)
        assert found.unexplained == pytest.approx(0.5, abs=0.02)
