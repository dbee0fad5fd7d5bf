"""From the blocks of one frame, less their steady tones, to its emissions.

The search gives regions. Each has its tones put back, is parted from those that are truly steady,
and is cut into parts. Parts that the blocks do not bear out are dropped, and the rest joined.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._cells import Floats, Powers, Values
from primetone.decoding.emissions._steady import Rest, Sinusoids, has_lines
from primetone.decoding.emissions.measuring._joining import (
    RINGING,
    belong_together,
    is_brief,
    is_only_cut,
    is_only_edges,
    is_only_haze,
    is_only_image,
    is_only_residue,
    is_only_sidelobe,
)
from primetone.decoding.emissions.measuring._lines import Line, separate_lines, sinusoids
from primetone.decoding.emissions.measuring._part import Part
from primetone.decoding.emissions.measuring._splitting import split
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._loading import TAPER, load_tapered, with_ends
from primetone.decoding.emissions.search._noise import Noise
from primetone.decoding.emissions.search._rebuilding import add_part, shown_by
from primetone.decoding.emissions.search._region import Region
from primetone.decoding.emissions.search._search import Band, Search

MANY_TONES = 8
"""From about so many on, tones collide and one may be overlooked."""
_MAIN_SHARE, _SCRAP_SHARE = 0.5, 0.03
"""Of a region's energy. The region's votes hold for its main part; a scrap at the frame's very
ends is what nodes that start apart leave there."""
_LEAST_IN_A_BLOCK, _LEAST_BESIDE_MORE = 10.0, 25.0
"""Times one block's noise in a bin: the energy of an emission, and of a region's lesser part."""
_MOVES_A_BOX = 0.025  # of the energy, which is what lies beyond each of its edges
_MOST_SOURCES = 16  # of images; a weaker emission's are under the noise
_BESIDE_TONES, _UNDER_TONES = 5e-3, 3e-7
"""Of a steady tone's energy: what may be left of it in its own band, and anywhere."""
_AT_THE_CUT = 0.05
"""More, for a click at the frame's end: nodes that start apart leave up to 4% of a tone there."""
_LEAST_EXCESS = 30.0
"""Times the noise in a bin, which a part must hold beyond six deviations of its own noise."""


class Found(NamedTuple):
    part: Part
    region: Region
    """Its gains and delays hold for the part."""
    noise: float
    """In a bin of one block, there."""
    voted: list[bool]


class Findings(NamedTuple):
    emissions: list[Found]
    """Strongest first."""
    lines: list[Line]
    """Of every region, the steady ones too."""
    subtracted: Values | None
    """Each block's spectrum of everything that is not a steady tone or noise."""
    unplaced: bool
    noise: Floats
    """In a bin of each block."""
    may_hold_tones: bool


