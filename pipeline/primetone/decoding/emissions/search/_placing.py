"""The vote on a template's frequency: which candidate the other blocks hold a copy of.

Each block shows a copy (a gain near 1), is hidden by something stronger, or speaks against the
candidate. A candidate is *admissible* if few speak against it and the sightings are far too
unlikely for chance. The best must then clearly beat every other, or the template is not placed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import Floats, Scales, Whole, squared
from primetone.decoding.emissions.search._aliased import Aliased, read_band
from primetone.decoding.emissions.search._aligning import MAX_SKEW, NodeDelays, best_delay, moments
from primetone.decoding.emissions.search._candidates import Gate, energy_at
from primetone.decoding.emissions.search._template import Template
from primetone.jit._compile import inner

COPY = np.dtype(
    [
        ("gain", "c16"),
        ("delay", "f8"),  # in frames
        ("offset", "f8"),  # bins by which the block's clock is further off than was known
        ("voted", "?"),
        ("delay_variance", "f8"),
        ("coherence", "f8"),
    ],
    align=True,
)
"""How one block holds a waveform."""

_CHANCE_MARGIN = 6.0
"""Log odds for a candidate against a coincidence among all that there were."""
_ABSENCE_ODDS = 3.0  # one block in twenty may be bad
_LEAD = 1.4
"""Times the fit of any rival. A steep sweep fits nearly as well at a wrong frequency."""
_FIT_AGAINST_ABSENCE = 0.55
"""A vote, to overrule a block that lacks the copy: the others' gains must be within 2 dB."""
_RIVAL_MARGIN = 4.0
"""Log odds under the best at which a candidate is a rival even if it is not admissible."""
_LOW_GAIN, _HIGH_GAIN = 0.5, 2.0
_HIDING_VARIANCE = 0.2
"""Of a measured gain. Past it, a block cannot tell 1 from 0."""
_MOST_FROM_SHAPE = 12.0
"""Log odds from one block's likeness, so that no single coincidence decides."""
_OFFSET_STEP, _MOST_OFFSETS = 0.7, 24
"""Bins between the places tried for a clock that is not known well, and how many each way."""


class Rules(NamedTuple):
    votes_needed: int
    absences: int
    """How many blocks may speak against a candidate."""
    choices: int
    """How many frequencies there were before power thinned them."""
    margin: float
    """Further log odds that are asked for."""


class _Tally(NamedTuple):
    votes: int
    absences: int
    odds: float
    fit: float
    """About a vote for each block with a gain of 1."""


