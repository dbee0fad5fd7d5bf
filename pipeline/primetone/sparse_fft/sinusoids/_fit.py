"""Least squares for the amplitudes, frequencies and decays, by Levenberg and Marquardt's method.

Near an estimate, a wave is (c + d t / n) exp(2 pi i (bin + offset) t / n), with
d = 2 pi i c times the change in the offset. That is linear in c and d. The unknowns are all the
c, and then all the d.
"""

import cmath
import math
import random
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH, Complexes, conjugate, imag, join, real, splat, total
from primetone.jit._pointers import Pointer, ahead, as_rows, load, pointer, scratch
from primetone.sparse_fft._search import Search
from primetone.sparse_fft._workspace import Table, call
from primetone.sparse_fft.check._residual import (
    Comb,
    Values,
    Waves,
    subtract_waves,
    turn_of,
    wave_at,
)

_MOST_STEPS = 16  # three suffice, but for waves that the noise hardly lets one tell apart
RIDGE = 1e-13  # of the diagonal: above the rounding of the normal equations
_LEAST_DAMPING = 1e-4  # after a bad step: it holds only waves within 0.1 bin of another
_SETTLED = 0.5  # of one sample's noise power: a step within the estimate's own deviation
ROUNDING = 1e-28  # of the signal's power: what 100 rows of rotating a wave leave
# Shares of the energy before a step: the rounding of what it is to leave, and what counts as none.
_PREDICTION, _NOTHING = 1e-13, 1e-17
_SPAN_RATIO = 8  # from one comb to the next shorter: a wave then lasts 1 row in 32 or more
# Nanoseconds for a step, on the scale of `dense_cost`.
_COST_OF_STEP, _COST_OF_ROW, _COST_OF_WAVE_IN_ROW, _COST_OF_PAIR = 25_000, 40, 4, 70


class Fit(NamedTuple):
    waves: Waves
    gram: Values  # of the normal equations: its lower triangle
    noise: float  # the mean power left in the comb that has most,
    peak: float  # and the most in any sample
    comb: Comb  # the one that spans the array,
    residual: Table  # what is left in it,
    left: float  # and the mean power of that


