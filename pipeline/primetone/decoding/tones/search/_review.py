"""After the search: which tones to report, and what the residual says of the frame."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from primetone.decoding._estimate import UNEXPLAINED_SHARE
from primetone.decoding.blocks._window import NOISE_BINS, NOISE_IN_PEAK, POSITION_ERROR
from primetone.decoding.tones.search._frame import (
    ABSENT,
    CLEAR,
    HIDDEN,
    INCONSISTENT,
    MATCH,
    NOISY,
    USED,
    FrameMemory,
    Record,
)
from primetone.decoding.tones.search._points import (
    index_of,
    median,
    most_power_near,
    nearest_point,
    power_at,
)
from primetone.decoding.tones.search._survey import TAIL_POWER, is_noisy, level_of
from primetone.decoding.tones.search._votes import MIN_VOTES, weigh
from primetone.jit._compile import inner, pasted
from primetone.planning._overlap import MAIN_LOBE

_REPORT_MARGIN = 7.0
"""Log odds for a tone against a coincidence of the peaks that no tone explains."""
_BARE_VOTE_MARGIN = 2.5
"""More, for a tone that only three blocks show while other peaks are unexplained."""
_NOISE_MARGIN = 15.0
"""Log odds against noise alone reaching a tone's power anywhere in the band."""
_CROWDED_NOISE_MARGIN = 30.0
"""The same where the floor is not flat, and so is less of a guide."""
_CERTAIN_POWER = 40.0  # over the floor: noise passes it once in 2e17, so more adds nothing
_LEFTOVER_MARGIN = 6.0  # log odds: noise passes the limit in about one block of several hundred
_ALWAYS_A_LINE = 25.0  # times the floor, 14 dB; a stronger peak is reported whatever lies around it
_PROMINENCE = 20.0  # 13 dB, by which a weaker peak must stand over the power around it
_BUSY, _OVERFULL = 0.08, 0.14
"""Lines a bin. At the first, lobes cover half a block; past the second, more could hide unseen."""
_DC_BINS = 0.5  # a real tone below it makes one peak with its mirror image, at 0 Hz
# Bins, however strong the tone, so that one spoiled peak cannot set a clock.
_CLEAN_PEAK_ERROR, _SHARED_PEAK_ERROR = 0.01, 0.2


class Review(NamedTuple):
    reported: int
    """Tones."""
    set_aside: bool
    """Whether a block is newly found to be bad."""
    used: int
    """Blocks."""
    floor: float
    explained: float
    crowded: bool
    unrest_at_zero: bool
    is_cut_short: bool
    """Whether the search ran out of patience."""


@inner(inline=True)
def _outgrows_noise(frame: FrameMemory, row: int, margin: float) -> bool:
    """Noise powers over their floor add up to a gamma variable; this tests its tail."""
    if frame.tones[row].amplitude ** 2 > 2 * _CERTAIN_POWER * frame.search[0].floor:
        return True
    total, count = 0.0, 0
    for column, block in enumerate(frame.blocks):
        seen = frame.sightings[row, column]
        if seen.state != HIDDEN:
            total += min(seen.power / block.floor, _CERTAIN_POWER)
            count += 1
    tail = (count - 1) * math.log(total) - total - math.lgamma(count)
    return total > count and tail < -math.log(frame.search[0].bins) - margin


@pasted
def _outgrows_chance(frame: FrameMemory, row: int, crowded: bool) -> bool:
    search, tone, rivals = frame.search[0], frame.tones[row], 0
    level = level_of(search, tone.amplitude**2)
    for block in frame.blocks:
        if block.state == USED:
            rivals += block.first_peak[level + 1] - block.first_peak[0]
    needed = search.choices + 2 * math.log(1 + rivals / search.used) + _REPORT_MARGIN
    needed += _BARE_VOTE_MARGIN * (crowded and tone.votes <= MIN_VOTES)
    # Most scores were ample already among the peaks that have since been explained.
    if tone.score < needed + _REPORT_MARGIN:
        weigh(frame, row)
    outgrows: bool = tone.score > needed
    return outgrows


@inner(inline=True)
def _is_ripple(frame: FrameMemory, row: int) -> bool:
    """Whether a weak peak is only a crest on a hump of noise, which every node sees alike."""
    power, balance = frame.tones[row].amplitude ** 2, 0
    if power > _ALWAYS_A_LINE * frame.search[0].floor:
        return False
    for column, block in enumerate(frame.blocks):
        if block.state != USED:
            continue
        limit = max(power / _PROMINENCE, 1.5 * block.floor)  # noise passes it at 22% of points
        for step in range(-5, 6):  # 4 to 10 bins to either side, just clear of its lobe
            position = frame.sightings[row, column].position + 2 * step
            if abs(step) > 1:
                high = power_at(frame.residual, block, nearest_point(block, position)) > limit
                balance += 1 if high else -1
    return balance > 0


@inner()
def _compare_block(frame: FrameMemory, column: int, result: Record) -> None:
    """Fit the block's clock and gain to the tones, and see whether it shows them at all."""
    block = frame.blocks[column]
    absent, looked, slope, weight, gain, gain_weight = 0, 0, 0.0, 0.0, 0.0, 0.0
    for row in range(frame.search[0].count):
        tone, seen = frame.tones[row], frame.sightings[row, column]
        # Every converter has an offset of its own at 0 Hz.
        if not tone.alive or seen.state == HIDDEN or abs(tone.frequency) < MAIN_LOBE:
            continue
        looked += 1
        absent += seen.state == ABSENT
        error = _SHARED_PEAK_ERROR if seen.shared else _CLEAN_PEAK_ERROR
        precision = 1 / (block.floor * (POSITION_ERROR / tone.amplitude) ** 2 + error**2)
        if seen.state == MATCH:
            slope += precision * tone.frequency * (seen.frequency - tone.frequency)
            weight += precision * tone.frequency**2
            gain += precision * seen.amplitude / tone.amplitude
            gain_weight += precision
    result.rate_error, result.rate_weight = slope / max(weight, 1e-30), weight
    result.gain = gain / gain_weight if gain_weight > 0 else 0.0
    if is_noisy(frame.search[0], block):
        result.state = NOISY
    elif 2 * absent > looked:
        result.state = INCONSISTENT


