"""The decoder for plans with emissions: the tones' engine, with the search for all else around it.

1. The tones are looked for hastily, since their search would labour over a modulated signal.
2. If one block without them is only noise, that is the answer.
3. Otherwise emissions are found, and the tones are looked for again in the blocks without them.
"""

import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from primetone.decoding._engine import Learner
from primetone.decoding._estimate import Estimate
from primetone.decoding._first_look import FirstLook, ToneFinder
from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.emissions._cells import Values
from primetone.decoding.emissions._finding import MANY_TONES, Found, find_emissions
from primetone.decoding.emissions._reporting import toneless, with_emissions
from primetone.decoding.emissions._steady import Rest, Sinusoids, without_tones
from primetone.decoding.emissions.search._aliased import empty_spectra
from primetone.decoding.emissions.search._floor import least_noise
from primetone.decoding.emissions.search._loading import load_tapered, with_ends, without_spectrum
from primetone.decoding.emissions.search._search import Band
from primetone.planning._capacity import blocks_needed, searched_bins
from primetone.planning._plan import Plan, band_bins

UNPLACED = (
    "the blocks hold energy that no frequency explains: a click, a sweep through everything, a "
    "signal outside the band, or more at once than these rates can tell apart. Faster nodes help"
)
_SHORTEST_BLOCK = 96
"""Samples. A shorter block has no room for a box of cells beside its noise."""
_FEW_LOOKS, _TONE_SHARE = 150.0, 0.55
"""What is left of a tone that collides has fewer bins times frames than this. The tone has at
least that share of its energy, which a carrier that is half off has not."""
_MOSTLY, _WHOLLY = 0.95, 0.998
"""Of the energy. The crests of modulated signals explain less; a tone over one leaves more."""
_PACKED_TONES = 0.03
"""To a bin. The patient search then misses a tone now and then, too."""
_LASTS, _TONE_WIDTH, _FEW_LINES = 0.8, 16.0, 2
"""Frames, bins and lines. A tone is rebuilt as long and as narrow, and shows with one neighbour at
most. A keyed carrier has many crests."""
_PLAIN, _PLAIN_SHARE = 300.0, 0.05
"""Times the noise in a bin, and of the strongest line. A wider part with more energy is no tone."""
_SCRAP_OF_TONE = 4.0
"""A tone's energy over a part's. The tones' window reads a burst up to 2.5 times too high."""


