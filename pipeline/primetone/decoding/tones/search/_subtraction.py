"""Taking tones out of the residual, and putting them back.

Nodes share no phase, so each block gets its own coefficient: the one that leaves nothing at the
tone's position. Two tones that share a lobe are solved for together.
"""

import math

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._window import LOBE_POLYNOMIAL, POSITION_ERROR
from primetone.decoding.tones.search._frame import (
    CLEAR,
    HIDDEN,
    MATCH,
    NO_PEAK,
    USED,
    FrameMemory,
    Record,
)
from primetone.decoding.tones.search._points import (
    Points,
    index_of,
    lobe_at,
    mirror_distance,
    nearest_point,
    position_of,
    reach_of,
)
from primetone.decoding.tones.search._votes import MIN_VOTES
from primetone.jit._compile import inner
from primetone.jit._spectrum_steps import LOBE_POINTS, lobe_subtractor
from primetone.planning._overlap import MAIN_LOBE

CORE = 1.75
"""Bins. Subtracting a tone takes too much of anything this near for that to be measured."""
NEIGHBOURS = 3.25
"""Bins. Tones this near in frequency share a lobe in every block."""

_HARMLESS = 0.15  # of a tone's amplitude; a weaker neighbour moves its peak too little to hide it
_SEPARABLE = 0.02  # the least determinant of two lobes; solving amplifies noise by its inverse

_subtract_lobe = lobe_subtractor(LOBE_POLYNOMIAL, MAIN_LOBE, CORE)


@inner(inline=True)
def _reading(block: Record, position: float, source: float) -> float:
    """What `_value` reads at `position` of a unit tone at `source`."""
    point = math.floor(position * block.points_per_bin)
    share = position * block.points_per_bin - point
    below = lobe_at(point * block.bins_per_point - source)
    reading: float = below + share * (lobe_at((point + 1) * block.bins_per_point - source) - below)
    return reading


@inner(inline=True)
def _value(residual: Points, block: Record, position: float) -> complex:
    point = math.floor(position * block.points_per_bin)
    share = position * block.points_per_bin - np.floor(position * block.points_per_bin)
    below, above = residual[index_of(block, point)], residual[index_of(block, point + 1)]
    return complex(
        below.real + share * (above.real - below.real),
        below.imag + share * (above.imag - below.imag),
    )


@inner(inline=True)
def _subtract(
    residual: Points, mask: NDArray[np.uint8], block: Record, position: float, amount: complex
) -> None:
    step = block.bins_per_point
    for _ in range(1 + block.real):
        point = math.ceil((position - MAIN_LOBE) * block.points_per_bin)
        while point * step < position + MAIN_LOBE:
            index = point & (block.length - 1)
            count = min(block.length - index, LOBE_POINTS)
            offset = point * step - position
            _subtract_lobe(residual, mask, block.start + index, count, offset, step, amount)
            point += count
        position, amount = -position, amount.conjugate()


@inner(inline=True)
def _fit_alone(residual: Points, block: Record, position: float) -> complex:
    value, fix = _value(residual, block, position), block.line_fix
    share = position * block.points_per_bin - np.floor(position * block.points_per_bin)
    sag = share * (1 - share)
    gain = fix[0] + sag * (fix[1] + sag * (fix[2] + sag * fix[3]))
    if mirror_distance(block, position) >= MAIN_LOBE + 1:
        return complex(value.real * gain, value.imag * gain)
    own = 1 / gain
    mirror = _reading(block, position, block.prime * (4 * position > block.prime) - position)
    imaginary = value.imag / (own - mirror) if own - mirror > _SEPARABLE else 0.0
    return complex(value.real / (own + mirror), imaginary)


@inner()
def _gap(block: Record, position: float, other: float) -> float:
    """From one position to another, the short way round."""
    gap = other - position
    shortest: float = gap - block.prime * ((2 * gap > block.prime) - (2 * gap < -block.prime))
    return shortest


@inner(inline=True)
def _nearest_tone(frame: FrameMemory, row: int, column: int) -> int:
    block, position = frame.blocks[column], frame.sightings[row, column].position
    nearest, least = -1, float(MAIN_LOBE)
    for other in range(frame.search[0].count):
        distance = abs(position - frame.sightings[other, column].position)
        distance = min(distance, block.prime - distance)
        if distance < least and other != row and frame.tones[other].alive:
            nearest, least = other, distance
    return nearest


