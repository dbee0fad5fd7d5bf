"""The search of one frame: take seeds best first, subtract what is placed, and look again.

Blocks take turns to give seeds, since what collides in one stands clear in the next. The search
runs on tapered blocks; the waveforms are then rebuilt once more from the whole ones.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import Whole, scales_up_to
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._aligning import LONGEST_SEARCH, unknown_delays
from primetone.decoding.emissions.search._locating import Brief, Placement, next_placement
from primetone.decoding.emissions.search._marks import TIMES, Marks, mark_region, new_marks
from primetone.decoding.emissions.search._noise import Noise
from primetone.decoding.emissions.search._placing import COPY
from primetone.decoding.emissions.search._rebuilding import Copies, Rebuilt, Stretch, add_part
from primetone.decoding.emissions.search._region import (
    FIRST_VISIT,
    LAST_VISIT,
    LATER_VISIT,
    Region,
    Surroundings,
    extract,
    guard_slices,
)
from primetone.decoding.emissions.search._survey import list_seeds, scales_for
from primetone.jit._binding import named, new_records

_WORK, _WORK_A_SAMPLE = 10_000_000, 20
"""Values that a frame may read from its blocks: about 0.2 s, and more for long blocks."""
_MOST_ROUNDS_A_BLOCK = 6
_FAILURES_TO_SUSPECT = 3
"""Blocks in a row whose seeds found no place, before one block is suspected of being bad."""
_TRIFLE = 0.02
"""Of the energy that is explained. A seed with less that finds no place is put down to that."""
_TRIFLE_OF_ALL = 1e-4
"""The same for all the energy. Subtracting a tone leaves up to that share of it."""
_MOST_VISITS = 3
"""To one region. What is still left of it then is not going to yield."""
_WIDEST_IN_PRIMES, _MOST_VALUES = 8, 1 << 22
"""Of one region, and of all its copies together, which bounds the memory."""
_WIDEST_FAINT = 1 / 10
"""Of a long block. What is faint and wider than that is some source's own noise."""
_TRULY_TAKEN = 0.85
"""Of a wide region's energy, which subtracting it must take from the blocks."""
_HARMLESS_LEAK = 0.05
"""Of a region's energy. If its neighbours' cut-off ends spread more into it, it stays tapered."""
_MOST_LEAKS = 32
_ANYWHERE = 1e15
_NOTHING = np.zeros(0, np.complex64), np.zeros((0, TIMES), np.float32)


class Band(NamedTuple):
    """In bins from the samples' 0 Hz."""

    low: float
    high: float
    votes_needed: int


@lru_cache(maxsize=256)
def _inverses(primes: tuple[int, ...], prime: int) -> Whole:
    return np.array([other != prime and pow(prime, -1, other) for other in primes], np.int64)


