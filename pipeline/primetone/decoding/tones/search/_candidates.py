"""From one peak to the frequency that the other blocks like best.

A peak at `a` in a block of prime `p` is a tone at `(a + p m) / rate_ratio` for some whole `m`. A
peak of like level at `b` in a block of prime `q` fixes `m` modulo `q`, by the Chinese Remainder
Theorem: `p m = b - a - drift (mod q)`, where `drift` is how far the two clocks part at that
frequency.
"""

import math

import numpy as np

from primetone.decoding.blocks._window import POSITION_ERROR
from primetone.decoding.tones.search._frame import IN_CORE, USED, FrameMemory, Record
from primetone.decoding.tones.search._points import (
    highest_point,
    index_of,
    nearest_point,
    peak_from,
    position_of,
    power_at,
    reach_of,
)
from primetone.decoding.tones.search._survey import level_of, peaks_around
from primetone.decoding.tones.search._votes import LOW, MAX_REACH, REJECTED, sight, weigh
from primetone.jit._compile import inner, pasted

_EDGE = 0.5  # bins outside the band in which a tone on its edge may be measured
_CLOSE_TOLERANCE = 0.01  # bins, beyond noise: the error of a clean peak's position
_PAIR_TOLERANCE = 0.2  # bins, beyond noise: the error of a peak that shares its lobe
_STEADY_LEVELS = 5  # 7.5 dB over the faintest peaks, from where noise moves one under two levels
_CLOSE_POWER = 1.25  # 1 dB: what a peak's highest point loses between two points, before noise
_LIKELY = 0.03  # chance fits a pair of peaks; below it a fit is nearly always a tone
_SAME_TONE = 1.5  # bins; nearer candidates climb to the same peaks


@inner(inline=True)
def is_fresh(frame: FrameMemory, block: Record, peak: Record) -> bool:
    """Whether no tone has claimed a peak. It is interpolated on first asking."""
    if frame.mask[index_of(block, peak.point)] == IN_CORE:
        return False
    if peak.amplitude < 0:
        peak.position, peak.amplitude = peak_from(frame.residual, block, peak.point)
    fresh: bool = peak.amplitude > 2 * block.noise  # else subtraction has left only noise
    return fresh


@inner(inline=True)
def try_candidate(frame: FrameMemory, frequency: float, amplitude: float) -> None:
    """Vote on a candidate, in the first free row of the tones."""
    row = frame.search[0].count
    frame.tones[row].frequency, frame.tones[row].amplitude = frequency, amplitude
    sight(frame, row, True)
    weigh(frame, row)


@inner(inline=True)
def _is_plausible(
    frame: FrameMemory, column: int, frequency: float, limit: float, allowed: int
) -> bool:
    """A glance at one point of each block after `column`. It ends nearly every wrong candidate."""
    blocks, residual, mask = frame.blocks, frame.residual, frame.mask
    for _ in range(len(blocks) - 1):
        column = column + 1 if column + 1 < len(blocks) else 0
        block = blocks[np.uint64(column)]
        if block.state != USED:
            continue
        position = position_of(block, frequency)[0]
        point = nearest_point(block, position)
        seen = mask[index_of(block, point)] != IN_CORE
        if block.slack > 0:
            point = highest_point(residual, block, position, reach_of(block, frequency))
        allowed -= seen & (power_at(residual, block, point) < limit)
        if allowed < 0:
            return False
    return True


@pasted
def _consider(frame: FrameMemory, choice: Record, frequency: float, amplitude: float) -> None:
    try_candidate(frame, frequency, amplitude)
    tone = frame.tones[frame.search[0].count]
    choice.runner_up = max(choice.runner_up, min(tone.score, choice.score))
    if tone.score > choice.score:
        choice.frequency, choice.amplitude, choice.score = frequency, amplitude, tone.score
        choice.votes, choice.absences = tone.votes, tone.absences


