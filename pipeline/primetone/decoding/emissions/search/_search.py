"""The search of one frame: take seeds best first, subtract what is placed, and look again.

Blocks take turns to give seeds, since what collides in one stands clear in the next. The search
runs on tapered blocks; the waveforms are then rebuilt once more from the whole ones.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Floats, scale_of
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._aligning import unknown_delays
from primetone.decoding.emissions.search._locating import Band, Locator
from primetone.decoding.emissions.search._marks import mark_region, next_seed, touch
from primetone.decoding.emissions.search._noise import Noise
from primetone.decoding.emissions.search._rebuilding import learn_delays
from primetone.decoding.emissions.search._region import Region, Surroundings
from primetone.decoding.emissions.search._survey import Threshold, list_seeds, scales_for
from primetone.decoding.emissions.search._template import Template, cut_template

_WORK, _WORK_A_SAMPLE = 10_000_000, 20
"""Values that a frame may read from its blocks: about 0.2 s, and more for long blocks."""
_MOST_SEEDS = 400
_MOST_ROUNDS_A_BLOCK = 6
_FAILURES_TO_SUSPECT = 3
"""Blocks in a row whose seeds found no place, before one block is suspected of being bad."""
_TRIFLE = 0.005
"""Of the energy that is explained. A seed with less that finds no place is put down to that."""
_TOO_COARSE = 20.0
"""A template's aspect, past which its cells are far shorter and wider than its signal needs."""
_MOST_VISITS = 3
"""To one region. What is still left of it then is not going to yield."""
_WIDEST_IN_PRIMES, _MOST_VALUES = 8, 1 << 22
"""Of one region, and of all its copies together, which bounds the memory."""
_HARMLESS_LEAK = 0.05
"""Of a region's energy. If its neighbours' cut-off ends spread more into it, it stays tapered."""
_ANYWHERE = 1e15


