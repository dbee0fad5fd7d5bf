"""What every method of `sfft` hands back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Found(NamedTuple):
    """Coefficients of the unscaled DFT, by rising index."""

    indices: NDArray[np.int64]
    values: NDArray[Any]
    method: str
    left: float  # the power that they leave unexplained,
    explained: float  # and their own, in the same unit; for a sparse method, per sample
    error: float  # a bound on the error of each value


def with_mirrors(
    indices: NDArray[np.int64], values: NDArray[Any], n: int
) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """Bins of a real signal up to n / 2, and their mirrors, by rising index."""
    order = np.argsort(indices, kind="stable")
    indices, values = indices[order], values[order]
    paired = 2 * indices % n != 0
    values.imag[~paired] = 0
    mirrors, conjugates = n - indices[paired][::-1], values[paired][::-1].conj()
    return np.concatenate([indices, mirrors]), np.concatenate([values, conjugates])
