"""A stretch of the band that holds signal: its waveform, and each block's copy of it."""

import math
from typing import Any, NamedTuple

from primetone.decoding.emissions._cells import Floats, scale_of
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._aligning import MAX_SKEW, NodeDelays, lags_for
from primetone.decoding.emissions.search._rebuilding import (
    Copies,
    Rebuilt,
    Stretch,
    add_copies,
    rebuild,
)

_MOST_GROWTH = 10
"""Steps, each of which can at least double the width."""
_DEPTH = 1e-4
"""A region ends where its skirts fall to this share of its peak power, if not into the noise."""
_TAILS = 0.015
"""Of the energy. A waveform with more in its tails has sharp edges, and so has skirts."""
_SKIRT_REACH = 9.0
"""Standard deviations of frequency. Sharp keying leaves under 1% of its energy beyond."""


class Surroundings(NamedTuple):
    """What rebuilding needs to know of the frame."""

    noise: Floats
    """In a bin of each block."""
    common: float
    """Further noise that is the same in every block, since it comes with the signal."""
    known: NodeDelays
    low: float
    """With `high`, the bins that may hold signal."""
    high: float
    widest: int


def _guard_slices(scale: int) -> int:
    """How many quiet slices end a region. A keyed signal's spectrum has nulls to be crossed."""
    return {16: 3, 64: 2}.get(scale, 1)


class Region:
    """Frequencies are in bins, and times in frames."""

    rebuilt: Rebuilt

    def __init__(self, anchor: float, width: int, scale: int, copies: Copies, votes: int) -> None:
        self.hop = scale // 2
        self.width = (math.ceil(width / self.hop) + 2 * _guard_slices(scale)) * self.hop
        self.first = round(anchor) - self.width // 2
        self.anchor, self.copies, self.votes = anchor, copies, votes
        self.visits = 1

    def add_to(self, spectra: Aliased, sign: float, *part: Any) -> None:
        """Add its waveform to every block; or a part of it, given by a first bin and a spectrum."""
        first, spectrum = part or (self.first, self.rebuilt.spectrum)
        add_copies(spectra, first, self.anchor, self.copies, spectrum, sign)

    def cover(self, low: float, high: float, around: Surroundings) -> None:
        """Widen it by whole slices. Its waveform must then be rebuilt."""
        hop, room = self.hop, max(around.widest - self.width, 0) / 2
        down = min(self.first - max(low, around.low - hop), room)
        up = min(min(high, around.high + hop) - self.first - self.width, room)
        down, up = max(math.ceil(down / hop), 0) * hop, max(math.ceil(up / hop), 0) * hop
        self.first, self.width = self.first - down, self.width + down + up

    def grow(self, spectra: Aliased, around: Surroundings) -> None:
        """Rebuild and widen it until it ends in quiet slices, then trim it to its signal."""
        hop, faint = self.hop, 1.5 * around.noise.min() + 4 * around.common
        for step in range(_MOST_GROWTH + 1):
            peaks = self._rebuild(spectra, around, last=False).peaks
            top = peaks.max()
            if top == 0 or self.votes == 0:
                return
            # What is fainter than one block's noise is left, unless all of it is that faint.
            limit = max(min(faint, 0.2 * top), _DEPTH * top)
            guard = max(_guard_slices(2 * hop), len(peaks) // 10)
            down, up = (self._more(ends.max() / limit) for ends in (peaks[:guard], peaks[-guard:]))
            width = self.width
            if step < _MOST_GROWTH and (down or up):
                self.cover(self.first - down, self.first + width + up, around)
            if self.width == width:
                break
        strong = peaks.nonzero()[0]
        first, stop = max(int(strong[0]) - 1, 0), min(int(strong[-1]) + 2, len(peaks))
        self.first, self.width = self.first + first * hop, (stop - first + 1) * hop
        spectrum = self.rebuilt.spectrum[first * hop : (stop + 1) * hop]
        self.rebuilt = Rebuilt(spectrum, peaks[first:stop], *self.rebuilt[2:])

    def finish(self, spectra: Aliased, around: Surroundings) -> None:
        """Rebuild it from blocks that hold nothing else, with its faint skirts."""
        self.add_to(spectra, 1.0)
        if self.rebuilt.tails > _TAILS:
            reach = max(_SKIRT_REACH * self.rebuilt.deviation, min(0.75 * self.width, 400))
            self.cover(self.anchor - reach, self.anchor + reach, around)
        self._rebuild(spectra, around, last=True)
        self.add_to(spectra, -1.0)

    def _more(self, excess: float) -> float:
        """How far to widen an end that is so many times too strong, if it falls as 1 / f^2."""
        if excess <= 1:
            return 0
        return min(max(math.sqrt(excess) - 1, 1), 3) * self.width / 2

    def _rebuild(self, spectra: Aliased, around: Surroundings, *, last: bool) -> Rebuilt:
        lags = lags_for(self.width, MAX_SKEW * (self.votes < len(self.copies)))
        stretch = Stretch(self.first, self.width, self.anchor, around.low, around.high)
        scale = scale_of(2 * self.hop)
        self.rebuilt = rebuild(spectra, stretch, self.copies, scale, lags, *around[:3], last)
        if self.rebuilt.energy > 0:
            self.anchor, self.votes = self.rebuilt.anchor, self.rebuilt.votes
        return self.rebuilt
