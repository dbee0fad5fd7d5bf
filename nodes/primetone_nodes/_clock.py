"""The aggregator's date on a node's steady clock, learned from hellos.

Rules:
- An answer was true at some moment between the question and its arrival, which bounds the offset.
  The bounds widen as the crystals drift, and each answer narrows them, so a slow one does no harm.
- This machine's own date is used while it lies within the bounds, and until there are any.
- After a new connection or a step of the date, blocks wait until answers have confirmed the frames.
"""

import math
from typing import NamedTuple

from primetone.base._clock import describe_offset, unix_epoch
from primetone.base._log import node_log

_DRIFT = 200e-6
"""Two crystals of 100 ppm each."""
_ASK_SECONDS = 0.5
"""The bounds widen by 0.1 ms in this time."""
_FIRST_ANSWERS = 16
"""These are asked for one straight after another, so that the first frame is placed well."""
_SURE_SECONDS = 0.02
"""Bounds this close confirm the frames at once. A local network's round trip is shorter."""
_PATIENCE_SECONDS = (2.0, 10.0)
"""Blocks wait no longer than this if hellos go unanswered, or if answers are slow."""
_NOTEWORTHY_SECONDS = 0.5
"""A date on NTP is never this far off."""


class Reading(NamedTuple):
    epoch: float
    """The unix time at which the steady clock was 0."""
    basis: float
    """Moves as `epoch` does when that is corrected, but not as it drifts."""
    synced: bool


class FrameClock:
    """One thread asks and learns; any may `read`."""

    def __init__(self) -> None:
        self.wanted = False
        """Set by a live source. A played one counts its frames, and asks nothing."""
        self._learned: Reading | None = None
        self._low, self._high, self._bounded_at = -math.inf, math.inf, 0.0
        self._answers = 0
        self._asking_since: float | None = None
        self._ask_at = -math.inf
        self._told = 0.0
        self._log = node_log()

    def read(self) -> Reading:
        return self._learned or Reading(own := unix_epoch(), own, False)

    def disconnected(self) -> None:
        self._answers, self._asking_since, self._ask_at = 0, None, -math.inf

    def question(self, now: float) -> int | None:
        """The ticket of a hello to send now. It comes back, and says when the hello left."""
        if not self.wanted or now < self._ask_at:
            return None
        self._asking_since = now if self._asking_since is None else self._asking_since
        self._ask_at = now + _ASK_SECONDS
        return int(now * 1e6)

    def is_confirmed(self, now: float) -> bool:
        if not self.wanted or self._answers >= _FIRST_ANSWERS:
            return True
        if self._answers and self._high - self._low <= _SURE_SECONDS:
            return True
        patience = _PATIENCE_SECONDS[self._answers > 0]
        return self._asking_since is not None and now - self._asking_since >= patience

    def learn(self, ticket: int, date: float, now: float) -> None:
        """The aggregator's date was `date` when it had the hello whose answer came `now`."""
        drift = _DRIFT * (now - self._bounded_at)
        low, high = date - now, date - ticket / 1e6
        both = max(low, self._low - drift), min(high, self._high + drift)
        if both[0] <= both[1]:
            low, high = both
        else:  # The aggregator's date was set.
            self._answers, self._asking_since = 0, now
        self._low, self._high = low, high
        own = unix_epoch()
        epoch = basis = own if low <= own <= high else (low + high) / 2
        if last := self._learned:
            moved = epoch - last.epoch
            basis = last.basis + (moved if abs(moved) > drift else 0)
        self._learned, self._bounded_at = Reading(epoch, basis, True), now
        self._answers += 1
        if self._answers < _FIRST_ANSWERS:
            self._ask_at = now
        if abs(own - epoch - self._told) > _NOTEWORTHY_SECONDS:
            self._told = own - epoch
            if abs(self._told) > _NOTEWORTHY_SECONDS:
                offset = describe_offset(self._told)
                self._log.say(
                    "date",
                    f"this machine's date is {offset} the aggregator's, which sets the frames",
                )
