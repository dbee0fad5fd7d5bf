"""The result of `sfft`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class SparseSpectrum:
    """The largest coefficients of a DFT.

    Attributes:
        indices: Positions in the DFT, rising, from 0 up to the length.
        values: The coefficients there, as `scipy.fft.fft` would give them.
        count: How many tones there are: at most k, and fewer if the rest of the DFT is zero.
        method: What gave the answer: "prony" or "pursuit" (the default's searches without and
            with noise), "exact", "general", "deterministic" or "dense".
        unexplained: The share of the signal's energy, from 0 to 1, that is not in `values`.
            A sparse method estimates it from samples.
        error: A bound on the error of each value, estimated from the same samples.
        samples: How many samples were read.

    For a batch, `indices` and `values` have the transformed axis replaced by one as long as the
    largest count, and shorter rows end in zeros at unused indices. The other attributes are then
    arrays with an entry for each row.
    """

    __slots__ = (
        "_axis",
        "_length",
        "count",
        "error",
        "indices",
        "method",
        "samples",
        "unexplained",
        "values",
    )

    def __init__(
        self,
        indices: NDArray[np.int64],
        values: NDArray[Any],
        count: Any,
        method: Any,
        unexplained: Any,
        error: Any,
        samples: Any,
        length: int,
        axis: int = -1,
    ) -> None:
        self.indices, self.values, self.count, self.method = indices, values, count, method
        self.unexplained, self.error, self.samples = unexplained, error, samples
        self._length, self._axis = length, axis

    def toarray(self) -> NDArray[Any]:
        """The whole DFT, with zeros wherever no tone was found."""
        shape = list(self.values.shape)
        shape[self._axis] = self._length
        spectrum = np.zeros(shape, self.values.dtype)
        np.put_along_axis(spectrum, self.indices, self.values, self._axis)
        return spectrum

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=3, precision=4):
            names = "indices", "values", "method", "unexplained"
            fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"SparseSpectrum({fields})"
