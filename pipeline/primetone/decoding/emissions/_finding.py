"""From the blocks of one frame, less their steady tones, to its emissions.

The search gives regions. Each has its tones put back, is parted from those that are truly steady,
and is cut into parts. Parts that the blocks do not bear out are dropped, and the rest joined.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import Powers, Values
from primetone.decoding.emissions._steady import Rest, Sinusoids
from primetone.decoding.emissions.measuring._joining import belong_together
from primetone.decoding.emissions.measuring._lines import Line, separate_lines, sinusoids
from primetone.decoding.emissions.measuring._part import Part
from primetone.decoding.emissions.measuring._splitting import split
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._loading import TAPER, ends_of, load_tapered
from primetone.decoding.emissions.search._locating import Band
from primetone.decoding.emissions.search._noise import Noise
from primetone.decoding.emissions.search._rebuilding import shown_by
from primetone.decoding.emissions.search._region import Region
from primetone.decoding.emissions.search._search import Search

_MAIN_SHARE, _SCRAP_SHARE = 0.5, 0.03
"""Of a region's energy. The region's votes hold for its main part; a scrap at the frame's very
ends is what nodes that start apart leave there."""
_BESIDE_TONES = 3e-3
"""Of the energy of the steady tones within it. A part with less is their phase noise."""
_LEAST_EXCESS = 30.0
"""Times the noise in a bin, which a part must hold beyond six deviations of its own noise."""


class Found(NamedTuple):
    part: Part
    region: Region
    """Its gains and delays hold for the part."""
    noise: float
    """In a bin of one block, there."""
    voted: NDArray[np.bool_]


class Findings(NamedTuple):
    emissions: list[Found]
    """Strongest first."""
    lines: list[Line]
    """Of every region, the steady ones too."""
    subtracted: Values | None
    """Each block's spectrum of everything that is not a steady tone or noise."""
    unplaced: bool


def find_emissions(
    rests: Sequence[Rest], spectra: Aliased, tones: Sinusoids, band: Band
) -> Findings:
    """`spectra` is empty."""
    blocks = [rest.samples for rest in rests]
    load_tapered(spectra, blocks)
    noise = Noise(spectra)
    search = Search(spectra, band, noise)
    search.run()
    if not search.regions:
        return Findings([], [], None, search.unplaced or noise.is_swamped)
    whole = spectra._replace(values=ends_of(spectra, blocks))
    if noise.whitening is not None:
        whole.values[0] /= np.sqrt(noise.whitening)
    np.add(whole.values, spectra.values, out=whole.values)
    search.finish(whole)
    found, lines, subtracted = [], [], spectra._replace(values=np.zeros_like(spectra.values))
    for region in search.regions:
        spectrum, level = region.rebuilt.spectrum, region.rebuilt.noise
        if noise.whitening is not None:
            spectrum, level = _unwhitened(region, noise.whitening)
        if region.first < 0 < region.first + region.width or len(tones.frequencies):
            spectrum = _with_tones(region, spectrum, tones, rests, spectra)
        rest, own_lines = separate_lines(Part(region.first, spectrum, level))
        lines += own_lines
        for part in split(rest) if rest.energy > 0 else ():
            voted = _votes_for(part, region, whole)
            if np.count_nonzero(voted) >= max(band.votes_needed, region.votes - 2):
                region.add_to(subtracted, 1.0, part.first, part.spectrum)
                if not _is_phase_noise(part, own_lines):
                    own = noise.typical(region.anchor) * part.noise / region.rebuilt.noise
                    found.append(Found(part, region, own, voted))
    return Findings(_joined(found), lines, subtracted.values, search.unplaced or noise.is_swamped)


def _unwhitened(region: Region, floor: Powers) -> tuple[Values, float]:
    noise = floor.take(np.arange(region.first, region.first + region.width), mode="wrap")
    spectrum = region.rebuilt.spectrum
    weights = np.abs(spectrum) + 1e-30
    return spectrum * np.sqrt(noise), float(noise @ weights / weights.sum())


