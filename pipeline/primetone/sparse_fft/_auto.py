"""The default method: the exact search, then the noisy one, until one passes or both give up."""

from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import Problem, Search
from primetone.sparse_fft.exact._exact_search import Crowded, exact_search, first_cost, first_hash
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.noisy._noisy_search import Exact, first_bins, noisy_search

# With k left out: the tones that the first hash is sized for, and the growth from hash to hash.
_FIRST_GUESS = 64
_GROWTH = 8


def plan_search(problem: Problem) -> Hash | None:
    """The first hash, or None if a dense FFT is cheaper than even that."""
    tones = problem.k or _FIRST_GUESS
    if first_cost(problem.n, tones) > problem.budget:
        return None
    return first_hash(problem.n, tones, problem.seed)


def sparse_search(search: Search, hashed: Hash) -> Found:
    """The checked tones of a signal, at least its k strongest."""
    try:
        found = exact_search(search, hashed)
    except Crowded as crowded:
        search.budget -= first_cost(search.problem.n, hashed.bins)
        return _search_crowded(search, crowded)
    return found or noisy_search(search, 0, expect_noise=False)


def _search_crowded(search: Search, crowded: Crowded) -> Found:
    n, k = search.problem.n, search.problem.k
    tones = _GROWTH * crowded.hashed.bins
    if k is not None:
        try:
            wanted = first_bins(search, k, crowded.hashed, crowded.table, crowded.whole)
            return noisy_search(search, wanted, expect_noise=True)
        except Exact as exact:
            tones = exact.bins
    while True:
        search.afford(first_cost(n, tones))
        try:
            found = exact_search(search, first_hash(n, tones, search.next_seed()))
        except Crowded:
            tones *= _GROWTH
        else:
            return found or noisy_search(search, 0, expect_noise=False)
