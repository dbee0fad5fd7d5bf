"""Between blocks and their spectra on whole bins."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.blocks._window import lobe
from primetone.decoding.emissions._cells import (
    Powers,
    Scale,
    Values,
    plain_scale,
    scaled,
    transformed,
)
from primetone.decoding.emissions.search._aliased import Aliased, sum_bins
from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.planning._overlap import MAIN_LOBE

TAPER = 0.02
"""The share of the frame that is faded at each end, so that a signal's ends do not spread."""
_LONGEST_BY_CHIRP = 1 << 17
"""Samples. Past it the chirps would take much memory, and numpy's FFT is as fast."""
_ENDS_OVERSAMPLED = 6
"""The ends' spectrum is smooth, and straight lines between so many points are within 1% of it."""
_LOBE_PHASES = 1024
_LOBE: Powers = lobe(
    np.arange(_LOBE_PHASES + 1)[:, None] / _LOBE_PHASES
    + np.arange(MAIN_LOBE - 1, -MAIN_LOBE - 1, -1)
).astype(np.float32)


class _Chirps(NamedTuple):
    """n k = (n^2 + k^2 - (k - n)^2) / 2 makes a DFT of any length a convolution (Bluestein)."""

    before: Values
    response: Values
    after: Values


def _taper(count: int) -> Powers:
    time = np.arange(count) / count
    return (np.sin(np.pi / 2 * np.minimum(np.minimum(time, 1 - time) / TAPER, 1)) ** 2).astype("f4")


@lru_cache(maxsize=64)
def _chirps(prime: int, gain: int) -> _Chirps:
    length = padded_length(2 * prime - 1)
    chirp = np.exp(-1j * np.pi * (np.arange(prime) ** 2 % (2 * prime)) / prime)
    wrapped = np.zeros(length, complex)
    wrapped[:prime], wrapped[length - prime + 1 :] = chirp, chirp[:0:-1]
    response = np.fft.fft(wrapped) * gain / (length * prime)
    return _Chirps(*(part.astype("c8") for part in (chirp * _taper(prime), response, chirp)))


def load_tapered(spectra: Aliased, blocks: Sequence[Values]) -> None:
    gain = 1 + spectra.real
    for column, block in enumerate(blocks):
        count = len(block)
        if count > _LONGEST_BY_CHIRP or len(blocks) == 1:  # a full-rate length seldom is prime
            spectra.values[column, :count] = np.fft.fft(
                block * (gain * _taper(count)), norm="forward"
            )
        else:
            chirps = _chirps(count, gain)
            _convolve(block, *chirps, plain_scale(len(chirps.response)), spectra.values[column])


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


@kernel()
def _convolve(
    block: Values,
    before: Values,
    response: Values,
    after: Values,
    scale: Scale,
    out: Values,
) -> None:
    padded = np.zeros(len(response), np.complex64)
    _multiply(block, before, padded[: len(block)])
    _multiply(transformed(padded, scale), response, padded)
    _multiply(transformed(padded, scale), after, out[: len(block)])


@inner()
def _multiply(first: Values, second: Values, out: Values) -> None:
    for n in range(len(out)):
        out[n] = first[n] * second[n]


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
    centred = np.empty(count + 2 * MAIN_LOBE, np.complex64)
    _multiply(spectrum, to_middle, centred[MAIN_LOBE - 1 : MAIN_LOBE - 1 + count])
    for n in range(MAIN_LOBE + 1):  # the bins that wrap round
        centred[count + MAIN_LOBE - 1 + n] = centred[MAIN_LOBE - 1 + n]
        centred[n] = centred[count + n]
    _subtract_lobes(points, centred.view(np.float32), count / len(points), lobes, out)
    return out


@inner()
def _subtract_lobes(points: Values, parts: Powers, step: float, lobes: Powers, out: Values) -> None:
    for point in range(len(points)):
        out[point] = points[point]
    for point in range(len(points)):
        below = int(point * step)
        first, last = np.uint64(2 * below), np.uint64(2 * below + 4 * MAIN_LOBE - 2)
        if parts[first] == 0 and parts[last] == 0:
            continue  # most bins hold no emission
        phase, re, im = (
            np.uint64((point * step - below) * _LOBE_PHASES + 0.5),
            np.float32(0),
            np.float32(0),
        )
        for tap in range(2 * MAIN_LOBE):
            at, weight = first + np.uint64(2 * tap), lobes[phase, tap]
            re, im = re + parts[at] * weight, im + parts[at + np.uint64(1)] * weight
        out[point] -= np.complex64(complex(re, im))
