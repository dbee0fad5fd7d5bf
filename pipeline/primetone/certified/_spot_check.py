"""A few points that no block holds, at which a series is compared with its function.

A term outside the band looks like one inside it on every block. With several variables that is
so on the whole line along which they are sampled, and these points lie off it.
"""

import random
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from primetone.certified._bins import Complexes
from primetone.certified._crt import Integers

POINTS = 8  # a wrong term is off by under 1% of its size at a point with a chance of 1 in 300
DENOMINATOR = 1_000_000_007  # a prime, and below 2^30 like the blocks' own denominators


@lru_cache(maxsize=8)
def numerators(dims: int) -> NDArray[np.int64]:
    """Shape (POINTS, dims). They are within every basis's domain, and clear of Chebyshev's ends."""
    draw, tenth = random.Random(dims), DENOMINATOR // 10
    return np.array(
        [[draw.randrange(tenth, 4 * tenth) for _ in range(dims)] for _ in range(POINTS)]
    )


def series_at_points(frequencies: Integers, coefficients: Complexes, cosines: bool) -> Complexes:
    """`frequencies` has shape (terms, dims)."""
    reduced = (frequencies % DENOMINATOR).astype(np.int64)
    turns = numerators(frequencies.shape[1])[:, None] * reduced % DENOMINATOR
    if cosines:
        return np.asarray(np.cos(turns * (2 * np.pi / DENOMINATOR)).prod(axis=2) @ coefficients)
    angles = turns.sum(axis=2) % DENOMINATOR * (2 * np.pi / DENOMINATOR)
    return np.asarray(np.exp(1j * angles) @ coefficients)
