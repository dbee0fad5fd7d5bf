"""Keeps blocks that share a frame number, but not a moment, apart: in side runs `~1`, `~2`...

Rules:
- Only the same samples are a duplicate. Other samples under a used number go to a side run.
- So do the blocks of a node whose date is not the array's. Nodes with one date share a side run,
  where they are decoded together.
- A node stays there until its date changes, or until its date is the array's and its numbers are
  free again.
"""

from collections import deque
from typing import NamedTuple

from primetone.assembly._dates import Dates, Sender, is_step
from primetone.assembly._frames import FrameKey, key_of
from primetone.assembly._ledger import Ledger
from primetone.assembly._open_frames import OpenFrame
from primetone.assembly._progress import PATIENCE_SECONDS
from primetone.base._clock import describe_offset
from primetone.protocol._wire import MAX_NAME_LENGTH, Block

_SIDES_IN_USE = 8
"""Older ones take no new nodes, and are not searched for duplicates."""
_LATE_BYTES = 1 << 20
"""A node's last late blocks are kept, four and this many bytes, in case they prove misdated."""


class Choice(NamedTuple):
    run: str | None
    sender: Sender
    """With its side run."""
    ahead: float | None = None
    """Seconds by which its date is ahead of the array's; None if it is in step."""
    repeated: str | None = None
    """Why its number was already used, where that sends it to a new side run."""


