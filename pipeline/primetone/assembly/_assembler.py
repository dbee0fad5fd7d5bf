"""Frame assembly: bytes and a time go in, replies and reports come out. No sockets, no clock.

Rules:
- Every message gets one reply, and no message raises.
- The first sound copy of a block counts. It is recorded before anything else is done with it.
- A frame is reported once: when complete, at its deadline, or early if a cap is passed.
- Blocks of different moments are kept apart, even under one number: see `_side_runs.py`.
- Frames know nothing of each other's numbers, so a stray number disturbs none.
- Without a set deadline, a live frame waits briefly. A played or backlogged frame waits for as
  long as a node that it lacks may still come.
"""

import dataclasses
import math
from collections.abc import Iterable

from msgspec.structs import replace

from primetone.assembly._answers import Answer, Authorize, Postponed, Receipt, Record, greet
from primetone.assembly._assumptions import check_assumptions
from primetone.assembly._dates import Sender
from primetone.assembly._flaws import Held
from primetone.assembly._frames import FrameDecoder, FrameKey, key_of
from primetone.assembly._health import Watch
from primetone.assembly._ledger import Ledger, digest_of
from primetone.assembly._open_frames import OpenFrame, OpenFrames
from primetone.assembly._progress import PATIENCE_SECONDS, Progress
from primetone.assembly._report import Report, is_stray
from primetone.assembly._side_runs import SideRuns
from primetone.planning._plan import frame_rate
from primetone.protocol import _wire
from primetone.protocol._wire import Block, Hello, Refusal

DEFAULT_DEADLINE_SECONDS = 2.0
"""Covers TCP's first retransmissions on Wi-Fi, and a node's second of settling."""
LEAD_FRAMES = 64
"""How far a node may run ahead of the slowest before its replies can be held."""
_PROVISIONALS_PER_FRAME = 16
_IDLE_RUNS = 1024


