"""The Chinese Remainder Theorem on arrays, exact at any size."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.certified._design import WIDEST_INT64

Integers = NDArray[Any]
"""int64, or Python integers in an object array where 64 bits are too few."""


def integer_type(limit: int) -> type:
    return np.int64 if limit < WIDEST_INT64 else object


def residues(values: Integers, moduli: NDArray[np.int64] | int) -> NDArray[np.int64]:
    return np.asarray(values % moduli, dtype=np.int64)


def _digits(values: Integers, product: int, wanted: NDArray[np.int64], modulus: int) -> Integers:
    """How many times to add `product` to `values` to reach the `wanted` residues."""
    inverse = pow(product, -1, modulus)
    return (wanted - residues(values, modulus)) * inverse % modulus


def extend(values: Integers, product: int, wanted: NDArray[np.int64], modulus: int) -> Integers:
    """From integers known modulo `product`, those known modulo `product * modulus`."""
    digits = _digits(values, product, wanted, modulus)
    return values + digits.astype(integer_type(product * modulus)) * product


def solve(remainders: Sequence[NDArray[np.int64]], moduli: Sequence[int]) -> Integers:
    """Element by element, the least integer with these remainders."""
    values: Integers = np.zeros(len(remainders[0]), dtype=np.int64)
    product = 1
    for wanted, modulus in zip(remainders, moduli, strict=True):
        values = extend(values, product, wanted, modulus)
        product *= modulus
    return values


def solve_all(lists: Sequence[NDArray[np.int64]], moduli: Sequence[int], length: int) -> Integers:
    """Every integer in [0, length) whose remainder by each modulus is on that modulus's list."""
    values: Integers = np.zeros(1, dtype=integer_type(length))
    product = 1
    for wanted, modulus in zip(lists, moduli, strict=True):
        digits = _digits(values[:, None], product, wanted, modulus)
        # Dropping large digits first keeps every sum below 2 * length.
        rows, columns = np.nonzero(digits <= min((length - 1) // product, modulus))
        values = values[rows] + digits[rows, columns].astype(values.dtype) * min(product, length)
        values = values[values < length]
        product *= modulus
    return values
