"""Which of a plan's signals a tone or an emission is. Where several fit, the narrowest does.

- A tone is the signal whose band, or whose frequency and tolerance, it lies in.
- So is an emission of which half lies there.
- An emission also takes the name of a `frequency` in its middle half, but is never ignored for
  it: ignoring a spur must not hide a transmitter on top of it.
"""

import math
from bisect import bisect_right

from primetone.planning._plan import Plan
from primetone.planning._signals import Signal
from primetone.tracking._numbers import around


class KnownSignals:
    def __init__(self, plan: Plan) -> None:
        spans = [
            (*(s.band.edges if s.band else around(plan, s.frequency or 0.0, s.tolerance)), s)
            for s in plan.signals
        ]
        self._spans = sorted(spans, key=lambda span: span[1] - span[0])
        self.names = tuple(dict.fromkeys(s.name for s in plan.signals if s.name and not s.ignore))
        # The signal between each two edges, so that a tone costs one search.
        self._edges = sorted({e for low, high, _ in spans for e in (low, _past(high))})
        self._between: list[Signal | None] = [None] * (len(self._edges) + 1)
        for low, high, signal in reversed(self._spans):
            first, last = bisect_right(self._edges, low), bisect_right(self._edges, _past(high))
            self._between[first:last] = [signal] * (last - first)

    def at(self, frequency: float, width: float = 0.0) -> Signal | None:
        if not width:
            return self._between[bisect_right(self._edges, frequency)]
        bottom, top = frequency - width / 2, frequency + width / 2
        for low, high, signal in self._spans:
            if min(high, top) - max(low, bottom) >= width / 2:
                return signal
            names_middle = signal.band is None and not signal.ignore
            if names_middle and low - width / 4 <= frequency <= high + width / 4:
                return signal
        return None

    def name(self, frequency: float, width: float = 0.0) -> str | None:
        signal = self.at(frequency, width)
        return signal.name if signal else None


def _past(edge: float) -> float:
    return math.nextafter(edge, math.inf)
