"""One run's frames to captures.

Rules:
- Frames are held until the spans in them are over, since only then is a span's band known.
- A span that lasts longer has its tuning fixed, and from then on is written frame by frame.
- A span that the alert rule has not matched costs no rebuilding. If it matches late, its capture
  begins with the oldest frame still held.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from primetone.assembly._report import Report
from primetone.base._errors import PrimetoneError
from primetone.planning._alert_rules import AlertRule, matches_emission
from primetone.planning._plan import Plan
from primetone.rebuilding._blocks import Clocks, ReadBlocks
from primetone.rebuilding._sigmf import Annotation, Origin
from primetone.rebuilding.captures._folder import Capture, Folder
from primetone.rebuilding.captures._spans import (
    Span,
    band_of,
    burst_of,
    lead_seconds,
    margin_seconds,
    seam_seconds,
)
from primetone.rebuilding.dsp._cleaning import NodeBlock
from primetone.rebuilding.dsp._gridding import Samples
from primetone.rebuilding.dsp._tuner import Tuner
from primetone.tracking._known import KnownSignals

_FIXED_AFTER_FRAMES = 8
_HELD_FRAMES, HELD_BYTES = 64, 64 << 20
_REORDER_SECONDS = 3.0
"""A frame that lacks a block is reported at its deadline, 2 s after the frames that follow it."""


@dataclass(eq=False)
class Offer:
    """A final report, and where its samples are."""

    report: Report
    plan: Plan
    read: ReadBlocks | None = None
    epoch: float | None = None

    @cached_property
    def nbytes(self) -> int:
        waveforms = (emission._waveform.spectrum for emission in self.report.estimate.emissions)
        blocks = sum(len(block.data) for block in self.report.blocks)
        return 1000 + blocks + sum(spectrum.nbytes for spectrum in waveforms)


class _Recording:
    """A span on its way to the folder. Times are seconds from the stream's first frame."""

    def __init__(self, span: Span, first: Offer, offset: float, folder: Folder) -> None:
        self._span, self._offset, self._margin = span, offset, margin_seconds(span.plan)
        center, self._rate = span.fix_tuning()
        self._tuner = Tuner(first.plan, center, self._rate, first.report.frame)
        self._skip = max(
            math.floor((span.start - lead_seconds(span.plan) - offset) * self._rate), 0
        )
        time = first.report.time + self._skip / self._rate
        self._capture = Capture(
            folder, Origin(first.plan.name, center, self._rate, time, first.epoch)
        )
        self._next = first.report.frame

    def add(self, offer: Offer, blocks: list[NodeBlock], *, last: bool) -> None:
        if blocks:
            self._write(self._tuner.add(offer.report.frame, blocks, offer.report.estimate), last)
            self._next = offer.report.frame + 1

    def finish(self) -> None:
        self._write(self._tuner.flush(self._next), True)
        self.close()

    def close(self) -> None:
        self._capture.close(self._bursts())

    def _write(self, chunks: Iterable[Samples], last: bool) -> None:
        stop = math.ceil((self._span.stop + self._margin - self._offset) * self._rate)
        for samples in chunks:
            first = self._tuner.sent - len(samples)
            wanted = slice(max(self._skip - first, 0), max(stop - first, 0) if last else None)
            self._capture.write(samples[wanted], self._bursts())

    def _bursts(self) -> list[Annotation]:
        zero = self._offset + self._skip / self._rate
        return [b._replace(start=b.start - zero, stop=b.stop - zero) for b in self._span.bursts]


