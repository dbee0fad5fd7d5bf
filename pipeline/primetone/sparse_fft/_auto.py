"""The default method: the exact search, then those in noise and between bins, until one passes."""

from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import GiveUp, Problem, Search
from primetone.sparse_fft._workspace import call
from primetone.sparse_fft.exact._exact_search import Crowded, exact_search, first_cost, first_hash
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.noisy._noisy_search import Exact, first_bins, noisy_attempts
from primetone.sparse_fft.noisy._statistics import neighbour_coherence
from primetone.sparse_fft.sinusoids._sinusoid_search import sinusoid_search

# With k left out: the tones that the first hash is sized for, and the growth from hash to hash.
_FIRST_GUESS = 64
_GROWTH = 8
# The coherence of neighbouring bins that shows skirts. Noise gives 1/8, and among 16 bins this is
# two deviations more.
_SKIRTS = 0.18
_COST_OF_SINUSOIDS = 1.5e6  # nanoseconds: enough for ten in noise


def plan_search(problem: Problem) -> Hash | None:
    """The first hash, or None if a dense FFT is cheaper than even that."""
    tones = problem.k or _FIRST_GUESS
    if first_cost(problem.n, tones) > problem.budget:
        return None
    return first_hash(problem.n, tones, problem.seed)


class AutoSearch:
    """The order of the searches. That for sinusoids runs once, as soon as it looks the best bet."""

    __slots__ = ("k", "search", "untried")

    def __init__(self, search: Search) -> None:
        self.search, self.k = search, search.problem.k
        self.untried = self.k is not None

    def run(self, hashed: Hash) -> Found:
        """The checked tones of a signal, at least its k strongest."""
        try:
            try:
                return self._exact(hashed)
            except Crowded as crowded:
                self.search.budget -= first_cost(hashed.n, hashed.bins)
                return self._crowded(crowded)
        except GiveUp:
            if found := self._sinusoids():
                return found
            raise

    def _exact(self, hashed: Hash) -> Found:
        return exact_search(self.search, hashed) or self._noisy(0, expect_noise=False)

    def _sinusoids(self) -> Found | None:
        if not self.untried:
            return None
        search, self.untried = self.search, False
        kept = max(search.budget - max(search.budget / 3, _COST_OF_SINUSOIDS), 0)
        search.budget -= kept  # for the search in noise, should this one fail
        try:
            return sinusoid_search(search, self.k or 0, between_bins=True)
        except GiveUp:
            return None
        finally:
            search.budget += kept

    def _noisy(self, wanted: float, expect_noise: bool) -> Found:
        for attempt in noisy_attempts(self.search, wanted, expect_noise):
            if found := attempt or self._sinusoids():
                return found
        raise GiveUp

    def _crowded(self, crowded: Crowded) -> Found:
        search, hashed = self.search, crowded.hashed
        tones = _GROWTH * hashed.bins
        if self.k is not None:
            wanted = first_bins(search, self.k, hashed, crowded.table, crowded.whole)
            if _may_be_between_bins(crowded) and (found := self._sinusoids()):
                return found
            try:
                return self._noisy(wanted, expect_noise=True)
            except Exact as exact:
                tones = exact.bins
        while True:
            search.afford(first_cost(hashed.n, tones))
            try:
                return self._exact(first_hash(hashed.n, tones, search.next_seed()))
            except Crowded:
                tones *= _GROWTH


def _may_be_between_bins(crowded: Crowded) -> bool:
    """Whether a hash shows skirts. A window scatters them, so it cannot tell."""
    hashed = crowded.hashed
    if hashed.taps.size:
        return True
    return not call(neighbour_coherence, hashed, crowded.table) < _SKIRTS
