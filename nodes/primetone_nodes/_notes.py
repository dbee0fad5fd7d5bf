"""Notes on standard error that may recur for months without flooding a log."""

import contextlib
import time

from primetone.base._command import tell

_QUIET_SECONDS = 10.0


class Notes:
    """Tells at most one note of each topic every few seconds."""

    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def tell(self, topic: str, message: str) -> None:
        now = time.monotonic()
        if now >= self._quiet_until.get(topic, now):
            self._quiet_until[topic] = now + _QUIET_SECONDS
            # A log that has filled up or gone away is no reason to stop sampling.
            with contextlib.suppress(OSError):
                tell(message)