@inner(inline=True)
def _pair(
    frame: FrameMemory,
    choice: Record,
    column: int,
    other: int,
    positions: tuple[float, float],
    amplitude: float,
    tolerance: float,
) -> None:
    """Consider every frequency in the band that falls at these positions in two blocks."""
    search, ours, theirs = frame.search[0], frame.blocks[column], frame.blocks[other]
    slack, parting = ours.slack + theirs.slack, theirs.rate_ratio - ours.rate_ratio
    a, b = positions
    furthest = MAX_REACH / max(slack, 1e-30)
    low = max(search.low - _EDGE - ours.slack * abs(search.low), -furthest)
    high = min(search.high + _EDGE + ours.slack * abs(search.high), furthest)
    margin = tolerance + slack * max(abs(low), abs(high))
    least = math.ceil(b - a - max(parting * low, parting * high) - margin)
    most = math.floor(b - a - min(parting * low, parting * high) + margin)
    limit, absences = (LOW * amplitude) ** 2, (search.used - 1) // 3  # collisions empty a few
    # Where few frequencies fit and the peaks agree closely, the glance would be wasted.
    likely = margin * search.bins * ours.per_prime * theirs.per_prime < _LIKELY
    for difference in range(least, most + 1):
        start, stop = low, high
        if abs(parting) * (high - low) > margin:
            # Each whole difference belongs to one part of the band.
            middle, half = (b - a - difference) / parting, margin / abs(parting)
            start, stop = max(low, middle - half), min(high, middle + half)
        # Floats hold these whole numbers exactly, and divide faster.
        lowest = np.ceil((start * ours.rate_ratio - a) * ours.per_prime)
        turns = difference * frame.inverses[column, other]
        turns -= theirs.prime * np.floor((turns - lowest + 0.5) * theirs.per_prime)
        frequency = (a + ours.prime * turns) / ours.rate_ratio
        search.work -= 1
        while frequency <= stop:
            reach = slack * abs(frequency)
            if (
                abs(b - a - difference - parting * frequency) <= tolerance + reach
                and abs(frequency - choice.frequency) > _SAME_TONE + reach
                and (likely or _is_plausible(frame, other, frequency, limit, absences))
            ):
                _consider(frame, choice, frequency, amplitude)
            frequency += ours.prime * theirs.prime / ours.rate_ratio
            search.work -= 1


@pasted
def choose(frame: FrameMemory, choice: Record, column: int, peak: Record, quick: bool) -> bool:
    """Pair a peak with those of each other block in turn. True once a candidate clearly wins.

    That takes over two thirds of the votes and no absence. A steady tone's peaks are nearly equal,
    so a `quick` look tries only such, in the next block.
    """
    search, ours, count = frame.search[0], frame.blocks[column], len(frame.blocks)
    choice.frequency, choice.score, choice.runner_up = math.inf, REJECTED, REJECTED
    level = level_of(search, peak.power)
    if quick and level > ours.faintest_level - _STEADY_LEVELS:
        return False  # near the noise, equal peaks are no sign of anything
    steps = 2 if level < ours.faintest_level - _STEADY_LEVELS else 4
    for turn in range(1, count):
        other = column + turn
        other -= count * (other >= count)
        theirs = frame.blocks[other]
        if theirs.state != USED:
            continue
        exact = ours.slack + theirs.slack == 0 and ours.rate_ratio == theirs.rate_ratio
        first, stop = peaks_around(theirs, level, 1 if quick else steps)
        # Noise moves the ratio of two powers by 2 noise / amplitude; allow twice that.
        spread = _CLOSE_POWER + 4 * ours.noise / peak.amplitude if quick else math.inf
        least, most = peak.power / spread, peak.power * spread
        for index in range(first, stop):
            partner = frame.peaks[np.uint64(index)]
            if not (least < partner.power < most and search.work > 0) or not is_fresh(
                frame, theirs, partner
            ):
                continue
            amplitude = min(peak.amplitude, partner.amplitude)
            tolerance = POSITION_ERROR * (ours.noise + theirs.noise) / amplitude
            tolerance = 2 * tolerance + _CLOSE_TOLERANCE if quick else tolerance + _PAIR_TOLERANCE
            # A real block shows either sign of a tone's residue.
            for signs in range(4 if ours.real else 1):
                a = -peak.position if signs & 1 else peak.position
                b = -partner.position if signs & 2 else partner.position
                # With exact clocks a tone has the same fraction of a bin in every block.
                if not exact or abs(b - a - np.rint(b - a)) < tolerance:
                    _pair(frame, choice, column, other, (a, b), amplitude, tolerance)
        if choice.score > REJECTED and choice.absences == 0 and 3 * choice.votes > 2 * search.used:
            return True
        if quick:
            break
    return False
