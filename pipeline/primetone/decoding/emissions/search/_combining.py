"""One waveform from the aligned copies: whatever all the blocks hold, and only that.

A collision only adds power, so in each cell the quietest blocks give a first estimate. Each block
is then weighted by how near it is to that. A plain median lets through what collides in half of
the blocks, as happens in a busy band.
"""

from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import (
    Floats,
    Powers,
    Values,
    Whole,
    fill_power,
    scaled,
    smooth,
    squared,
)
from primetone.decoding.emissions.search._marks import TIMES
from primetone.jit._cell_steps import add_weighted_eight
from primetone.jit._compile import inner
from primetone.jit._lanes import WIDTH
from primetone.jit._pointers import as_int32

_STRONG = 4.5
"""Times its own noise, for a smoothed cell. Noise passes in about one cell of 50,000."""
_ORDINARY = 1.3
"""Times a block's noise. A smoothed distance under this is no sign of a collision."""
_DOUBT = 0.6
"""Where even the third nearest block is far off, this share of its distance counts as noise."""
_ON_SHARE = 0.02
_SKIRT_CELLS, _SKIRT_DEVIATIONS = 96, 2.7
"""A skirt is judged over about so many cells. Half of a keyed signal's width lies in skirts that
one cell cannot show."""


class Combined(NamedTuple):
    cells: Values
    """Zero but for the strong cells and their neighbours. Their power is less its noise."""
    peaks: Powers
    """The highest smoothed power among the strong cells, by slice and sixteenth of the frame."""
    disturbance: Floats
    """For each block, the power that is not the waveform, where the waveform is."""
    density: float
    """The waveform's own power there."""


@inner(allocates=True)
def combine(cells: Values, noise: Floats, common: float, voters: Whole, last: bool) -> Combined:
    """`cells` is by block, slice and time, with unit gain and no delay.

    `common` is noise that every block has alike. Skirts that are under the noise cell by cell are
    kept only the `last` time, when nothing else collides.
    """
    blocks, slices, scale = cells.shape
    both, peaks = np.zeros((slices, scale), np.complex64), np.empty((slices, TIMES), np.float32)
    flat, disturbance = cells.reshape(blocks, -1), np.empty(blocks)
    work = np.empty((len(voters) + 6, slices * scale), np.float32)
    _weigh_blocks(flat, scale, noise, common, voters, work, both.reshape(-1))
    top = _mark_strong(both.reshape(-1), work, peaks)
    if last:
        _mark_skirts(both, work)
    density = _keep_marked(flat, work[3], both.reshape(-1), top, disturbance)
    return Combined(both, peaks, disturbance, density)


@inner()
def _fill(values: Powers, value: float) -> None:
    for index in range(len(values)):
        values[index] = value


@inner()
def _rank_in(power: Powers, least: Powers, second: Powers, third: Powers) -> None:
    """By their bits, which sort as powers do: comparing floats compiles to slow masked stores."""
    given, a, b, c = as_int32(power), as_int32(least), as_int32(second), as_int32(third)
    for cell in range(len(power)):
        value, lowest, middle = given[cell], a[cell], b[cell]
        a[cell], value = min(value, lowest), max(value, lowest)
        b[cell], c[cell] = min(value, middle), min(max(value, middle), c[cell])


@inner()
def _weighted_mean(
    cells: Values, voters: Whole, weights: Powers, total: Powers, out: Values
) -> None:
    _fill(total, 0.0)
    for cell in range(len(out)):
        out[cell] = 0
    for index in range(len(voters)):
        block, weight = cells[voters[index]], weights[index]
        for first in range(0, len(out), WIDTH):  # every scale is a multiple of it
            add_weighted_eight(block, weight, first, total, out)
    for cell in range(len(out)):
        total[cell] = share = np.float32(1) / total[cell]
        out[cell] = scaled(out[cell], share)


@inner()
def _weigh_blocks(
    cells: Values,
    scale: int,
    noise: Floats,
    common: float,
    voters: Whole,
    work: Powers,
    both: Values,
) -> None:
    """Leaves each cell's variance in `work[0]`."""
    variance, spare, least, second, third, weights = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[6:],
    )
    count, typical = len(voters), np.float32(noise[voters[0]])
    for index in voters:
        typical = min(typical, np.float32(noise[index]))
    for stage in range(2):
        for rank in range(2, 5):
            _fill(work[rank], np.inf)
        for index in range(count):
            block, power = cells[voters[index]], weights[index]
            for cell in range(len(both)):
                power[cell] = squared(block[cell] - both[cell])
            smooth(power, scale, spare, power)
            _rank_in(power, least, second, third)
        for index in range(count):
            weight, own = weights[index], np.float32(noise[voters[index]])
            if stage == 0:
                # One block may lack the signal, as at a frame's end, so the quietest has no edge.
                quiet = second if count > 2 else least
                for cell in range(len(both)):
                    share = (quiet[cell] + typical) / (max(weight[cell], quiet[cell]) + typical)
                    weight[cell] = share * share
            else:
                allowed = np.float32(_ORDINARY - 1) * own
                for cell in range(len(both)):
                    weight[cell] = typical / max(weight[cell] - allowed, own)
        _weighted_mean(cells, voters, weights, variance, both)
    distance = third if count > 4 else second if count > 2 else least
    for cell in range(len(both)):
        doubt = np.float32(_DOUBT) * (distance[cell] - np.float32(1.5) * typical)
        variance[cell] = max(variance[cell] * typical, doubt) + np.float32(common)


