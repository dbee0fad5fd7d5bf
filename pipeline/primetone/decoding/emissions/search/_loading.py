"""Between blocks and their spectra on whole bins."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.blocks._kaiser_bessel import PADDING, kernel_correction, kernel_weights
from primetone.decoding.blocks._window import lobe
from primetone.decoding.emissions._cells import (
    Powers,
    Scale,
    Values,
    plain_scale,
    scaled,
    transform_slices,
    transformed,
)
from primetone.decoding.emissions.search._aliased import Aliased, sum_bins
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import as_floats
from primetone.jit._spectrum_steps import blended_dot
from primetone.planning._overlap import MAIN_LOBE

TAPER = 0.02
"""The share of the frame that is faded at each end, so that a signal's ends do not spread."""
_ENDS_OVERSAMPLED = 6
"""The ends' spectrum is smooth, and straight lines between so many points are within 1% of it."""
_TAPS, _PHASES = 2 * MAIN_LOBE, 256
"""Of a kernel that reads between points. Straight lines between its phases are within 1e-5."""
_FRACTIONS = np.arange(_PHASES + 1) / _PHASES
_PLACE_BITS = 38  # in a place's fraction: it then drifts by 4e-6 of a point in a million steps


def _for_both_parts(weights: NDArray[Any]) -> Powers:
    return weights.repeat(2, axis=1).astype(np.float32).ravel()


_LOBE = _for_both_parts(lobe(_FRACTIONS[:, None] + np.arange(MAIN_LOBE - 1, -MAIN_LOBE - 1, -1)))
_KAISER_BESSEL = _for_both_parts(kernel_weights(_TAPS, _FRACTIONS))


def _taper(count: int) -> Powers:
    time = np.arange(count) / count
    return (np.sin(np.pi / 2 * np.minimum(np.minimum(time, 1 - time) / TAPER, 1)) ** 2).astype("f4")


@lru_cache(maxsize=64)
def _weights(count: int, gain: int) -> tuple[Powers, Scale]:
    """The taper, over the transform of the kernel that reads the padded FFT; and that FFT."""
    length = padded_length(math.ceil(PADDING * count))
    correction = kernel_correction(_TAPS, count, length)
    return _taper(count) * correction * np.float32(gain / count), plain_scale(length)


def load_tapered(spectra: Aliased, blocks: Sequence[Values]) -> None:
    """A DFT of prime length takes several times as long as reading a padded one between points."""
    gain = 1 + spectra.real
    for block, row in zip(blocks, spectra.values, strict=True):
        count = len(block)
        if len(blocks) == 1:  # a full-rate length seldom is prime
            row[:count] = np.fft.fft(block * (gain * _taper(count)), norm="forward")
        else:
            _prime_dft(block, *_weights(count, gain), _to_middle(count), _KAISER_BESSEL, row)


@lru_cache(maxsize=64)
def _end_weights(count: int, gain: int) -> tuple[Powers, int]:
    """For the samples within a taper of the first, which wrap round; and the FFT's length."""
    reach = int(TAPER * count) + 1
    places, length = np.arange(-reach, reach + 1), padded_length(2 * _ENDS_OVERSAMPLED * reach)
    weights = (1 - _taper(count)[places]) * gain / count / np.sinc(places / length) ** 2
    return weights.astype("f4"), length


def with_ends(spectra: Aliased, blocks: Sequence[Values], gains: Powers | None) -> Aliased:
    """A copy that has what the taper took from each block, times a gain for each bin."""
    values = spectra.values.copy() if gains is None else np.zeros_like(spectra.values)
    for block, row in zip(blocks, values, strict=True):
        weights, length = _end_weights(len(block), 1 + spectra.real)
        _add_ends(block, weights, plain_scale(length), row)
    if gains is not None:
        values = values * gains + spectra.values
    return spectra._replace(values=values, sums=spectra.sums[:0])


