"""The table of `sfft`'s sparse methods. Each returns checked tones, or raises `GiveUp`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import GiveUp, Search
from primetone.sparse_fft.papers._aafft import paper_aafft
from primetone.sparse_fft.papers._hikp_exact import paper_exact
from primetone.sparse_fft.papers._hikp_general import paper_general
from primetone.sparse_fft.sinusoids._sinusoid_search import sinusoid_search

_SINUSOID_BUDGET = 1e8  # nanoseconds: enough for every size of pencil, however short the array


def _deterministic(search: Search, x: NDArray[Any], k: int) -> Found:
    # Only this method needs the certified planner.
    from primetone.certified._arrays import certified_sfft

    terms = certified_sfft(x, k)
    if terms is None:
        raise GiveUp
    indices, values, samples_read = terms
    search.samples += samples_read
    return search.vouch("deterministic", indices, values / len(x))


def _sinusoids(search: Search, x: NDArray[Any], k: int) -> Found:
    search.budget = max(search.budget, _SINUSOID_BUDGET)
    if found := sinusoid_search(search, k, between_bins=False):
        return found
    raise GiveUp


# Beside these there are "auto" and "dense", which also work with k left out.
NAMED_METHODS: dict[str, Callable[[Search, NDArray[Any], int], Found]] = {
    "exact": lambda search, x, k: paper_exact(search, k),
    "general": lambda search, x, k: paper_general(search, k),
    "deterministic": _deterministic,
    "sinusoids": _sinusoids,
    "aafft": paper_aafft,
}
