"""Algorithm 3.1 of Hassanieh, Indyk, Katabi and Price, for exactly sparse spectra.

Two hashes, one step apart, give each lone tone's frequency as a phase. The paper assumes whole
values and rounds; here a bin counts as empty below the rounding of the input. The paper also
halves k each round and may fail; here each round is sized by what the last one left.
"""

import math

import numpy as np

from primetone.sparse_fft._found import Found
from primetone.sparse_fft._search import GiveUp, Search
from primetone.sparse_fft.hashing._hashes import FULL_DEPTH, window_bins
from primetone.sparse_fft.papers._hash_to_bins import NOTHING, Permutation, Sparse

_BINS_PER_TONE = 4  # a tone is then alone in its bin in 3 hashes of 4
_MOST_ROUNDS = 64  # a round halves the tones left, so this is twice what 2^31 need
# How many times the rounding of the strongest bins a bin may hold and still be empty.
_MARGIN = 16


def _inner(hashed: Permutation, known: Sparse, empty: float) -> tuple[Sparse, int]:
    """NoiselessSparseFFTInner. Returns the better estimate, and how many bins were occupied."""
    n = hashed.search.problem.n
    first, second = hashed.hash_to_bins(known, 0), hashed.hash_to_bins(known, 1)
    occupied = np.flatnonzero(np.abs(first) > empty)
    first, second = first[occupied], second[occupied]
    permuted = np.rint(np.angle(second / first) * n / math.tau).astype(np.int64)
    frequencies = hashed.frequency_at(permuted)
    bins, gains = hashed.place(frequencies)
    # Later rounds would undo what a collision adds, but it is cheaper not to add it.
    alone = np.abs(second - first * hashed.pattern(frequencies, 1)) < empty
    keep = alone & (bins == occupied) & (gains > 0.5)
    better = known.plus(frequencies[keep], first[keep] / gains[keep])
    return better.only(np.abs(better.amplitudes) > 2 * empty), len(occupied)


def paper_exact(search: Search, k: int) -> Found:
    bins = window_bins(_BINS_PER_TONE * k)
    strength = np.linalg.norm(Permutation.draw(search, bins, FULL_DEPTH).hash_to_bins(NOTHING, 0))
    known = NOTHING
    for _ in range(_MOST_ROUNDS):
        strength = max(strength, np.linalg.norm(known.amplitudes))
        empty = _MARGIN * math.sqrt(search.problem.precision.rounding) * float(strength)
        known, occupied = _inner(Permutation.draw(search, bins, FULL_DEPTH), known, empty)
        if not occupied:
            found = search.vouch("exact", *known)
            if found.left < (_MARGIN * empty) ** 2:
                return found
        # A full table hides how many tones are left. Otherwise a round finds half or more.
        bins = window_bins(4 * bins if occupied > 0.9 * bins else _BINS_PER_TONE * occupied / 2)
    raise GiveUp
