"""Small summaries for the noisy search, compiled because numpy's overhead would dominate."""

import math

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, conjugate, imag, real, total
from primetone.jit._pointers import Pointer, as_doubles, as_rows, pointer
from primetone.sparse_fft._workspace import Doubles, Table, tone_rows
from primetone.sparse_fft.hashing._hashes import Hash

# Two values keep their order if they stay apart when each moves by this many deviations.
_APART = 2.0


@inner(ordered=True)
def _select(values: Pointer, count: int, rank: int) -> float:
    """The value of that rank, from 0 for the least. The values are reordered."""
    low, high = 0, count
    while True:
        pivot, below = values[(low + high) >> 1], low
        for i in range(low, high):
            values[i], values[below] = values[below], values[i]
            below += values[below] < pivot
        if rank < below:
            high = below
            continue
        low = below
        for i in range(below, high):
            values[i], values[low] = values[low], values[i]
            low += not values[low] > pivot
        if rank < low:
            return float(pivot)


@kernel(ordered=True, allocates=False)
def lower_quartile(energy: Doubles, bins: int, spare: NDArray[np.int64]) -> float:
    copy = as_doubles(spare)
    for row in range(bins):
        copy[row] = pointer(energy)[row]
    return _select(copy, bins, bins >> 2)


@kernel(ordered=True, allocates=False)
def bins_above(energy: Doubles, bins: int, level: float) -> tuple[int, float]:
    """How many bins have more power than `level`, and the least of those powers."""
    count, least = 0, math.inf
    for row in range(bins):
        power = pointer(energy)[row]
        if power > level:
            count, least = count + 1, min(least, power)
    return count, least


@kernel(ordered=True, allocates=False)
def tone_totals(found: Doubles, count: int) -> tuple[float, float]:
    """The summed power and the summed variance of the tones."""
    tones, strength, variance = tone_rows(found), 0.0, 0.0
    for tone in range(count):
        strength += tones.real[tone] * tones.real[tone] + tones.imag[tone] * tones.imag[tone]
        variance += tones.variance[tone]
    return strength, variance


@kernel(ordered=True, allocates=False)
def judge_strongest(
    found: Doubles, count: int, k: int, tolerance: float, spare: NDArray[np.int64]
) -> tuple[float, bool, float, float]:
    """Of the k strongest tones: the least power; whether they stand clear of the rest; the chance
    that any is off by more than `tolerance`; and the least ratio of tolerance to error, squared.
    """
    tones, powers = tone_rows(found), as_doubles(spare)
    for tone in range(count):
        powers[tone] = tones.real[tone] * tones.real[tone] + tones.imag[tone] * tones.imag[tone]
        powers[count + tone] = powers[tone]
    weakest = _select(powers, count, count - k)
    lowest, highest_other, risk, least_margin = math.inf, 0.0, 0.0, math.inf
    for tone in range(count):
        power, variance = powers[count + tone], tones.variance[tone]
        size, spread = math.sqrt(power), _APART * math.sqrt(variance)
        if power < weakest:
            highest_other = max(highest_other, size + spread)
            continue
        margin = power * tolerance * tolerance / variance
        lowest, least_margin = min(lowest, size - spread), min(least_margin, margin)
        risk += math.exp(-margin)
    return weakest, lowest > highest_other, risk, least_margin


@kernel(ordered=True, allocates=False)
def neighbour_coherence(hashed: Hash, table: Table) -> float:
    """How alike the shifts of neighbouring bins are in a narrow hash, from 0 to 1.

    Noise and unrelated tones give 1/8. The skirts of a tone between bins give 1.
    """
    rows, row_of, energy = as_rows(table.rows), pointer(hashed.fft.row_of), pointer(table.energy)
    alike = 0.0
    for bin_number in range(hashed.bins - 1):
        here, there = row_of[bin_number], row_of[bin_number + 1]
        product = rows[here] * conjugate(rows[there])
        square = total(real(product)) ** 2 + total(imag(product)) ** 2
        alike += square / (WIDTH * WIDTH * energy[here] * energy[there])
    return alike / (hashed.bins - 1)