@inner()
def _mark_strong(both: Values, work: Powers, peaks: Powers) -> float:
    """From the variances in `work[0]`, leaves each cell's SNR there and its gain in `work[3]`.

    Returns the highest peak.
    """
    variance, spare, power, gains, near = work[0], work[1], work[2], work[3], work[4]
    scale = len(both) // len(peaks)
    fill_power(both, power)
    for cell in range(len(both)):
        variance[cell] = power[cell] / variance[cell]
    smooth(variance, scale, spare, gains)
    smooth(power, scale, spare, power)
    for cell in range(len(both)):
        near[cell] = np.float32(gains[cell] > np.float32(_STRONG))
    for cell in range(len(both)):
        spare[cell] = power[cell] * near[cell]
    top = _pool_times(spare, scale // TIMES, peaks)
    smooth(near, scale, spare, near)
    for cell in range(len(both)):
        snr = max(gains[cell] * np.float32(near[cell] > 0), np.float32(1))
        gains[cell] = np.sqrt(np.float32(1) - np.float32(1) / snr)
    return top


@inner()
def _pool_times(power: Powers, ratio: int, peaks: Powers) -> float:
    """Each takes in half a step before and after its own. Returns the highest."""
    scale, top = ratio * TIMES, np.float32(0)
    for index in range(len(peaks)):
        cells, row = power[index * scale :], peaks[index]
        for step in range(TIMES):
            highest = np.float32(0)
            for time in range(step * ratio - ratio // 2, step * ratio + ratio + ratio // 2):
                value = cells[np.uint64(time & (scale - 1))]
                highest = value if value > highest else highest
            row[step], top = highest, highest if highest > top else top
    return float(top)


@inner()
def _mark_skirts(both: Values, work: Powers) -> None:
    """Keep the weak cells of slices that hold more than noise while the waveform is on."""
    (slices, scale), on = both.shape, work[1]
    snr, power, gains, near = work[0], work[2], work[3], work[4]
    _fill(on[:scale], 0.0)
    for index in range(slices):
        powers, kept = power[index * scale :], gains[index * scale :]
        for time in range(scale):
            on[time] += powers[time] * kept[time]
    highest, times = 0.0, 0
    for time in range(scale):
        highest = max(highest, on[time])
    for time in range(scale):
        on[time] = on[time] > _ON_SHARE * highest
        times += on[time] > 0
    counts, sums = work[5], work[6]
    for index in range(slices):
        count = total = np.float32(0)
        ratios, taken = snr[index * scale :], near[index * scale :]
        for time in range(scale):
            weak = on[time] * np.float32(taken[time] == 0)
            count, total = count + weak, total + weak * ratios[time]
        counts[index], sums[index] = count, total
    for index in range(slices):
        # Further out a skirt is fainter, and flatter.
        reach = min(max(_SKIRT_CELLS // (2 * max(times, 1)), abs(2 * index - slices) // 5), 8)
        count = total = np.float32(0)
        for other in range(max(index - reach, 0), min(index + reach + 1, slices)):
            count, total = count + counts[other], total + sums[other]
        if total > count + _SKIRT_DEVIATIONS * np.sqrt(2 * count):
            gain, kept, taken = (
                np.sqrt(1 - count / total),
                gains[index * scale :],
                near[index * scale :],
            )
            for time in range(scale):
                kept[time] += np.float32(gain) * on[time] * np.float32(taken[time] == 0)


@inner()
def _keep_marked(
    cells: Values, gains: Powers, both: Values, top: float, disturbance: Floats
) -> float:
    total, own, per_top = np.float32(1e-37), np.float32(0), np.float32(1 / max(top, 1e-37))
    for cell in range(len(both)):
        both[cell] = value = scaled(both[cell], gains[cell])
        kept = squared(value)
        gains[cell] = weight = kept * per_top
        total, own = total + weight, own + weight * kept
    for index in range(len(cells)):
        block, left = cells[index], np.float32(0)
        for cell in range(len(both)):
            left += gains[cell] * squared(block[cell] - both[cell])
        disturbance[index] = left / total
    return float(own / total)
