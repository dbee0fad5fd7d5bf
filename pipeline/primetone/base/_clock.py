"""The date, as an offset from the steady clock, so that a step of the date shows."""

import time

_UNINTERRUPTED_SECONDS = 20e-6
"""Reading three clocks takes under a microsecond, unless the thread is suspended meanwhile."""


def unix_epoch() -> float:
    """The unix time at which `time.monotonic()` was 0, by this machine's present date."""
    for _ in range(5):
        before, date, after = time.monotonic(), time.time(), time.monotonic()
        if after - before < _UNINTERRUPTED_SECONDS:
            break
    return date - (before + after) / 2


def describe_offset(seconds: float) -> str:
    """A date that is this far ahead of another, as in "180 s behind"."""
    size, side = abs(seconds), "ahead of" if seconds > 0 else "behind"
    if size >= 2 * 86400:
        return f"{size / 86400:,.0f} days {side}"
    return f"{size:,.{1 if size < 9.95 else 0}f} s {side}"
