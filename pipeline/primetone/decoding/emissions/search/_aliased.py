"""The blocks' spectra on one grid of whole bins, from which bands are read and subtracted.

A sinusoid of amplitude A has the value A, in a real block too, where it also shows mirrored.
A block repeats with its prime, so a band may lie anywhere and be wider than the block.
"""

import math
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import (
    FINEST,
    Floats,
    Powers,
    Scale,
    Values,
    Whole,
    analyse,
    fill_power,
    squared,
)
from primetone.jit._compile import inner

FINE_HOP = FINEST // 2
_TAPS = 32
"""Bins each way that a value between bins is read from: exact but for 2% at the frame's ends."""


class Aliased(NamedTuple):
    """A *column* is one block."""

    values: Values
    primes: Whole
    rate_ratios: Floats
    slack: Floats
    """The most that each rate ratio may be off."""
    real: bool
    sums: Powers
    """The energy in each `FINE_HOP` bins of each block, kept up to date. It may have no rows."""
    work: Whole
    """Its one entry counts the values that have been read, which is what a search costs."""


def empty_spectra(primes: list[int], rate_ratios: Floats, slack: Floats, real: bool) -> Aliased:
    values = np.zeros((len(primes), max(primes)), np.complex64)
    sums = np.zeros((len(primes), -(-max(primes) // FINE_HOP)), np.float32)
    return Aliased(values, np.array(primes), rate_ratios, slack, real, sums, np.zeros(1, np.int64))


@inner()
def _read_bins(block: Values, start: int, out: Values) -> None:
    done = 0
    while done < len(out):
        source, target = block[(start + done) % len(block) :], out[done:]
        for n in range(min(len(source), len(target))):
            target[n] = source[n]
        done += len(source)


@inner()
def _add_bins(block: Values, start: int, values: Values, real: bool) -> None:
    done = 0
    while done < len(values):
        first = (start + done) % len(block)
        source, target = values[done:], block[first:]
        for n in range(min(len(source), len(target))):
            target[n] += source[n]
        for n in range(min(len(source), len(target)) if real else 0):
            block[len(block) - first - n if first + n else 0] += source[n].conjugate()
        done += len(target)


@inner()
def _resample(values: Values, start: float, step: float, out: Values) -> None:
    """Between bins, a frame's spectrum is `sum(X[k] sinc(u - k) exp(-i pi (u - k)))`."""
    for n in range(len(out)):
        below = int(start + step * n)
        fraction = min(max(start + step * n - below, 1e-6), 1 - 1e-6)
        near, re, im = values[below - _TAPS + 1 :], np.float32(0), np.float32(0)
        for tap in range(2 * _TAPS):
            away = np.float32(fraction) - np.float32(tap - _TAPS + 1)
            weight = (np.float32(1) - away * away * np.float32(1 / _TAPS**2)) ** 2 / away
            re, im = re + weight * near[tap].real, im + weight * near[tap].imag
        cos, sin = math.cos(math.pi * fraction), math.sin(math.pi * fraction)
        out[n] = complex(re, im) * complex(cos, -sin) * (sin / math.pi * step)


@inner(allocates=True)
def read_band(spectra: Aliased, column: int, start: float, step: float, out: Values) -> None:
    """A block's values at `start + step * n`."""
    block, whole = spectra.values[column][: spectra.primes[column]], math.floor(start)
    spectra.work[0] += len(out)
    if step == 1 and start == whole:
        _read_bins(block, whole, out)
        return
    wider = np.empty(int(len(out) * step) + 2 * _TAPS + 4, np.complex64)
    _read_bins(block, whole - _TAPS, wider)
    _resample(wider, start - whole + _TAPS, step, out)
    spectra.work[0] += 3 * len(out)


@inner(allocates=True)
def add_band(spectra: Aliased, column: int, start: float, values: Values) -> None:
    """Add sinusoids to a block, at `start + rate_ratio * n`."""
    block, whole = spectra.values[column][: spectra.primes[column]], math.floor(start)
    ratio = spectra.rate_ratios[column]
    if ratio != 1 or start != whole:
        padded = np.zeros(len(values) + 6 * _TAPS, np.complex64)
        _add_bins(padded, 3 * _TAPS, values, False)
        values, whole = np.empty(int(len(values) * ratio) + 2 * _TAPS, np.complex64), whole - _TAPS
        _resample(padded, (whole - start) / ratio + 3 * _TAPS, 1 / ratio, values)
    _add_bins(block, whole, values, spectra.real)
    if len(spectra.sums):
        sum_bins(spectra, column, whole, len(values))
        sum_bins(spectra, column, -whole - len(values), len(values) + 1 if spectra.real else 0)


@inner()
def sum_bins(spectra: Aliased, column: int, start: int, count: int) -> None:
    """Bring `sums` up to date for so many bins."""
    block, sums = spectra.values[column][: spectra.primes[column]], spectra.sums[column]
    groups, group = -(-len(block) // FINE_HOP), start % len(block) // FINE_HOP
    for _ in range(min(count // FINE_HOP + 3, groups) if count else 0):
        bins, total = block[FINE_HOP * group : FINE_HOP * (group + 1)], np.float32(0)
        for n in range(len(bins)):
            total += squared(bins[n])
        sums[group], group = total, group + 1 if group + 1 < groups else 0


@inner(allocates=True)
def cell_power(spectra: Aliased, column: int, scale: Scale, hop: int) -> Powers:
    """One period of a block, by slice and time. Slice `s` is centred on bin `s * hop`."""
    prime, length = spectra.primes[column], len(scale.window)
    count = -(-prime // hop)
    bins, cells = (
        np.empty(count * hop + length, np.complex64),
        np.empty((count, length), np.complex64),
    )
    _read_bins(spectra.values[column][:prime], -length // 2, bins)
    analyse(bins, scale, hop, cells)
    power = np.empty((count, length), np.float32)
    fill_power(cells.reshape(-1), power.reshape(-1))
    spectra.work[0] += prime // 4  # a quarter of the cost of a value that is combined
    return power
