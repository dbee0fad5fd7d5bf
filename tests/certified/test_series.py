import doctest
import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from primetone import PrimetoneError, SeriesPlan, sparse_series
from primetone.certified import _crt, _series, _sketch
from primetone.certified._design import Request, choose_design
from tests.certified.signals import as_dict, assert_same_terms, colliders, function_of
from tests.support import ROOT

METHODS = ["primes", "phase", "sublinear", "majority", "median", "dense"]
SEEDS = st.integers(0, 10**6)


def edges(bandwidth):
    return -((bandwidth - 1) // 2), bandwidth // 2


def random_terms(rng, bandwidth, count, dims=1):
    low, high = edges(bandwidth)
    frequencies = np.unique(rng.integers(low, high + 1, (count, dims)), axis=0)
    coefficients = 10 ** rng.uniform(-2, 0, len(frequencies))
    coefficients = coefficients * np.exp(2j * np.pi * rng.random(len(frequencies)))
    return frequencies[:, 0] if dims == 1 else frequencies, coefficients


def test_the_thesis_example_in_few_samples_and_few_visits(monkeypatch):
    frequencies, coefficients = random_terms(np.random.default_rng(0), 50_000, 5)
    f, asked, named = function_of(frequencies, coefficients), [], []
    solve_all = _crt.solve_all

    def counting(lists, *rest):
        named.append(math.prod(map(len, lists)))
        return solve_all(lists, *rest)

    monkeypatch.setattr(_crt, "solve_all", counting)
    series = sparse_series(lambda x: (asked.extend(x), f(x))[1], 50_000, 5)
    assert_same_terms(series, frequencies, coefficients, 1e-10)
    assert series.samples == len(asked) == len(set(asked)) <= 1_791
    assert 0 <= min(asked) < max(asked) < 2 * np.pi
    assert 0 < sum(named) <= 500
    assert (series.method, series.guaranteed, series.probability) == ("primes", True, 1.0)
    assert series.residual < 1e-10


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(SEEDS, st.integers(1, 9_000), st.integers(1, 5), st.integers(0, 5))
def test_sparse_functions_are_exact(method, seed, bandwidth, k, count):
    frequencies, coefficients = random_terms(np.random.default_rng(seed), bandwidth, min(count, k))
    series = sparse_series(function_of(frequencies, coefficients), bandwidth, k, method=method)
    assert_same_terms(series, frequencies, coefficients)
    assert series.guaranteed
    assert series.tolerance < 1e-9
    assert (np.diff(np.abs(series.coefficients)) <= 0).all()


@pytest.mark.parametrize("method", METHODS[:4])
@settings(max_examples=15)
@given(SEEDS, st.sampled_from([4_001, 50_000, 2**18]), st.integers(2, 6), st.booleans())
def test_terms_built_to_collide(method, seed, bandwidth, k, on_a_ghost):
    """They pile onto one term at a band edge, or onto a frequency that is not there."""
    rng = np.random.default_rng(seed)
    low, high = edges(bandwidth)
    target = (low, high)[seed % 2]
    moduli = choose_design(Request(bandwidth, k), method).moduli
    frequencies = colliders(target, moduli, low, high, k - (not on_a_ghost), rng)
    coefficients = [(1.0, -1.0, -1e4)[seed % 3]] * len(frequencies)
    if not on_a_ghost:
        frequencies, coefficients = [*frequencies, target], [*coefficients, 1.0]
    series = sparse_series(function_of(frequencies, coefficients), bandwidth, k, method=method)
    assert_same_terms(series, frequencies, coefficients)
    assert series.guaranteed


def test_terms_that_cancel_in_the_blocks_searched_first():
    moduli = choose_design(Request(10**6, 8)).moduli
    spacings = [moduli[-1] * moduli[-2], moduli[-3] * moduli[-4], moduli[-5] * moduli[-6]]
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    frequencies, coefficients = corners @ spacings - 499_999, (-1.0) ** corners.sum(axis=1)
    f = function_of(frequencies, coefficients)
    assert np.abs(f(2 * np.pi * np.arange(moduli[-1]) / moduli[-1])).max() < 1e-7
    assert_same_terms(sparse_series(f, 10**6, 8), frequencies, coefficients)


def test_a_small_case_exhaustively():
    bandwidth = 48
    plan = SeriesPlan(bandwidth, 2, method="primes")
    waves = {w: np.exp(1j * w * plan.points) for w in range(-23, 25)}
    for pair in itertools.combinations(waves, 2):
        for sign in (1, -1):
            series = plan.recover(waves[pair[0]] + sign * waves[pair[1]])
            assert_same_terms(series, pair, (1, sign))


def spectrum(kind, rng, bandwidth, moduli):
    """A dense vector of coefficients, from the lowest frequency up."""
    ranks = np.arange(1, bandwidth + 1)
    phases = np.exp(2j * np.pi * rng.random(bandwidth))
    if kind == "algebraic":
        return rng.permutation(ranks ** -rng.uniform(2, 5) * phases)
    if kind == "exponential":
        return rng.permutation(rng.uniform(0.1, 0.6) ** ranks * phases)
    if kind == "flat tail":
        return rng.permutation(np.where(ranks <= 2, 1, 1e-2 / bandwidth) + 0j)
    # A few strong terms and a tail, all piled onto one weak term at the band's edge.
    vector = np.zeros(bandwidth, dtype=complex)
    places = colliders(0, moduli, 0, bandwidth - 1, len(moduli), rng)
    vector[places] = np.where(np.arange(len(places)) < 1, -1, -1e-4)
    vector[0] = 0.2
    return vector


def values_on_plan(plan, vector, lowest):
    """Direct sums, in two steps so that every term can be afforded."""
    width = math.isqrt(len(vector)) + 1
    square = np.pad(vector, (0, width**2 - len(vector))).reshape(width, width)
    x = plan.points[:, None]
    fine, coarse = np.exp(1j * x * np.arange(width)), np.exp(1j * x * np.arange(width) * width)
    return ((coarse @ square) * fine).sum(axis=1) * np.exp(1j * lowest * x[:, 0])


def assert_within_the_bound(series, vector, lowest, k, epsilon, outside=0.0):
    sizes = np.sort(np.abs(vector))[::-1]
    delta = epsilon * sizes[int(k / epsilon) :].sum() / k + outside + 1e-9
    places = series.frequencies - lowest
    result = np.zeros_like(vector)
    result[places] = series.coefficients
    assert len(places) <= 2 * k
    assert np.linalg.norm(vector - result) <= np.linalg.norm(sizes[k:]) + 22 * math.sqrt(k) * delta
    # The steps of the proof are much sharper than its end.
    assert np.abs(vector - result)[places].max(initial=0) <= math.sqrt(2) * delta
    assert set(np.flatnonzero(np.abs(vector) > sizes[2 * k] + 4 * delta)) <= set(places)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["algebraic", "exponential", "flat tail", "hostile"])