def without_spectrum(points: Values, spectrum: Values) -> Values:
    """A block's `points` less a spectrum on whole bins, as the tones' window would show that."""
    return _less_lobes(points, spectrum, _to_middle(len(spectrum)), _LOBE)


@lru_cache(maxsize=64)
def _to_middle(count: int) -> Values:
    """The tones' spectra count time from the middle sample."""
    return np.exp(2j * np.pi * (np.arange(count) * (count // 2) % count) / count).astype("c8")


@inner()
def _read_between(points: Values, period: int, table: Powers, out: Values) -> None:
    """Weigh `_TAPS` points from each of evenly spaced places in a period."""
    parts, step = as_floats(points), (period << _PLACE_BITS) // len(out)
    for n in range(len(out)):
        first, phases = 2 * (n * step >> _PLACE_BITS), (n * step & (1 << _PLACE_BITS) - 1) * _PHASES
        blend = np.float32(phases & (1 << _PLACE_BITS) - 1) * np.float32(1 / (1 << _PLACE_BITS))
        row = (phases >> _PLACE_BITS) * 2 * _TAPS
        re, im = blended_dot(parts, first, np.float32(0), table, row, 2 * _TAPS, blend)
        out[n] = complex(re, im)


@inner()
def _wrap_ends(points: Values) -> None:
    """They hold one period, with room for `_TAPS` more at each end."""
    period = len(points) - 2 * _TAPS
    for n in range(_TAPS):
        points[n], points[period + _TAPS + n] = points[period + n], points[_TAPS + n]


@always_alike
@kernel()
def _prime_dft(
    block: Values, weights: Powers, scale: Scale, to_middle: Values, table: Powers, out: Values
) -> None:
    length, count, middle = WIDTH * len(scale.row_at), len(block), len(block) // 2
    padded, points = np.empty(length, np.complex64), np.empty(length + 2 * _TAPS, np.complex64)
    _weigh(block[middle:], weights[middle:], padded)
    _weigh(block[:middle], weights[:middle], padded[length - middle :])
    for n in range(count - middle, length - middle):
        padded[np.uint64(n)] = 0
    transform_slices(padded, length, weights[:0], scale, points[_TAPS:-_TAPS].reshape(1, length))
    _wrap_ends(points)
    _read_between(points[_TAPS // 2 + 1 :], length, table, padded[:count])
    for n in range(count):
        out[n] = padded[n] * to_middle[n].conjugate()


@inner()
def _weigh(samples: Values, weights: Powers, out: Values) -> None:
    """As conjugates, which the transform undoes."""
    for n in range(len(samples)):
        out[n] = scaled(samples[n].conjugate(), weights[n])


@kernel(allocates=False)
def sum_all(spectra: Aliased) -> None:
    for column in range(len(spectra.sums)):
        sum_bins(spectra, column, 0, spectra.primes[column])


@kernel()
def _add_ends(block: Values, weights: Powers, scale: Scale, row: Values) -> None:
    ends, reach = np.zeros(WIDTH * len(scale.row_at), np.complex64), len(weights) // 2
    for place in range(-reach, reach + 1):
        ends[place] = scaled(block[place].conjugate(), weights[place + reach])
    coarse = transformed(ends, scale)
    step, wrap = len(coarse) / len(block), np.uint64(len(coarse) - 1)
    for n in range(len(block)):
        below = int(n * step)
        here, following = coarse[np.uint64(below)], coarse[np.uint64(below + 1) & wrap]
        row[n] += here + scaled(following - here, np.float32(n * step - below))


@kernel()
def _less_lobes(points: Values, spectrum: Values, to_middle: Values, lobes: Powers) -> Values:
    count, out = len(spectrum), np.empty(len(points), np.complex64)
    centred = np.empty(count + 2 * _TAPS, np.complex64)
    period = centred[_TAPS:]
    for n in range(count):
        period[n] = spectrum[n] * to_middle[n]
    _wrap_ends(centred)
    _read_between(centred[_TAPS // 2 + 1 :], count, lobes, out)
    for n in range(len(out)):
        out[n] = points[n] - out[n]
    return out
