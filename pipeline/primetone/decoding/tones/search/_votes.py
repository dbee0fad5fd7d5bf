"""The vote: what each block shows of a candidate, and what that adds up to.

A candidate's score is the log of how much likelier its sightings are for a tone than for a
coincidence.
"""

import math

import numpy as np

from primetone.decoding.blocks._window import POSITION_ERROR
from primetone.decoding.tones.search._frame import (
    ABSENT,
    HIDDEN,
    IN_CORE,
    MATCH,
    NO_PEAK,
    PEAK,
    USED,
    FrameMemory,
)
from primetone.decoding.tones.search._likelihood import FAULTY_BLOCK, miss_ratio, rate_peaks
from primetone.decoding.tones.search._points import (
    highest_point,
    index_of,
    median,
    mirror_distance,
    nearest_point,
    peak_from,
    position_of,
    power_at,
    reach_of,
)
from primetone.jit._compile import inner

MIN_VOTES = 3  # two blocks name a frequency, and a third checks it
MAX_REACH = 8.0
"""Bins. A candidate that clock errors could move further is left until they are better known."""
REJECTED = -1e9

LOW = 0.55  # of a tone's amplitude, 5 dB down: further than gains differ, so it counts against
_MIRROR_CLEARANCE = 2.5  # bins; a nearer mirror image moves a peak, being over -23 dB there


@inner(inline=True)
def sight(frame: FrameMemory, row: int, is_new: bool) -> None:
    """Look in each block that is not hidden, then move the tone to the median of its peaks.

    A new candidate is hidden wherever a tone already subtracted took it along. Here and below,
    several short loops over the blocks beat one long one: the processor overlaps their turns.
    """
    tone, residual, sightings = frame.tones[row], frame.residual, frame.sightings[row]
    frequency, amplitude, blocks, found = tone.frequency, tone.amplitude, frame.blocks, 0
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        seen.position, seen.direction = position_of(block, frequency)
        seen.point = nearest_point(block, seen.position)
        hidden = seen.state == HIDDEN
        if is_new:
            hidden = frame.mask[index_of(block, seen.point)] == IN_CORE
        seen.state = HIDDEN if hidden | (block.state != USED) else NO_PEAK
    # A tone next to 0 Hz meets its mirror image in every block alike.
    if blocks[0].real and abs(frequency) > _MIRROR_CLEARANCE:
        for column in range(len(blocks)):
            if mirror_distance(blocks[column], sightings[column].position) < _MIRROR_CLEARANCE:
                sightings[column].state = HIDDEN
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        if block.slack > 0:
            seen.point = highest_point(residual, block, seen.position, reach_of(block, frequency))
        seen.power = power_at(residual, block, seen.point)
        seen.frequency, seen.amplitude = peak_from(residual, block, seen.point)
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        shift = seen.frequency - seen.position
        seen.frequency = frequency + seen.direction * shift / block.rate_ratio
        # Loose on purpose, 6 dB and a bin: `weigh` judges how well the peak agrees.
        like = abs(seen.amplitude - amplitude) < 0.5 * max(seen.amplitude, amplitude) + block.noise
        near = abs(shift) < 1 + reach_of(block, frequency)
        is_peak = like & near & (seen.amplitude > block.noise) & (seen.state != HIDDEN)
        seen.state = PEAK if is_peak else seen.state
        frame.values[np.uint64(found)] = seen.frequency
        found += is_peak
    if found >= MIN_VOTES:
        tone.frequency = median(frame.values, found)
        found = 0
        for seen in frame.sightings[row]:
            frame.values[found] = seen.amplitude
            found += seen.state == PEAK
        tone.amplitude = median(frame.values, found)


@inner()
def weigh(frame: FrameMemory, row: int) -> None:
    """Count the tone's votes and score them."""
    search, tone = frame.search[0], frame.tones[row]
    odds, best, span = 1.0, 1.0, 1.0
    blocks, sightings, votes, absences = frame.blocks, frame.sightings[row], 0, 0
    rate_peaks(search, blocks, tone, sightings)
    per_amplitude = 1 / tone.amplitude
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        if seen.state == HIDDEN:
            continue
        reach = reach_of(block, tone.frequency)
        tolerance = 0.5 + reach + POSITION_ERROR * block.noise * per_amplitude
        if seen.state <= PEAK and abs(seen.frequency - tone.frequency) < tolerance:
            ratio = seen.ratio
            seen.state = MATCH if ratio > 1 else PEAK
            if ratio > 1:
                votes += 1
                span *= block.prime / (1 + reach)
            # A collision spoils a peak, so a poor one at most halves the odds.
            odds, best = min(odds * max(ratio, 0.5), 1e300), max(best, ratio)
        elif seen.power < (LOW * tone.amplitude) ** 2:
            ratio = miss_ratio(search, block, tone, seen)
            seen.state = ABSENT if ratio < 10 * FAULTY_BLOCK else NO_PEAK  # only a fault fits
            absences += seen.state == ABSENT
            odds *= ratio
        elif seen.state == MATCH:
            seen.state = PEAK
    tone.votes, tone.absences = votes, absences
    named = votes >= MIN_VOTES and span >= search.naming
    # The best match only says where the tone is and how strong; it confirms nothing.
    tone.score = math.log(odds / best) if named else REJECTED