@lru_cache(maxsize=64)
def _comb(span: int, rows: int, seed: int) -> Comb:
    """Lanes at random times tell apart the waves that the rows alias to one frequency."""
    draw = random.Random(seed)
    rows = min(rows, 1 << (span // WIDTH).bit_length() - 1)
    # An odd spacing, since users' frequencies are often round fractions of the rate.
    spacing = max(int(span // rows * draw.uniform(0.99, 1)) - 1 | 1, WIDTH)
    return Comb(np.array(sorted(draw.sample(range(spacing), WIDTH)), float), spacing, rows)


def _combs(n: int, waves: Waves, rows: int, seed: int) -> list[Comb]:
    """Shorter combs for the waves that die early, and last one over the whole array."""
    # A wave has 2% of its size left after 4 time constants.
    lives = {math.tau * decay / 4 for decay in waves.offsets.imag.tolist() if decay > 1}
    levels = {int(math.log(life, _SPAN_RATIO)) for life in lives} | {0}
    spans = {max(n // _SPAN_RATIO**level, min(n, WIDTH * rows)) for level in levels}
    return [_comb(span, rows, seed) for span in sorted(spans)]


@inner(ordered=True, inline=True)
def _summed(values: Complexes) -> complex:
    return complex(total(real(values)), total(imag(values)))


@inner(ordered=True)
def _moments(ratio: complex, count: int) -> tuple[complex, complex, complex]:
    """Sums of ratio^m times 1, m and m^2 for m below a power of two, exact near ratio 1 too."""
    plain, first, second, done = 1.0 + 0j, 0j, 0j, 1.0
    while done < count:
        second += ratio * (second + (2.0 * done) * first + (done * done) * plain)
        first += ratio * (first + done * plain)
        plain += ratio * plain
        ratio, done = ratio * ratio, 2.0 * done
    return plain, first, second


@kernel(ordered=True, allocates=False)
def _add_equations(
    n: int, comb: Comb, waves: Waves, residual: Table, gram: Values, gradient: Values
) -> None:
    """Add one comb's share of the normal equations."""
    count, rows, times = waves.bins.size, as_rows(residual.rows), load(pointer(comb.times), 0)
    starts, turns, size = as_rows(scratch()), ahead(pointer(gradient), 2 * count), 2 * count
    early, gap, sums = times * (1.0 / n), comb.spacing / n, pointer(gram)
    for p in range(count):
        bin_number, offset = pointer(waves.bins)[p], pointer(waves.offsets)[p]
        starts[p] = wave_at(bin_number, offset, times, float(n))
        turns[p] = turn_of(bin_number, offset, comb.spacing, float(n))
        back, plain, slope = turns[p].conjugate(), join(splat(0.0), 0.0), join(splat(0.0), 0.0)
        for row in range(comb.rows - 1, -1, -1):  # Horner's rule, for a sum and its derivative
            slope = slope * back + plain
            plain = plain * back + rows[row]
        plain, slope = plain * conjugate(starts[p]), slope * back * conjugate(starts[p])
        pointer(gradient)[p] += _summed(plain)
        pointer(gradient)[count + p] += _summed(plain * early + slope * gap)
        for q in range(p + 1):
            product = starts[q] * conjugate(starts[p])
            a, b, c = _summed(product), _summed(product * early), _summed(product * early * early)
            zeroth, first, second = _moments(turns[q] * back, comb.rows)
            mixed = b * zeroth + gap * a * first
            sums[p * size + q] += a * zeroth
            sums[(count + p) * size + q] += mixed
            if q < p:
                sums[(count + q) * size + p] += mixed.conjugate()
            squared = c * zeroth + (2.0 * gap) * b * first + (gap * gap) * a * second
            sums[(count + p) * size + count + q] += squared


@inner()
def _dot(left: Pointer, right: Pointer, count: int) -> complex:
    """The sum of left times the conjugate of right."""
    re = im = 0.0
    for i in range(count):
        re += left[i].real * right[i].real + left[i].imag * right[i].imag
        im += left[i].imag * right[i].real - left[i].real * right[i].imag
    return complex(re, im)


@kernel(ordered=True, allocates=False)
def _step(
    gram: Values, gradient: Values, damping: float, factor: Values, old: Waves, new: Waves
) -> float:
    """Solve by Cholesky's method and move the waves. Gives the energy that this should explain."""
    count, size, sums, lower = old.bins.size, gram.shape[0], pointer(gram), pointer(factor)
    change, mirror, explained = ahead(lower, size * size), ahead(lower, size * size + size), 0.0
    for i in range(size):
        row, diagonal = ahead(lower, i * size), sums[i * size + i].real
        for j in range(i):
            above = ahead(lower, j * size)
            row[j] = (sums[i * size + j] - _dot(row, above, j)) * above[j].real
        pivot = max(diagonal - _dot(row, row, i).real, 0.0)
        row[i] = scale = 1.0 / math.sqrt(pivot + diagonal * (RIDGE + damping * (i >= count)))
        change[i] = (pointer(gradient)[i] - _dot(row, mirror, i)) * scale
        mirror[i] = change[i].conjugate()
        explained += change[i].real ** 2 + change[i].imag ** 2
    for i in range(size - 1, -1, -1):
        change[i] *= lower[i * size + i].real
        for j in range(i):
            change[j] -= lower[i * size + j].conjugate() * change[i]
    for p in range(count):
        # Turned about the wave's own middle, which leaves the least error of second order.
        middle = sums[(count + p) * size + p].real / sums[p * size + p].real
        value = pointer(old.amplitudes)[p] + change[p] + change[count + p] * middle
        slope = change[count + p] * value.conjugate() * (1.0 / (value.real**2 + value.imag**2))
        offset = pointer(old.offsets)[p] + complex(slope.imag, -slope.real) * (1.0 / math.tau)
        pointer(new.amplitudes)[p] = value * cmath.exp(-slope * middle)
        pointer(new.bins)[p] = pointer(old.bins)[p] + np.rint(offset.real)
        pointer(new.offsets)[p] = offset - np.rint(offset.real)
    return explained


def fit_waves(search: Search, waves: Waves, rows: int) -> Fit | None:
    """The best waves near these, on combs of up to so many rows. None if they do not settle."""
    n, count = search.problem.n, len(waves.bins)
    combs = _combs(n, waves, rows, search.next_seed())
    rows = sum(comb.rows for comb in combs)
    tables = search.work.table(0, rows).split([comb.rows for comb in combs])
    factor = np.empty((2 * count + 2, 2 * count), complex)
    cost = _COST_OF_STEP + rows * (_COST_OF_ROW + _COST_OF_WAVE_IN_ROW * count)
    search.samples += WIDTH * rows
    best, gram, least, expected, damping = waves, factor, math.inf, -1.0, 0.0
    for _ in range(_MOST_STEPS):
        search.spend(cost + _COST_OF_PAIR * count * count * len(combs))
        energy = noise = peak = 0.0
        for comb, table in zip(combs, tables, strict=True):
            mean, most = call(subtract_waves, search.source, comb, waves, table)
            energy, noise, peak = (
                energy + mean * WIDTH * comb.rows,
                max(noise, mean),
                max(peak, most),
            )
        if expected >= 0 and energy <= expected + _SETTLED * noise:  # the last step was linear
            return Fit(waves, gram, noise, peak, combs[-1], tables[-1], mean)
        if improved := energy < least:
            best, least, damping = waves, energy, damping / 10
            # The last third of the gradient is room for each wave's turn.
            gram, gradient = np.zeros((2 * count, 2 * count), complex), np.zeros(3 * count, complex)
            for comb, table in zip(combs, tables, strict=True):
                call(_add_equations, n, comb, waves, table, gram, gradient)
        elif least == math.inf:
            return None
        else:
            damping = max(10 * damping, _LEAST_DAMPING)
        waves = Waves(np.empty(count), np.empty(count, complex), np.empty(count, complex))
        explained = call(_step, gram, gradient, damping, factor, best, waves)
        rounding = ROUNDING * WIDTH * rows * np.vdot(best.amplitudes, best.amplitudes).real
        if improved and explained <= _SETTLED * noise + rounding:
            return Fit(best, gram, noise, peak, combs[-1], tables[-1], mean)
        expected = -1.0 if damping else max(least * (1 - _PREDICTION) - explained, least * _NOTHING)
    return None
