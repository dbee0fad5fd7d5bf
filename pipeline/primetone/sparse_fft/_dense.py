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
    """The DFT, or for real samples its first half; its magnitudes; and the largest."""
    import scipy.fft  # slow to import, and a sparse path never needs it

    spectrum = scipy.fft.fft(x) if x.dtype.kind == "c" else scipy.fft.rfft(x)
    sizes = np.abs(spectrum)
    peak = float(sizes[sizes.argmax()])  # on a short array, `max` takes several times as long
    if not math.isfinite(peak):
        refuse_non_finite(x)
        raise PrimetoneError(
            f"the DFT of x overflows {spectrum.dtype}; scale x down or use a wider type"
        )
    return spectrum, sizes, peak


def _noise_threshold(sizes: NDArray[Any], n: int, rounding: float) -> float:
    """The magnitude that white noise of the median's level is unlikely to reach anywhere."""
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
    return np.asarray(chosen.nonzero()[0], np.int64)


def _chosen(sizes: NDArray[Any], k: int, rounding: float) -> NDArray[np.int64]:
    """Where the k largest are, leaving out what is only rounding."""
    if 2 * np.count_nonzero(nonzero := sizes > rounding) > max(len(sizes), 2 * k):
        return largest(sizes, k)
    indices = np.flatnonzero(nonzero)  # a selection is slow among many equal values
    return indices[largest(sizes[indices], k)]


def _least_of_real(sizes: NDArray[Any], n: int, k: int, rounding: float) -> Any:
    """The k-th largest size, counting mirrors; or more, to leave out what is only rounding."""
    nonzero = sizes > rounding
    # A selection is slow among many equal values.
    ranked = sizes.copy() if 2 * np.count_nonzero(nonzero) > len(sizes) else sizes[nonzero]
    if (place := len(ranked) - (k + 1) // 2 - 1) >= 0:
        ranked.partition(place)
        least = ranked[place + 1 + ranked[place + 1 :].argmin()]
        unpaired = int(sizes[0] >= least) + int(n % 2 == 0 and sizes[-1] >= least)
        if (least := ranked[place] if unpaired > k % 2 else least) > rounding:
            return least
    return np.nextafter(sizes.dtype.type(rounding), np.inf)


def _mirrored(found: Found, ties: NDArray[np.intp], n: int, k: int, least: float) -> Found:
    """At most k bins of the whole DFT, from bins of its first half.

    `ties` are the places of the smallest, whose power is `least`. Of those, the first are taken.
    """
    indices, values = found.indices, found.values
    # Every bin has a mirror but the first and, for an even length, the last.
    start, stop = int(indices.item(0) == 0), len(indices) - (2 * indices.item(-1) == n)
    excess = max(len(indices) + stop - start - k, 0)
    own: Any = slice(None)
    paired: Any = slice(start, stop)
    if excess:
        unmirrored = ties[(start <= ties) & (ties < stop)][:excess]
        paired = np.zeros(len(indices), bool)
        paired[start:stop], paired[unmirrored] = True, False
        if excess > len(unmirrored):
            own = np.ones(len(indices), bool)
            own[ties[len(unmirrored) - excess :]] = False
    indices = np.concatenate([indices[own], n - indices[paired][::-1]])
    values = np.concatenate([values[own], values[paired][::-1].conj()])
    dropped = excess * least
    return Found(
        indices, values, "dense", found.left + dropped, found.explained - dropped, found.error
    )


@np.errstate(all="ignore")
def dense(x: NDArray[Any], k: int | None) -> Found:
    spectrum, sizes, peak = _spectrum(x)
    n, is_real, least = len(x), x.dtype.kind != "c", 0.0
    rounding = peak * (5e-7 if spectrum.itemsize == 8 else 4e-15)  # 4 and 18 ulps
    if k is None:
        # Tones made with sines of large arguments carry spurs far above the FFT's own rounding.
        indices = (sizes > _noise_threshold(sizes, n, max(rounding, 1e-9 * peak))).nonzero()[0]
    elif is_real:
        least = _least_of_real(sizes, n, k, rounding)
        indices = (sizes >= least).nonzero()[0]
    else:
        indices = _chosen(sizes, k, rounding)
    chosen = sizes[indices]
    ties = (chosen == least).nonzero()[0]
    # Within these, even single precision has room for the sum of the squares.
    unit = 1.0 if 1e-9 < peak < 1e12 or not peak else peak
    powers = np.square(sizes if unit == 1 else sizes / unit, out=sizes)
    if is_real:  # half of each bin's power with its mirror's
        powers[0] /= 2
        powers[-1] /= 2 - n % 2
    explained = float(np.add.reduce(powers.take(indices, out=chosen, mode="clip")))
    powers[indices] = 0
    left = float(np.add.reduce(powers))
    found = Found(indices, spectrum[indices], "dense", left, explained, rounding)
    if is_real and len(indices):
        return _mirrored(found, ties, n, k or n, float(least / unit) ** 2 / 2)
    return found