@settings(max_examples=4)
@given(SEEDS, st.sampled_from([(2, 1.0), (1, 0.5), (2, 0.7)]), st.sampled_from([0, 1e-4]))
def test_the_l2_l1_bound(method, kind, seed, shape, outside):
    (k, epsilon), bandwidth = shape, 400 if method in ("sublinear", "majority") else 2_500
    lowest = edges(bandwidth)[0]
    plan = SeriesPlan(bandwidth, k, epsilon=epsilon, method=method)
    moduli = choose_design(
        Request(bandwidth, k, epsilon), "primes" if method == "dense" else method
    ).moduli
    vector = spectrum(kind, np.random.default_rng(seed), bandwidth, moduli)
    values = values_on_plan(plan, vector, lowest) + outside * np.exp(77_777j * plan.points)
    series = plan.recover(values)
    assert series.guaranteed
    assert_within_the_bound(series, vector, lowest, k, epsilon, outside)


@pytest.mark.parametrize("method", METHODS[:5])
def test_monte_carlo_takes_fewer_samples_and_follows_its_seed(method):
    bandwidth, k = (2**14, 60) if method in ("primes", "median") else (2**10, 70)
    frequencies, coefficients = random_terms(np.random.default_rng(1), bandwidth, 6)
    plans = [SeriesPlan(bandwidth, k, probability=0.9, seed=s, method=method) for s in (1, 1, 2)]
    assert np.array_equal(plans[0].points, plans[1].points)
    assert not np.array_equal(plans[0].points, plans[2].points)
    assert plans[0].samples < SeriesPlan(bandwidth, k, method=method).samples
    series = plans[0].recover(function_of(frequencies, coefficients)(plans[0].points))
    assert_same_terms(series, frequencies, coefficients)
    assert series.probability == 0.9
    assert "probability at least 0.9" in series.guarantee


