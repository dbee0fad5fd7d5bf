"""Which nodes of one run number their frames by the same date. Takes times and reads no clock.

A block's *origin* is when frame 0 began on our steady clock, had the block come the instant its
frame ended. Blocks with one number are of one moment only if their nodes have one origin.

Rules:
- A delay moves a block's origin later, as a slow date does. But a backlog catches up, so only a
  *steady* origin, one that holds or is returned to, says anything about a date.
- The array's date is the one that most nodes show. This machine's own only breaks a tie.
- A played file has no date: nodes may start it at different times.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

from primetone.protocol._wire import Block

_FIRST_DATE = 1e9
"""Unix time in 2001. Earlier frames count from a file's start, or from a boot without a date."""
_STEADY_SECONDS = 1.9
"""Two blocks after the first at one frame a second. A backlog that gains under 12% passes too."""
_JITTER_SECONDS = 0.25
"""What a busy node or Wi-Fi commonly adds to one block."""
_LATENCY_SECONDS = 0.5
"""With one frame, for a source that writes whole blocks: the most that a sound node lags."""
_WITNESS_SECONDS = 15.0
"""A node counts for this long after its last block: longer than a lone frame stays open."""
_FRESH_SECONDS = 0.25
"""The array's date is worked out this often, since that takes a pass over its nodes."""
_STEPS_REMEMBERED = 8  # of this machine's date; only those in a frame's last seconds matter


class Sender(NamedTuple):
    """What one prime's blocks have shown so far."""

    node: str
    frame: int
    heard: float
    origin: float
    """Of the block that began the present stretch of like origins."""
    since: float
    floor: tuple[float, float]
    """The origin and start of the stretch that it returns to whenever it has caught up."""
    synced: bool = False
    steady: bool = False
    hurried: bool = False
    """Its last block came sooner after the one before than frames pass."""
    usual: float | None = None
    """Its origin when it was last steady, or just after its date stepped."""
    side: str | None = None
    """The side run that its blocks go to."""


class Consensus(NamedTuple):
    origin: float
    is_majority: bool
    """Most of the nodes that are sending show it."""


class Dates:
    def __init__(self, frame_seconds: float, own: float) -> None:
        self.senders: dict[int, Sender] = {}
        self.own = own
        """The origin by this machine's date."""
        self._former: deque[tuple[float, float]] = deque(maxlen=_STEPS_REMEMBERED)
        """Until when each earlier `own` held, and its value."""
        self.held_at = -math.inf
        """When replies were last held back, which makes a backlog look steady."""
        self._seconds = frame_seconds
        self._jitter = max(_JITTER_SECONDS, frame_seconds / 10)
        self._close = max(_JITTER_SECONDS, frame_seconds / 2)
        self._consensus: Consensus | None = None
        self._worked_out = (-math.inf, 0.0)

    def follow(self, own: float, now: float) -> None:
        if not self.are_alike(own, self.own):
            self._former.append((now, self.own))
        self.own = own

    def gone_forward(self, since: float) -> float:
        """Seconds by which this machine's date is ahead of the slowest that it has had since."""
        return max([self.own, *(own for until, own in self._former if until > since)]) - self.own

    def origin_of(self, frame: int, arrived: float) -> float:
        return arrived - (frame + 1) * self._seconds

    def is_dated(self, frame: int, arrived: float) -> bool:
        return frame * self._seconds > _FIRST_DATE or self.is_on_time(
            self.origin_of(frame, arrived)
        )

    def is_on_time(self, origin: float) -> bool:
        return -self._close <= origin - self.own <= self._seconds + _LATENCY_SECONDS

    def is_early(self, origin: float, *, surely: bool = False) -> bool:
        """Whether it came before its frame ended; `surely`, before its frame even began."""
        return origin < self.own - (self._seconds + self._jitter if surely else self._close)

    def are_alike(self, one: float, other: float) -> bool:
        return abs(one - other) <= self._close

    def are_apart(self, one: float, other: float) -> bool:
        """Whether no difference in latency explains them."""
        early, late = sorted((one, other))
        if late - early > self._seconds + _LATENCY_SECONDS:
            return True
        return self.is_early(early) and self.is_on_time(late) and not self.are_alike(early, late)

    def after(self, block: Block, prime: int, now: float) -> Sender:
        """What its sender has shown, with this block. The caller stores it once that is taken."""
        origin, last = self.origin_of(block.frame, now), self.senders.get(prime)
        sender = Sender(block.node, block.frame, now, origin, now, (origin, now))
        side = last.side if last else None
        if block.synced and not self.is_early(origin):
            # It has its frames from us, so however late it is, that is only a delay.
            own = self.own
            return Sender(*sender[:3], own, now, (own, now), True, True, usual=own, side=side)
        if last is None:
            return sender
        stretch, floor = sender.floor, last.floor
        for known in (floor, (last.origin, last.since)):
            if abs(origin - known[0]) <= self._jitter:
                stretch = known[0], max(known[1], self.held_at)
                break
        steady = now - stretch[1] >= _STEADY_SECONDS
        hurried = not steady and origin < last.origin - self._jitter
        stepped = last.steady and is_step(block.frame - last.frame, origin < last.origin)
        if steady or stepped or origin < floor[0] - self._jitter:
            floor = stretch
        usual = stretch[0] if steady or stepped else last.usual
        synced = bool(block.synced)
        return Sender(*sender[:3], *stretch, floor, synced, steady, hurried, usual, side)

    def consensus(self, now: float) -> Consensus | None:
        """The array's date, if any node shows one."""
        then, own = self._worked_out
        if now - then >= _FRESH_SECONDS or not self.are_alike(own, self.own):
            self._worked_out, self._consensus = (now, self.own), self._vote(now)
        return self._consensus

    def _vote(self, now: float) -> Consensus | None:
        since = now - _WITNESS_SECONDS - 3 * self._seconds
        sending = [sender for sender in self.senders.values() if sender.heard > since]
        shown = [
            self.own if sender.synced else sender.origin
            for sender in sending
            if sender.synced
            or self.is_on_time(sender.origin)
            or (sender.steady and self.is_dated(sender.frame, sender.heard))
        ]
        if not shown:
            return None
        votes = {
            candidate: sum(not self.are_apart(candidate, origin) for origin in shown)
            for candidate in (self.own, statistics.median_low(shown))
        }
        winner = max(votes, key=votes.__getitem__)
        return Consensus(winner, 2 * votes[winner] > len(sending))


def is_step(frames: int, sooner: bool) -> bool:
    """A board may sample every other frame, and a gap before a backlog is no step of a date."""
    return frames <= 0 or (frames > 2 and sooner)
