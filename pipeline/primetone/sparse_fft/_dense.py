"""The dense FFT, and the choice of its largest coefficients."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.sparse_fft._found import Found

# With k left out: the chance that pure noise yields a tone.
_FALSE_ALARM = 1e-4
# Bins: the median of fewer says little, and that of more is no better than 1% of the noise.
_FEWEST_FOR_MEDIAN, _MOST_FOR_MEDIAN = 16, 2**16


def dense_cost(n: int, dtype: np.dtype[Any]) -> float:
    """About how many nanoseconds SciPy's FFT and a selection take, erring low."""
    rough = n
    for factor in 2, 3, 5, 7, 11:
        while rough % factor == 0:
            rough //= factor
    cost = 0.4 * n * math.log2(n) * (3 if rough > 500 else 1)  # Bluestein's algorithm
    if n > 2**20:
        cost *= 1.5  # out of cache
    single = dtype.char in "efF"
    return cost * (0.6 if single else 1) * (1 if dtype.kind == "c" else 0.6) + 3 * n


def refuse_non_finite(x: NDArray[Any]) -> None:
    finite = np.isfinite(x)
    if not finite.all():
        index = int(finite.argmin())
        raise PrimetoneError(
            f"x must be finite, but sample {index:,} is {x[index]}; "
            "replace such samples, for example with numpy.nan_to_num"
        )


def _spectrum(x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any], float]:
    """The DFT, its magnitudes, and the largest."""
    import scipy.fft  # slow to import, and a sparse path never needs it

    with np.errstate(all="ignore"):
        spectrum = scipy.fft.fft(x)
        sizes = np.abs(spectrum)
    peak = float(sizes.max())
    if not math.isfinite(peak):
        refuse_non_finite(x)
        raise PrimetoneError(
            f"the DFT of x overflows {spectrum.dtype}; scale x down or use a wider type"
        )
    return spectrum, sizes, peak


def _noise_threshold(sizes: NDArray[Any], rounding: float) -> float:
    """The magnitude that white noise of the median's level is unlikely to reach anywhere."""
    n = len(sizes)
    # A prime step, so that no comb is sampled in step with its teeth.
    step = next(step for step in (1009, 127, 17, 1) if step == 1 or n >= step * _MOST_FOR_MEDIAN)
    sample = sizes[::step]
    if n < _FEWEST_FOR_MEDIAN or 4 * np.count_nonzero(sample <= rounding) >= len(sample):
        return rounding
    place = len(sample) // 2
    median = float(np.partition(sample, place)[place])
    return median * math.sqrt(math.log(n / _FALSE_ALARM) / math.log(2))


def largest(sizes: NDArray[Any], k: int) -> NDArray[np.int64]:
    """Where the k largest are, in rising order. Of equals, the first are taken."""
    if k >= len(sizes):
        return np.arange(len(sizes), dtype=np.int64)
    least = np.partition(sizes, len(sizes) - k)[len(sizes) - k]
    chosen = sizes >= least
    if excess := np.count_nonzero(chosen) - k:
        chosen[np.flatnonzero(sizes == least)[-excess:]] = False
    return np.flatnonzero(chosen).astype(np.int64, copy=False)


def dense(x: NDArray[Any], k: int | None) -> Found:
    spectrum, sizes, peak = _spectrum(x)
    rounding = peak * (5e-7 if spectrum.dtype == np.complex64 else 4e-15)  # 4 and 18 ulps
    if k is None:
        # Tones made with sines of large arguments carry spurs far above the FFT's own rounding.
        indices = np.flatnonzero(sizes > _noise_threshold(sizes, max(rounding, 1e-9 * peak)))
    elif 2 * np.count_nonzero(nonzero := sizes > rounding) > max(len(x), 2 * k):
        indices = largest(sizes, k)
    else:  # a selection is slow among many equal values
        indices = np.flatnonzero(nonzero)
        indices = indices[largest(sizes[indices], k)]
    # In units of the peak, so that no square overflows.
    with np.errstate(under="ignore"):
        powers = np.square(np.divide(sizes, peak or 1.0, out=sizes), out=sizes)
    explained = float(powers[indices].sum())
    powers[indices] = 0
    return Found(indices, spectrum[indices], "dense", float(powers.sum()), explained, rounding)
