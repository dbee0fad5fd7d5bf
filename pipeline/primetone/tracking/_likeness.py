"""How likely it is that an emission comes from a transmitter that was heard before.

A score of 0 means that it does not. Of several transmitters, the highest score gets it.
"""

import math
from typing import NamedTuple

from primetone.tracking._transmitter import Box, Span, Transmitter, shared, spans_alike

_SAME_BAND = 0.4
"""Overlap over union. Edges that each vary by a fifth of the width still pass."""
_FADING_DB = 10.0  # One transmitter's level varies this much as it, or the air, moves.
_STEADY_DB = 6.0  # Asked where little but the level says that two are one.
_WIDTH_RATIO = 8.0  # A keyed carrier's width varies this much with its data and its SNR.
_DURATION_RATIO = 4.0  # One device's messages differ this much in length.
_SLOPE_RATIO = 1.3  # A sweep's Hz/s as two frames measure it, with 10% off each duration.
_SWEEP_GAP = 0.25
"""Of a piece's width. Pieces of one sweep are 5% apart, since each edge leaves out 2.5%."""
_TIME_OVERLAP = 0.25  # Of the shorter: starts and stops are good to about a tenth of it.
_PART = 0.6  # Of a band: each of the two tones of FSK fills less than this.


class Margins(NamedTuple):
    hertz: float
    """How well an edge is known."""
    frame_seconds: float


def score(box: Box, known: Transmitter, continues: Box | None, margins: Margins) -> float:
    """`continues` is the transmitter's piece that ended just as this one began, if any."""
    if (
        not (continues or known.slope)
        and -shared(box.span, known.reach) > known.reach.width + box.span.width + margins.hertz
    ):
        return 0.0
    best = max(_as_repeat(box, known, margins), _as_next_sweep(box, known))
    if continues:
        best = max(best, _as_sequel(box, continues, known.sweeps, margins))
    if not best:
        return 0.0
    # Between equals, the one that has been heard more often, and at this level.
    return best + 0.1 * (1 - 1 / known.track.frames) + 0.1 / (1 + _leap(box, known) / _STEADY_DB)


def _leap(box: Box, known: Transmitter) -> float:
    track = known.track
    return min(abs(box.level_db - track.level_db), abs(box.level_db - track.mean_db))


def _ratio(one: float, other: float) -> float:
    return max(one, other) / min(one, other) if one > 0 < other else math.inf


def _as_repeat(box: Box, known: Transmitter, margins: Margins) -> float:
    """Another burst in the same band."""
    overlap = _overlap(box.span, known.usual, margins.hertz)
    if overlap >= _SAME_BAND:
        return overlap
    if not spans_alike(box.span, known.reach, margins.hertz):
        return 0.0
    widths = (known.usual.width, known.piece.span.width)
    if min(_ratio(box.span.width, width) for width in widths) <= _WIDTH_RATIO:
        alike = _leap(box, known) <= _FADING_DB
    else:
        # As one tone of FSK is to both. A piece that the frame cuts off has no known length.
        length = _ratio(box.seconds, known.burst.stop - known.burst.start)
        is_cut = box.at_start or box.at_end
        alike = _leap(box, known) <= _STEADY_DB and (is_cut or length <= _DURATION_RATIO)
    return 0.1 + overlap / 2 if alike else 0.0


def _as_sequel(box: Box, before: Box, sweeps: bool, margins: Margins) -> float:
    """The same burst going on, in the same band or the next."""
    overlap = _overlap(box.span, before.span, margins.hertz)
    if overlap < _SAME_BAND:
        wider = max(box.span.width, before.span.width)
        is_sliver = _ratio(box.seconds, before.seconds) > _DURATION_RATIO
        if (
            -shared(box.span, before.span) > _SWEEP_GAP * wider + margins.hertz
            or abs(box.level_db - before.level_db) > _FADING_DB
            or (_ratio(box.span.width, before.span.width) > _WIDTH_RATIO and not is_sliver)
        ):
            return 0.0
    # A sweep outbids the silent transmitters that it passes; anything else only poor matches.
    return overlap + (1.0 if sweeps else 0.5)


def _as_next_sweep(box: Box, known: Transmitter) -> float:
    """A sweep that starts again below, or above, the part of it that was heard."""
    alike = (
        known.slope
        and _ratio(box.span.width, known.slope * box.seconds) <= _SLOPE_RATIO
        and _leap(box, known) <= _STEADY_DB / 2
        and -shared(box.span, known.reach) <= _WIDTH_RATIO * known.reach.width
    )
    return 0.05 if alike else 0.0


def _overlap(one: Span, other: Span, hertz: float) -> float:
    both = max(shared(one, other) + hertz, 0.0)
    return both / (one.width + other.width + 2 * hertz - both)


def clash(box: Box, other: Box, known: Transmitter, margins: Margins) -> bool:
    """Whether two emissions of one frame must be two transmitters.

    They must if they are on the air together, unless they are parts of a band that this one has
    filled before, and come and go together, as the tones of FSK do.
    """
    shorter = min(box.seconds, other.seconds)
    if min(box.stop, other.stop) - max(box.start, other.start) <= _TIME_OVERLAP * shorter:
        return False
    apart = max(abs(box.start - other.start), abs(box.stop - other.stop))
    # Two steady neighbours also fill the frame, and one frame may have shown them as one.
    proved = known.track.frames > 1 or not (box.at_start and box.at_end)
    return not (
        proved
        and apart <= _TIME_OVERLAP * shorter
        and abs(box.level_db - other.level_db) <= _FADING_DB
        and all(
            part.span.width <= _PART * known.reach.width
            and spans_alike(part.span, known.reach, margins.hertz)
            for part in (box, other)
        )
    )
