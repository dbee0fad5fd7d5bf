"""From a block's seeds to the next frequency: a template, the gate by power, and then the vote."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import FINEST, Floats, Scales, Whole, scale_of
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._aligning import MAX_SKEW, NodeDelays
from primetone.decoding.emissions.search._candidates import (
    MOST_CANDIDATES,
    Turns,
    list_candidates,
    make_gate,
)
from primetone.decoding.emissions.search._marks import (
    Marks,
    allowance_at,
    is_put_off,
    put_off,
    slice_at,
)
from primetone.decoding.emissions.search._placing import Rules, vote
from primetone.decoding.emissions.search._template import Template, cut_template
from primetone.jit._binding import always_alike
from primetone.jit._compile import inner, kernel

_TOO_COARSE = 20.0
"""A template's aspect, past which its cells are far shorter and wider than its signal needs."""
_SHOWS_IN_FRAME = 10.0
"""Deviations of the noise in its band, over the whole frame, at which a burst shows there too."""
_FEW_CANDIDATES = 24
"""With more, looking only while a burst is on costs less than it saves."""
_FAINT_MARGIN = 2.0
"""Further log odds for a seed that may be noise, since most frames have a few of those."""
_FAINT = 6.0  # times the floor
_SEED_WORK = 20_000
"""The least that a seed is charged, which bounds their number."""


class Brief(NamedTuple):
    """What may be placed, and where. Frequencies are in bins from the samples' 0 Hz."""

    low: float
    high: float
    votes_needed: int
    absences: int
    """How many blocks may speak against a frequency."""
    most_work: int
    inverses: Whole
    """Of this block's prime, modulo each block's. Empty if clocks rule out whole remainders."""


class Placement(NamedTuple):
    following: int
    """The index of the next seed."""
    anchor: float
    """The frequency of the template's middle bin; NaN if no seed was left that could be placed."""
    width: int
    scale: int
    aspect: float
    is_faint: bool
    unplaced: float
    """The greatest energy of a clear seed that was passed over on the way."""


@always_alike
@kernel()
def next_placement(
    spectra: Aliased,
    tables: Scales,
    column: int,
    seeds: NDArray[Any],
    first: int,
    marks: Marks,
    noise: Floats,
    known: NodeDelays,
    brief: Brief,
    copies: NDArray[Any],
) -> Placement:
    """Take seeds from `first` on until one is placed, and fill in its copies."""
    unplaced = 0.0
    for index in range(first, len(seeds)):
        seed = seeds[index]
        if first and seeds[first - 1].clear and not seed.clear:
            continue  # the next round will show it, without what has just been subtracted
        reach = seed.scale // 4 << (seed.level - 1)
        if is_put_off(marks, seed.position - reach, 2 * reach) or spectra.work[0] > brief.most_work:
            continue
        if allowance_at(marks, seed.position, seed.time, seed.scale) > seed.headroom:
            continue  # it is the skirt of what has been subtracted since
        spectra.work[0] += _SEED_WORK
        floor = float(marks.floor[slice_at(marks, seed.position)])
        template = cut_template(spectra, column, seeds, index, scale_of(tables, seed.scale), floor)
        if template.aspect > _TOO_COARSE and seed.scale > FINEST:
            if first:  # there will be another round
                put_off(marks, float(template.start), len(template.spectrum))
            continue  # a finer seed will show it, with fewer neighbours
        width = len(template.spectrum)
        put_off(marks, seed.position - reach, 2 * reach)
        put_off(marks, float(template.start), width)
        if template.signal <= 0:
            continue
        turns = _turns(spectra, column, seed.position, seed.scale, brief)
        margin = 0.0 if seed.clear else _FAINT_MARGIN
        rules = Rules(brief.votes_needed, brief.absences, turns.stop - turns.lowest, margin)
        # With a block under suspicion, so are the delays: a train of pulses may have taught them.
        for is_afresh in range(1 + (seed.clear and brief.absences > 0)):
            delays = NodeDelays(np.zeros(len(noise)), np.ones(len(noise))) if is_afresh else known
            anchor = _locate(
                spectra, tables, column, template, turns, noise, delays, rules, brief, copies
            )
            if not math.isnan(anchor):
                anchor = _upright(anchor, copies) if spectra.real else anchor
                is_faint = template.signal < _FAINT * template.looks * floor
                return Placement(
                    index + 1, anchor, width, seed.scale, template.aspect, is_faint, unplaced
                )
        unplaced = max(unplaced, template.signal * seed.clear)
    return Placement(len(seeds), math.nan, 0, 0, 0.0, False, unplaced)


@inner(allocates=True)
def _turns(spectra: Aliased, column: int, position: float, scale: int, brief: Brief) -> Turns:
    """The seed itself must lie in the band, give or take a slice."""
    prime, ratio = spectra.primes[column], spectra.rate_ratios[column]
    low = -brief.high if spectra.real else brief.low
    if len(spectra.primes) == 1:  # at the full rate there is just one, the nearest
        turn = round(((low + brief.high) / 2 - position) / prime)
        return Turns(turn, turn + 1, brief.inverses)
    lowest = math.ceil(((low - scale / 2) * ratio - position) / prime)
    highest = math.floor(((brief.high + scale / 2) * ratio - position) / prime)
    return Turns(lowest, highest + 1, brief.inverses)


@inner(allocates=True)
def _locate(
    spectra: Aliased,
    tables: Scales,
    column: int,
    template: Template,
    turns: Turns,
    noise: Floats,
    known: NodeDelays,
    rules: Rules,
    brief: Brief,
    copies: NDArray[Any],
) -> float:
    width, scale, skew, on = len(template.spectrum), len(template.times), 0.0, 0
    if len(copies) == 1:
        copies[0].gain, copies[0].voted = 1, True
        return float(template.start + spectra.primes[0] * turns.lowest + width // 2)
    for other in range(len(copies)):
        doubt = min(2 * math.sqrt(known.variances[other] + known.variances[column]), MAX_SKEW / 2)
        skew = max(skew, abs(known.delays[other] - known.delays[column]) + doubt)
    for is_on in template.times:
        on += is_on
    is_burst = 2 * on < scale
    shows = template.signal > _SHOWS_IN_FRAME * math.sqrt(width) * noise[column]
    for by_time in range(is_burst and not shows, 1 + is_burst):
        gate = make_gate(
            spectra,
            column,
            template,
            noise,
            scale_of(tables, scale),
            skew if by_time else -1.0,
            rules.absences,
        )
        starts = list_candidates(spectra, column, template.start, gate, turns, rules.absences)
        if len(starts) == 0:
            break
        most = MOST_CANDIDATES - 1 if by_time == is_burst else _FEW_CANDIDATES
        if len(starts) <= min(most, (brief.most_work - spectra.work[0]) // (8 * width)):
            anchor = vote(
                spectra, column, template, gate, starts, noise, known, tables, rules, copies
            )
            if not math.isnan(anchor):
                return anchor
    return math.nan


@inner()
def _upright(anchor: float, copies: NDArray[Any]) -> float:
    """A real signal may have been found by its mirror image."""
    for copy in copies[: len(copies) if anchor < 0 else 0]:
        copy.gain, copy.offset = copy.gain.conjugate(), -copy.offset
    return abs(anchor)