class Search:
    def __init__(self, spectra: Aliased, band: Band, noise: Noise) -> None:
        self._spectra, self._band, self._noise = spectra, band, noise
        self._primes: list[int] = spectra.primes.tolist()
        count, longest = len(self._primes), max(self._primes)
        self._scales, self._known = scales_for(min(self._primes)), unknown_delays(count)
        self._locator = Locator(spectra, band, noise.levels, self._known)
        # Only slow samplers can tell what lies outside the band from its alias inside.
        low, high = (band.low, band.high) if count == 1 else (-_ANYWHERE, _ANYWHERE)
        widest = max(min(_WIDEST_IN_PRIMES * longest, _MOST_VALUES // count), 3 * longest // 2)
        self._limits = max(low, 0.0) if spectra.real else low, high, widest
        self._work = _WORK + _WORK_A_SAMPLE * sum(self._primes)
        self._seeds_left, self._explained = _MOST_SEEDS, 0.0
        self.regions: list[Region] = []
        self.unplaced = False
        """Whether most blocks keep a clear seed that no frequency explains."""

    def run(self) -> None:
        columns, idle, failures = self._noise.sound_columns(), 0, 0
        for turn in range(_MOST_ROUNDS_A_BLOCK * len(columns)):
            column = columns[turn % len(columns)]
            if self.regions and idle == 0:
                self._noise.update(column)
            placed, failed = self._take_seeds(column)
            idle, failures = (0, 0) if placed else (idle + 1, failures + failed)
            if failures >= _FAILURES_TO_SUSPECT and self._locator.suspect_a_block():
                idle, failures = 0, 0
            if self._is_spent() or idle >= len(columns) or idle - failures >= 2:
                break
        self.unplaced = self._is_spent() or 2 * failures > len(self._primes)

    def finish(self, whole: Aliased) -> None:
        """Rebuild each waveform with its ends, now that what collides with it is known."""
        self._noise.update()
        for region, leak in zip(self.regions, self._leaks().tolist(), strict=True):
            is_safe = leak < _HARMLESS_LEAK * region.rebuilt.energy
            region.finish(whole if is_safe else self._spectra, self._around(region))
        self.regions = [region for region in self.regions if self._holds(region)]

    def _leaks(self) -> Floats:
        """A signal of power P that the frame cuts off spreads `2 P / (2 pi f)^2` a bin, f away."""
        anchors, widths, energies = np.array(
            [(region.anchor, region.width, region.rebuilt.energy) for region in self.regions]
        ).T
        distances = np.maximum(abs(anchors[:, None] - anchors), widths / 2)
        np.fill_diagonal(distances, np.inf)
        leaks: Floats = widths * (2 / (2 * np.pi * distances) ** 2 @ energies)
        return leaks

    def _around(self, region: Region) -> Surroundings:
        return Surroundings(*self._noise.at(region.anchor), self._known, *self._limits)

    def _is_spent(self) -> bool:
        return self._seeds_left <= 0 or self._spectra.work[0] > self._work

    def _holds(self, region: Region) -> bool:
        return region.rebuilt.energy > 0 and region.votes >= self._band.votes_needed

    def _threshold(self, column: int) -> Threshold:
        floor, ratio = self._noise.floor(column), self._spectra.rate_ratios[column]
        over = Threshold(floor, *np.zeros((2, len(floor)), np.float32))
        for one in self.regions:
            where = one.first * ratio, one.anchor * ratio, one.hop
            mark_region(over, self._primes[column], self._spectra.real, *where, one.rebuilt.peaks)
        return over

    def _take_seeds(self, column: int) -> tuple[bool, bool]:
        """Whether anything new was placed, and whether something that matters was not."""
        spectra, prime, placed, failed = self._spectra, self._primes[column], False, False
        if len(self._primes) > 1:
            spectra.values[:, 0] = 0  # where each converter's offset was taken out
        over = self._threshold(column)
        seeds, touched = (
            list_seeds(spectra, column, self._scales, over),
            np.zeros(len(over.floor), bool),
        )
        index = next_seed(seeds, 0, touched, prime)
        while index < len(seeds) and not self._is_spent():
            self._seeds_left -= 1
            _, scale, position, _, level, is_clear = seeds[index].item()
            noise = float(over.floor[min(int(position) * 2 // FINEST, len(over.floor) - 1)])
            template = cut_template(spectra, column, seeds, index, scale_of(scale), noise)
            # A finer seed will show one that is too coarse, with fewer neighbours.
            if template.aspect <= _TOO_COARSE or scale == FINEST:
                reach = scale // 4 << (level - 1)
                touch(touched, prime, spectra.real, position - reach, 2 * reach)
                touch(touched, prime, spectra.real, float(template.start), len(template.spectrum))
                work_left = self._work - int(spectra.work[0])
                found = self._locator.locate(column, position, template, is_clear, work_left)
                region = found and self._extract(*found, template)
                if region:
                    first = region.first * spectra.rate_ratios[column]
                    touch(touched, prime, spectra.real, first, region.width)
                    placed |= region.visits < _MOST_VISITS
                failed |= is_clear and not found and template.signal > _TRIFLE * self._explained
            index = next_seed(seeds, index + 1, touched, prime)
        return placed, failed

    def _extract(
        self, anchor: float, copies: NDArray[Any], votes: int, template: Template
    ) -> Region | None:
        # The scale that suits it is one coarser if it is short and wide, and finer if long.
        step = (template.aspect < 1 / 4) - (template.aspect > 5)
        index = min(max(self._scales.index(len(template.times)) + step, 0), len(self._scales) - 1)
        region = Region(anchor, len(template.spectrum), self._scales[index], copies, votes)
        spectra, around = self._spectra, self._around(region)
        for earlier in self.regions:
            if earlier.first < anchor < earlier.first + earlier.width:
                # What is left of a region lines up as it did, and it can now be rebuilt better.
                if earlier.visits >= _MOST_VISITS:
                    return None
                self.regions.remove(earlier)
                self._explained -= earlier.rebuilt.energy
                earlier.add_to(spectra, 1.0)
                earlier.cover(region.first, region.first + region.width, around)
                region, earlier.visits = earlier, earlier.visits + 1
                break
        region.grow(spectra, around)
        if not self._holds(region):
            return None
        region.add_to(spectra, -1.0)
        self.regions.append(region)
        self._explained += region.rebuilt.energy
        if region.visits == 1:
            learn_delays(region.copies, self._known)
        return region
