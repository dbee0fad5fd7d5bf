"""The 4-term Blackman-Harris window, its main lobe, and peak interpolation under it.

Time is counted from a block's middle sample. The lobe is then real, and a tone at `u` adds
`c * lobe(k - u)` to the spectrum at `k`, with `|c|` its amplitude.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner
from primetone.planning._overlap import MAIN_LOBE

TERMS = (0.35875, 0.48829, 0.14128, 0.01168)

SIDELOBE_POWER = 10**-9.2
"""The highest sidelobe. Nothing weaker than this beside the strongest tone can be trusted."""
NOISE_BINS = 2.0  # the window's equivalent noise bandwidth
NOISE_IN_PEAK = 0.75  # floors that noise adds to a peak's power, as a median over blocks shows it
POSITION_ERROR = 0.57
"""The standard error of a peak's position, in bins, times its amplitude over the noise's."""
LOBE_STEPS = 256  # table entries a bin; straight lines between them are within 2e-6 of the lobe

_NODES = np.cos(np.pi * (np.arange(64) + 0.5) / 64)
"""Chebyshev's, on which a least-squares polynomial has nearly the least peak error."""


@lru_cache(maxsize=256)
def window(count: int) -> NDArray[np.float32]:
    """A weight for each sample. They add up to 1."""
    cosines = np.cos(2 * np.pi / count * (np.arange(count) - count // 2))
    weights: NDArray[np.float64] = np.polynomial.chebyshev.chebval(cosines, TERMS)
    return (weights / (TERMS[0] * count)).astype(np.float32)


def lobe(distance: NDArray[np.float64]) -> NDArray[np.float64]:
    """The window's transform, `sum(a[m] * (sinc(d - m) + sinc(d + m))) / (2 * a[0])`."""
    orders, away = np.arange(len(TERMS)), distance[..., None]
    total: NDArray[np.float64] = (np.sinc(away - orders) + np.sinc(away + orders)) @ TERMS
    return total / (2 * TERMS[0])


LOBE_TABLE = np.append(lobe(np.arange(MAIN_LOBE * LOBE_STEPS) / LOBE_STEPS), [0.0, 0.0])
LOBE_POLYNOMIAL = np.polyfit(_NODES, lobe(MAIN_LOBE * np.sqrt((_NODES + 1) / 2)), 10).tolist()
"""The main lobe to within 1e-6, in `2 (d / MAIN_LOBE)**2 - 1`, highest power first."""


@inner(inline=True)
def parabola(left: Any, top: Any, right: Any) -> tuple[Any, Any]:
    """The vertex through a peak's three magnitudes: its shift in points, and its height."""
    shift = 0.5 * (left - right) / np.minimum(left - 2.0 * top + right, -1e-30)
    return shift, top - 0.25 * (left - right) * shift


@inner(inline=True)
def tone_peak(left: Any, top: Any, right: Any, shift_fix: Any, height_fix: Any) -> tuple[Any, Any]:
    """The same, made exact for a tone by `parabola_corrections`."""
    shift, height = parabola(left, top, right)
    square = shift * shift
    shift *= shift_fix[0] + square * (shift_fix[1] + square * shift_fix[2])
    return shift, height * (height_fix[0] + square * (height_fix[1] + square * height_fix[2]))


def line_correction(points_per_bin: float) -> NDArray[np.float64]:
    """A polynomial in `s (1 - s)` that makes a straight line between two points exact for a tone.

    The tone lies a share `s` of the way between them. The error is at most 5e-6.
    """
    share = (_NODES + 1) / 2
    line = (1 - share) * lobe(share / points_per_bin) + share * lobe((1 - share) / points_per_bin)
    powers = np.vander(share * (1 - share), 4, increasing=True)
    return np.asarray(np.linalg.lstsq(powers, 1 / line)[0], np.float64)


def parabola_corrections(points_per_bin: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Polynomials in `s**2` that make a parabola through three magnitudes exact for a tone.

    `s` is the parabola's shift from the middle point. The first polynomial multiplies the shift
    and the second the height.
    """
    true_shift = np.linspace(0.01, 0.5, 50)
    shift, height = parabola(*(lobe((k - true_shift) / points_per_bin) for k in (-1, 0, 1)))
    powers = np.vander(shift**2, 3, increasing=True)
    fitted = np.linalg.lstsq(powers, np.column_stack([true_shift / shift, 1 / height]))[0]
    return fitted[:, 0].astype(np.float64), fitted[:, 1].astype(np.float64)
