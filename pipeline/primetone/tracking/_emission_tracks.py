"""Emissions followed from frame to frame, so that one transmitter is one track.

- An emission goes to the transmitter that it is most like (see `_likeness.py`), or starts a track.
  Two that are on the air together go to two.
- One that begins as its transmitter's last one ends, at the edge of a frame, is the same burst.
- A track has *appeared* with its first burst. It is *gone* after a silence that its habits do not
  explain, but is remembered: if it comes back, it appears again under its old number.
- Silence is counted in frames, as for tones. A frame that closes after newer ones only adds to the
  totals.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Literal, NamedTuple

import msgspec

from primetone.assembly._report import Report
from primetone.decoding.emissions._emission import Emission
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._likeness import Margins, clash, score
from primetone.tracking._tracks import GONE_FRAMES, FrameOrder, TrackIds, absence_weight
from primetone.tracking._transmitter import (
    Box,
    Burst,
    EmissionTrack,
    Span,
    Transmitter,
    spans_alike,
    spans_meet,
)

__all__ = ["Burst", "EmissionTrack", "EmissionTracker"]

MOST_REMEMBERED = 1024  # Transmitters: each emission is compared with every one.
_EDGE_BINS = 2.0  # Half the window's main lobe: no edge is sharper.
_FRAME_EDGE = 0.03  # Of a frame: its outer 2% is tapered, and nodes start 0.5% apart.
_BRIDGED_FRAMES = 4  # A burst goes on over as many lost frames as a tone's track survives.
_SENSOR_SECONDS = 300.0  # Battery sensors report every 10 s to 4 minutes.
_STEADY_SECONDS = 3.0  # No such report lasts this long, so what does is missed at once.
_PAUSES = 3.0  # A transmitter may miss two turns.
_LONGEST_PAUSE_SECONDS = 1200.0  # So that no track stands for more than an hour in silence.


class EmissionEvent(NamedTuple):
    kind: Literal["appeared", "gone"]
    track: EmissionTrack


class Followed(NamedTuple):
    ids: list[int]
    """Each emission's track, or 0."""
    bursts: list[Burst]
    """Those heard in this frame, and those that turn out to have ended with the last."""
    events: list[EmissionEvent]


class SavedEmissions(msgspec.Struct):
    known: list[Transmitter]
    clock: float
    order: FrameOrder