class Search:
    def __init__(self, spectra: Aliased, band: Band, noise: Noise) -> None:
        self._spectra, self._band, self._noise = spectra, band, noise
        self._primes: tuple[int, ...] = tuple(spectra.primes.tolist())
        self._ratios: list[float] = spectra.rate_ratios.tolist()
        count, longest = len(self._primes), max(self._primes)
        self._scales, self._known = scales_for(min(self._primes)), unknown_delays(count)
        self._tables = scales_up_to(max(self._scales[-1], min(longest, LONGEST_SEARCH)))
        # Only slow samplers can tell what lies outside the band from its alias inside.
        low, high = (band.low, band.high) if count == 1 else (-_ANYWHERE, _ANYWHERE)
        self._limits = max(low, 0.0) if spectra.real else low, high
        widest = min(_WIDEST_IN_PRIMES * longest, _MOST_VALUES // count)
        self._widest = max(widest, 3 * longest // 2)
        self._most_work = _WORK + _WORK_A_SAMPLE * sum(self._primes)
        self._absences = 0
        """How many blocks may speak against a frequency: none, until that has led nowhere."""
        self.regions: list[Region] = []
        self.missed_tone = 0.0
        """The energy of a seed that may be just a tone that was overlooked."""
        self.unplaced = False
        """Whether most blocks keep a clear seed that no frequency explains."""

    def run(self) -> None:
        columns, idle, failures = self._noise.sound_columns(), 0, 0
        # With less of a block covered, its floor was read well enough from the rest.
        count, crowd = len(self._primes), 0.7 * self._primes[0]
        spare_votes = min(count - self._band.votes_needed, max(count // 6, 1))
        for turn in range(_MOST_ROUNDS_A_BLOCK * len(columns)):
            column = columns[turn % len(columns)]
            if idle == 0 and sum(len(one.rebuilt.spectrum) for one in self.regions) > crowd:
                self._noise.update(column)
            placed, failed = self._take_seeds(column)
            idle, failures = (0, 0) if placed else (idle + 1, failures + failed)
            if failures >= _FAILURES_TO_SUSPECT and self._absences < spare_votes:
                self._absences, idle, failures = spare_votes, 0, 0
            is_spent = self._spectra.work[0] > self._most_work
            self.unplaced = bool(is_spent or 2 * failures > count)
            if is_spent or idle >= len(columns) or idle - failures >= 2:
                break

    def finish(self, whole: Aliased) -> None:
        """Rebuild each waveform with its ends, now that what collides with it is known."""
        self._noise.update()
        for region, leak in zip(self.regions, self._leaks(), strict=True):
            spectra = whole if leak < _HARMLESS_LEAK * region.rebuilt.energy else self._spectra
            anchor, reach = region.rebuilt.anchor, region.with_skirts()
            self._revisit(spectra, region, (anchor - reach, anchor + reach), LAST_VISIT)
        self.regions = [region for region in self.regions if self._holds(region)]

    def _leaks(self) -> list[float]:
        """A signal of power P that the frame cuts off spreads `2 P / (2 pi f)^2` a bin, f away."""
        every = [region.rebuilt for region in self.regions]
        sources = sorted(((one.energy, one.anchor) for one in every), reverse=True)[:_MOST_LEAKS]
        leaks = []
        for one in every:
            own, near, spread = one.anchor, len(one.spectrum) / 2, 0.0
            for energy, anchor in sources:
                away = abs(anchor - own)
                spread += energy / (away * away if away > near else near * near) if away else 0.0
            leaks.append(spread * near / math.pi**2)
        return leaks

    def _around(self, anchor: float, widest: int) -> Surroundings:
        needed, (noise, common, faint) = self._band.votes_needed, self._noise.at(anchor)
        return named(Surroundings, (noise, common, faint, self._known, needed, widest))

    def _holds(self, region: Region) -> bool:
        return region.rebuilt.energy > 0 and region.rebuilt.votes >= self._band.votes_needed

    def _mark(self, marks: Marks, column: int, region: Region, *, is_new: bool) -> None:
        ratio, rebuilt = self._ratios[column], region.rebuilt
        first, anchor = rebuilt.first * ratio, rebuilt.anchor * ratio
        mark_region(marks, first, anchor, region.scale // 2, rebuilt.peaks, is_new)

    def _take_seeds(self, column: int) -> tuple[bool, bool]:
        """Whether anything new was placed, and whether something that matters was not."""
        spectra, primes, levels = self._spectra, self._primes, self._noise.levels
        if len(primes) > 1:
            spectra.values[:, 0] = 0  # where each converter's offset was taken out
        marks = new_marks(primes[column], spectra.real, self._noise.floor(column))
        for region in self.regions:
            self._mark(marks, column, region, is_new=False)
        seeds = list_seeds(spectra, column, self._tables, self._scales, marks)
        inverses = _inverses(primes, primes[column])[: None if len(set(self._ratios)) == 1 else 0]
        brief = Brief(*self._band, self._absences, self._most_work, inverses)
        index, placed, unplaced, haze = 0, False, 0.0, self._noise.haze
        while index < len(seeds):
            copies = new_records(len(primes), COPY)
            found = next_placement(
                spectra,
                self._tables,
                column,
                seeds,
                index,
                marks,
                levels,
                self._known,
                brief,
                copies,
            )
            index, unplaced = found.following, max(unplaced, found.unplaced)
            if not math.isnan(found.anchor) and (new := self._extract(found, copies)):
                self._mark(marks, column, new, is_new=True)
                placed |= new.visits < _MOST_VISITS
            elif self._noise.haze > haze:
                return True, False  # its seeds were chosen over too low a floor
        explained = sum(region.rebuilt.energy for region in self.regions)
        return (
            placed,
            unplaced > self.missed_tone + _TRIFLE * explained + _TRIFLE_OF_ALL * self._noise.total,
        )

    def _extract(self, found: Placement, copies: Copies) -> Region | None:
        # The scale that suits it is one coarser if it is short and wide, and finer if long.
        index = self._scales.index(found.scale) + (found.aspect < 1 / 4) - (found.aspect > 5)
        scale = self._scales[min(max(index, 0), len(self._scales) - 1)]
        reach = found.width / 2 + (guard_slices(scale) + 1) * scale // 2
        wanted = found.anchor - reach, found.anchor + reach
        for region in self.regions:
            if region.rebuilt.first < found.anchor < region.stop:
                # What is left of a region lines up as it did, and it can now be rebuilt better.
                if region.visits >= _MOST_VISITS:
                    return None
                self._revisit(self._spectra, region, wanted, LATER_VISIT)
                break
        else:
            region = Region(self._grow(found, scale, wanted, copies), scale, copies)
            self.regions.append(region)
        if self._holds(region):
            return region
        self.regions.remove(region)
        return None

    def _grow(
        self, found: Placement, scale: int, wanted: tuple[float, float], copies: Copies
    ) -> Rebuilt:
        spectra, prime = self._spectra, self._primes[0]
        stretch = Stretch(
            round(found.anchor - scale / 2), scale, scale, found.anchor, *self._limits
        )
        may_be_haze = found.is_faint and self._noise.can_be_uneven
        widest = int(_WIDEST_FAINT * prime) if may_be_haze else self._widest
        around = self._around(found.anchor, widest)
        placed = copies.tobytes()
        rebuilt = extract(
            spectra, self._tables, stretch, *_NOTHING, wanted, copies, around, FIRST_VISIT
        )
        width = len(rebuilt.spectrum)
        if rebuilt.votes < self._band.votes_needed or width < 0.7 * min(around.widest, prime):
            return rebuilt
        after = spectra.sums.sum(axis=1, dtype=float)
        add_part(spectra, rebuilt.first, rebuilt.anchor, copies, rebuilt.spectrum)
        if may_be_haze:
            self._noise.allow_for_haze()
            return rebuilt._replace(votes=0)
        taken = np.median(spectra.sums.sum(axis=1, dtype=float) - after) / (1 + spectra.real)
        if taken > _TRULY_TAKEN * rebuilt.energy or len(copies) == 1:
            add_part(spectra, rebuilt.first, rebuilt.anchor, copies, -rebuilt.spectrum)
            return rebuilt
        # It grew into its own images, as a short burst can: each block has one a prime away.
        copies[:], around = np.frombuffer(placed, COPY), around._replace(widest=int(0.7 * prime))
        return extract(
            spectra, self._tables, stretch, *_NOTHING, wanted, copies, around, FIRST_VISIT
        )

    def _revisit(
        self, spectra: Aliased, region: Region, wanted: tuple[float, float], visit: int
    ) -> None:
        first, spectrum, peaks, _, anchor = region.rebuilt[:5]
        stretch = Stretch(first, len(spectrum), region.scale, anchor, *self._limits)
        widest, region.visits = self._widest, region.visits + 1
        if len(spectrum) < self._primes[0] and len(self._primes) > 1:
            widest = self._primes[0]  # no images were checked for
        around = self._around(anchor, widest)
        region.rebuilt = extract(
            spectra, self._tables, stretch, spectrum, peaks, wanted, region.copies, around, visit
        )