def test_monte_carlo_with_epsilon():
    vector = spectrum("algebraic", np.random.default_rng(2), 100, ())
    plan = SeriesPlan(100, 3, epsilon=0.1, probability=0.9, seed=0, method="primes")
    series = plan.recover(values_on_plan(plan, vector, -49))
    assert series.probability == 0.9
    assert_within_the_bound(series, vector, -49, 3, 0.1)


def test_the_default_is_the_cheapest_and_dense_where_that_is():
    assert (SeriesPlan(256, 20).method, SeriesPlan(256, 20).samples) == ("dense", 256)
    for bandwidth, k in ((50_000, 5), (2**20, 30), (2**16, 60)):
        counts = [
            SeriesPlan(bandwidth, k, method=m, max_samples=2**30).samples
            for m in METHODS
            if m != "median"
        ]
        assert SeriesPlan(bandwidth, k).samples == min(counts)


@pytest.mark.parametrize("method", METHODS)
def test_the_result_says_when_k_was_too_small(method):
    frequencies = [-20_000, -3, 77, 9_000, 25_000]
    series = sparse_series(function_of(frequencies, [5, 4, 3, 1, 1]), 50_000, 3, method=method)
    assert not series.guaranteed
    assert "more than 3 terms" in series.guarantee
    assert series.residual == pytest.approx(math.sqrt(2 / 52), rel=0.1)
    assert_same_terms(series, frequencies[:3], [5, 4, 3], 1e-9)


def test_noise_is_not_listed_as_terms():
    plan = SeriesPlan(10**6, 6)
    noise = 1e-3 * np.random.default_rng(0).standard_normal(plan.samples)
    series = plan.recover(np.cos(1_000 * plan.points) + noise)
    assert_same_terms(series, [-1_000, 1_000], [0.5, 0.5], 1e-4)
    assert not series.guaranteed


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_a_wide_band_and_a_wide_range(scale):
    frequencies, coefficients = [2**29, 1 - 2**29, 12_345], scale * np.array([1, 1j, 1e-6])
    series = sparse_series(function_of(frequencies, coefficients), 2**30, 6)
    assert_same_terms(series, frequencies, coefficients, scale * 1e-7)
    assert series.guaranteed


def test_single_precision_values_are_exact_to_their_own_rounding():
    f = function_of([5, -4_000], [1, 2])
    series = sparse_series(lambda x: f(x).astype(np.complex64), 10_000, 4)
    assert_same_terms(series, [5, -4_000], [1, 2], 1e-6)
    assert series.guaranteed


@pytest.mark.parametrize(
    ("side", "dims", "k", "probability"),
    [(64, 3, 8, None), (32, 10, 8, 0.99), (7, 2, 3, None), (32, 14, 2, None), (32, 20, 2, 0.99)],
)
def test_several_variables(side, dims, k, probability):
    frequencies, coefficients = random_terms(np.random.default_rng(dims), side, k, dims)
    frequencies[0], frequencies[1] = edges(side)
    f = function_of(frequencies, coefficients)
    series = sparse_series(f, side, k, dims, probability=probability, seed=0)
    assert series.frequencies.shape == (k, dims)
    assert_same_terms(series, frequencies, coefficients, 1e-11)
    assert series.guaranteed