class EmissionsEngine:
    def __init__(self, plan: Plan, tones: ToneFinder, *, regions_only: bool) -> None:
        self._plan, self._tones, self._regions_only = plan, tones, regions_only
        self.transform = tones.transform
        needed = blocks_needed(plan.primes, searched_bins(plan)) if len(plan.primes) > 1 else 1
        low, high = band_bins(plan)
        self._band = Band(float(low), float(high), needed)
        self._looked_twice = False
        """In the last frame. It changes no result."""
        # The tones' engine is told between its solves how hard to try.
        self._lock = threading.Lock()

    @property
    def stateless(self) -> bool:
        return self._tones.stateless

    @property
    def averaged(self) -> Mapping[int, deque[NDArray[np.float32]]]:
        return cast(Learner, self._tones).averaged

    def learned(self) -> bytes:
        return cast(Learner, self._tones).learned()

    def recall(self, learned: bytes) -> None:
        cast(Learner, self._tones).recall(learned)

    def warm_up(self) -> None:
        from primetone.decoding.emissions._rehearsal import rehearse

        self._tones.warm_up()
        rehearse()
        if len(primes := list(self._plan.primes)) > 1:  # their tables take as long as a few frames
            spectra = empty_spectra(
                primes, np.ones(len(primes)), np.zeros(len(primes)), self._plan.samples == "real"
            )
            silence = [np.zeros(prime, np.complex64) for prime in primes]
            load_tapered(spectra, silence)
            with_ends(spectra, silence, None)

    def solve(self, spectra: Sequence[BlockSpectrum], *, final: bool) -> Estimate:
        with self._lock:
            if len(spectra) < self._band.votes_needed or min(self._plan.primes) < _SHORTEST_BLOCK:
                return self._tones.solve(spectra, final=final)
            return self._solve(sorted(spectra, key=lambda spectrum: spectrum.prime), final)

    def _solve(self, spectra: list[BlockSpectrum], final: bool) -> Estimate:
        if self._looked_twice:
            for spectrum in spectra:
                spectrum.check()  # which keeps its points for the second look
        look, self._looked_twice = self._tones.first_look(spectra), False
        tones = Sinusoids(look.frequencies, look.positions, look.coefficients)
        if look.is_complete and look.all_clean and self._is_all(tones, look, spectra):
            return look.estimate if self.stateless else self._tones.solve(spectra, final=final)
        rests = [without_tones(one.given, tones, column) for column, one in enumerate(spectra)]
        total = self._energy(spectra[look.typical])
        primes = [spectrum.prime for spectrum in spectra]
        aliased = empty_spectra(primes, look.rate_ratios, look.slack, spectra[0].real)
        findings = find_emissions(
            rests, aliased, tones, self._band, total, regions_only=self._regions_only
        )
        if self._are_tones(findings.emissions, look, spectra):
            return self._tones.solve(spectra, final=final)
        if findings.subtracted is not None and findings.emissions:
            if findings.may_hold_tones or not self.stateless or len(spectra) == 1:
                cleaned = list(map(self._without, spectra, findings.subtracted))
                remaining, self._looked_twice = self._tones.second_look(cleaned, final=final), True
            else:
                remaining = toneless(self._plan, spectra, findings)
            estimate = with_emissions(self._plan, spectra, look, remaining, findings, total)
        elif look.is_complete and self.stateless:
            estimate = look.estimate
        elif findings.unplaced:
            estimate = self._tones.second_look(spectra, final=final)
        else:
            estimate = self._tones.solve(spectra, final=final)
        is_swept = (
            findings.subtracted is None and 2 * sum(map(Rest.is_too_even, rests)) > len(rests) > 1
        )
        if (findings.unplaced or is_swept) and estimate.status != "insufficient":
            is_news = estimate.status != "crowded" or estimate.note is None
            return replace(estimate, status="crowded", note=UNPLACED if is_news else estimate.note)
        return estimate

    def _is_all(self, tones: Sinusoids, look: FirstLook, spectra: list[BlockSpectrum]) -> bool:
        """Whether a block has only noise beside the tones. Where many collide, and so leave
        something in one block of five, another has a say."""
        least = least_noise(float(look.estimate.amplitudes @ look.estimate.amplitudes))
        if without_tones(spectra[look.typical].given, tones, look.typical).is_only_noise(least):
            return True
        other = (look.typical + 1) % len(spectra)
        if len(tones.frequencies) < MANY_TONES or not tones.coefficients[:, other].all():
            return False
        return without_tones(spectra[other].given, tones, other).is_only_noise(least)

    def _are_tones(self, found: list[Found], look: FirstLook, spectra: list[BlockSpectrum]) -> bool:
        """Whether the patient search has a steady tone for each. One that the hasty search
        missed, or that has a neighbour in most blocks, is rebuilt as if it faded."""
        parts = [one.part for one in found]
        if not parts or len(look.frequencies) < MANY_TONES // 2:
            return False
        clean = np.count_nonzero(look.coefficients.any(axis=1))
        if clean < MANY_TONES + len(parts) and look.estimate.explained < _MOSTLY:
            return False
        if any(part.width * part.duration > _FEW_LOOKS for part in parts):
            return False
        least = _PLAIN_SHARE * look.estimate.amplitudes[0] ** 2
        for one in found:  # spares the patient search, which labours over a plain emission
            if one.part.width > _TONE_WIDTH and one.part.energy > max(least, _PLAIN * one.noise):
                return False
        steady = self._tones.solve(spectra, final=False)
        bins = (steady.frequencies - self._plan.center) / self._plan.resolution
        inside = np.array([(part.low < bins) & (bins < part.high) for part in parts])
        # The skirts of a keyed burst are full of lines too.
        near = [(part.first < bins) & (bins < part.first + len(part.power)) for part in parts]
        elsewhere = np.count_nonzero(~np.any(near, axis=0))
        energies = [part.energy for part in parts]
        shares = (inside * steady.amplitudes**2).max(axis=1, initial=0) / energies
        is_packed = elsewhere > _PACKED_TONES * spectra[0].prime and steady.status == "ok"
        for part, share, lines in zip(parts, shares, inside.sum(axis=1), strict=True):
            # The tones' window is shut at the frame's ends, so a line there is not the part's.
            is_scrap = share > _SCRAP_OF_TONE or min(part.stop, 1 - part.start) < 1 - _LASTS
            if not is_scrap and (part.duration < _LASTS or lines > _FEW_LINES):
                return False
            if share < _TONE_SHARE and not (is_packed and part.width < _TONE_WIDTH):
                return False
        if is_packed or elsewhere < MANY_TONES // 2:
            return bool(is_packed)
        is_all = steady.status != "crowded" and steady.explained > _WHOLLY
        return bool(is_all or (elsewhere >= MANY_TONES and shares.max() < 1 / _TONE_SHARE))

    def _energy(self, spectrum: BlockSpectrum) -> float:
        """On the scale of a tone's squared amplitude."""
        power = float(np.vdot(spectrum.given, spectrum.given).real) / spectrum.prime
        return power * (2 if spectrum.real else 1)

    def _without(self, spectrum: BlockSpectrum, emissions: Values) -> BlockSpectrum:
        """Only its points change, which is all that the tones' search reads."""
        points = without_spectrum(spectrum.points, emissions[: spectrum.prime])
        return structs.replace(spectrum, known_points=points)