class SideRuns:
    """Those of one run of one array."""

    def __init__(
        self, array: str, run: str | None, frame_seconds: float, own: float, ledger: Ledger
    ) -> None:
        self.dates = Dates(frame_seconds, own)
        self._seconds = frame_seconds
        self._array, self._run, self._ledger = array, run, ledger
        self._prefix = (run or "")[: MAX_NAME_LENGTH - 20] + "~"
        ends = (name.removeprefix(self._prefix) for name in ledger.runs(array, self._prefix))
        numbers = sorted(int(end) for end in ends if end.isascii() and end.isdigit())
        self._count = max(numbers, default=0) % 10**18
        self._origins: dict[str, float | None] = {
            f"{self._prefix}{number}": None for number in numbers[-_SIDES_IN_USE:]
        }
        self._closed: dict[int, float] = {}
        """The origins of the latest closed frames: all that a punctual block can be late for."""
        self._most_closed = 16 + min(int(4 / frame_seconds), 4096)
        self._late: dict[int, deque[tuple[Block, float]]] = {}

    def is_duplicate(self, block: Block, prime: int, digest: int, now: float) -> bool:
        for run in (self._run, *self._origins):
            key = FrameKey(self._array, run, block.frame)
            if self._ledger.has_block(key, prime):
                known = self._ledger.digest(key, prime)
                if known == digest:
                    return True
                # Too old to compare. A date went back, or else the same file is played again.
                if known is None and not self.dates.is_dated(block.frame, now):
                    last = self.dates.senders.get(prime)
                    if run == (last.side if last and last.side else self._run):
                        return True
        return False

    def choose(self, block: Block, prime: int, now: float) -> Choice:
        """Where a new block belongs. Nothing changes until `settle`."""
        dates, key = self.dates, key_of(block)
        last, sender = dates.senders.get(prime), dates.after(block, prime, now)
        side = self._side_kept(key, last, sender, now) if last and last.side else None
        repeated = None
        if self._ledger.has_block(key._replace(run=side) if side else key, prime):
            paced = dates.is_dated(block.frame, now) and sender.usual is not None
            side = self._side_at(sender.origin, key, prime)
            side = side if paced else self._newest(key, prime, now)
            repeated = self._why_repeated(block, last, sender, now)
        elif side is None:
            misdated = sender.steady and self._is_apart(sender.origin, now)
            if misdated or (self._ledger.is_closed(key) and self._is_another(key, sender, now)):
                side = self._side_at(sender.origin, key, prime)
        if side is None:
            return Choice(self._run, sender._replace(side=None) if sender.side else sender)
        origin, ahead = self._origins.get(side) or sender.origin, None
        if (consensus := dates.consensus(now)) and dates.are_apart(origin, consensus.origin):
            ahead = consensus.origin - (sender.origin if sender.steady else origin)
        return Choice(side, sender._replace(side=side), ahead, repeated)

    def settle(self, prime: int, sender: Sender) -> None:
        self.dates.senders[prime] = sender
        if sender.side and self._origins.get(sender.side) is None:
            self._open(sender.side, sender.origin)

    def _open(self, side: str, origin: float) -> None:
        self._count += side == self._next_name
        self._origins[side] = origin
        if len(self._origins) > _SIDES_IN_USE:
            del self._origins[next(iter(self._origins))]

    def _is_apart(self, origin: float, now: float) -> bool:
        consensus = self.dates.consensus(now)
        return consensus is not None and self.dates.are_apart(origin, consensus.origin)

    def _is_another(self, key: FrameKey, sender: Sender, now: float) -> bool:
        """Whether a block for a closed frame is not late, but of another moment than that was."""
        dates, origin = self.dates, self.dates.origin_of(key.frame, now)
        if sender.synced and (first := self._closed.get(key.frame)) is not None:
            # A frame that this machine's date went back over is lived twice, delays or no delays.
            forward = dates.gone_forward(first + (key.frame + 1) * self._seconds)
            if dates.is_early(first - forward):
                return not dates.are_alike(origin, first)
        paced = sender.usual is not None and dates.are_alike(origin, sender.usual)
        if not (dates.is_on_time(origin) or (paced and dates.is_dated(key.frame, now))):
            return False
        if key.frame in self._closed:
            return dates.are_apart(origin, self._closed[key.frame])
        # It closed long ago; or else just before a restart, if nothing has shown otherwise.
        return bool(self._closed) or any(self._origins.values())

    def note_closed(self, frame: OpenFrame) -> None:
        self._closed[frame.key.frame] = self.dates.origin_of(frame.key.frame, frame.opened)
        if len(self._closed) > self._most_closed:
            del self._closed[next(iter(self._closed))]

    def _side_kept(self, key: FrameKey, last: Sender, sender: Sender, now: float) -> str | None:
        dates, origin = self.dates, self._origins.get(last.side or "")
        if origin is None or sender.node != last.node:
            return None
        step = key.frame - last.frame
        stepped = is_step(step, sender.origin < origin)
        if not dates.is_dated(key.frame, now):
            return None if step <= 0 or (stepped and last.steady) else last.side
        if (stepped or sender.steady) and not dates.are_alike(sender.origin, origin):
            return None
        consensus = dates.consensus(now)
        in_step = consensus and consensus.is_majority and not self._is_apart(origin, now)
        return None if in_step and not self._ledger.is_closed(key) else last.side

    @property
    def _next_name(self) -> str:
        return f"{self._prefix}{self._count + 1}"

    def _side_at(self, origin: float, key: FrameKey, prime: int) -> str:
        for name, known in self._origins.items():
            alike = known is not None and self.dates.are_alike(origin, known)
            if alike and not self._ledger.has_block(key._replace(run=name), prime):
                return name
        return self._next_name

    def _newest(self, key: FrameKey, prime: int, now: float) -> str:
        """For senders that keep no pace, and so can be told apart only by their order."""
        if (name := next(reversed(self._origins), None)) is None:
            return self._next_name
        there = key._replace(run=name)
        used = self._ledger.has_block(there, prime) or self._ledger.is_closed(there)
        if self.dates.is_dated(key.frame, now):
            paced = any(one.steady and one.side == name for one in self.dates.senders.values())
            used = used or paced or self._origins[name] is None
        return self._next_name if used else name

    def _why_repeated(self, block: Block, last: Sender | None, sender: Sender, now: float) -> str:
        if last and last.node != block.node and now - last.heard < PATIENCE_SECONDS:
            return f"node {last.node!r} sends that prime too"
        if not self.dates.is_dated(block.frame, now):
            return "something else is being played (name it with --run)"
        if self.dates.is_on_time(sender.origin):
            return "this machine's date went back"
        offset = describe_offset(self.dates.own - sender.origin)
        return f"the node's date went back, and is {offset} this machine's"

    def note_late(self, block: Block, prime: int, now: float) -> None:
        kept = self._late.setdefault(prime, deque(maxlen=4 + _LATE_BYTES // len(block.data)))
        origin = self.dates.origin_of(block.frame, now)
        if kept and not self.dates.are_alike(origin, kept[0][1]):
            kept.clear()
        kept.append((block, origin))

    def late_like(self, prime: int, origin: float) -> list[Block]:
        """Takes out the late blocks that a node sent with this origin."""
        return [b for b, its in self._late.pop(prime, ()) if self.dates.are_alike(its, origin)]

    def too_early(self, frame: OpenFrame, sender: Sender) -> dict[int, float]:
        """The origins of a frame's blocks that cannot be of the moment of this sender's."""
        dates, number, surely = self.dates, frame.key.frame, not sender.steady
        # A follower's block is early for good, though the date has gone forward since it came.
        forward = dates.gone_forward(frame.opened)
        if not dates.is_early(dates.origin_of(number, frame.opened) - forward, surely=surely):
            return {}
        if dates.is_early(sender.origin) or dates.is_early(sender.usual or dates.own):
            return {}
        early = {}
        for prime, came in frame.came.items():
            origin, synced = dates.origin_of(number, came), frame.held[prime].block.synced
            then = origin - forward if synced else origin
            hurried = prime in dates.senders and dates.senders[prime].hurried and not synced
            if dates.is_early(then, surely=surely) and not hurried:
                early[prime] = origin
        return early

    def side_for(self, key: FrameKey, prime: int, origin: float) -> str:
        """A side run for a block that was taken before it was known to be misdated."""
        side = self._side_at(origin, key, prime)
        if side == self._next_name:
            self._open(side, origin)
        return side

    def is_astray(self, frame: OpenFrame, now: float) -> bool:
        """Whether it was opened at another time than the array's date gives for it."""
        return self._is_apart(self.dates.origin_of(frame.key.frame, frame.opened), now)

    def may_hold(self, frame: OpenFrame, now: float) -> bool:
        """Holding back a node whose date is ahead would only make it look punctual."""
        dates, number = self.dates, frame.key.frame
        if dates.is_dated(number, frame.opened):
            if "~" in (self._run or ""):
                return False
            if dates.is_early(dates.origin_of(number, frame.opened)) and self.is_astray(frame, now):
                return False
        dates.held_at = now
        return True