@inner()
def _well_above(block: Record) -> float:
    return math.log(block.prime) + _LEFTOVER_MARGIN


@inner()
def _count_leftovers(frame: FrameMemory, block: Record, result: Record, busy: bool) -> None:
    """Peaks in the lobes of tones are their skirts, unless those lobes are nearly everywhere."""
    limit = block.floor * _well_above(block)
    clearance = int(block.points_per_bin + 0.5)
    for peak in frame.peaks[block.first_peak[0] : block.first_peak[-1]]:
        power = peak.power
        below = frame.mask[index_of(block, peak.point - clearance)]
        above = frame.mask[index_of(block, peak.point + clearance)]
        # Offsets and drift differ between converters, and are no sign of crowding.
        from_zero = min(peak.point, block.length - peak.point) * block.bins_per_point
        if power > limit and (busy or below == above == CLEAR) and from_zero > MAIN_LOBE:
            result.leftovers += 1
            result.strongest_leftover = max(result.strongest_leftover, power)


@inner()
def _looks_dense(frame: FrameMemory) -> bool:
    """Thousands of tones raise the floor like noise, but leave a heavier tail above it."""
    tail, bins = 0.0, 0.0
    for block in frame.blocks:
        if block.state == USED:
            tail += max(block.tail * block.prime - 2 * MAIN_LOBE, 0) / (1 + block.real)
            bins += block.prime / (1 + block.real)
    expected = bins * math.exp(-TAIL_POWER)
    # Five standard deviations, and 10% for the error of the floor.
    return tail > 1.1 * expected + 5 * math.sqrt(NOISE_BINS * expected)


@inner()
def _judge_residual(frame: FrameMemory, results: NDArray[Any]) -> tuple[float, bool, bool]:
    """The share explained, whether the frame is crowded, and whether 0 Hz holds more than noise."""
    count, with_leftovers, unexplained, restless, overfull, lines = 0, 0, 0, 0, 0, 0
    for tone in frame.tones[: frame.search[0].count]:
        lines += tone.alive * (1 + frame.blocks[0].real)
    for column, block in enumerate(frame.blocks):
        result = results[column]
        result.prime, result.state, result.floor = int(block.prime), block.state, block.floor
        result.rate_ratio = block.rate_ratio
        if block.state != USED:
            continue
        _count_leftovers(frame, block, result, lines > _BUSY * block.prime)
        with_leftovers += result.leftovers > 0
        overfull += lines > _OVERFULL * block.prime
        # Noise passes 10 floors near 0 Hz in under one block in 1,000.
        restless += most_power_near(frame.residual, block, 0.0) > 10 * block.floor
        offset = NOISE_BINS * power_at(frame.residual, block, 0)
        # Half as much again as the floor, since real noise is not flat.
        excess = block.residual_energy - offset - 1.5 * block.prime * block.floor
        unexplained += excess > UNEXPLAINED_SHARE * block.energy
        frame.values[count] = 1 - block.residual_energy / block.energy if block.energy else 0.0
        count += 1
    explained = min(max(median(frame.values, count), 0.0), 1.0)
    crowded = (
        2 * max(with_leftovers, unexplained, overfull) > count
        or frame.search[0].work < 0
        or (explained < 0.5 and _looks_dense(frame))
    )
    return explained, crowded, 2 * restless > count


@inner(inline=True)
def _insert(out: NDArray[Any], count: int, frame: FrameMemory, row: int) -> None:
    floor, tone = frame.search[0].floor, frame.tones[row]
    frequency = tone.frequency
    amplitude = math.sqrt(max(tone.amplitude**2 - NOISE_IN_PEAK * floor, floor))
    if frame.blocks[0].real and frequency < _DC_BINS:
        frequency, amplitude = 0.0, amplitude / 2
    while count > 0 and out[count - 1].amplitude < amplitude:
        out[count] = out[count - 1]
        count -= 1
    entry = out[count]
    entry.frequency, entry.amplitude, entry.votes, entry.row = frequency, amplitude, tone.votes, row


@pasted
def review_frame(frame: FrameMemory, out: NDArray[Any], results: NDArray[Any]) -> Review:
    """List the sure tones in `out`, strongest first, and each block's part in zeroed `results`."""
    search, count, set_aside = frame.search[0], 0, False
    explained, crowded, unrest_at_zero = _judge_residual(frame, results)
    doubted, margin = False, _CROWDED_NOISE_MARGIN if crowded else _NOISE_MARGIN
    for row in range(search.count):
        tone = frame.tones[row]
        if not tone.alive:
            continue
        is_sure = _outgrows_chance(frame, row, crowded) and _outgrows_noise(frame, row, margin)
        if is_sure and tone.absences <= 1 and not _is_ripple(frame, row):  # one block may be faulty
            _insert(out, count, frame, row)
            count += 1
        else:
            doubted |= tone.amplitude**2 > _well_above(frame.blocks[0]) * search.floor
    for column in range(len(frame.blocks)):
        if frame.blocks[column].state == USED:
            _compare_block(frame, column, results[column])
            set_aside |= results[column].state != USED
    crowded |= doubted
    return Review(
        count,
        set_aside,
        search.used,
        search.floor,
        explained,
        crowded,
        unrest_at_zero,
        search.patience < 0,
    )
