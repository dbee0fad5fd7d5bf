"""Prony's method on the table of a narrow hash: up to five tones in a bin, eight bins at once.

A bin's eight values are y[l] = sum a z^l with |z| = 1. Sums S y = y[l+1] + y[l] and differences
D y = (y[l+1] - y[l]) / i act on one tone in the ratio t = tan(arg z / 2). So p tones satisfy

    D^p y = sum over m < p of  c[m] S^(p-m) D^m y

with real c, and their t are the real roots of t^p - sum c[m] t^m. Each root is rounded to a
whole frequency that the bin can hold, and the amplitudes are fitted to those. A bin is solved
only if that fit leaves nothing but rounding; otherwise the next order is tried.
"""

from typing import NamedTuple

import numpy as np

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import (
    WIDTH,
    Reals,
    absolute,
    bits,
    conjugate,
    imag,
    join,
    nearest,
    over_i,
    power,
    real,
    root,
    splat,
    where,
)
from primetone.jit._phases import angle, product_modulo, root_of_unity
from primetone.jit._pointers import (
    Pointer,
    ahead,
    as_doubles,
    as_rows,
    pointer,
    prefetch_row,
    scratch,
    transpose,
)
from primetone.sparse_fft._workspace import Memory, Table, Tones, tone_rows
from primetone.sparse_fft.exact._least_squares import COLUMN, ROW, back_substitute, orthogonalise
from primetone.sparse_fft.hashing._hashes import Hash
from primetone.sparse_fft.hashing._subtract import non_negative, window_gain

MOST_TONES = 5  # eight values give 2 (8 - p) real equations, which must outnumber p tones
# A bin is empty, or a fit complete, within this many times the variance of its rounding.
TOLERANCE = 64.0

_ALL_LANES = 2**WIDTH - 1
_ROOT_STEPS = 12  # Laguerre's iteration needs 3 or 4, and more only for close roots
_MOST_NOISE_GAIN = 100.0  # over the bin's variance: one digit lost to a close neighbour
# Rounding within a bin, as a share of the bin's own power.
_OWN_VARIANCE = 1e-31


class Limits(NamedTuple):
    floor: float  # the variance of a bin's rounding,
    inherited: bool  # to which the table's is added if known tones were subtracted
    accuracy: float  # a tone is kept if its variance is below this share of its power,
    slack: float  # plus this many times the floor


class _Shifts(NamedTuple):
    """Lane l holds the shift offset + step l, for frequencies permuted by the hash's stride."""

    n: float
    bins: float
    offset: float
    step: float
    inverse: float
    series: Pointer
    terms: int


@inner(ordered=True, inline=True)
def _fill_recurrence(values: Pointer, order: int, matrix: Pointer) -> None:
    """Column m becomes S^(order-m) D^m y, real and imaginary parts as separate equations."""
    columns, gap = as_rows(matrix), COLUMN // 2
    for shift in range(WIDTH):
        columns[shift] = values[shift]
    for level in range(order):
        last, new = ahead(columns, level * gap), ahead(columns, (level + 1) * gap)
        for shift in range(WIDTH - 1 - level):
            new[shift] = over_i(last[shift + 1] - last[shift])
        for m in range(level + 1):
            column = ahead(columns, m * gap)
            for shift in range(WIDTH - 1 - level):
                column[shift] += column[shift + 1]


@inner(ordered=True, inline=True)
def _real_root(polynomial: Pointer, degree: int) -> Reals:
    """A root near 0 of a monic polynomial with real roots only, by Laguerre's iteration."""
    x = splat(0.0)
    for _ in range(_ROOT_STEPS):
        value, slope, bend = splat(1.0), splat(0.0), splat(0.0)
        for down in range(degree):
            bend = bend * x + slope
            slope = slope * x + value
            value = value * x + polynomial[degree - 1 - down]
        square = (degree - 1) * ((degree - 1) * slope * slope - 2 * degree * value * bend)
        spread = root(absolute(square))
        step = degree * value / where(slope < 0.0, slope - spread, slope + spread)
        x -= step
        # One step is exact up to degree 2. Above it, each step cubes the error.
        if degree <= 2 or not bits(1e-6 * (absolute(x) + 0.01) < absolute(step)):
            break
    return x


@inner(ordered=True, inline=True)
def _find_tangents(factor: Pointer, order: int, tangents: Pointer) -> None:
    polynomial = ahead(tangents, MOST_TONES)
    for m in range(order):
        polynomial[m] = 0.0 - factor[m * ROW + order]
    for found in range(order):
        degree = order - found
        x = 0.0 - polynomial[0] if degree == 1 else _real_root(polynomial, degree)
        tangents[found], carry = x, splat(1.0)
        for down in range(degree):
            m = degree - 1 - down
            polynomial[m], carry = carry, carry * x + polynomial[m]


