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
