"""Lining up copies of a waveform: the gain and delay of each, and what is learned of the nodes.

A node that starts `d` frames late multiplies the spectrum by `exp(2 pi i d bin)`. A gain is
stated at one bin, the *anchor*, and takes in the node's phase there.
"""

import math
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import (
    Floats,
    Scales,
    Values,
    scale_of,
    squared,
    transformed,
)
from primetone.jit._cell_steps import turn_eight
from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import as_complex64, scratch

MAX_SKEW = 0.022
"""Frames between any two nodes' starts: the stated 2%, and a little to measure it in."""
_TYPICAL_DELAY = 0.005
"""Frames: the standard deviation of a node's delay before anything is known of it."""
_LAGS_A_TURN = 17
"""The length of the search over delays, for each turn that its span puts across the band. Bins
are summed in groups before it, and this keeps what that loses under 0.5 dB."""
LONGEST_SEARCH = 1 << 13
"""That is the whole skew across 22,000 bins. A wider band is searched less far."""


class NodeDelays(NamedTuple):
    """What a frame's emissions have shown of each node's delay, about the nodes' mean."""

    delays: Floats
    variances: Floats


def unknown_delays(count: int) -> NodeDelays:
    return NodeDelays(np.zeros(count), np.full(count, _TYPICAL_DELAY**2))


@inner(inline=True)
def unit(turns: float) -> complex:
    return complex(math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns))


@inner()
def turn(values: Values, gain: complex, delay: float, first: float, out: Values) -> None:
    """Multiply by a gain and a delay, from `first` bins past the anchor. `out` may be `values`."""
    ramp, step, leap = as_complex64(scratch()), unit(delay), 1 + 0j
    for n in range(WIDTH):
        ramp[n], leap = leap, leap * step
    factor, whole = gain * unit(delay * first), len(out) - len(out) % WIDTH
    following, two_leaps = factor * leap, leap * leap  # in turns, so neither waits for the other
    for start in range(0, whole, WIDTH):
        turn_eight(values, start, ramp, np.complex64(factor), out)
        factor, following = following, factor * two_leaps
    for n in range(whole, len(out)):
        out[n] = values[n] * (ramp[n - whole] * factor)


@inner()
def moments(spectrum: Values) -> tuple[float, float, float]:
    """The energy, its mean bin, and its variance about that."""
    energy = first = second = 0.0
    for n in range(len(spectrum)):
        power, at = float(squared(spectrum[n])), float(np.int32(n))  # an int64 would not vectorise
        energy, first, second = energy + power, first + power * at, second + power * at * at
    if energy == 0:
        return 0.0, 0.0, 1.0
    return energy, first / energy, max(second / energy - (first / energy) ** 2, 0.1)


@inner(allocates=True)
def best_delay(
    copy: Values, reference: Values, anchor: float, centre: float, span: float, tables: Scales
) -> tuple[complex, float]:
    """A copy's inner product with the reference at its best delay, and that delay."""
    width = len(reference)
    lags = scale_of(tables, max(int(_LAGS_A_TURN * width * span), 64))
    count = len(lags.window)
    span, delay = min(span, count / (_LAGS_A_TURN * width)), centre
    products, turned = np.empty(width, np.complex64), np.empty(width, np.complex64)
    _multiply(copy, reference, products)
    turn(products, 1 + 0j, -centre, -anchor, turned)
    # A delay that is known to a sixth of the correlation's width needs only the last step.
    if span * width > 1 / 6:
        group = -(-3 * width // count)
        sums = np.zeros(count, np.complex64)
        _sum_groups(turned, group, sums)
        delay += _highest_lag(transformed(sums, lags), round(span * group * count)) / (
            group * count
        )
        delay = min(max(delay, centre - span), centre + span)
        if delay != centre:
            turn(products, 1 + 0j, -delay, -anchor, turned)
    near = 0.25 / width  # the search's grid leaves at most a sixth of a turn across the band
    return _newton_step(
        turned, anchor, delay, max(centre - span, delay - near), min(centre + span, delay + near)
    )


@inner(allocates=True)
def refined_delay(
    copy: Values, reference: Values, anchor: float, most: float
) -> tuple[complex, float]:
    """`best_delay`, for a copy that is already within `most` of lined up."""
    products = np.empty(len(reference), np.complex64)
    _multiply(copy, reference, products)
    return _newton_step(products, anchor, 0.0, -most, most)


@inner()
def _multiply(copy: Values, reference: Values, products: Values) -> None:
    for n in range(len(products)):
        products[n] = copy[n] * reference[n].conjugate()


@inner()
def _sum_groups(products: Values, group: int, sums: Values) -> None:
    for index in range(len(products) // group):
        total = np.complex64(0)
        for n in range(index * group, (index + 1) * group):
            total += products[np.uint64(n)]
        sums[index] = total.conjugate()


@inner()
def _highest_lag(correlation: Values, reach: int) -> int:
    best, highest = 0, -1.0
    for lag in range(-reach, reach + 1):
        # Of pulses that repeat within the span, the one nearest the centre should win a tie.
        power = squared(correlation[lag & (len(correlation) - 1)]) * (
            1 - 0.02 * abs(lag) / (reach + 1)
        )
        if power > highest:
            best, highest = lag, power
    return best


@inner()
def _newton_step(
    products: Values, anchor: float, delay: float, least: float, greatest: float
) -> tuple[complex, float]:
    """Towards the peak of the correlation's power, from the products' first two moments."""
    re = im = re1 = im1 = re2 = im2 = np.float32(0)
    scale, middle = np.float32(1 / len(products)), np.float32(anchor)
    for n in range(len(products)):
        value, away = products[n], (np.float32(np.int32(n)) - middle) * scale
        re, re1, re2 = re + value.real, re1 + value.real * away, re2 + value.real * away * away
        im, im1, im2 = im + value.imag, im1 + value.imag * away, im2 + value.imag * away * away
    total, first, second = complex(re, im) + 0j, complex(re1, im1) + 0j, complex(re2, im2) + 0j
    curve = (second * total.conjugate()).real - squared(first)
    angle = (first * total.conjugate()).imag / curve if curve > 0 else 0.0  # across the band
    refined = min(max(float(delay + angle * scale / (2 * math.pi)), least), greatest)
    angle = 2 * math.pi * (refined - delay) * len(products)
    return total - 1j * angle * first - 0.5 * angle * angle * second, refined
