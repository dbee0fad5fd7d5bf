"""A stretch of the band that holds signal: growing it, and taking it from the blocks."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import FINEST, Floats, Powers, Scales, Values
from primetone.decoding.emissions.search._aliased import FINE_HOP, Aliased
from primetone.decoding.emissions.search._aligning import NodeDelays
from primetone.decoding.emissions.search._rebuilding import (
    Copies,
    Rebuilt,
    Stretch,
    add_copies,
    learn_delays,
    rebuild,
)
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel

FIRST_VISIT, LATER_VISIT, LAST_VISIT = range(3)

_MOST_GROWTH = 10
"""Steps, each of which can at least double the width."""
_SEARCH_DEPTH, _LAST_DEPTH = 3e-3, 1e-4
"""A region ends where its skirts fall to this share of its peak power, if not into the noise.
What is left of them hardly hinders the search, so they are followed further only at the end."""
_WIDEST_GAP, _NARROWEST_GAP, _COMB_DEPTH = 1 / 64, 100, 1e-3
"""Between the lines of one comb, as a share of a block, if that is so many bins; and their least
energy against the strongest's. In a shorter block the guard slices cross most gaps."""
_LINE_POWER = 2.0  # times what is faint: the mean of so few bins varies more than a peak does
_MANY_SLICES = 8
"""In an end. With so many, their mean is a better guide than one that collided."""
_PEDESTAL_WIDTH, _PEDESTAL_DEPTH, _FLAT = 1024, 1 / 30, 0.6
"""Bins, a share of the peak, and the end's power over that of the next quarter in. An end that is
so low and so flat is noise that came with the signal: a skirt would have fallen to a quarter."""
_TAILS = 0.015
"""Of the energy. A waveform with more in its tails has sharp edges, and so has skirts."""
_SHOWS_TAILS = 3000.0
"""Times the noise in a bin. With less energy, the tails are too faint to show cell by cell."""
_MOST_SKIRT = 1500
"""Bins that the last visit may add to an end, with an eighth of the width. It bounds the cost."""
_SKIRT_REACH = 9.0
"""Standard deviations of frequency. Sharp keying leaves under 1% of its energy beyond."""


class Surroundings(NamedTuple):
    """What rebuilding needs to know of the frame."""

    noise: Floats
    """In a bin of each block."""
    common: float
    """Further noise that is the same in every block, since it comes with the signal."""
    faint: float
    """The peak power under which a skirt is not followed."""
    known: NodeDelays
    votes_needed: int
    widest: int


@dataclass(slots=True, eq=False)
class Region:
    """Frequencies are in bins, and times in frames."""

    rebuilt: Rebuilt
    scale: int
    copies: Copies
    visits: int = 1

    @property
    def stop(self) -> int:
        return self.rebuilt.first + len(self.rebuilt.spectrum)

    def with_skirts(self) -> float:
        """How far each way from its anchor the last rebuilding should reach."""
        rebuilt = self.rebuilt
        has_skirts = rebuilt.tails > _TAILS or rebuilt.energy < _SHOWS_TAILS * rebuilt.noise
        return _SKIRT_REACH * rebuilt.deviation if has_skirts else 0.0


@inner(inline=True)
def guard_slices(scale: int) -> int:
    """How many quiet slices end a region. A keyed signal's spectrum has nulls to be crossed."""
    return 3 if scale == FINEST else 2 if scale == 4 * FINEST else 1