@inner()
def _fit_together(frame: FrameMemory, block: Record, first: Record, second: Record) -> None:
    here = first.position
    there = here + _gap(block, here, second.position)
    a, b = _reading(block, here, here), _reading(block, here, there)
    c, d = _reading(block, there, here), _reading(block, there, there)
    mirrored = min(mirror_distance(block, here), mirror_distance(block, there)) < MAIN_LOBE
    if a * d - b * c > _SEPARABLE and not mirrored:
        ours, theirs = _value(frame.residual, block, here), _value(frame.residual, block, there)
        scale = 1 / (a * d - b * c)
        for seen, amount in ((first, d * ours - b * theirs), (second, a * theirs - c * ours)):
            _subtract(frame.residual, frame.mask, block, seen.position, amount * scale)
            seen.coefficient += amount * scale


@inner()
def _hides(block: Record, hider: Record, at: float, tone: Record, position: float) -> bool:
    hides: bool = (
        abs(_gap(block, position, at)) < CORE
        and hider.amplitude > _HARMLESS * tone.amplitude
        and abs(hider.frequency - tone.frequency) > NEIGHBOURS
    )
    return hides


@inner()
def _meet_neighbour(frame: FrameMemory, row: int, column: int, is_new: bool) -> None:
    """Fit a tone with the one that shares its lobe. A new tone may have misled that one."""
    tone, block, seen = frame.tones[row], frame.blocks[column], frame.sightings[row, column]
    nearest = _nearest_tone(frame, row, column)
    seen.shared = nearest >= 0
    if nearest < 0:
        return
    other, other_seen = frame.tones[nearest], frame.sightings[nearest, column]
    _fit_together(frame, block, seen, other_seen)
    tone.overlaps += 1
    other_seen.shared = True
    if is_new:
        other.overlaps += 1
        if _hides(block, tone, seen.position, other, other_seen.position):
            if other_seen.state == MATCH:
                other.votes, other.score = other.votes - 1, 0.0
            other_seen.state = HIDDEN
        other.unsettled |= is_doubtful(frame.search[0], other)


@inner()
def place(frame: FrameMemory, row: int, is_new: bool) -> None:
    """Subtract a tone from every block."""
    tone, blocks, sightings = frame.tones[row], frame.blocks, frame.sightings[row]
    tone.overlaps = 0
    for column in range(len(blocks)):
        block, seen, frequency = blocks[column], sightings[column], tone.frequency
        if block.slack > 0 and seen.state == MATCH:
            # Where the clock is less sure than the peak, go by the peak. Reach is 3 sigma.
            clock_variance = (reach_of(block, frequency) / 3) ** 2
            variance = clock_variance + block.floor * (POSITION_ERROR / tone.amplitude) ** 2
            frequency += clock_variance / variance * (seen.frequency - frequency)
        seen.position = position_of(block, frequency)[0]
        seen.shared = frame.mask[index_of(block, nearest_point(block, seen.position))] != CLEAR
    for column in range(len(blocks)):
        seen = sightings[column]
        seen.coefficient = _fit_alone(frame.residual, blocks[column], seen.position)
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        if block.state == USED:
            _subtract(frame.residual, frame.mask, block, seen.position, seen.coefficient)
    for column in range(len(blocks)):
        block, seen = blocks[column], sightings[column]
        if seen.shared and block.state == USED:
            _meet_neighbour(frame, row, column, is_new)
        seen.shared |= mirror_distance(block, seen.position) < MAIN_LOBE


@inner()
def is_doubtful(search: Record, tone: Record) -> bool:
    """Whether neighbours touch so many of a tone's blocks that its median may be off."""
    doubtful: bool = 2 * tone.overlaps >= search.used or (
        tone.overlaps > 0 and tone.votes <= MIN_VOTES
    )
    return doubtful and not tone.pinned


@inner()
def lift(frame: FrameMemory, row: int) -> None:
    """Put a tone back into the residual, and excuse the blocks in which another hides it."""
    tone = frame.tones[row]
    for column, block in enumerate(frame.blocks):
        if block.state != USED:
            continue
        seen = frame.sightings[row, column]
        _subtract(frame.residual, frame.mask, block, seen.position, -seen.coefficient)
        seen.state = NO_PEAK
        for other in range(frame.search[0].count):
            at = frame.sightings[other, column].position
            if frame.tones[other].alive and _hides(
                block, frame.tones[other], at, tone, seen.position
            ):
                seen.state = HIDDEN