@inner(ordered=True, inline=True)
def _nearest_frequency(tangent: Reals, bin_number: Reals, shifts: _Shifts) -> Reals:
    """The permuted frequency in a bin whose phase step is nearest the one measured."""
    turns = angle(join(1.0, tangent)) * 2.0
    if shifts.terms == 0:
        return bin_number + shifts.bins * nearest(
            (turns * shifts.n - bin_number) * (1.0 / shifts.bins)
        )
    return nearest((turns + nearest(bin_number * 0.5 - turns)) * (shifts.n / shifts.step))


@inner(ordered=True, inline=True)
def _fill_fit(
    values: Pointer, frequencies: Pointer, order: int, shifts: _Shifts, matrix: Pointer
) -> None:
    """About the middle of the shifts, sums see only cosines and differences only sines."""
    for tone in range(order):
        wave = root_of_unity(frequencies[tone], splat(shifts.step), 2.0 * shifts.n)
        turn, column = wave * wave, ahead(matrix, tone * COLUMN)
        for pair in range(4):
            column[pair], column[4 + pair] = real(wave), imag(wave)
            wave *= turn
    reals, imags = ahead(matrix, order * COLUMN), ahead(matrix, (order + 1) * COLUMN)
    for pair in range(4):
        even = (values[4 + pair] + values[3 - pair]) * 0.5
        odd = over_i(values[4 + pair] - values[3 - pair]) * 0.5
        reals[pair], reals[4 + pair] = real(even), real(odd)
        imags[pair], imags[4 + pair] = imag(even), imag(odd)


@inner(ordered=True, inline=True)
def _squares(column: Pointer, height: int) -> Reals:
    value = splat(0.0)
    for row in range(height):
        value += column[row] * column[row]
    return value


@inner(ordered=True, inline=True)
def _fit(
    values: Pointer,
    bin_number: Reals,
    order: int,
    shifts: _Shifts,
    frequencies: Pointer,
    factor: Pointer,
) -> Reals:
    """Fit `order` tones to eight bins. Returns the residual power per degree of freedom."""
    matrix, height = scratch(), 2 * (WIDTH - order)
    _fill_recurrence(values, order, matrix)
    orthogonalise(matrix, height, order, order + 1, factor)
    back_substitute(factor, order, order + 1)
    _find_tangents(factor, order, frequencies)
    for tone in range(order):
        frequencies[tone] = _nearest_frequency(frequencies[tone], bin_number, shifts)
    _fill_fit(values, frequencies, order, shifts, matrix)
    orthogonalise(matrix, WIDTH, order, order + 2, factor)
    back_substitute(factor, order, order + 2)
    left = _squares(ahead(matrix, order * COLUMN), WIDTH)
    left += _squares(ahead(matrix, (order + 1) * COLUMN), WIDTH)
    return left * (2.0 / (WIDTH - order))


@inner(ordered=True, inline=True)
def _noise_gain(factor: Pointer, order: int, tone: int) -> Reals:
    """The variance of one fitted amplitude, for unit variance in each of the eight values."""
    gain = factor[tone * ROW + tone]
    for later in range(tone + 1, order):
        entry = factor[tone * ROW + later]
        gain += entry * entry * factor[later * ROW + later]
    return gain * 0.5


@inner(ordered=True, inline=True)
def _append(tones: Tones, count: int, lanes: int, columns: Pointer) -> int:
    numbers = as_doubles(columns)
    for place in range(WIDTH):
        tones.frequency[count], tones.real[count] = numbers[place], numbers[WIDTH + place]
        tones.imag[count] = numbers[2 * WIDTH + place]
        tones.variance[count] = numbers[3 * WIDTH + place]
        count += lanes >> place & 1
    return count