@inner(allocates=True)
def vote(
    spectra: Aliased,
    column: int,
    template: Template,
    gate: Gate,
    starts: Whole,
    noise: Floats,
    known: NodeDelays,
    tables: Scales,
    rules: Rules,
    best: NDArray[Any],
) -> float:
    """The frequency of the template's middle bin, with its copies in `best`; or else NaN."""
    needed = math.log(max(rules.choices, 1)) + _CHANCE_MARGIN + rules.margin
    if _most_odds(column, template, gate, noise) < needed:
        return math.nan
    copies, winner = best.copy(), -1
    odds, fits = np.full(len(starts), -np.inf), np.zeros(len(starts))
    for index in range(len(starts)):
        start = starts[index] / spectra.rate_ratios[column]
        tally = _look(spectra, column, template, gate, start, noise, known, tables, rules, copies)
        if tally.absences > rules.absences:
            continue
        odds[index], fits[index] = tally.odds, tally.fit
        is_sound = tally.absences == 0 or tally.fit > _FIT_AGAINST_ABSENCE * tally.votes
        is_admissible = is_sound and tally.votes >= rules.votes_needed and tally.odds > needed
        if is_admissible and (winner < 0 or tally.fit > fits[winner]):
            winner = index
            for other in range(len(best)):
                best[other] = copies[other]
    if winner < 0:
        return math.nan
    for index in range(len(starts)):
        is_rival = index != winner and odds[index] > min(needed, odds[winner] - _RIVAL_MARGIN)
        if is_rival and fits[winner] < _LEAD * fits[index]:
            return math.nan
    middle: float = (starts[winner] + len(template.spectrum) // 2) / spectra.rate_ratios[column]
    return middle


@inner()
def _most_odds(column: int, template: Template, gate: Gate, noise: Floats) -> float:
    """What true copies would reach in clear blocks."""
    odds, energy = 0.0, moments(template.spectrum)[0]
    for other in range(len(noise)):
        density = noise[other] + template.signal / template.looks
        likeness = template.signal**2 / (energy * density) - 1
        odds += (other != column) * (gate.rarity[other] + min(max(likeness, 0), _MOST_FROM_SHAPE))
    return odds


@inner(allocates=True)
def _look(
    spectra: Aliased,
    column: int,
    template: Template,
    gate: Gate,
    start: float,
    noise: Floats,
    known: NodeDelays,
    tables: Scales,
    rules: Rules,
    copies: NDArray[Any],
) -> _Tally:
    """Fill in each block's copy of one candidate, until too many speak against it."""
    reference, signal, looks = template.spectrum, template.signal, template.looks
    (energy, _, spread), band = moments(reference), np.empty(len(reference), np.complex64)
    votes, absences, odds, fit, earliest, latest = 1, 0, 0.0, 0.0, 0.0, 0.0
    for other in range(len(copies)):
        copy = copies[other]
        copy.gain, copy.delay, copy.offset, copy.voted = (
            1,
            known.delays[other],
            0.0,
            other == column,
        )
        if other == column:
            continue
        ratio = spectra.rate_ratios[other]
        held, product, delay = energy_at(spectra, gate, other, start * ratio), 0j, 0.0
        span = min(4 * math.sqrt(known.variances[other] + known.variances[column]), MAX_SKEW)
        reach = (spectra.slack[other] + spectra.slack[column]) * abs(start)
        steps = min(round(reach / _OFFSET_STEP), _MOST_OFFSETS)
        for step in range(-steps, steps + 1 if held >= gate.least else -steps):
            offset, centre = step * _OFFSET_STEP, known.delays[other] - known.delays[column]
            read_band(
                spectra, other, start * ratio + offset, ratio / spectra.rate_ratios[column], band
            )
            here, lag = best_delay(band, reference, float(len(band) // 2), centre, span, tables)
            if squared(here) > squared(product):
                product, delay, copy.offset = here, lag, offset
        size = math.sqrt(squared(product))
        gain, disturbance = size / signal, noise[other] + max(held - signal, 0) / looks
        is_hidden = energy * disturbance / signal**2 / 2 > _HIDING_VARIANCE
        if held < gate.least or (gain <= _LOW_GAIN and not is_hidden):
            absences, odds = absences + 1, odds - _ABSENCE_ODDS
            if absences > rules.absences:
                break
            continue
        # By chance, the squared inner product over this is exponential with mean 1.
        chance = energy * (noise[other] + max(held, 0) / looks)
        likeness = size**2 / chance - math.log((1 + span * len(band)) * (2 * steps + 1)) - 1
        odds += gate.rarity[other] * (held > 0.4 * signal)
        if not (gain > _LOW_GAIN and (likeness > 3 if is_hidden else gain < _HIGH_GAIN)):
            fit += 0.5
            continue
        copy.gain, copy.delay, copy.voted = product / size, delay + known.delays[column], True
        votes, odds = votes + 1, odds + min(max(likeness, 0), _MOST_FROM_SHAPE)
        fit += 0.8 if is_hidden else min(gain, 1 / gain) ** 2
        slop = 3 * math.sqrt((disturbance + noise[column]) / signal / spread) / (2 * math.pi)
        earliest, latest = min(earliest, delay + slop), max(latest, delay - slop)
    # A sweep at a wrong frequency is the same sweep delayed, but by more than nodes differ.
    return _Tally(votes, len(copies) if latest - earliest > MAX_SKEW else absences, odds, fit)