def _with_tones(
    region: Region, spectrum: Values, tones: Sinusoids, rests: Sequence[Rest], spectra: Aliased
) -> Values:
    """A line that was taken for a tone or an offset may be a carrier, or the middle of a burst."""
    inside = abs(tones.frequencies - region.first - region.width / 2) < region.width / 2
    holds_zero = region.first < 0 < region.first + region.width
    if not (holds_zero or tones.coefficients[inside].any()):
        return spectrum
    frequencies, positions, seen = (field[inside] for field in tones)
    primes = spectra.primes
    seen = seen * np.exp(-2j * np.pi * positions * (primes // 2) / primes)
    if spectra.real:
        is_mirrored = frequencies[:, None] * spectra.rate_ratios / primes % 1 > 0.5
        seen = np.where(is_mirrored, seen.conj(), seen)
    elif holds_zero:
        frequencies, seen = (
            np.append(frequencies, 0),
            np.vstack([seen, [one.offset for one in rests]]),
        )
    copies = region.copies[region.copies["voted"]]
    turns = copies["delay"] * (frequencies[:, None] - region.anchor)
    seen = seen[:, region.copies["voted"]] / (copies["gain"] * np.exp(2j * np.pi * turns))
    phasors = np.median(seen.real, axis=1) + 1j * np.median(seen.imag, axis=1)
    # A tone from elsewhere, or each converter's own offset, has other phases in the nodes.
    agrees = np.median(abs(seen - phasors[:, None]), axis=1) < 0.5 * abs(phasors)
    return spectrum + sinusoids(frequencies[agrees] - region.first, phasors[agrees], len(spectrum))


def _votes_for(part: Part, region: Region, residual: Aliased) -> NDArray[np.bool_]:
    voted, share = region.copies["voted"], part.energy / region.rebuilt.energy
    is_scrap = share < _SCRAP_SHARE and (part.stop < TAPER or part.start > 1 - TAPER)
    if not _outgrows_noise(part) or (is_scrap and len(voted) > 1):
        return np.zeros(len(voted), bool)
    if share > _MAIN_SHARE or len(voted) == 1:
        return np.array(voted)
    return shown_by(residual, part.first, region.anchor, region.copies, part.spectrum)


def _outgrows_noise(part: Part) -> bool:
    looks = part.width * part.duration
    return part.energy > part.noise * (_LEAST_EXCESS + 6 * math.sqrt(looks))


def _is_phase_noise(part: Part, lines: list[Line]) -> bool:
    low, high = part.first, part.first + len(part.spectrum)
    steady = sum(
        line.amplitude**2 for line in lines if line.is_steady and low < line.frequency < high
    )
    return part.energy < _BESIDE_TONES * steady


def _joined(found: list[Found]) -> list[Found]:
    waiting, joined = sorted(found, key=lambda one: one.part.energy), []
    while waiting:
        strong, index = waiting.pop(), len(waiting) - 1
        while index >= 0:
            weak, index = waiting[index], index - 1
            if belong_together(strong.part, weak.part):
                spectrum = weak.part.spectrum * _change_of_reference(weak, strong.region)
                part = strong.part.plus(weak.part.first, spectrum)
                part.is_background &= weak.part.is_background
                strong = strong._replace(part=part)
                del waiting[index + 1]
                if weak.part.energy > 0.05 * part.energy:  # its box has changed
                    index = len(waiting) - 1
        joined.append(strong)
    return sorted(joined, key=lambda one: -one.part.energy / one.part.duration)


def _change_of_reference(found: Found, region: Region) -> np.complex64:
    """Each region's waveform has a phase of its own."""
    own, middle = found.region, (found.part.low + found.part.high) / 2
    ours, theirs = own.copies, region.copies
    turns = ours["delay"] * (middle - own.anchor) - theirs["delay"] * (middle - region.anchor)
    total = (ours["gain"] * theirs["gain"].conj() * np.exp(2j * np.pi * turns)).sum()
    return np.complex64(np.exp(1j * np.angle(total)))
