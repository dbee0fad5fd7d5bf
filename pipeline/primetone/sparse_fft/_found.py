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