class Stream:
    def __init__(
        self, plan: Plan, folder: Folder, rule: AlertRule | None, fail: Callable[[str], None]
    ) -> None:
        """`fail` is told why a capture was cut short, and may raise."""
        self._folder, self._rule, self._fail = folder, rule, fail
        self._known, self._clocks = KnownSignals(plan), Clocks()
        self._frame, self._margin = 1 / plan.resolution, margin_seconds(plan)
        self._lead = lead_seconds(plan)
        self._early: dict[int, Offer] = {}
        self._held: deque[Offer] = deque()
        self._spans: dict[Span, _Recording | None] = {}
        self._blocks: dict[int, list[NodeBlock]] = {}
        self._first = 0

    def add(self, offer: Offer) -> None:
        self._early[offer.report.frame] = offer
        for ready in self._in_order():
            self._step(ready)

    def finish(self) -> None:
        """Save what is under way: no frame follows on."""
        for frame in sorted(self._early):
            self._step(self._early.pop(frame))
        self._end_all()

    def _in_order(self) -> Iterator[Offer]:
        while self._early:
            frame = min(self._early)
            follows = not self._held or frame <= self._held[-1].report.frame + 1
            patient = (len(self._early) - 2) * self._frame < _REORDER_SECONDS
            if not follows and patient and _bytes(self._early.values()) < HELD_BYTES:
                return
            yield self._early.pop(frame)

    def _time(self, offer: Offer) -> float:
        return (offer.report.frame - self._first) * self._frame

    def _step(self, offer: Offer) -> None:
        if self._held:
            last = self._held[-1]
            retuned = offer.plan.center != last.plan.center
            if retuned or offer.report.frame != last.report.frame + 1:
                self._end_all()
        if not self._held:
            self._first = offer.report.frame
        self._held.append(offer)
        self._clocks.learn(offer.plan, offer.report)
        now = self._time(offer)
        for emission in sorted(offer.report.estimate.emissions, key=lambda one: one.start):
            signal = self._known.at(emission.frequency, emission.high - emission.low)
            if not (signal and signal.ignore):
                at_seam = emission.start <= seam_seconds(offer.plan)
                self._place(offer.plan, burst_of(emission, now), at_seam)
        full = len(self._held) > _HELD_FRAMES or _bytes(self._held) > HELD_BYTES
        for span in list(self._spans):
            over = now + self._frame >= span.stop + 2 * self._margin
            long = full or now - span.start >= _FIXED_AFTER_FRAMES * self._frame
            self._advance(span, [offer], over=over, begin=over or long)
        self._forget(full)

    def _place(self, plan: Plan, burst: Annotation, at_seam: bool) -> None:
        takers = [span for span in self._spans if span.takes(burst)]
        backgrounds = [s for s in takers if any(s.is_background_of(t.bursts[0]) for t in takers)]
        takers = backgrounds or takers
        takers.sort(key=lambda span: span.tuning is None)
        span = takers[0] if takers else Span(plan, band_of(burst), burst.start, burst.stop)
        self._spans.setdefault(span)
        span.add(burst, at_seam=at_seam)
        for other in takers[1:]:
            if other.tuning is None and all(map(span.takes, other.bursts)):
                for bridged in other.bursts:
                    span.add(bridged)
                del self._spans[other]

    def _matches(self, span: Span, over: bool) -> bool:
        if self._rule is None:
            return True
        # Whether a burst is short enough shows only once it has ended.
        ongoing = self._time(self._held[-1]) + self._frame - seam_seconds(span.plan)
        latest = math.inf if over or self._rule.max_seconds is None else ongoing
        offset = span.plan.level_offset_db
        return any(
            matches_emission(self._rule, *band_of(b), (b.level_db or 0) + offset, b.stop - b.start)
            for b in span.bursts
            if b.stop < latest
        )

    def _advance(self, span: Span, offers: list[Offer], *, over: bool, begin: bool) -> None:
        span.wanted = span.wanted or self._matches(span, over)
        recording = self._spans[span]
        if recording is None and begin and span.wanted:
            earliest = span.start - self._lead - self._frame
            offers = [offer for offer in self._held if self._time(offer) > earliest]
            recording = _Recording(span, offers[0], self._time(offers[0]), self._folder)
            self._spans[span] = recording
        if over:
            del self._spans[span]
        try:
            for offer in offers if recording else ():
                if recording and not (over and self._time(offer) >= span.stop + self._margin):
                    recording.add(offer, self._blocks_of(offer), last=over)
            if recording and over:
                recording.finish()
        except PrimetoneError as error:
            self._spans.pop(span, None)
            with suppress(PrimetoneError):
                if recording:
                    recording.close()
            self._fail(str(error))

    def _blocks_of(self, offer: Offer) -> list[NodeBlock]:
        """The latest frame's are kept, since every capture under way needs them."""
        frame = offer.report.frame
        if frame not in self._blocks:
            self._blocks = {frame: self._clocks.good_blocks(offer.plan, offer.report, offer.read)}
        return self._blocks[frame]

    def _forget(self, full: bool) -> None:
        waiting = [span.start for span, recording in self._spans.items() if recording is None]
        needed = min([self._time(self._held[-1]) + self._frame, *waiting]) - self._lead
        while len(self._held) > 1 and (full or self._time(self._held[1]) <= needed):
            self._held.popleft()
            full = full and _bytes(self._held) > HELD_BYTES

    def _end_all(self) -> None:
        for span in list(self._spans):
            self._advance(span, [], over=True, begin=True)
        self._held.clear()
        self._blocks = {}


def _bytes(offers: Iterable[Offer]) -> int:
    return sum(offer.nbytes for offer in offers)