def test_several_variables_with_epsilon():
    grid = np.stack(np.meshgrid(*[np.arange(-3, 5)] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
    vector = spectrum("exponential", np.random.default_rng(0), len(grid), ())
    series = sparse_series(function_of(grid, vector), 8, 2, 3, epsilon=1, method="primes")
    found = as_dict(series.frequencies, series.coefficients)
    tail = np.sort(np.abs(vector))[:-2].sum()
    assert tuple(grid[np.abs(vector).argmax()]) in found
    assert all(abs(as_dict(grid, vector)[w] - c) <= tail / math.sqrt(2) for w, c in found.items())


@pytest.mark.parametrize(("bits", "method"), [(55, None), (70, None), (90, "phase")])
def test_rational_points_carry_any_bandwidth(bits, method):
    terms = {2 ** (bits - 1): 1.0, 1 - 2 ** (bits - 1) + 6: -2j}

    def f(numerators, denominators):
        total = 0
        for frequency, coefficient in terms.items():
            reduced = (frequency % denominators.astype(object)).astype(np.int64)
            total += coefficient * np.exp(
                2j * np.pi * (reduced * numerators % denominators / denominators)
            )
        return total

    with pytest.raises(PrimetoneError, match=r"float64 points cannot.*rational=True"):
        sparse_series(f, 2**bits, 2)
    series = sparse_series(f, 2**bits, 2, rational=True, method=method)
    assert dict(
        zip(series.frequencies.tolist(), series.coefficients, strict=True)
    ) == pytest.approx(terms, abs=1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_cosine_and_chebyshev_series(method):
    degrees, coefficients = [0, 17, 299], [0.5, -2.0, 1.0]
    full = np.zeros(300)
    full[degrees] = coefficients
    for basis, f, top in (
        ("cosine", lambda x: np.cos(np.outer(x, degrees)) @ coefficients, np.pi),
        ("chebyshev", np.polynomial.Chebyshev(full), 1),
    ):
        plan = SeriesPlan(300, 3, basis=basis, method=method)
        assert np.abs(plan.points).max() <= top
        series = plan.recover(f(plan.points))
        assert_same_terms(series, degrees, coefficients)
        assert series.guaranteed


def test_even_bases_take_half_the_samples():
    assert (
        SeriesPlan(10**6, 4, basis="cosine").samples <= SeriesPlan(2 * 10**6 - 1, 8).samples / 2 + 1
    )


def test_chebyshev_in_two_variables():
    degrees, coefficients = np.array([[0, 499], [321, 123], [0, 0]]), [1.0, -3.0, 2.0]

    def f(x):
        return np.cos(np.arccos(x)[:, None] * degrees).prod(axis=2) @ coefficients

    assert_same_terms(sparse_series(f, 500, 3, 2, basis="chebyshev"), degrees, coefficients)


def test_f_may_change_its_points_and_reuse_its_output():
    out = np.empty(2**18, dtype=complex)

    def f(x):
        x *= 5
        return np.exp(1j * x, out=out[: len(x)])

    for bandwidth, method in ((5_000, None), (5_000, None), (300_000, "dense")):
        assert_same_terms(sparse_series(f, bandwidth, 1, method=method), [5], [1])


def test_too_many_samples_are_refused_before_f_is_called():
    needed = SeriesPlan(2**26, 10).samples
    with pytest.raises(PrimetoneError, match=f"needs {needed:,} samples.*{needed - 1:,}"):
        sparse_series(pytest.fail, 2**26, 10, max_samples=needed - 1)
    for request in ((2**40, 10**4), (2**40, 10**9), (32, 1_000, 100), (2**36, 50, 1, 1e-6, 0.9)):
        with pytest.raises(PrimetoneError, match=r"needs (about )?\d.* samples.*16,777,216"):
            sparse_series(pytest.fail, *request)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x: np.where(x > 3, np.nan, 1), r"NaN at point number \d+, 3\."),
        (lambda x: np.where(x > 3, np.inf, 1), "infinity"),
        (lambda x: x[:, None], r"shape \(\d+,\).*got shape \(\d+, 1\)"),
        (lambda x: x[1:], "got shape"),
        (lambda x: 1.0, r"got shape \(\)"),
        (lambda x: None, "numbers; got None"),
        (lambda x: ["a"] * len(x), "numbers"),
        (np.ones(8), "use sfft"),
    ],
)
def test_bad_values_are_named(f, message):
    with pytest.raises(PrimetoneError, match=message):
        sparse_series(f, 50_000, 2)


@pytest.mark.parametrize(
    "bad",
    [
        {"bandwidth": 0},
        {"bandwidth": 10.5},
        {"k": -1},
        {"k": True},
        {"dims": 0},
        {"epsilon": 0},
        {"epsilon": float("nan")},
        {"probability": 99},
        {"seed": "x"},
        {"method": "fast"},
        {"basis": "sine"},
        {"max_samples": 2**40},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(PrimetoneError, match=f"^{next(iter(bad))}"):
        sparse_series(np.cos, **{"bandwidth": 1e4, "k": 2, **bad})


def test_the_examples_in_the_docstrings_and_the_manual():
    for module in (_series, _sketch):
        assert doctest.testmod(module).failed == 0
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/certified.md").read_text(), re.S):
        exec(code, scope)
    assert "series" in scope
