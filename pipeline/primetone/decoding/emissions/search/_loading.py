"""Between blocks and their spectra on whole bins."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from primetone.decoding.blocks._fft import padded_length
from primetone.decoding.blocks._window import lobe
from primetone.decoding.emissions._cells import Powers, Values, conjugate_fft, scaled
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.jit._compile import kernel
from primetone.planning._overlap import MAIN_LOBE

TAPER = 0.02
"""The share of the frame that is faded at each end, so that a signal's ends do not spread."""
_LONGEST_BY_CHIRP = 1 << 17
"""Samples. Past it the chirps would take much memory, and numpy's FFT is as fast."""
_ENDS_OVERSAMPLED = 6
"""The ends' spectrum is smooth, and straight lines between so many points are within 1% of it."""
_LOBE_PHASES = 1024
_LOBE = lobe(
    np.arange(_LOBE_PHASES + 1)[:, None] / _LOBE_PHASES
    + np.arange(MAIN_LOBE - 1, -MAIN_LOBE - 1, -1)
)
_LOBE = _LOBE.astype(np.float32)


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
    for block, row in zip(blocks, spectra.values, strict=True):
        count, gain = len(block), 1 + spectra.real
        if count > _LONGEST_BY_CHIRP or len(blocks) == 1:  # a full-rate length seldom is prime
            row[:count] = np.fft.fft(block * (gain * _taper(count)), norm="forward")
            continue
        before, response, after = _chirps(count, gain)
        padded = np.zeros((1, len(response)), np.complex64)
        np.multiply(block, before, out=padded[0, :count])
        product = conjugate_fft(padded)
        product *= response
        np.multiply(conjugate_fft(product)[0, :count], after, out=row[:count])


@lru_cache(maxsize=64)
def _end_weights(count: int, gain: int) -> tuple[Powers, int]:
    """For the samples within a taper of the first, which wrap round; and the FFT's length."""
    reach = int(TAPER * count) + 1
    places, length = np.arange(-reach, reach + 1), padded_length(2 * _ENDS_OVERSAMPLED * reach)
    weights = (1 - _taper(count)[places]) * gain / count / np.sinc(places / length) ** 2
    return weights.astype("f4"), length


def ends_of(spectra: Aliased, blocks: Sequence[Values]) -> Values:
    """What the taper took from each block's spectrum."""
    values = np.zeros_like(spectra.values)
    for block, row in zip(blocks, values, strict=True):
        weights, length = _end_weights(len(block), 1 + spectra.real)
        ends = np.zeros((1, length), np.complex64)
        _gather_ends(block, weights, ends[0])
        _interpolate(conjugate_fft(ends)[0], row[: len(block)])
    return values


def subtract_windowed(points: Values, spectrum: Values) -> None:
    """Take a block's spectrum on whole bins from its `points`, as the tones' window shows it."""
    centred = np.empty(len(spectrum) + 2 * MAIN_LOBE, np.complex64)
    np.multiply(spectrum, _to_middle(len(spectrum)), out=centred[MAIN_LOBE - 1 : -MAIN_LOBE - 1])
    _subtract_lobes(centred.view(np.float32), _LOBE, points)


@lru_cache(maxsize=64)
def _to_middle(count: int) -> Values:
    """The tones' spectra count time from the middle sample."""
    return np.exp(2j * np.pi * (np.arange(count) * (count // 2) % count) / count).astype("c8")


@kernel(allocates=False)
def _gather_ends(block: Values, weights: Powers, ends: Values) -> None:
    reach = len(weights) // 2
    for place in range(-reach, reach + 1):
        ends[place] = scaled(block[place].conjugate(), weights[place + reach])


@kernel(allocates=False)
def _interpolate(coarse: Values, row: Values) -> None:
    step, wrap = len(coarse) / len(row), np.uint64(len(coarse) - 1)
    for n in range(len(row)):
        below = np.uint64(n * step)
        here, following = coarse[below], coarse[(below + np.uint64(1)) & wrap]
        row[n] = here + scaled(following - here, np.float32(n * step - below))


@kernel(allocates=False)
def _subtract_lobes(parts: Powers, lobes: Powers, points: Values) -> None:
    """`parts` has room before and after the block's bins, for those that wrap round."""
    count, taps = len(parts) - 4 * MAIN_LOBE, 4 * MAIN_LOBE
    for n in range(2 * MAIN_LOBE - 2):
        parts[n] = parts[n + count]
    for n in range(2 * MAIN_LOBE - 2, taps):
        parts[n + count] = parts[n]
    step = count / 2 / len(points)
    for point in range(len(points)):
        below = int(point * step)
        near = parts[2 * below :]
        if near[0] == 0 and near[taps - 2] == 0:
            continue  # most bins hold no emission
        weights = lobes[int((point * step - below) * _LOBE_PHASES + 0.5)]
        re = im = np.float32(0)
        for tap in range(2 * MAIN_LOBE):
            re, im = re + near[2 * tap] * weights[tap], im + near[2 * tap + 1] * weights[tap]
        points[point] -= np.complex64(complex(re, im))
