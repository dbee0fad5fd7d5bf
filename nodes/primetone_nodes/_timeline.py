"""Places a source's samples in time, from when they arrive. Takes times and reads no clock.

Rules:
- Samples are never early. So the earliest recent arrival, less the samples before it, dates
  sample 0; following that `origin` follows the sample clock's drift.
- A late chunk is held. If a later one is on time, it was a delay and nothing is lost. If chunks
  settle at a new, steady lateness, that many samples were dropped.
- Every loss becomes a jump in the sample index, so it never moves what follows.
- A stream that starts far faster than its rate is a played file, and is only counted.
"""

import math
from collections import deque
from typing import Any, NamedTuple

from numpy.typing import NDArray

from primetone_nodes._source import Gap

TOLERANCE = 0.025
"""Seconds of lateness taken for jitter: less than one USB buffer of an RTL-SDR."""
SETTLE = 1.0
"""Seconds for which a lateness must hold before it is believed."""
_WINDOW = 2.0
"""Seconds of arrivals that date the samples. A 50 ppm clock drifts 0.1 ms in them."""
_GIVE_UP = 4 * SETTLE
_MAX_BACKLOG = 10.0
"""Seconds of samples that a device may have buffered. More at once is a played file."""
_MAX_HELD_SAMPLES = 1 << 26


class Placed(NamedTuple):
    samples: NDArray[Any]
    first: int
    """The index of `samples[0]`, counting lost samples too."""
    origin: float | None
    """The time of index 0, or None where samples are only counted."""


class _Arrival(NamedTuple):
    samples: NDArray[Any]
    first: int
    time: float


class Count:
    """Numbers samples as they come. Time serves only to size a gap of unknown length."""

    def __init__(self, rate: float, first: int = 0) -> None:
        self._rate = rate
        self._next = first
        self._last_time: float | None = None
        self._broken = False

    def add(self, item: NDArray[Any] | Gap, now: float) -> list[Placed]:
        if isinstance(item, Gap):
            self._next += item.samples or 0
            self._broken |= item.samples is None
            return []
        if self._broken and self._last_time is not None:
            self._next += max(1, round((now - self._last_time) * self._rate) - len(item))
        self._broken, self._last_time = False, now
        self._next += len(item)
        return [Placed(item, self._next - len(item), None)]

    def idle(self, now: float) -> list[Placed]:
        return []

    def finish(self) -> list[Placed]:
        return []


class Timeline:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._next = 0
        self._lost = 0  # samples inferred from lateness, which `_next` does not count
        self._origin: float | None = None
        self._recent: deque[tuple[float, float]] = deque()  # (age mark, origin), origins rising
        self._chunk_seconds = self._punctual_seconds = 0.0
        self._tolerance = TOLERANCE
        self._announced = False
        self._played: Count | None = None
        self._held: list[_Arrival] = []
        # The earliest that held chunks have run, when they first did, and which chunk it was.
        self._best, self._best_time, self._best_place = math.inf, 0.0, 0

    def add(self, item: NDArray[Any] | Gap, now: float) -> list[Placed]:
        """Take what arrived at `now`, and return the chunks whose place is now known."""
        if self._played:
            return self._played.add(item, now)
        if isinstance(item, Gap):
            return self._gap(item)
        self._next += len(item)
        return self._take(_Arrival(item, self._next - len(item), now))

    def idle(self, now: float) -> list[Placed]:
        """Nothing has arrived for a while."""
        starting = self._origin is None and self._held
        return self._settle() if starting and now - self._best_time >= SETTLE else []

    def finish(self) -> list[Placed]:
        if self._held and self._origin is None:
            return self._count_instead()
        placed = []
        while self._held:
            placed += self._settle()
        return placed

    def _gap(self, gap: Gap) -> list[Placed]:
        if gap.samples is not None:
            self._next += gap.samples
            return []
        unplaced = self._origin is None or self._announced
        placed = self._settle() if self._held and unplaced else []
        # Late chunks can no longer be vouched for by a punctual one.
        self._held, self._best, self._announced = [], math.inf, True
        return placed

    def _implied_origin(self, arrival: _Arrival) -> float:
        return arrival.time - (self._lost + arrival.first + len(arrival.samples)) / self._rate

    def _take(self, arrival: _Arrival) -> list[Placed]:
        if self._has_settled(arrival.time):
            self._held.append(arrival)
            return self._settle()
        implied, seconds = self._implied_origin(arrival), len(arrival.samples) / self._rate
        # A source that writes rarely is given more slack; one long backlog is not.
        self._tolerance = max(TOLERANCE, min(seconds, self._chunk_seconds) / 4)
        self._chunk_seconds = seconds
        self._held.append(arrival)
        known = None if self._announced else self._origin
        if known is not None and implied <= known + self._tolerance:
            self._follow(implied, seconds)
            return self._release()
        if implied < self._best - self._tolerance:
            self._best, self._best_time = implied, arrival.time
            self._best_place = len(self._held) - 1
        if self._origin is None:
            # The first chunk may be any length: it ends now, and that is all it says.
            ahead = self._implied_origin(self._held[0]) - implied
            if ahead > (SETTLE if self._is_overfull() else _MAX_BACKLOG):
                return self._count_instead()
        return []

    def _is_overfull(self) -> bool:
        return self._held[-1].first - self._held[0].first > _MAX_HELD_SAMPLES

    def _has_settled(self, now: float) -> bool:
        if not self._held:
            return False
        last = self._held[-1]
        if self._is_overfull():
            return True
        if now - last.time < len(last.samples) / self._rate / 2:
            # A burst sweeps through every lateness; only where it ends counts.
            return False
        if self._origin is None and last.time - self._held[0].time >= _GIVE_UP:
            return True
        steady = self._implied_origin(last) <= self._best + self._tolerance
        return last.time - self._best_time >= (SETTLE if steady else _GIVE_UP)

    def _follow(self, implied: float, seconds: float) -> None:
        """Keep the earliest origin of the last few seconds of punctual samples."""
        recent = self._recent
        while recent and recent[0][0] < self._punctual_seconds - _WINDOW:
            recent.popleft()
        while recent and recent[-1][1] >= implied:
            recent.pop()
        self._punctual_seconds += seconds
        recent.append((self._punctual_seconds, implied))
        self._origin = recent[0][1]

    def _release(self) -> list[Placed]:
        held, self._held, self._best = self._held, [], math.inf
        return [Placed(samples, self._lost + first, self._origin) for samples, first, _ in held]

    def _settle(self) -> list[Placed]:
        """Believe the held chunks' lateness, and move them past the samples it stands for."""
        lost = 0
        if self._origin is not None:
            lost = max(1, round((self._best - self._origin) * self._rate))
        split = self._best_place + 1
        self._held, later = self._held[:split], self._held[split:]
        if self._origin is not None and not self._announced and _is_backlog(self._held, later):
            # Nobody can say where in a backlog the drop lies.
            self._held = []
            later = [arrival for arrival in later if arrival.time > self._best_time + TOLERANCE]
        self._lost += lost
        self._announced = False
        self._recent.clear()
        self._follow(self._best - lost / self._rate, 0)
        placed = self._release()
        for arrival in later:
            placed += self._take(arrival)
        return placed

    def _count_instead(self) -> list[Placed]:
        self._played = Count(self._rate, self._next)
        return self._release()


def _is_backlog(early: list[_Arrival], later: list[_Arrival]) -> bool:
    """Whether chunks piled up before the steady ones, as several reads or as one long one."""
    return len(early) > 1 or not later or len(early[0].samples) > 1.5 * len(later[0].samples)