def find_emissions(
    rests: Sequence[Rest],
    spectra: Aliased,
    tones: Sinusoids,
    band: Band,
    total: float,
    *,
    regions_only: bool = False,
) -> Findings:
    """`spectra` is empty, and `total` the energy that a block had with its tones."""
    blocks = [rest.samples for rest in rests]
    load_tapered(spectra, blocks)
    noise = Noise(spectra, total)
    search = Search(spectra, band, noise)
    if len(tones.frequencies) >= MANY_TONES:
        search.missed_tone = (
            3 * float(abs(tones.coefficients[len(tones.frequencies) // 2 :]).max()) ** 2
        )
    search.run()
    if not search.regions:
        return Findings([], [], None, search.unplaced or noise.is_swamped, noise.levels, True)
    whole = with_ends(spectra, blocks, None if noise.whitening is None else noise.whitening**-0.5)
    search.finish(whole)
    found: list[Found] = []
    lines: list[Line] = []
    waveforms = []
    subtracted = whole._replace(values=np.zeros(whole.values.shape, np.complex64))
    rows = zip(tones.frequencies.tolist(), tones.coefficients.tolist(), strict=True)
    heights = {frequency: max(map(abs, row)) for frequency, row in rows if any(row)}
    taken = sorted(heights)
    for region in search.regions:
        first, spectrum, _, _, anchor, _, _, _, level = region.rebuilt
        gain = noise.typical(anchor) / level
        if noise.whitening is not None:
            spectrum, level = _unwhitened(region, noise.whitening)
        if first < 0 < region.stop or bisect(taken, first) < bisect(taken, region.stop):
            spectrum = _with_tones(region, spectrum, tones, rests, spectra)
        rest, own_lines = separate_lines(Part(first, spectrum, level))
        pieces = [rest] if regions_only else split(rest, _LEAST_EXCESS * rest.noise, len(own_lines))
        parts = _borne_out(rest, pieces, region, whole, gain, band.votes_needed)
        waveforms += [(region, rest)] * bool(parts)
        found, lines = found + parts, lines + own_lines
    steady = [line[:2] for line in lines if line.is_steady]
    steady += [tone for tone in heights.items() if not _holds(search.regions, tone[0])]
    if steady:
        frequencies, amplitudes = np.array(steady).T
        found = _not_left_by_tones(found, frequencies, amplitudes, spectra)
    found = sorted(found, key=lambda one: one.part.energy)[::-1]
    found = _notable(found if regions_only else _joined(found), spectra.primes.tolist())
    spans = [(one.part.first, one.part.first + len(one.part.power)) for one in found]
    for region, rest in waveforms:
        if any(rest.first < stop and first < region.stop for first, stop in spans):
            add_part(subtracted, rest.first, region.rebuilt.anchor, region.copies, rest.spectrum)
    return Findings(
        found,
        lines,
        subtracted.values,
        search.unplaced or noise.is_swamped,
        noise.levels,
        bool(steady) or has_lines(whole.values, subtracted.values, noise.levels),
    )


def _borne_out(
    whole: Part, pieces: list[Part], region: Region, residual: Aliased, gain: float, needed: int
) -> list[Found]:
    """A waveform's parts. `gain` is one block's noise over the waveform's."""
    found = []
    for part in pieces if whole.energy > 0 else ():
        voted = _votes_for(part, part.energy / whole.energy, region, residual, gain * whole.noise)
        if sum(voted) >= max(needed, region.rebuilt.votes - 1):
            found.append(Found(part, region, gain * part.noise, voted))
    return found


def _holds(regions: list[Region], frequency: float) -> bool:
    return any(region.rebuilt.first < frequency < region.stop for region in regions)


def _unwhitened(region: Region, floor: Powers) -> tuple[Values, float]:
    noise = floor.take(np.arange(region.rebuilt.first, region.stop), mode="wrap")
    spectrum = region.rebuilt.spectrum
    weights = np.abs(spectrum) + 1e-30
    return spectrum * np.sqrt(noise), float(noise @ weights / weights.sum())


def _with_tones(
    region: Region, spectrum: Values, tones: Sinusoids, rests: Sequence[Rest], spectra: Aliased
) -> Values:
    """A line that was taken for a tone or an offset may be a carrier, or the middle of a burst."""
    first, anchor = region.rebuilt.first, region.rebuilt.anchor
    inside = (first < tones.frequencies) & (tones.frequencies < region.stop)
    holds_zero = first < 0 < region.stop
    frequencies, positions = tones.frequencies[inside], tones.positions[inside]
    primes = spectra.primes
    seen = tones.coefficients[inside] * np.exp(-2j * np.pi * positions * (primes // 2) / primes)
    if spectra.real:
        is_mirrored = frequencies[:, None] * spectra.rate_ratios / primes % 1 > 0.5
        seen = np.where(is_mirrored, seen.conj(), seen)
    elif holds_zero:
        frequencies, seen = (
            np.append(frequencies, 0),
            np.vstack([seen, [one.offset for one in rests]]),
        )
    copies = region.copies[region.copies["voted"]]
    turns = copies["delay"] * (frequencies[:, None] - anchor)
    seen = seen[:, region.copies["voted"]] / (copies["gain"] * np.exp(2j * np.pi * turns))
    phasors = np.median(seen.real, axis=1) + 1j * np.median(seen.imag, axis=1)
    # A tone from elsewhere, or each converter's own offset, has other phases in the nodes.
    agrees = np.median(abs(seen - phasors[:, None]), axis=1) < 0.5 * abs(phasors)
    return spectrum + sinusoids(frequencies[agrees] - first, phasors[agrees], len(spectrum))


def _votes_for(
    part: Part, share: float, region: Region, residual: Aliased, noise: float
) -> list[bool]:
    voted: list[bool] = region.copies["voted"].tolist()
    if not _outgrows_noise(part):
        return []
    if share < _SCRAP_SHARE and (
        part.stop < TAPER or part.start > 1 - TAPER or part.energy < _LEAST_BESIDE_MORE * noise
    ):
        return []
    if share > _MAIN_SHARE or len(voted) == 1:
        return voted
    return list(
        shown_by(residual, part.first, region.rebuilt.anchor, region.copies, part.spectrum).tolist()
    )


def _outgrows_noise(part: Part) -> bool:
    looks = part.width * part.duration
    return part.energy > part.noise * (_LEAST_EXCESS + 6 * math.sqrt(looks))


def _not_left_by_tones(
    found: list[Found], frequencies: Floats, amplitudes: Floats, spectra: Aliased
) -> list[Found]:
    """Those that are more than steady tones' phase noise, or the spread of their ends."""
    most = np.full(len(frequencies), _BESIDE_TONES)
    if spectra.real:  # a tone's mirror image spreads too, and was not taken out with it
        top = spectra.primes[0] / 2 if len(spectra.primes) == 1 else math.inf
        to_edge = np.minimum(abs(frequencies), abs(top - frequencies))
        most += (to_edge > 1) * 2 / np.pi**2 / (to_edge + 1)
    kept = []
    for one in found:
        part = one.part
        away = np.maximum(abs(frequencies - (part.low + part.high) / 2) - part.width / 2, 1)
        is_cut = (part.start < TAPER or part.stop > 1 - TAPER) and (
            part.width * part.duration < RINGING
        )
        shares = np.minimum(len(part.spectrum) / (np.pi * away) ** 2, most + is_cut * _AT_THE_CUT)
        shares += _UNDER_TONES
        if part.energy >= shares @ amplitudes**2:
            kept.append(one)
    return kept


def _joined(found: list[Found]) -> list[Found]:
    """`found` is strongest first."""
    waiting, joined = found[::-1], []
    while waiting:
        strong, index = waiting.pop(), len(waiting) - 1
        pieces: list[tuple[int, Values]] = []
        while index >= 0:
            weak, index = waiting[index], index - 1
            if belong_together(strong.part, weak.part):
                turn = _change_of_reference(weak, strong.region)
                pieces.append((weak.part.first, weak.part.spectrum * turn))
                del waiting[index + 1]
                if weak.part.energy > _MOVES_A_BOX * strong.part.energy:
                    strong = strong._replace(part=strong.part.plus(pieces))
                    pieces, index = [], len(waiting) - 1
        joined.append(strong._replace(part=strong.part.plus(pieces)) if pieces else strong)
    return joined


def _notable(found: list[Found], primes: list[int]) -> list[Found]:
    """Those that one block could have shown, strongest first."""
    kept: list[Found] = []
    parts: list[Part] = []
    for one in found:
        part, sources = one.part, parts[:_MOST_SOURCES]
        least = _LEAST_IN_A_BLOCK + 2.5 * math.sqrt(part.width * part.duration)
        near = [other for other in parts if abs(other.low - part.low) < 5 * part.width]
        if part.energy < least * one.noise or (near and any(is_only_haze(part, it) for it in near)):
            continue
        if is_brief(part) and any(
            is_only_image(part, it, primes) or is_only_cut(part, it) for it in sources
        ):
            continue
        if len(primes) > 1 and sources and is_only_residue(part, one.noise, sources[0], primes[0]):
            continue
        if not (is_only_edges(part, sources) or is_only_sidelobe(part, sources)):
            kept.append(one)
            parts.append(part)
    return sorted(kept, key=lambda one: -one.part.energy / one.part.duration)


def _change_of_reference(found: Found, region: Region) -> np.complex64:
    """Each region's waveform has a phase of its own."""
    own, middle = found.region, (found.part.low + found.part.high) / 2
    ours, theirs = own.copies, region.copies
    turns = ours["delay"] * (middle - own.rebuilt.anchor) - theirs["delay"] * (
        middle - region.rebuilt.anchor
    )
    total = (ours["gain"] * theirs["gain"].conj() * np.exp(2j * np.pi * turns)).sum()
    return np.complex64(np.exp(1j * np.angle(total)))