@inner(ordered=True)
def _keep_tones(
    solved: int,
    bin_number: Reals,
    noise: Reals,
    order: int,
    shifts: _Shifts,
    frequencies: Pointer,
    factor: Pointer,
    limits: Limits,
    faintest: float,
    tones: Tones,
    count: int,
) -> tuple[int, int]:
    """Append the tones whose frequency is sure and whose value is accurate; count the rest."""
    accuracy, least_limit = limits.accuracy, limits.slack * limits.floor
    spacing = (shifts.step if shifts.terms else shifts.bins) / shifts.n
    columns, unsure = scratch(), 0
    for tone in range(order):
        permuted, lanes = frequencies[tone], solved
        value = join(factor[tone * ROW + order], factor[tone * ROW + order + 1])
        variance = noise * _noise_gain(factor, order, tone)
        if shifts.terms:
            # A tone shows in two bins, and is taken from the nearer.
            lanes &= bits(absolute(nearest(permuted * shifts.bins / shifts.n) - bin_number) < 0.5)
            offset = (permuted * shifts.bins - bin_number * shifts.n) / shifts.n
            boost = 1.0 / window_gain(offset, shifts.series, shifts.terms)
            value, variance = value * boost, variance * boost * boost
            # Faint spill from the next bin can hide within the tolerance, and bias the fit.
            variance *= 4.0
        # The error in its phase must be too small to suggest the next possible frequency.
        sure = bits(variance < power(value) * (4.0 * spacing * spacing))
        sure &= bits(variance < power(value) * accuracy + least_limit)
        # Its error will be noise in the next hash, where it must not drown the faintest tones.
        sure &= bits(variance < noise * _MOST_NOISE_GAIN + faintest * accuracy * 0.1)
        middle = splat(2.0 * shifts.offset + (WIDTH - 1) * shifts.step)
        value *= conjugate(root_of_unity(permuted, middle, 2.0 * shifts.n))
        columns[0] = non_negative(
            product_modulo(permuted, splat(shifts.inverse), shifts.n), shifts.n
        )
        columns[1], columns[2], columns[3] = real(value), imag(value), variance
        count = _append(tones, count, lanes & sure, columns)
        lanes &= ~sure
        while lanes:
            lanes &= lanes - 1
            unsure += 1
    return count, unsure


@inner(ordered=True, inline=True)
def _least_power(tones: Tones, count: int) -> float:
    least = np.inf
    for tone in range(count):
        least = min(least, tones.real[tone] ** 2 + tones.imag[tone] ** 2)
    return least


@kernel(ordered=True, allocates=False)
def solve_bins(
    hashed: Hash, table: Table, limits: Limits, memory: Memory, count: int
) -> tuple[int, int, int]:
    """Append each bin's tones. Gives their new count, the bins unsolved, and the tones unsure."""
    bins, series = hashed.bins, hashed.series
    offset, step, inverse = float(hashed.offset), float(hashed.step), float(hashed.inverse)
    shifts = _Shifts(
        float(hashed.n), float(bins), offset, step, inverse, pointer(series), series.size
    )
    rows, levels, noises = as_rows(table.rows), pointer(table.energy), pointer(table.variance)
    tones, queue = tone_rows(memory.tones), pointer(memory.integers)
    waiting, unsure, faintest = 0, 0, np.inf
    for row in range(bins):
        inherited = noises[row] if limits.inherited else 0.0
        noises[row] = limits.floor + _OWN_VARIANCE * levels[row] + inherited
        queue[waiting] = row
        occupied = levels[row] > TOLERANCE * noises[row]
        waiting += occupied
        faintest = min(faintest, levels[row] if occupied else np.inf)
    if count:  # known tones are a better guide than a window's bins, which hold faint spill
        faintest = _least_power(tones, count)

    values, batch, frequencies, factor = as_rows(scratch()), scratch(), scratch(), scratch()
    for order in range(1, MOST_TONES + 1):
        unsolved = 0
        for first in range(0, waiting, WIDTH):
            size = min(WIDTH, waiting - first)
            for place in range(WIDTH):
                row = queue[first + min(place, size - 1)]
                values[place] = rows[row]
                prefetch_row(rows, queue[min(first + place + 2 * WIDTH, waiting - 1)])
                as_doubles(batch)[place] = pointer(hashed.fft.bin_at)[row]
                as_doubles(batch)[WIDTH + place] = noises[row]
            transpose(values)
            bin_number, noise = batch[0], batch[1]
            left = _fit(values, bin_number, order, shifts, frequencies, factor)
            solved = bits(left < TOLERANCE * noise) & _ALL_LANES >> WIDTH - size
            if solved:
                noise = where(noise < left, left, noise)
                count, more = _keep_tones(
                    solved, bin_number, noise, order, shifts, frequencies, factor, limits,
                    faintest, tones, count,
                )  # fmt: skip
                unsure += more
            for place in range(size):
                queue[unsolved] = queue[first + place]
                unsolved += ~solved >> place & 1
        waiting = unsolved
        if 16 * waiting > 15 * bins and series.size == 0:
            break  # noise, or far more tones than bins; a window may put two in every bin
    return count, waiting, unsure
