"""The DFT of waves in closed form, and its largest bins.

With u = bin + offset - j, a wave of amplitude 1 gives bin j the geometric sum
(exp(2 pi i u) - 1) / (exp(2 pi i u / n) - 1). Values here are divided by n.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, absolute, nearest, root, splat, total, where
from primetone.jit._pointers import Pointer, ahead, as_doubles, load, pointer, scratch
from primetone.sparse_fft.check._residual import Values, Waves

Indices = NDArray[np.int64]

_SLACK = 1e-4  # bins: over the rounding of a frequency, which hides a wave that is on a bin
_EDGE = 8  # a range is cut an eighth from each end, where the peaks of its neighbours reach in


class _Skirts(NamedTuple):
    """For each wave: d bins away, it gives min(peak, height / sqrt(gap + arc sin^2(pi d / n)))."""

    frequency: Pointer
    peak: Pointer
    height: Pointer
    gap: Pointer
    arc: Pointer


@inner(ordered=True)
def _expm1(turns: complex) -> complex:
    """exp(2 pi i turns) - 1, with all its digits near 0."""
    grown, half = math.expm1(-math.tau * turns.imag), math.pi * turns.real
    sine, cosine = math.sin(half), math.cos(half)
    fall = 2.0 * sine * sine
    return complex(grown * (1.0 - fall) - fall, (grown + 1.0) * 2.0 * sine * cosine)


@inner(ordered=True)
def _mean(whole: float, offset: complex, n: float) -> complex:
    """The mean of exp(2 pi i (whole + offset) t / n) over the array."""
    return _quotient(_expm1(offset), whole, offset, n)


@inner(ordered=True)
def _quotient(above: complex, whole: float, offset: complex, n: float) -> complex:
    """`_mean`, given its numerator, which is the same for every bin."""
    below = _expm1((whole - n * np.rint(whole / n) + offset) * (1.0 / n)) * n
    square = below.real**2 + below.imag**2
    return above * below.conjugate() * (1.0 / square) if square > 1e-200 else 1.0 + 0j


@kernel(ordered=True, allocates=False)
def fill_gains(n: int, waves: Waves, indices: Indices, gains: Values) -> None:
    """gains[i, p] is what wave p gives bin indices[i], for an amplitude of 1."""
    count = waves.bins.size
    for p in range(count):
        offset = pointer(waves.offsets)[p]
        above = _expm1(offset)
        for i in range(indices.size):
            whole = pointer(waves.bins)[p] - pointer(indices)[i]
            pointer(gains)[i * count + p] = _quotient(above, whole, offset, float(n))


@kernel(ordered=True, allocates=False)
def wave_power(n: int, waves: Waves) -> tuple[float, float]:
    """The mean power of the waves' sum over the array, and the sum of their own."""
    bins, offsets, values = pointer(waves.bins), pointer(waves.offsets), pointer(waves.amplitudes)
    together = apart = 0.0
    for p in range(waves.bins.size):
        for q in range(p + 1):
            mean = _mean(bins[p] - bins[q], offsets[p] - offsets[q].conjugate(), float(n))
            term = (values[p] * values[q].conjugate() * mean).real
            together, apart = together + term * (1 + (q < p)), apart + term * (q == p)
    return together, apart


@inner(ordered=True)
def _bound(n: float, count: int, skirts: _Skirts, low: int, high: int) -> float:
    """No bin from `low` to `high` is larger."""
    bound, middle, reach = splat(0.0), 0.5 * (low + high), 0.5 * (high - low) + _SLACK
    for p in range(0, count, WIDTH):
        away = load(skirts.frequency, p) - middle
        away = absolute(away - nearest(away * (1.0 / n)) * n) - reach
        x = where(away < 0.0, 0.0, away) * (math.pi / n)
        sine = x - x * x * x * (1.0 / 6.0)  # never more than the true one
        skirt = load(skirts.height, p) / root(
            load(skirts.gap, p) + load(skirts.arc, p) * sine * sine
        )
        bound += where(skirt < load(skirts.peak, p), skirt, load(skirts.peak, p))
    return float(total(bound))


@kernel(ordered=True)
def largest_bins(
    n: int, waves: Waves, is_real: bool, most_steps: int, indices: Indices, values: Values
) -> bool:
    """Fill in the largest bins, each before its mirror, unless that takes too many steps.

    By branch and bound: the range of bins with the highest bound is cut up, until the highest is
    one bin whose value is known.
    """
    count, size, numbers = waves.bins.size, float(n), as_doubles(scratch())
    bins, offsets, amplitudes = (
        pointer(waves.bins),
        pointer(waves.offsets),
        pointer(waves.amplitudes),
    )
    # No comprehension: numba would then drop the stores through pointers as dead code.
    numerators = [0j] * count
    room = -(-count // WIDTH) * WIDTH
    for i in range(5 * room):
        numbers[i] = 0.0
    skirts = _Skirts(
        numbers, ahead(numbers, room), ahead(numbers, 2 * room), ahead(numbers, 3 * room),
        ahead(numbers, 4 * room),
    )  # fmt: skip
    for p in range(count):
        decay, amplitude = complex(0.0, offsets[p].imag), abs(amplitudes[p])
        numerators[p] = _expm1(offsets[p])
        shrink = _expm1(decay * (1.0 / size)).real
        skirts.frequency[p] = bins[p] + offsets[p].real
        skirts.peak[p] = amplitude * abs(_mean(0.0, decay, size))
        skirts.height[p] = amplitude * abs(numerators[p]) / size
        skirts.gap[p], skirts.arc[p] = shrink * shrink, 4.0 * (1.0 + shrink)
    # Entries are (-bound, low, high). For a bin in `known`, high is -1 - its place there.
    heap, known, done = [(-math.inf, 0, n // 2 if is_real else n - 1)], [0j], 0
    for _ in range(most_steps):
        _, low, high = heapq.heappop(heap)
        if high < 0:
            value, paired = known[-1 - high], is_real and 2 * low % n != 0
            pointer(indices)[done] = low
            pointer(values)[done] = complex(value.real, 0.0) if is_real and not paired else value
            done += 1
            if paired and done < indices.size:
                pointer(indices)[done], pointer(values)[done] = n - low, value.conjugate()
                done += 1
            if done == indices.size:
                return True
        elif high == low:
            value = 0j
            for p in range(count):
                value += amplitudes[p] * _quotient(numerators[p], bins[p] - low, offsets[p], size)
            heapq.heappush(heap, (-abs(value), low, -1 - len(known)))
            known.append(value)
        else:
            edge = (high - low) // _EDGE
            for part in (low, low + edge), (low + edge + 1, high - edge - 1), (high - edge, high):
                if part[0] <= part[1]:
                    heapq.heappush(heap, (-_bound(size, count, skirts, *part), part[0], part[1]))
    return False