class Assembler:
    def __init__(
        self,
        decoders: Iterable[FrameDecoder],
        watch: Watch,
        *,
        deadline: float | None = None,
        provisional: bool = False,
        ledger: Ledger | None = None,
        record: Record | None = None,
        frames: OpenFrames | None = None,
    ) -> None:
        self.epoch = 0.0
        """The unix time at which `now` was 0. Deadlines ignore it, so the date may jump."""
        self.stopping = False
        """Once set, a block that no report would show is left with its sender."""
        self.frames = OpenFrames() if frames is None else frames
        self.next_deadline = math.inf
        """No frame expires before this."""
        self._decoders = {decoder.plan.name: decoder for decoder in decoders}
        self._watch, self._deadline, self._provisional = watch, deadline, provisional
        self._ledger, self._record = ledger or Ledger(), record
        self._runs: dict[tuple[str, str | None], Progress] = {}
        self._sides: dict[tuple[str, str | None], SideRuns] = {}
        self._reports: list[Report] = []

    def take_reports(self) -> list[Report]:
        """Those made since the last call, in order."""
        reports, self._reports = self._reports, []
        return reports

    def receive(self, message: bytes, now: float, authorize: Authorize | None = None) -> Answer:
        parsed = None
        try:
            parsed = _wire.parse_message(message)
            prime = parsed.prime
            if authorize:
                authorize(parsed.array, prime)
            decoder = self._decoder(parsed.array)
            check_assumptions(parsed, decoder.plan)
            if isinstance(parsed, Hello):
                return greet(parsed, decoder, self.epoch + now)
            key, note = self._receive_block(parsed, message, now)
        except Refusal as refusal:
            return self.refuse(message, refusal, now, parsed)
        except Postponed as reason:
            return Answer(_wire.encode_refusal(message, str(reason), retry=True))
        receipt = Receipt(key, parsed.ticket is not None)
        return Answer(_wire.encode_acknowledgement(parsed, note), receipt)

    def refuse(
        self, message: bytes, refusal: Refusal, now: float, parsed: Block | Hello | None = None
    ) -> Answer:
        sender = "" if parsed is None else f" from node {parsed.node!r}"
        line = f"refused a message{sender} ({refusal.cause}): {refusal}"
        self._watch.fault(refusal.cause, line, now)
        return Answer(_wire.encode_refusal(message, str(refusal)))

    def _decoder(self, array: str) -> FrameDecoder:
        if array not in self._decoders:
            served = ", ".join(map(repr, list(self._decoders)[:5]))
            raise Refusal(
                "wrong_plan",
                f"no plan here is named {array!r}; this aggregator serves {served}"
                f"{'...' if len(self._decoders) > 5 else ''}. Give both sides the same plan",
            )
        return self._decoders[array]

    def _receive_block(
        self, block: Block, message: bytes, now: float
    ) -> tuple[FrameKey, str | None]:
        """Its frame, and the note for its reply."""
        key, prime, digest = key_of(block), block.prime, digest_of(block.data)
        sides = self._sides_of(key, now)
        wanted = self.frames.has_room_for_spectra and not self._ledger.is_closed(key)
        known = sides.is_duplicate(block, prime, digest, now)
        held = self._decoders[key.array].take(block, transform=wanted and not known)
        self._watch.hear(block.array, prime, block.node, now)
        if known:
            self._fault("duplicate", block, "came again (to play a file twice, name a run)", now)
            return key, "duplicate"
        run, sender, ahead, repeated = sides.choose(block, prime, now)
        if self.stopping and not self._is_late(key._replace(run=run)):
            raise Postponed("the aggregator is stopping")
        self._set_aside(sides, key, prime, sender, now)
        if run != key.run:
            held.block = block = replace(block, run=run)
            key, message = key_of(block), _wire.encode_block(block)
        late = self._enter(block, message, digest)
        sides.settle(prime, sender)
        self._watch.count(block.array, prime, block.dropped, now, late=late)
        self._watch.date(block.array, prime, ahead, now)
        if repeated:
            what = f"has other samples than the first time: {repeated}. Kept as run {run!r}"
            self._fault("repeated", block, what, now)
        reordered = self._progress(key, now).advance(prime, key.frame, now)
        if late:
            if sender.side is None:
                sides.note_late(block, prime, now)
            self._fault("late", block, "came after its frame was reported (see --deadline)", now)
            return key, "late"
        if reordered:
            self._fault("reordered", block, "came after a later one, and is used", now)
        self._add(key, held, now)
        return key, None

    def _sides_of(self, key: FrameKey, now: float) -> SideRuns:
        sides = self._sides.pop(key[:2], None)
        if sides is None:
            seconds = 1 / frame_rate(self._decoders[key.array].plan)
            sides = SideRuns(key.array, key.run, seconds, -self.epoch, self._ledger)
            if len(self._sides) > len(self._decoders) + _IDLE_RUNS:
                del self._sides[next(iter(self._sides))]
        self._sides[key[:2]] = sides
        sides.dates.follow(-self.epoch, now)
        return sides

    def _is_late(self, key: FrameKey) -> bool:
        return self.frames.get(key) is None and self._ledger.is_closed(key)

    def _enter(self, block: Block, message: bytes, digest: int) -> bool:
        """Put it in the journal and the ledger, and say whether it is late."""
        late = self._is_late(key := key_of(block))
        if self._record:
            self._record.record(block, message, late)
        self._ledger.add_block(key, block.prime, digest)
        return late

    def _set_aside(
        self, sides: SideRuns, key: FrameKey, prime: int, sender: Sender, now: float
    ) -> None:
        """Move out the earlier blocks that this sender's shows to be of another moment."""
        dates, last = sides.dates, sides.dates.senders.get(prime)
        if sender.side is None:
            if frame := self.frames.get(key):
                for other, origin in sides.too_early(frame, sender).items():
                    side = sides.side_for(key, other, origin)
                    self._move(frame.held[other].block, frame, side, now)
        elif last and last.side is None:
            for frame in [f for f in self.frames if f.key[:2] == key[:2] and prime in f.came]:
                origin = dates.origin_of(frame.key.frame, frame.came[prime])
                if dates.are_alike(origin, sender.origin) and sender.steady:
                    self._move(frame.held[prime].block, frame, sender.side, now)
            for block in sides.late_like(prime, sender.origin):
                self._move(block, None, sender.side, now)

    def _move(self, block: Block, frame: OpenFrame | None, side: str, now: float) -> None:
        """The copy is recorded first, so that a crash between the two steps loses nothing."""
        moved = replace(block, run=side)
        if self._ledger.has_block(key := key_of(moved), block.prime):
            return
        if frame is not None and self.frames.get(frame.key) is not frame:
            return  # An earlier move passed a cap, which closed it.
        late = self._enter(moved, _wire.encode_block(moved), digest_of(block.data))
        if self._record:
            self._record.withdraw(block, late=not frame, last=bool(frame and len(frame.held) == 1))
        self._ledger.drop_block(key_of(block), block.prime)
        if frame:
            self.frames.release(frame, block.prime)
        if not late:
            self._add(key, self._decoders[key.array].take(moved, transform=False), now)

    def _fault(self, cause: str, block: Block, what: str, now: float) -> None:
        which = f"frame {block.frame}, prime {block.prime} (node {block.node!r})"
        self._watch.fault(cause, f"{block.array}: {cause} block: {which} {what}", now)

    def restore(self, blocks: Iterable[Block], now: float) -> bool:
        """Reopen one frame that was recorded but never reported. False if none of it is usable."""
        frame = None
        for block in blocks:
            try:
                held = self._decoder(block.array).take(block, transform=False)
            except Refusal:
                continue
            key = key_of(block)
            progress = self._progress(key, now)
            progress.advance(block.prime, key.frame, now)
            frame = frame or self._open(key, block, progress, now, restored=True)
            self.frames.hold(frame, held, now)
        if frame:
            self._settle(frame, now)
        return frame is not None

    def _progress(self, key: FrameKey, now: float) -> Progress:
        progress = self._runs.get(key[:2])
        if progress is None:
            if len(self._runs) > len(self.frames) + _IDLE_RUNS:
                self._runs = {name: run for name, run in self._runs.items() if run.open_frames}
            progress = self._runs[key[:2]] = Progress(key.frame, now)
        return progress

    def _open(
        self, key: FrameKey, block: Block, progress: Progress, now: float, restored: bool = False
    ) -> OpenFrame:
        plan = self._decoders[key.array].plan
        brief = max(DEFAULT_DEADLINE_SECONDS, 1 / frame_rate(plan))
        live = not restored and abs((key.frame + 1) / frame_rate(plan) - self.epoch - now) < brief
        deadline = now + (brief if self._deadline is None else self._deadline)
        full_bytes = len(block.data) // block.prime * sum(plan.primes)
        frame = OpenFrame(key, progress, now, deadline, live, full_bytes)
        self.frames.add(frame)
        self.next_deadline = min(self.next_deadline, deadline)
        return frame

    def _add(self, key: FrameKey, held: Held, now: float) -> None:
        block = held.block
        frame = self.frames.get(key) or self._open(key, block, self._progress(key, now), now)
        self.frames.hold(frame, held, now)
        if self._provisional and held.spectrum is not None and not self._is_stray(frame, now):
            self._report_so_far(frame)
        self._settle(frame, now)

    def _settle(self, frame: OpenFrame, now: float) -> None:
        if len(frame.held) == len(self._decoders[frame.key.array].plan.primes):
            self._close(frame, now)
        while victim := self.frames.victim():
            line = f"{victim.key.array}: frame {victim.key.frame} closed early: too many are open"
            self._watch.fault("closed_early", line, now)
            self._close(victim, now)

    def _report_so_far(self, frame: OpenFrame) -> None:
        decoder = self._decoders[frame.key.array]
        expected, count = len(decoder.plan.primes), len(frame.held)
        if count < expected and count % math.ceil(expected / _PROVISIONALS_PER_FRAME) == 0:
            report = decoder.solve(frame.key, frame.held.values(), final=False)
            if report.estimate.status != "insufficient":
                self._reports.append(report)

    def _close(self, frame: OpenFrame, now: float) -> None:
        self.frames.remove(frame)
        self._ledger.close(frame.key)
        self._sides_of(frame.key, now).note_closed(frame)
        report = self._decoders[frame.key.array].solve(frame.key, frame.held.values())
        if self._is_stray(frame, now):
            report = dataclasses.replace(report, stray=True)
        self._watch.observe(report, now)
        self._reports.append(report)

    def _is_stray(self, frame: OpenFrame, now: float) -> bool:
        blocks, expected = len(frame.held), len(self._decoders[frame.key.array].plan.primes)
        if 2 * blocks > expected or is_stray(frame.key.run, blocks, expected):
            return 2 * blocks <= expected
        return not frame.live and self._sides_of(frame.key, now).is_astray(frame, now)

    def expire(self, now: float) -> None:
        """Close the frames whose deadline has passed."""
        if now < self.next_deadline:
            return
        for frame in [frame for frame in self.frames if frame.deadline <= now]:
            if self._deadline is None and not frame.live and self._may_still_fill(frame, now):
                frame.deadline = now + 0.5
            else:
                self._close(frame, now)
        soonest = min((frame.deadline for frame in self.frames), default=math.inf)
        # Each look costs a pass over the open frames.
        self.next_deadline = max(soonest, now + 5e-6 * len(self.frames))

    def _may_still_fill(self, frame: OpenFrame, now: float) -> bool:
        since = now - PATIENCE_SECONDS
        missing = [p for p in self._decoders[frame.key.array].plan.primes if p not in frame.held]
        if frame.opened > since:
            return frame.progress.any_heard(missing, since)
        return frame.progress.any_behind(missing, frame.key.frame, since)

    def flush(self, now: float) -> None:
        """Close the open frames, but for recorded ones that lack most of their blocks.

        Those would say nothing now, and a restart may yet finish them.
        """
        for frame in list(self.frames):
            expected = len(self._decoders[frame.key.array].plan.primes)
            if not self._record or 2 * len(frame.held) > expected:
                self._close(frame, now)

    def is_ahead(self, receipt: Receipt, now: float) -> bool:
        """Whether to hold an acknowledgement, so that slower nodes can catch up.

        A sender without tickets may be one program that plays every node and waits for each
        reply in turn. Holding it would stall them all, so it is held only as the caps near.
        """
        frame = self.frames.get(receipt.key)
        if frame is None or frame.live or frame.progress.open_frames <= LEAD_FRAMES:
            return False
        filling = self.frames.is_filling
        if not (filling or receipt.has_ticket):
            return False
        wait = PATIENCE_SECONDS if self._deadline is None else self._deadline
        if not (filling and receipt.has_ticket):
            wait = min(wait, PATIENCE_SECONDS)
        primes = self._decoders[frame.key.array].plan.primes
        if not frame.progress.any_behind(primes, frame.key.frame - LEAD_FRAMES, now - wait):
            return False
        return self._sides_of(frame.key, now).may_hold(frame, now)
