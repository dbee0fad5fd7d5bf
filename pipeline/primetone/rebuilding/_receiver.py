"""`tune` itself: stored frames are decoded again, rebuilt about one frequency, and written."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from primetone.assembly._frames import FrameKey
from primetone.assembly._report import Report
from primetone.assembly._warm_up import warm_decoders
from primetone.base._errors import PrimetoneError
from primetone.base._log import Log
from primetone.base._units import format_frequency
from primetone.decoding._decoder import engine_for
from primetone.decoding._estimate import no_tones
from primetone.journal._reader import StoredFrame, read_blocks
from primetone.journal._replay import decode_stored
from primetone.planning._plan import Plan
from primetone.protocol._wire import Refusal
from primetone.rebuilding._blocks import Clocks, check_rebuildable
from primetone.rebuilding._frames import longest_gap
from primetone.rebuilding._sigmf import Annotation, Origin
from primetone.rebuilding._writers import Target, Writer
from primetone.rebuilding.dsp._gridding import Samples
from primetone.rebuilding.dsp._tuner import Tuner, fastest_rate, rehearse, warm_up

_LINES_A_MINUTE = 30
_NOTICED_CLIPPING = 1e-3
_HURRY_FRAMES, _MOST_OWED_FRAMES = 0.1, 4
"""Live, decoding is skipped while the work is this far behind. A long stall is soon forgiven."""


class Tuning(NamedTuple):
    frequency: float
    rate: float
    gain_db: float = 0.0

    def check(self, plan: Plan) -> None:
        check_rebuildable(plan, "tune")
        if not plan.band[0] <= self.frequency <= plan.band[1]:
            raise PrimetoneError(
                f"--frequency is outside the band of {plan.name!r}, "
                f"{' to '.join(map(format_frequency, plan.band))}; got "
                f"{format_frequency(self.frequency)}. Give an absolute frequency, with its unit"
            )
        if not plan.resolution <= self.rate <= fastest_rate(plan):
            raise PrimetoneError(
                f"--rate must be from {plan.resolution:,.10g} to {fastest_rate(plan):,.10g} "
                f"samples/s, the rate of the fastest node; got {self.rate:,.10g}. Ask for a rate "
                "in that range; a wider signal needs a plan with more --occupied"
            )


class Receiver:
    def __init__(
        self, plan: Plan, tuning: Tuning, target: Target, tell: Callable[[str], None], *, live: bool
    ) -> None:
        self._live, self._owed_frames, self._hurried = live, 0.0, 0
        # Whatever was reported at the time, emissions are what folds over the passband.
        self._plan = replace(plan, emissions=True)
        self._tuning, self._target, self._log = tuning, target, Log(tell, _LINES_A_MINUTE)
        (self._decoder,) = warm_decoders([self._plan], tell, partial(engine_for, regions_only=True))
        warm_up()
        if live:
            rehearse(self._plan, tuning.frequency, tuning.rate)
        self._clocks = Clocks()
        self._writer: Writer | None = None
        self._tuner: Tuner | None = None
        self._last: FrameKey | None = None
        self._next = 0
        """The first frame that is neither rebuilt nor counted as lost."""
        self._zero = 0
        """How many samples came before this tuner's."""
        self._frames = self._lost = self._crowded = 0

    @property
    def has_written(self) -> bool:
        return self._frames > 0

    def take(self, stored: StoredFrame) -> None:
        """Frames of a run come in rising order."""
        began = time.monotonic()
        self._take(stored)
        if self._live:
            owed = self._owed_frames + (time.monotonic() - began) * self._plan.resolution - 1
            self._owed_frames = min(max(owed, 0), _MOST_OWED_FRAMES)

    def _take(self, stored: StoredFrame) -> None:
        report = self._decode(stored)
        self._continue_axis(stored.key)
        blocks = self._clocks.good_blocks(self._plan, report) if report else []
        if report and blocks and self._tuner:
            self._count_lost(report.frame)
            self._write(self._tuner.add(report.frame, blocks, report.estimate))
            self._frames, self._next = self._frames + 1, report.frame + 1
            self._crowded += report.estimate.status == "crowded"

    def flush(self) -> None:
        """Write what waits for a frame that is not coming."""
        if self._tuner and self._last and self._frames:
            self._count_lost(self._last.frame + 1)
            self._write(self._tuner.flush(self._last.frame + 1))

    def close(self) -> None:
        if self._writer:
            self._writer.close()

    def summary(self) -> list[str]:
        if not (self._writer and self._frames):
            raise PrimetoneError(
                "nothing to tune: no frame in that range had enough sound blocks. "
                "Check --from and --to; primetone replay shows what the journal holds"
            )
        count, clipped = self._writer.count, self._writer.clipped / 2 / self._writer.count
        lines = [
            f"wrote {count:,} samples, {count / self._tuning.rate:,.3f} s, from "
            f"{self._frames:,} frames; {self._lost:,} lost"
        ]
        if self._hurried:
            lines.append(
                f"warning: to keep up, {self._hurried:,} frames had nothing subtracted. "
                "Without --follow, every frame is rebuilt in full"
            )
        if self._crowded:
            lines.append(
                f"warning: {self._crowded:,} frames were crowded, so signals from elsewhere in "
                "the band may have raised their noise"
            )
        if clipped > _NOTICED_CLIPPING:
            lines.append(
                f"warning: {clipped:.1%} of the numbers were clipped at full scale. "
                "Lower --gain, or use --format cf32"
            )
        return lines

    def _decode(self, stored: StoredFrame) -> Report | None:
        try:
            if self._owed_frames > _HURRY_FRAMES:
                report, damage = self._undecoded(stored)
            else:
                report, _, damage = decode_stored(self._decoder, stored)
        except PrimetoneError as error:  # Retention has deleted its segment.
            report, damage = None, [str(error)]
        for line in damage:
            self._log.say("damage", line)
        return report

    def _undecoded(self, stored: StoredFrame) -> tuple[Report | None, list[str]]:
        """Nothing is subtracted, so the combiner alone must leave out what folds on top."""
        blocks, damage = read_blocks(stored)
        sound = []
        for block in blocks:
            with suppress(Refusal):
                sound.append(self._decoder.take(block, transform=False).block)
        self._hurried += 1
        if self._hurried == 1:
            self._log.tell("to keep up, some frames are rebuilt without subtracting other signals")
        estimate = replace(no_tones(len(sound), len(self._plan.primes)), status="degraded")
        seconds = stored.key.frame / self._plan.resolution
        return Report(*stored.key, seconds, True, estimate, blocks=tuple(sound)), damage

    def _continue_axis(self, key: FrameKey) -> None:
        """A live receiver goes on after a new run or a long outage, though its time axis cannot."""
        plan, (frequency, rate, gain_db), last = self._plan, self._tuning, self._last
        seconds = key.frame / plan.resolution
        if self._writer is None:
            origin = Origin(plan.name, frequency, rate, seconds)
            self._writer = Writer(self._target, origin, 10 ** (gain_db / 20))
            self._log.tell(
                f"tuning {plan.name!r} to {format_frequency(frequency)} at {rate:,.10g} "
                f"samples/s, {self._target.datatype.name}, from time {seconds:.15g}"
            )
        if last is None or key.run != last.run or key.frame - last.frame > longest_gap(plan):
            if last:
                self.flush()
                why = "a long outage" if key.run == last.run else f"the new run {key.run!r}"
                self._log.say("break", f"the time axis breaks for {why}, and is now {seconds:.15g}")
                at = self._writer.count / rate
                self._writer.annotate(
                    Annotation(f"time jumps to {seconds:.15g}", at, at + 1 / rate)
                )
            self._tuner, self._clocks = Tuner(plan, frequency, rate, key.frame), Clocks()
            self._next, self._zero = key.frame, self._writer.count
        self._last = key

    def _count_lost(self, until: int) -> None:
        first, self._next = self._next, max(until, self._next)
        if first >= until or not (self._tuner and self._writer):
            return
        self._lost += until - first
        start, stop = (
            (self._zero + self._tuner.start_of(frame)) / self._tuning.rate
            for frame in (first, until)
        )
        self._writer.annotate(Annotation("lost", start, stop))
        which = f"frame {first}" if until == first + 1 else f"frames {first} to {until - 1}"
        self._log.say("lost", f"lost {which}: the output from {start:g} s to {stop:g} s is noise")

    def _write(self, chunks: Iterable[Samples]) -> None:
        assert self._writer
        for samples in chunks:
            self._writer.write(samples)
