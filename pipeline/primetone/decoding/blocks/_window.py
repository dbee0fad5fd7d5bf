"""The 4-term Blackman-Harris window, its main lobe, and peak interpolation under it.

Time is counted from a block's middle sample. The lobe is then real, and a tone at `u` adds
`c * lobe(k - u)` to the spectrum at `k`, with `|c|` its amplitude.
"""

import numpy as np
from numpy.typing import NDArray

from primetone.planning._overlap import MAIN_LOBE

_TERMS = (0.35875, 0.48829, 0.14128, 0.01168)

SIDELOBE_POWER = 10**-9.2
"""The highest sidelobe. Nothing weaker than this beside the strongest tone can be trusted."""
NOISE_BINS = 2.0
"""The window's equivalent noise bandwidth."""
POSITION_ERROR = 0.57
"""The standard error of a peak's position, in bins, times its amplitude over the noise's."""
LOBE_STEPS = 256


def _window_polynomial() -> tuple[np.float32, ...]:
    squares = (1 + np.cos(np.pi * (np.arange(64) + 0.5) / 64)) / 2
    weights = np.cos(np.outer(np.pi * np.sqrt(squares), np.arange(len(_TERMS)))) @ _TERMS
    return tuple(np.polyfit(2 * squares - 1, weights / _TERMS[0], 9).astype(np.float32))


WINDOW_POLYNOMIAL = _window_polynomial()
"""The window with mean 1, to within 1e-6, in `u = 8 t**2 - 1` for t in frames from its middle.

Highest power first. Working it out for each sample is faster than fetching a table for each prime.
"""


def lobe(distance: NDArray[np.float64]) -> NDArray[np.float64]:
    """The window's transform, `sum(a[m] * (sinc(d - m) + sinc(d + m))) / (2 * a[0])`."""
    orders, away = np.arange(len(_TERMS)), distance[..., None]
    total: NDArray[np.float64] = (np.sinc(away - orders) + np.sinc(away + orders)) @ _TERMS
    return total / (2 * _TERMS[0])


LOBE_TABLE = np.append(lobe(np.arange(MAIN_LOBE * LOBE_STEPS) / LOBE_STEPS), [0.0, 0.0])


def parabola_corrections(points_per_bin: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Polynomials in `s**2` that make a parabola through three magnitudes exact for a tone.

    `s` is the parabola's shift from the middle point. The first polynomial multiplies the shift
    and the second the height.
    """
    true_shift = np.linspace(0.01, 0.5, 50)
    left, top, right = (lobe((k - true_shift) / points_per_bin) for k in (-1, 0, 1))
    shift = 0.5 * (left - right) / (left - 2 * top + right)
    height = top - 0.25 * (left - right) * shift
    powers = np.vander(shift**2, 3, increasing=True)
    fitted = np.linalg.lstsq(powers, np.column_stack([true_shift / shift, 1 / height]))[0]
    return fitted[:, 0].astype(np.float64), fitted[:, 1].astype(np.float64)
