"""Cuts a stream of placed samples into frames.

Frames follow one another without a gap until the sample clock has drifted by the leeway. Then one
is placed afresh, and overlaps or parts from its neighbour by that much. No frame spans a jump in
the sample index.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.recordings._sampler import MARGIN


class Cut(NamedTuple):
    frame: int
    samples: NDArray[Any]
    start: float
    """Where in `samples` the frame begins."""
    spoiled: int
    """How many frames just before this one were lost to dropped samples."""


class Framer:
    def __init__(self, length: float, needed: float, slack: int, leeway: float) -> None:
        """Frames start `length` samples apart, and are cut once `needed` samples are there.

        `slack` samples are kept behind the next frame, in case its start moves back. `leeway` is
        in frames.
        """
        self._length, self._needed, self._slack = length, needed, slack + MARGIN
        self._chunks: deque[NDArray[Any]] = deque()
        self._low = self._high = 0
        self._zero, self._leeway = math.inf, leeway
        self._next: int | None = None
        self._spoiled = 0

    @property
    def leftover(self) -> int:
        """How many samples of an unfinished frame are held."""
        return 0 if self._next is None else max(0, round(self._high - self._start(self._next)))

    def renumber(self) -> None:
        """The clock was set: go on from whichever frame comes next, with no loss counted."""
        self._next = None

    def add(self, samples: NDArray[Any], first: int, zero: float) -> Iterator[Cut]:
        """Take samples from index `first` on; index 0 lies `zero` frames after frame 0 starts."""
        if first != self._high:
            yield from self.finish()
            self._chunks.clear()
            self._low = first
        self._chunks.append(samples)
        if abs(zero - self._zero) <= self._leeway:
            zero = self._zero
        self._high, self._zero = first + len(samples), zero
        earliest = math.ceil(zero + (self._low - 0.5) / self._length)
        if self._next is None:
            self._next = math.ceil(zero + (first - 0.5) / self._length)
        elif self._next < earliest:
            self._spoiled += earliest - self._next
            self._next = earliest
        yield from self._cut(self._needed)

    def finish(self) -> Iterator[Cut]:
        """No more samples follow on from these, so stop waiting for a margin."""
        return self._cut(min(self._needed, math.ceil(self._length)))

    def _start(self, frame: int) -> float:
        return (frame - self._zero) * self._length

    def _cut(self, needed: float) -> Iterator[Cut]:
        if self._next is None:
            return
        joined = None
        while (start := self._start(self._next)) + needed < self._high + 0.5:
            joined = np.concatenate(self._chunks) if joined is None else joined
            spoiled, self._spoiled = self._spoiled, 0
            self._next += 1
            yield Cut(self._next - 1, joined, start - self._low, spoiled)
        while self._chunks and self._low + len(self._chunks[0]) <= start - self._slack:
            self._low += len(self._chunks.popleft())
