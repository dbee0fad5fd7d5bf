"""The flat window of Hassanieh, Indyk, Katabi and Price (section 7): a sinc times a Gaussian.

Its spectrum is a box blurred by a Gaussian. All widths here are in bins of the hash.
"""

import math

import numpy as np
from numpy.typing import NDArray


def reach(blur: float, depth: float) -> int:
    """How many times the bin count the taps extend each way, if cut `depth` deviations out."""
    return math.ceil(depth / (math.tau * blur))


def taps_at(times: NDArray[np.float64], blur: float, width: float = 1.0) -> NDArray[np.float64]:
    """The window at `times`, counted in multiples of the bin count, for a box `width` wide."""
    # The argument is reduced first: a sine of many half turns would lose the last digits.
    half_turns = width * times
    whole = np.rint(half_turns)
    sine = np.sin(np.pi * (half_turns - whole)) * (1 - 2 * (whole % 2))
    sinc = np.divide(sine, np.pi * times, out=np.full(times.shape, width), where=times != 0)
    taps: NDArray[np.float64] = sinc * np.exp(-2 * (np.pi * blur * times) ** 2)
    return taps


def gain_series(blur: float, depth: float) -> NDArray[np.float64]:
    """c such that a tone u bins from the centre has gain 1/2 + sum c[m] cos((2m + 1) pi u).

    This holds for a box one bin wide and |u| <= 1. The gains in two neighbouring bins sum to 1.
    The number of terms is even.
    """
    terms = reach(blur, depth)
    return taps_at(np.arange(0.5, terms + terms % 2, dtype=np.float64), blur)