class EmissionTracker:
    """Follows one array's final reports. Other threads may call `tracks`."""

    def __init__(
        self,
        plan: Plan,
        ids: TrackIds | None = None,
        forgotten: Callable[[EmissionTrack], None] = lambda _: None,
    ) -> None:
        self._ids, self._forgotten = ids or TrackIds(), forgotten
        self._offset_db = plan.level_offset_db
        self._margins = Margins(_EDGE_BINS * plan.resolution, 1 / frame_rate(plan))
        self._known: list[Transmitter] = []
        self._clock = 0.0
        self._order = FrameOrder()
        self.bursts, self.on_air = 0, 0.0
        """Totals since this start."""

    def tracks(self, *, gone: bool = False) -> list[EmissionTrack]:
        """Oldest first; with `gone`, all that are remembered."""
        return [one.track for one in self._known if gone or not one.gone]

    def save(self) -> SavedEmissions:
        return SavedEmissions(self._known, self._clock, self._order)

    def restore(self, saved: SavedEmissions, shift_db: float) -> None:
        self._known, self._clock, self._order = saved.known, saved.clock, saved.order
        for one in self._known:
            one.shift_levels(shift_db)

    def update(self, report: Report, ignored: Sequence[int] = ()) -> Followed:
        """`ignored` holds indexes of the report's emissions."""
        estimate = report.estimate
        followed = Followed([0] * len(estimate.emissions), [], [])
        if estimate.status == "insufficient" or not (estimate.emissions or self._known):
            return followed
        boxes = {
            index: self._box(emission, report.time)
            for index, emission in enumerate(estimate.emissions)
            if index not in ignored
        }
        ahead = self._order.step(report)
        late, follows = ahead is None, 0 < (ahead or 0) <= _BRIDGED_FRAMES
        if not late:
            self._clock += absence_weight(estimate.status)
        heard = self._assign(boxes, follows)
        for one, indexes in heard:
            pieces = [boxes[index] for index in indexes]
            if is_new := not one.track.id:
                one = Transmitter.first_heard(self._ids.take(1)[0], pieces[0])
                self._known = [*self._known, one]
            self._take(one, pieces, followed, is_new=is_new, follows=follows, late=late)
            for index in indexes:
                followed.ids[index] = one.track.id
        self._age(followed)
        return followed

    def _box(self, emission: Emission, time: float) -> Box:
        frame, start, stop = self._margins.frame_seconds, emission.start, emission.stop
        began = time + float(start)
        # Durations are divided by, and beside today's date a short one can round to nothing.
        ended = max(time + float(stop), began + 1e-6 * frame, math.nextafter(began, math.inf))
        return Box(
            Span(float(emission.low), float(emission.high)),
            began,
            ended,
            float(emission.level_db) + self._offset_db,
            float(emission.snr_db),
            bool(start <= _FRAME_EDGE * frame),
            bool(stop >= (1 - _FRAME_EDGE) * frame),
        )

    def _assign(self, boxes: dict[int, Box], follows: bool) -> list[tuple[Transmitter, list[int]]]:
        """The transmitters that were heard, each with its emissions in order of time."""
        heard: dict[int, tuple[Transmitter, list[int]]] = {}
        waiting = dict(boxes)

        def give(index: int, one: Transmitter) -> bool:
            taken = heard[id(one)][1] if id(one) in heard else []
            if any(clash(boxes[index], boxes[other], one, self._margins) for other in taken):
                return False
            heard[id(one)] = one, [*taken, index]
            del waiting[index]
            return True

        offers = []
        for one in self._near(boxes.values()) if boxes else ():
            for index, box in boxes.items():
                before = one.piece if follows and one.burst.ongoing and box.at_start else None
                if likeness := score(box, one, before, self._margins):
                    offers.append((likeness, index, one))
        for _, index, one in sorted(offers, key=lambda offer: -offer[0]):
            if index in waiting:
                give(index, one)
        # The rest may belong with others of this frame. The strongest start the tracks.
        for index, box in list(waiting.items()):
            scored = []
            for one, taken in heard.values():
                before = self._abutting(box, [boxes[other] for other in taken])
                scored.append((score(box, one, before, self._margins), one))
            scored.sort(key=lambda offer: -offer[0])
            if not any(likeness and give(index, one) for likeness, one in scored):
                give(index, Transmitter.first_heard(0, box))  # Numbered once all are placed.
        return [
            (one, sorted(taken, key=lambda index: boxes[index].start))
            for one, taken in heard.values()
        ]

    def _near(self, boxes: Iterable[Box]) -> Iterator[Transmitter]:
        """Only a sweep, or a burst that goes on, is ever a whole width from where it has been."""
        spans, hertz = sorted(box.span for box in boxes), self._margins.hertz
        lows = [span.low - hertz for span in spans]
        highest = [-math.inf, *accumulate((span.high + hertz for span in spans), max)]
        for one in self._known:
            low, high = one.reach
            if (
                highest[bisect_left(lows, 2 * high - low)] > 2 * low - high
                or one.slope
                or one.burst.ongoing
            ):
                yield one

    def _abutting(self, box: Box, others: list[Box]) -> Box | None:
        slack = _FRAME_EDGE * self._margins.frame_seconds
        for other in others:
            gap = max(box.start, other.start) - min(box.stop, other.stop)
            if abs(gap) <= min(slack, box.seconds / 10, other.seconds / 10):
                return other
        return None

    def _take(
        self,
        one: Transmitter,
        boxes: list[Box],
        followed: Followed,
        *,
        is_new: bool,
        follows: bool,
        late: bool,
    ) -> None:
        """Fold in the emissions of one frame."""
        before, first = one.track, boxes[0]
        if late and not is_new:
            for box in boxes:
                one.count(box, box.seconds, bursts=not (box.at_start or box.at_end))
                burst = Burst(before.id, *box.span, box.start, box.stop, box.level_db, False)
                followed.bursts.append(burst)
        elif not is_new:
            if follows and one.burst.ongoing and self._goes_on(one, first):
                # Over the edge of the frame, but not over a frame that was lost.
                edges = 2 * _FRAME_EDGE * self._margins.frame_seconds
                since = one.burst.stop if first.start - one.burst.stop <= edges else first.start
                one.extend_burst(first, since, *self._margins)
            else:
                if one.burst.ongoing:
                    followed.bursts.append(one.burst._replace(ongoing=False))
                one.start_burst(first)
                pause = self._clock - one.seen - 1
                if pause * self._margins.frame_seconds <= _LONGEST_PAUSE_SECONDS:
                    one.pause = max(one.pause, pause)
        if is_new or not late:
            self._take_rest(one, boxes[1:], followed)
        one.track = one.track._replace(frames=one.track.frames + (not is_new))
        self.bursts += one.track.bursts - (0 if is_new else before.bursts)
        self.on_air += one.track.on_air - (0 if is_new else before.on_air)
        if is_new or one.gone:
            followed.events.append(EmissionEvent("appeared", one.track))
        one.seen, one.gone = self._clock, False

    def _goes_on(self, one: Transmitter, box: Box) -> bool:
        """A sweep that has flown back is a new burst."""
        flown = one.slope and not spans_meet(box.span, one.piece.span)
        return box.at_start and not flown

    def _take_rest(self, one: Transmitter, boxes: list[Box], followed: Followed) -> None:
        for box in boxes:
            together = box.start < one.burst.stop - min(box.seconds, one.piece.seconds) / 4
            moved_on = (
                self._abutting(box, [one.piece])
                and not spans_alike(box.span, one.piece.span, self._margins.hertz)
                and spans_meet(box.span, one.piece.span)
            )
            if together or moved_on:
                one.extend_burst(box, box.start, *self._margins)
            else:
                followed.bursts.append(one.burst._replace(ongoing=False))
                one.start_burst(box)
        followed.bursts.append(one.burst)

    def _age(self, followed: Followed) -> None:
        for one in self._known:
            if one.gone or (quiet := self._clock - one.seen) < 1:
                continue
            if one.burst.ongoing:
                one.burst = one.burst._replace(ongoing=False)
                followed.bursts.append(one.burst)
            if quiet >= GONE_FRAMES and self._is_overdue(one, quiet):
                one.gone = True
                followed.events.append(EmissionEvent("gone", one.track))
        if (extra := len(self._known) - MOST_REMEMBERED) > 0:
            # One that has repeated is likelier to come back than one that has not.
            clock = self._clock
            weakest = heapq.nsmallest(
                extra, self._known, key=lambda t: (t.track.frames > 1 or t.seen == clock, t.seen)
            )
            for one in weakest:
                if one.burst.ongoing:
                    followed.bursts.append(one.burst._replace(ongoing=False))
                if not one.gone:
                    followed.events.append(EmissionEvent("gone", one.track))
                self._forgotten(one.track)
            numbers = {one.track.id for one in weakest}
            self._known = [one for one in self._known if one.track.id not in numbers]

    def _is_overdue(self, one: Transmitter, quiet_frames: float) -> bool:
        frame, seconds = self._margins.frame_seconds, one.burst.stop - one.burst.start
        # A sweep ends by its nature, and is likely to start again.
        is_steady = seconds >= _STEADY_SECONDS and seconds >= 2 * frame and not one.slope
        is_long = is_steady or quiet_frames * frame >= _SENSOR_SECONDS
        return is_long and quiet_frames >= _PAUSES * one.pause
