"""A frame's emissions and lines as an estimate, in the plan's units."""

import cmath
import math
from bisect import bisect, insort
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from primetone.decoding._estimate import BlockVerdict, Estimate, no_tones
from primetone.decoding._first_look import FirstLook
from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import NOISE_BINS
from primetone.decoding.emissions._emission import Copy, Emission, Waveform
from primetone.decoding.emissions._finding import Findings, Found
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan

_SAME_LINE = 2.0
"""Bins between two readings of one line."""
_KEYED, _SKIRT_REACH = 0.7, 20.0
"""The evenness from which an emission may have lines in its skirts, and how many times as far out
as it was rebuilt they are looked for."""
_RIM_SHARE = 1e-5  # of an emission's energy; it is not rebuilt further down than that
_CLEAN_SHARE = 0.02  # of a block's energy
_LEAST_TONE = 1e-7  # of it too; beside an emission, a weaker peak is what subtraction left
_NOISY_DB = 10.0  # over the median floor, as in the tones' search
_OVERFULL = 0.08
"""Tones a bin, from which the tones' own verdict of `crowded` stands. Below it, what they leave
unexplained is the rim of an emission, which the emissions' search has already judged."""


class _Listed(NamedTuple):
    amplitude: float
    frequency: float
    """In bins."""
    votes: int
    emission: int


def with_emissions(
    plan: Plan,
    spectra: Sequence[BlockSpectrum],
    look: FirstLook,
    remaining: Estimate,
    findings: Findings,
    total: float,
) -> Estimate:
    """`remaining` is the tones' estimate of the blocks without the emissions, and is changed."""
    found, estimate = findings.emissions, remaining
    tones = _steady_tones(plan, look, remaining, findings)
    tones = [tone for tone in tones if tone.amplitude**2 > _LEAST_TONE * total]
    explained = sum(tone.amplitude**2 for tone in tones) + sum(one.part.energy for one in found)
    is_overfull = len(tones) > _OVERFULL * spectra[0].prime
    rows = sorted(tones + _lines_of_emissions(look, findings, tones), reverse=True)
    estimate.frequencies = np.array([plan.center + plan.resolution * row.frequency for row in rows])
    estimate.amplitudes = np.array([row.amplitude for row in rows])
    estimate.snr_db = np.array([20 * math.log10(row.amplitude) - estimate.floor_db for row in rows])
    estimate.votes = np.array([row.votes for row in rows], np.int64)
    estimate.tone_emissions = np.array([row.emission for row in rows], np.int64)
    estimate.verdicts, estimate.blocks = _judged_blocks(spectra, remaining, found, total)
    if estimate.status == "crowded" and not is_overfull:
        estimate.status, estimate.note = "ok", None
    if estimate.status == "ok" and estimate.blocks < estimate.expected:
        estimate.status = "degraded"
    estimate.explained = min(explained / max(total, 1e-300), 1.0)
    primes = [spectrum.prime for spectrum in spectra]
    estimate.emissions = tuple(_emission(plan, primes, one) for one in found)
    return estimate


def _steady_tones(
    plan: Plan, look: FirstLook, remaining: Estimate, findings: Findings
) -> list[_Listed]:
    if len(remaining.frequencies) == 0:
        return []
    bins = (remaining.frequencies - plan.center) / plan.resolution
    steady = sorted(line.frequency for line in findings.lines if line.is_steady)
    seen_first = sorted(look.frequencies.tolist())
    rows = zip(remaining.amplitudes.tolist(), bins.tolist(), remaining.votes.tolist(), strict=True)
    return [
        _Listed(amplitude, frequency, votes, -1)
        for amplitude, frequency, votes in rows
        # Nothing collides at the full rate, so a tone that was not there before is not there now.
        if len(plan.primes) > 1 or _is_near(frequency, seen_first)
        if _is_near(frequency, steady)
        or not _is_left_over(frequency, amplitude, findings.emissions)
    ]


def _lines_of_emissions(look: FirstLook, findings: Findings, tones: list[_Listed]) -> list[_Listed]:
    """Those that the waveforms show, and those that the tones' search gave."""
    lines = sorted(
        (line[:2] for line in findings.lines if not line.is_steady), key=lambda line: -line[1]
    )
    found = findings.emissions
    seen = zip(look.frequencies.tolist(), look.estimate.amplitudes.tolist(), strict=True)
    lines[:0] = _not_crests(seen, found, look.is_complete)
    rows, listed = [], sorted(tone.frequency for tone in tones)
    spans, votes = _spans(found), [sum(one.voted) for one in found]
    for frequency, amplitude in lines:
        is_new = not _is_near(frequency, listed, MAIN_LOBE)
        if is_new and (index := _owner(frequency, found, spans)) >= 0:
            rows.append(_Listed(amplitude, frequency, votes[index], index))
            insort(listed, frequency)
    return rows


