import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom

from primetone.base._primes import is_prime
from primetone.certified import _crt
from primetone.certified._bins import aliased
from primetone.certified._candidates import marked_by_most
from primetone.certified._design import Request, choose_design, log_tail
from primetone.certified._moduli import (
    cheapest_primes,
    cheapest_refiners,
    overlap,
    primes_from,
)


def test_the_first_papers_example():
    moduli = (100, 101, 103)
    blocks = [np.exp(2j * np.pi * 104_134 * np.arange(size) / size) for size in moduli]
    residues = [np.abs(aliased(block, 0)).argmax(keepdims=True) for block in blocks]
    assert np.concatenate(residues).tolist() == [34, 3, 1]
    assert _crt.solve(residues, moduli).tolist() == [104_134]
    assert _crt.solve_all(residues, moduli, 1_000_000).tolist() == [104_134]


def test_the_thesis_sample_counts():
    """Section 4.6, for N = 50,000 and 5 terms."""
    # As first formulated: six small primes, and 3 k floor(log_k N) + 1 primes from 11.
    first = sum(primes_from(2, 6)) * sum(primes_from(11, 3 * 5 * int(math.log(50_000, 5)) + 1))
    assert first == pytest.approx(900_000, abs=50_000)
    # With its three savings: primes from 41, 2 k overlap + 1 of them, and prime powers.
    primes = primes_from(41, 2 * 5 * 2 + 1)
    assert overlap(primes, 50_000) == 2
    assert sum(primes) == 1_791
    refiners = cheapest_refiners(-(-50_000 // 41))
    assert refiners == [4, 5, 7, 9]
    assert sum(refiners) * sum(primes) == pytest.approx(43_000, rel=0.05)
    # The exact overlap and shared points do better on both.
    request = Request(50_000, 5)
    assert choose_design(request, "sublinear").samples < 43_000
    assert choose_design(request, "median").samples < 1_791


@given(st.integers(2, 3000), st.integers(2, 40), st.integers(1, 8))
def test_overlap_is_exact(length, lowest, count):
    moduli = primes_from(lowest, count)
    spacings = np.arange(1, length)
    assert overlap(moduli, length) == (spacings[:, None] % moduli == 0).sum(axis=1).max()


@given(st.integers(2, 10**7), st.integers(1, 6))
def test_no_earlier_run_of_primes_would_do(length, most):
    primes = cheapest_primes(length, most, 2 * most + 1)
    assert all(map(is_prime, primes))
    assert overlap(primes, length) <= most
    if earlier := next((n for n in range(primes[0] - 1, 1, -1) if is_prime(n)), None):
        assert overlap([earlier, *primes], length) > most


@given(
    st.integers(1, 100),
    st.integers(1, 6),
    st.sampled_from([None, 1.0, 0.7]),
    st.sampled_from(["primes", "phase", "sublinear", "majority"]),
)
def test_every_design_keeps_its_proof(bits, k, epsilon, method):
    length = 2 ** (min(bits, 36) if method == "primes" else bits) + 1
    design = choose_design(Request(length, k, epsilon), method, max_samples=2**30)
    both = design.moduli + design.refiners
    assert math.lcm(*both) == math.prod(both)
    heavy = min(math.ceil(k / (epsilon or 1)), length)
    spoiled = heavy * overlap(design.moduli, length) * (2 if epsilon else 1)
    assert len(design.moduli) > spoiled * (3 if method == "majority" else 2)
    assert method == "primes" or math.prod(design.refiners) * design.moduli[0] >= length


@pytest.mark.parametrize(("pool", "spoiled"), [(60, 20), (1400, 100), (10**6, 10**5)])
def test_the_tail_bound_is_close_above_the_true_tail(pool, spoiled):
    for most in (1, 5, 15):
        true = hypergeom.sf(most, pool, spoiled, 2 * most + 1)
        assert (
            true * (1 - 1e-6)
            <= math.exp(log_tail(pool, spoiled, 2 * most + 1, most + 1))
            < 2 * true
        )


def test_the_crt_is_exact_past_64_bits():
    moduli, number = primes_from(10**6, 6), 2**110 + 12_345
    residues = [np.array([number % modulus]) for modulus in moduli]
    assert _crt.solve(residues, moduli).tolist() == [number]
    assert _crt.solve_all(residues, moduli, number + 1).tolist() == [number]
    assert _crt.solve_all(residues, moduli, number).tolist() == []


def test_every_bare_majority_of_blocks_is_found():
    moduli, length, index = np.array([5, 7, 8, 9, 11, 13, 17]), 2_520, 1_234
    assert overlap(moduli.tolist(), length) == 3
    for blocks in map(list, itertools.combinations(range(7), 4)):
        marks = np.zeros((7, 17), dtype=bool)
        marks[blocks, index % moduli[blocks]] = True
        assert np.concatenate(list(marked_by_most(marks, moduli, length))).tolist() == [index]


@given(st.integers(0, 999), st.integers(1, 3), st.floats(0.05, 0.45))
def test_the_search_finds_what_visiting_every_index_would(seed, most, share):
    length = 5_000
    moduli = np.array(cheapest_primes(length, most, 4 * most + seed % 2))
    marks = np.random.default_rng(seed).random((len(moduli), moduli[-1])) < share
    marks &= np.arange(moduli[-1]) < moduli[:, None]
    votes = marks[np.arange(len(moduli)), np.arange(length)[:, None] % moduli].sum(axis=1)
    found = np.concatenate(list(marked_by_most(marks, moduli, length)))
    assert sorted(found) == np.flatnonzero(2 * votes > len(moduli)).tolist()