@always_alike
@kernel()
def extract(
    spectra: Aliased,
    tables: Scales,
    stretch: Stretch,
    before: Values,
    peaks: Powers,
    wanted: tuple[float, float],
    copies: Copies,
    around: Surroundings,
    visit: int,
) -> Rebuilt:
    """Rebuild a waveform over at least the `wanted` bins, and subtract it if it has the votes.

    What was subtracted of it `before`, with its `peaks`, is first put back.
    """
    if visit != FIRST_VISIT:
        add_copies(spectra, stretch.first, stretch.anchor, copies, before, 1.0)
    down, up = stretch.first - wanted[0], wanted[1] - stretch.first - stretch.width
    if visit == FIRST_VISIT:
        lowest, highest = _lines_around(spectra, stretch, copies, around)
        down, up = (
            max(down, stretch.first - lowest),
            max(up, highest - stretch.first - stretch.width),
        )
    if visit == LAST_VISIT:
        further = _shortfall(peaks, stretch, around, _LAST_DEPTH)
        most = _MOST_SKIRT + stretch.width / 8
        down, up = min(max(down, further[0]), most), min(max(up, further[1]), most)
    for _ in range(_MOST_GROWTH):
        stretch, is_last = _widened(stretch, down, up, around.widest), visit == LAST_VISIT
        rebuilt = rebuild(
            spectra, stretch, copies, tables, around.noise, around.common, around.known, is_last
        )
        if rebuilt.energy == 0 or rebuilt.votes == 0:
            return rebuilt
        stretch = Stretch(
            stretch.first, stretch.width, stretch.scale, rebuilt.anchor, stretch.low, stretch.high
        )
        down, up = _shortfall(rebuilt.peaks, stretch, around, _SEARCH_DEPTH)
        if is_last or _widened(stretch, down, up, around.widest).width == stretch.width:
            break
    rebuilt = _trimmed(rebuilt, stretch.scale // 2)
    if rebuilt.votes >= around.votes_needed:
        add_copies(spectra, rebuilt.first, rebuilt.anchor, copies, rebuilt.spectrum, -1.0)
        if visit == FIRST_VISIT:
            learn_delays(copies, around.known)
    return rebuilt


@inner()
def _least_energy(spectra: Aliased, copies: Copies, frequency: float) -> float:
    """In the few bins at a frequency, in the block that has least."""
    least = math.inf
    for column in range(len(copies)):
        if copies[column].voted:
            position = math.floor(frequency * spectra.rate_ratios[column]) % spectra.primes[column]
            sums = spectra.sums[column]
            # Blocks group their bins differently, so a line may be in the group on either side.
            near = (position + FINE_HOP // 2) // FINE_HOP
            least = min(least, max(sums[min(near, len(sums) - 1)], sums[max(near - 1, 0)]))
    return least


@inner()
def _lines_around(
    spectra: Aliased, stretch: Stretch, copies: Copies, around: Surroundings
) -> tuple[float, float]:
    """How far the lines that every block has go on. A train of pulses is a comb of them."""
    top = 0.0
    for step in range(-4, 5):
        top = max(top, _least_energy(spectra, copies, stretch.anchor + step * FINE_HOP))
    gap = spectra.primes[0] * _WIDEST_GAP
    furthest = min(around.widest, spectra.primes[0]) / 2 if gap > _NARROWEST_GAP else 0
    lowest = highest = stretch.anchor
    for side in (-1, 1):
        last = away = 0.0
        while (
            away < min(last + gap, furthest)
            and stretch.low < stretch.anchor + side * away < stretch.high
        ):
            energy = _least_energy(spectra, copies, stretch.anchor + side * away)
            last = (
                away
                if energy > max(_COMB_DEPTH * top, FINE_HOP * _LINE_POWER * around.faint)
                else last
            )
            away += FINE_HOP
        reach = stretch.anchor + side * (last + 2 * stretch.scale * (last > 0))
        lowest, highest = min(lowest, reach), max(highest, reach)
    return lowest, highest


@inner()
def _widened(stretch: Stretch, down: float, up: float, widest: int) -> Stretch:
    """By whole slices, and no further than the band and the memory allow."""
    hop, room = stretch.scale // 2, max(widest - stretch.width, 0) / 2
    down = min(down, stretch.first - stretch.low + hop, room)
    up = min(up, stretch.high + hop - stretch.first - stretch.width, room)
    below, above = max(math.ceil(down / hop), 0) * hop, max(math.ceil(up / hop), 0) * hop
    first, width = stretch.first - below, stretch.width + below + above
    return Stretch(first, width, stretch.scale, stretch.anchor, stretch.low, stretch.high)


@inner()
def _highest(peaks: Powers) -> tuple[float, float]:
    """The greatest, and the mean, of each slice's peak."""
    top, total = 0.0, 0.0
    for row in peaks:
        highest = np.float32(0)
        for power in row:
            highest = power if power > highest else highest
        top, total = max(top, float(highest)), total + float(highest)
    return top, total / max(len(peaks), 1)


@inner()
def _shortfall(
    peaks: Powers, stretch: Stretch, around: Surroundings, depth: float
) -> tuple[float, float]:
    """By how many bins each end falls short, if the power there goes on falling as 1 / f^2."""
    top, faint, count = _highest(peaks)[0], around.faint, len(peaks)
    # What is fainter than one block's noise is left, unless all of it is that faint.
    limit, guard = (
        max(min(faint, 0.2 * top), depth * top, 1e-300),
        max(guard_slices(stretch.scale), count // 10),
    )
    down = up = 0.0
    for is_up in (False, True):
        highest, mean = _highest(peaks[max(count - guard, 0) :] if is_up else peaks[:guard])
        excess = (highest if guard < _MANY_SLICES else 2 * mean) / limit
        quarter = count // 4
        outer = _highest(peaks[count - quarter // 2 :] if is_up else peaks[: quarter // 2])[1]
        inside = _highest(
            peaks[count - quarter - quarter // 2 : count - quarter]
            if is_up
            else peaks[quarter : quarter + quarter // 2]
        )[1]
        is_pedestal = (
            _FLAT * inside < outer < _PEDESTAL_DEPTH * top and stretch.width > _PEDESTAL_WIDTH
        )
        if excess > 1 and not is_pedestal:
            more = min(max(math.sqrt(excess) - 1, 1), 4) * stretch.width / 2
            down, up = (down, more) if is_up else (more, up)
    return down, up


@inner(allocates=True)
def _trimmed(rebuilt: Rebuilt, hop: int) -> Rebuilt:
    """Without the slices at its ends that hold nothing, but for those that show it has ended."""
    spectrum, first, stop = rebuilt.spectrum, 0, len(rebuilt.peaks)
    while first + 1 < stop and spectrum[(first + 1) * hop] == 0:
        first += 1
    while first + 1 < stop and spectrum[stop * hop] == 0:
        stop -= 1
    guard = guard_slices(2 * hop) - 1
    first, stop = max(first - guard, 0), min(stop + guard, len(rebuilt.peaks))
    return Rebuilt(
        rebuilt.first + first * hop,
        spectrum[first * hop : (stop + 1) * hop],
        rebuilt.peaks[first:stop],
        rebuilt.energy,
        rebuilt.anchor,
        rebuilt.deviation,
        rebuilt.tails,
        rebuilt.votes,
        rebuilt.noise,
    )
