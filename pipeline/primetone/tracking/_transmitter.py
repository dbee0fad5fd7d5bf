"""One transmitter: its bursts, joined across frames, and what they add up to."""

import math
from typing import NamedTuple, Self

import msgspec

_USUAL_BURSTS = 8  # The usual band is a mean over about this many, so that it follows drift.
_REACH_BURSTS = 16  # One odd burst stops widening the search after once to twice this many.
_USUAL_FRAMES = 8  # Likewise for the edges of a burst that goes on and on.
_NESTED = 0.6  # Of the narrower band. Neighbours share less than half; a part shares all.
_OUTER = 0.1  # Of the wider band: its edges cut through the outer tones of FSK.
_SWEEP_PIECES = 1.5  # A burst this many times wider than its widest piece has swept.


class Span(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def joined(self, other: "Span") -> "Span":
        return Span(min(self.low, other.low), max(self.high, other.high))

    def towards(self, other: "Span", share: float) -> "Span":
        low, high = self
        return Span(low + share * (other.low - low), high + share * (other.high - high))


def shared(one: Span, other: Span) -> float:
    """The Hz that both hold, or minus the gap between them."""
    return min(one.high, other.high) - max(one.low, other.low)


def spans_meet(one: Span, other: Span) -> bool:
    """Whether they could be two pieces of one sweep, whose edges are far rougher than its width."""
    return -shared(one, other) <= max(one.width, other.width) / 2


def spans_alike(one: Span, other: Span, hertz: float) -> bool:
    """Whether the narrower lies mostly inside the wider, with edges known to `hertz`."""
    narrower, wider = sorted((one.width, other.width))
    return shared(one, other) + hertz + _OUTER * wider >= _NESTED * (narrower + hertz)


class Box(NamedTuple):
    """One emission of one frame, on the clock of the report's `time`."""

    span: Span
    start: float
    stop: float
    level_db: float
    snr_db: float
    at_start: bool
    """Whether it reaches back to the frame's start, and so may have begun earlier."""
    at_end: bool

    @property
    def seconds(self) -> float:
        return self.stop - self.start


class Burst(NamedTuple):
    track: int
    low: float
    high: float
    start: float
    stop: float
    level_db: float
    """The mean power over its last frame's worth of time on air."""
    ongoing: bool


class EmissionTrack(NamedTuple):
    id: int
    frequency: float
    """The middle of its usual burst, whose width is `bandwidth`."""
    bandwidth: float
    low: float
    """With `high`, the extremes of all its bursts."""
    high: float
    level_db: float
    """When last seen, as is `snr_db`."""
    snr_db: float
    mean_db: float
    """The mean power while on the air."""
    peak_db: float
    first_time: float
    """The start of its first burst."""
    last_time: float
    """The stop of its last."""
    frames: int
    bursts: int
    on_air: float
    """In seconds."""


class _Earlier(NamedTuple):
    """The bands of the bursts before the latest."""

    usual: Span
    reach: Span
    next_reach: Span
    """Gathered over `_REACH_BURSTS` bursts, and then put in the place of `reach`."""
    extremes: Span


class Transmitter(msgspec.Struct, array_like=True):
    """Journals hold it, so new fields go last and have defaults."""

    track: EmissionTrack
    burst: Burst
    piece: Box
    """The latest emission of the latest burst."""
    usual: Span
    reach: Span
    """Where its recent bursts have been."""
    earlier: _Earlier | None = None
    widest: float = 0.0
    """The widest piece of the latest burst, in Hz."""
    slope: float = 0.0
    """In Hz/s, if it has swept from frame to frame."""
    seen: float = 0.0
    """When last heard, in frames that could have shown it."""
    pause: float = 0.0
    """Its longest silence, in such frames."""
    gone: bool = False

    @classmethod
    def first_heard(cls, number: int, box: Box) -> Self:
        span, level = box.span, box.level_db
        middle, times = (span.low + span.high) / 2, (box.start, box.stop)
        levels = level, box.snr_db, level, level
        track = EmissionTrack(number, middle, span.width, *span, *levels, *times, 1, 1, box.seconds)
        burst = Burst(number, *span, *times, level, box.at_end)
        return cls(track, burst, box, span, span, widest=span.width)

    @property
    def sweeps(self) -> bool:
        return self.burst.high - self.burst.low > _SWEEP_PIECES * self.widest

    def start_burst(self, box: Box) -> None:
        last = Span(self.burst.low, self.burst.high)
        reach, gathered = self.reach, self.earlier.next_reach.joined(last) if self.earlier else last
        if self.track.bursts % _REACH_BURSTS == 0:
            reach, gathered = gathered, last
        self.earlier = _Earlier(self.usual, reach, gathered, Span(self.track.low, self.track.high))
        self.burst = Burst(self.track.id, *box.span, box.start, box.stop, box.level_db, box.at_end)
        self.piece, self.widest = box, box.span.width
        self.count(box, box.seconds, bursts=1)
        self._place()

    def extend_burst(self, box: Box, since: float, hertz: float, frame_seconds: float) -> None:
        """It has been on the air from `since`, which may be a little before the box starts."""
        burst, before = self.burst, self.piece
        span, so_far = Span(burst.low, burst.high), burst.stop - burst.start
        seconds = max(box.stop - max(since, burst.stop), 0.0)
        if self.sweeps or not spans_alike(box.span, span, hertz):
            span = span.joined(box.span)
        else:
            # By duration, since a sliver at a frame's end is wide for its shortness alone.
            weight = box.seconds / (box.seconds + min(so_far, _USUAL_FRAMES * frame_seconds))
            span = span.towards(box.span, weight)
        kept = min(so_far, max(frame_seconds - box.seconds, 0.0))
        level = _mean_db(burst.level_db, kept, box.level_db, box.seconds)
        ongoing = box.at_end if box.stop >= burst.stop else burst.ongoing
        self.burst = Burst(
            burst.track, *span, burst.start, max(burst.stop, box.stop), level, ongoing
        )
        self.piece, self.widest = box, max(self.widest, box.span.width)
        if self.sweeps and seconds and box.at_start and box.at_end and before.at_start:
            slope, earlier = (piece.span.width / piece.seconds for piece in (box, before))
            # The two tones of slow FSK also make a wide burst, but do not meet.
            meet = abs(shared(box.span, before.span)) < _NESTED * box.span.width / 2
            self.slope = (slope + earlier) / 2 if meet else self.slope
        self.count(box, seconds, bursts=0)
        self._place()

    def count(self, box: Box, seconds: float, bursts: int) -> None:
        track = self.track
        self.track = track._replace(
            mean_db=_mean_db(track.mean_db, track.on_air, box.level_db, seconds),
            peak_db=max(track.peak_db, box.level_db),
            bursts=track.bursts + bursts,
            on_air=track.on_air + seconds,
        )

    def _place(self) -> None:
        self.usual = self.reach = extremes = span = Span(self.burst.low, self.burst.high)
        if earlier := self.earlier:
            share = 1 / min(self.track.bursts, _USUAL_BURSTS)
            # A slow sweep is heard in part until it ends.
            swept = self.slope > 0
            self.usual = earlier.usual.joined(span) if swept else earlier.usual.towards(span, share)
            self.reach = earlier.reach.joined(span)
            extremes = earlier.extremes.joined(span)
        self.track = self.track._replace(
            frequency=(self.usual.low + self.usual.high) / 2,
            bandwidth=self.usual.width,
            low=extremes.low,
            high=extremes.high,
            level_db=self.burst.level_db,
            snr_db=self.piece.snr_db,
            last_time=self.burst.stop,
        )

    def shift_levels(self, decibels: float) -> None:
        track = self.track
        self.track = track._replace(
            level_db=track.level_db + decibels,
            mean_db=track.mean_db + decibels,
            peak_db=track.peak_db + decibels,
        )
        self.burst = self.burst._replace(level_db=self.burst.level_db + decibels)
        self.piece = self.piece._replace(level_db=self.piece.level_db + decibels)


def _mean_db(one_db: float, one_seconds: float, other_db: float, other_seconds: float) -> float:
    if not one_seconds > 0 < other_seconds:
        return one_db if one_seconds > 0 else other_db
    energy = one_seconds + other_seconds * 10 ** ((other_db - one_db) / 10)
    return one_db + 10 * math.log10(energy / (one_seconds + other_seconds))
