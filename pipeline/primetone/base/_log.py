"""Log lines at a bounded rate."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

BURST = 5
WINDOW_SECONDS = 60.0


@dataclass(slots=True)
class _Topic:
    since: float
    count: int = 0
    last: str = ""


class Log:
    """Each topic gets a few lines a minute. The rest are summed up when the minute is over."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell = tell
        self._topics: dict[Hashable, _Topic] = {}

    def say(self, topic: Hashable, line: str, now: float) -> None:
        """`topic` must come from a bounded set."""
        state = self._topics.get(topic)
        if state is None:
            state = self._topics[topic] = _Topic(now)
        state.count += 1
        # A sender's text must not pass for a line of ours.
        state.last = line.replace("\n", "\\n")[:600]
        if state.count <= BURST:
            self.tell(state.last)

    def tick(self, now: float) -> None:
        for topic, state in list(self._topics.items()):
            if now - state.since >= WINDOW_SECONDS:
                del self._topics[topic]
                if state.count > BURST:
                    self.tell(f"{state.count - BURST} more lines like this one: {state.last}")
