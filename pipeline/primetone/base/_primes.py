"""Prime numbers."""

import math

import numpy as np
from numpy.typing import NDArray


def primes_up_to(limit: int) -> NDArray[np.int64]:
    """Every prime up to and including `limit`, ascending."""
    sieve = np.ones(max(limit + 1, 2), dtype=bool)
    sieve[:2] = False
    for factor in range(2, math.isqrt(max(limit, 0)) + 1):
        if sieve[factor]:
            sieve[factor * factor :: factor] = False
    return np.flatnonzero(sieve).astype(np.int64)


def is_prime(number: int) -> bool:
    return number >= 2 and all(number % factor for factor in range(2, math.isqrt(number) + 1))
