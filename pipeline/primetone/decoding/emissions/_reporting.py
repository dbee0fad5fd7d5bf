"""A frame's emissions and lines as an estimate, in the plan's units."""

import cmath
import math
from bisect import bisect, insort
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from primetone.decoding._estimate import BlockVerdict, Estimate, no_tones
from primetone.decoding._first_look import FirstLook
from primetone.decoding.blocks._spectrum import BlockSpectrum
from primetone.decoding.blocks._window import NOISE_BINS
from primetone.decoding.emissions._emission import Copy, Emission, Waveform
from primetone.decoding.emissions._finding import Findings, Found
from primetone.planning._plan import Plan

_SAME_LINE = 2.0
"""Bins between two readings of one line."""
_KEYED, _SKIRT_REACH = 0.7, 20.0
"""The evenness from which an emission may have lines in its skirts, and how many times as far out
as it was rebuilt they are looked for."""
_NOISY_DB = 10.0  # over the median floor, as in the tones' search
_OVERFULL = 0.08
"""Tones a bin, from which the tones' own verdict of `crowded` stands. Below it, what they leave
unexplained is the rim of an emission, which the emissions' search has already judged."""


def with_emissions(
    plan: Plan,
    spectra: Sequence[BlockSpectrum],
    look: FirstLook,
    remaining: Estimate,
    findings: Findings,
    total: float,
) -> Estimate:
    """`remaining` is the tones' estimate of the blocks without the emissions."""
    found = findings.emissions
    bins = (remaining.frequencies - plan.center) / plan.resolution
    steady = sorted(line.frequency for line in findings.lines if line.is_steady)
    seen_first = sorted(look.frequencies.tolist())
    rows = [
        (frequency, amplitude, votes, -1)
        for frequency, amplitude, votes in zip(
            bins.tolist(), remaining.amplitudes.tolist(), remaining.votes.tolist(), strict=True
        )
        if _is_near(frequency, steady) or not _is_left_over(frequency, amplitude, found)
        # Nothing collides at the full rate, so a tone that was not there before is not there now.
        if len(spectra) > 1 or _is_near(frequency, seen_first)
    ]
    steady_energy = sum(amplitude**2 for _, amplitude, _, _ in rows)
    lines = [line[:2] for line in findings.lines if not line.is_steady]
    if look.is_complete:
        lines = [
            *zip(look.frequencies.tolist(), look.estimate.amplitudes.tolist(), strict=True),
            *lines,
        ]
    listed = sorted(row[0] for row in rows)
    for frequency, amplitude in lines:
        index = _owner(frequency, found)
        if index >= 0 and not _is_near(frequency, listed):
            rows.append((frequency, amplitude, sum(found[index].voted), index))
            insort(listed, frequency)
    table = np.array(sorted(rows, key=lambda row: -row[1])).reshape(-1, 4)
    status, note = remaining.status, remaining.note
    if status == "crowded" and len(bins) < _OVERFULL * min(plan.primes):
        status, note = "ok" if remaining.blocks == remaining.expected else "degraded", None
    verdicts, used = _with_absentees(spectra, remaining, found)
    status = "degraded" if status == "ok" and used < remaining.expected else status
    return replace(
        remaining,
        verdicts=verdicts,
        blocks=used,
        frequencies=plan.center + plan.resolution * table[:, 0],
        amplitudes=table[:, 1].copy(),
        snr_db=20 * np.log10(table[:, 1]) - remaining.floor_db,
        votes=table[:, 2].astype(np.int64),
        status=status,
        note=note,
        explained=min((steady_energy + sum(one.part.energy for one in found)) / total, 1.0),
        emissions=tuple(_emission(plan, spectra, one) for one in found),
        tone_emissions=table[:, 3].astype(np.int64),
    )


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


def _with_absentees(
    spectra: Sequence[BlockSpectrum], remaining: Estimate, found: list[Found]
) -> tuple[list[BlockVerdict], int]:
    """Set aside a block that lacks most of the emissions, as one that lacks most tones is."""
    votes = zip(spectra, zip(*(one.voted for one in found), strict=True), strict=True)
    absent = {spectrum.prime for spectrum, own in votes if 3 * sum(own) < len(own)}
    verdicts = [
        BlockVerdict(one.prime, one.floor_db, "inconsistent")
        if one.prime in absent and one.set_aside is None and one.gain_db is None
        else one
        for one in remaining.verdicts
    ]
    return verdicts, sum(one.set_aside is None for one in verdicts)


def _is_near(frequency: float, ordered: list[float]) -> bool:
    return bisect(ordered, frequency - _SAME_LINE) < bisect(ordered, frequency + _SAME_LINE)


def _is_left_over(frequency: float, amplitude: float, found: list[Found]) -> bool:
    """Whether a peak is what subtracting an emission failed to take, or a line of its skirt."""
    for one in found:
        part = one.part
        edge = min(max(frequency, part.first + 8), part.first + len(part.power) - 8)
        middle = (part.low + part.high) / 2
        away, reach = abs(frequency - middle), abs(edge - middle)
        if away > _SKIRT_REACH * reach:
            continue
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


def _owner(frequency: float, found: list[Found]) -> int:
    """The emission with the most power at a line, or -1."""
    owner, highest = -1, 0.0
    for index, one in enumerate(found):
        if 0 <= (at := round(frequency) - one.part.first) < len(one.part.power):
            power = max(one.part.power[max(at - 2, 0) : at + 3].tolist())
            if power > highest:
                owner, highest = index, power
    return owner


def _emission(plan: Plan, spectra: Sequence[BlockSpectrum], found: Found) -> Emission:
    part, region, step = found.part, found.region, plan.resolution
    turn = 2j * math.pi * (part.first - region.rebuilt.anchor)
    rows = zip(spectra, region.copies.tolist(), found.voted, strict=True)
    copies = [
        Copy(spectrum.prime, delay / step, gain * cmath.exp(turn * delay), coherence, voted)
        for spectrum, (gain, delay, _, _, _, coherence), voted in rows
    ]
    power = part.energy / part.duration
    return Emission(
        frequency=plan.center + step * (part.low + part.high) / 2,
        low=plan.center + step * part.low,
        high=plan.center + step * part.high,
        start=part.start / step,
        stop=part.stop / step,
        level_db=10 * math.log10(power),
        snr_db=10 * math.log10(power / (found.noise * (part.width + 1 / part.duration))),
        votes=sum(found.voted),
        _waveform=Waveform(plan.center + step * part.first, step, part.spectrum, tuple(copies)),
    )
