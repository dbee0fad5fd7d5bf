"""Log lines at a bounded rate, so that a fault that lasts for months floods no log."""

import threading
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass

from primetone.base._command import tell

BURST = 5
WINDOW_SECONDS = 60.0
"""With BURST: enough lines to show a pattern, and under 10,000 a day for a topic."""


@dataclass(slots=True)
class _Topic:
    since: float
    count: int = 0
    last: str = ""


class Log:
    """Each topic gets `burst` lines in `window` seconds. The rest are summed up after that."""

    def __init__(
        self, tell: Callable[[str], None], burst: int = BURST, window: float = WINDOW_SECONDS
    ) -> None:
        self.tell, self._burst, self._window = tell, burst, window
        self._topics: dict[Hashable, _Topic] = {}
        self._lock, self._ticked = threading.Lock(), False

    def say(self, topic: Hashable, line: str, now: float | None = None) -> None:
        """`topic` must come from a bounded set."""
        now = time.monotonic() if now is None else now
        with self._lock:
            state = self._topics.get(topic)
            # Where nobody calls `tick`, the new line speaks for those that were held back.
            if state is None or (not self._ticked and now - state.since >= self._window):
                state = self._topics[topic] = _Topic(now)
            state.count += 1
            # A sender's text must not pass for a line of ours.
            state.last = line = line.replace("\n", "\\n")[:600]
            if state.count > self._burst:
                return
        self.tell(line)

    def tick(self, now: float) -> None:
        with self._lock:
            self._ticked = True
            over = [t for t, state in self._topics.items() if now - state.since >= self._window]
            states = [self._topics.pop(topic) for topic in over]
        for state in states:
            if state.count > self._burst:
                self.tell(f"{state.count - self._burst} more lines like this one: {state.last}")


def node_log() -> Log:
    """A line of each topic every 10 s. A log that is full or gone does not stop the sampling."""

    def tell_if_possible(line: str) -> None:
        with suppress(OSError):
            tell(line)

    return Log(tell_if_possible, burst=1, window=10.0)