def toneless(plan: Plan, spectra: Sequence[BlockSpectrum], findings: Findings) -> Estimate:
    """What the tones' search would say of blocks that hold only noise."""
    floors = [10 * math.log10(NOISE_BINS * noise) for noise in findings.noise.tolist()]
    floor = sorted(floors)[len(floors) // 2]
    verdicts = [
        BlockVerdict(spectrum.prime, own, "noisy" if own > floor + _NOISY_DB else None)
        for spectrum, own in zip(spectra, floors, strict=True)
    ]
    estimate = no_tones(sum(one.set_aside is None for one in verdicts), len(plan.primes))
    estimate.status, estimate.floor_db, estimate.verdicts = "ok", floor, verdicts
    return estimate


def _judged_blocks(
    spectra: Sequence[BlockSpectrum], remaining: Estimate, found: list[Found], total: float
) -> tuple[list[BlockVerdict], int]:
    """The verdicts, now that it is known which blocks show the emissions; and how many are used."""
    rows = zip(spectra, zip(*(one.voted for one in found), strict=True), strict=True)
    shares, verdicts = {spectrum.prime: sum(own) / len(own) for spectrum, own in rows}, []
    for one in remaining.verdicts:
        share = shares.get(one.prime, 0.0)
        if one.set_aside is None and one.gain_db is None and share < 1 / 3:
            one = BlockVerdict(one.prime, one.floor_db, "inconsistent")
        elif share == 1 and 10 ** (one.floor_db / 10) * one.prime < _CLEAN_SHARE * total:
            one = one._replace(set_aside=None)  # its floor is only what subtraction left
        verdicts.append(one)
    return verdicts, sum(one.set_aside is None for one in verdicts)


def _is_near(frequency: float, ordered: list[float], reach: float = _SAME_LINE) -> bool:
    return bisect(ordered, frequency - reach) < bisect(ordered, frequency + reach)


def _is_left_over(frequency: float, amplitude: float, found: list[Found]) -> bool:
    """Whether a peak is what subtracting an emission failed to take, or a line of its skirt."""
    for one in found:
        part = one.part
        edge = min(max(frequency, part.first + 8), part.first + len(part.power) - 8)
        middle = (part.low + part.high) / 2
        away, reach = abs(frequency - middle), abs(edge - middle)
        if away > _SKIRT_REACH * reach:
            continue
        if away < 3 * reach and amplitude**2 < _RIM_SHARE * part.energy:
            return True
        if part.first <= frequency < part.first + len(part.power):
            near = part.power[part.bins(frequency - 8, frequency + 8)]
            if amplitude**2 < 10 * near.mean():
                return True
        if part.envelope.evenness > _KEYED and away > part.width / 2:
            # The lines of a message that repeats fall as 1 / f^2 from those nearer in.
            inner = sorted((middle + (edge - middle) / 2, edge))
            if (
                amplitude**2
                < 6 * part.power[part.bins(*inner)].max(initial=0) * (reach / away) ** 2
            ):
                return True
    return False


def _not_crests(
    lines: Iterable[tuple[float, float]], found: list[Found], is_complete: bool
) -> Iterator[tuple[float, float]]:
    """A peak inside a box is a mere crest, unless the signal is keyed and the search finished."""
    lows, highs = sorted(one.part.low for one in found), sorted(one.part.high for one in found)
    spans = _spans(found)
    for frequency, amplitude in lines:
        is_outside = bisect(lows, frequency) == bisect(highs, frequency)
        if (is_outside or is_complete) and (index := _owner(frequency, found, spans)) >= 0:
            part = found[index].part
            near = part.bins(frequency - 2, frequency + 2)
            is_keyed = is_complete and part.envelope.evenness > _KEYED
            if is_keyed or (is_outside and 4 * part.power[near].sum() > amplitude**2):
                yield frequency, amplitude


def _spans(found: list[Found]) -> list[tuple[int, int, int]]:
    return [
        (n, one.part.first, one.part.first + len(one.part.power)) for n, one in enumerate(found)
    ]


def _owner(frequency: float, found: list[Found], spans: list[tuple[int, int, int]]) -> int:
    """The emission with the most power at a line, or -1."""
    at = round(frequency)
    holders = [n for n, first, stop in spans if first <= at < stop]
    if len(holders) < 2:
        return holders[0] if holders else -1
    return max(holders, key=lambda n: found[n].part.power[found[n].part.bins(at - 2, at + 2)].max())


class _Copies:
    """Worked out only if someone asks, which the page and the tuner do."""

    def __init__(self, primes: list[int], found: Found, step: float) -> None:
        self._rows = primes, found.region.copies, found.voted
        self._step, self._from_anchor = step, found.part.first - found.region.rebuilt.anchor

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __iter__(self) -> Iterator[Copy]:
        return iter(self._copies)

    @cached_property
    def _copies(self) -> list[Copy]:
        (primes, copies, votes), turn = self._rows, 2j * math.pi * self._from_anchor
        rows = zip(primes, copies.tolist(), votes, strict=True)
        return [
            Copy(prime, delay / self._step, gain * cmath.exp(turn * delay), coherence, voted)
            for prime, (gain, delay, _, _, _, coherence), voted in rows
        ]


def _emission(plan: Plan, primes: list[int], found: Found) -> Emission:
    part, step = found.part, plan.resolution
    copies = _Copies(primes, found, step)
    power, (low, high) = part.energy / part.duration, part.edges()
    return Emission(
        frequency=plan.center + step * (part.low + part.high) / 2,
        low=plan.center + step * low,
        high=plan.center + step * high,
        start=part.start / step,
        stop=part.stop / step,
        level_db=10 * math.log10(power),
        snr_db=10 * math.log10(power / (found.noise * (high - low + 1 / part.duration))),
        votes=sum(found.voted),
        _waveform=Waveform(plan.center + step * part.first, step, part.spectrum, copies),
    )
