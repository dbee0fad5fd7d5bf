"""From a template to its frequency: the gate by power, and then the vote."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.emissions._cells import Floats, Whole, scale_of
from primetone.decoding.emissions.search._aliased import Aliased
from primetone.decoding.emissions.search._aligning import (
    MAX_SKEW,
    NodeDelays,
    lags_for,
    unknown_delays,
)
from primetone.decoding.emissions.search._candidates import (
    MOST_CANDIDATES,
    Turns,
    list_candidates,
    make_gate,
)
from primetone.decoding.emissions.search._placing import COPY, Rules, vote
from primetone.decoding.emissions.search._template import Template

Located = tuple[float, NDArray[Any], int]
"""The frequency of a template's middle bin, its copies, and how many voted."""

_SHOWS_IN_FRAME = 10.0
"""Deviations of the noise in its band, over the whole frame, at which a burst shows there too."""
_FEW_CANDIDATES = 24
"""With more, looking only while a burst is on costs less than it saves."""
_FAINT_MARGIN = 3.0
"""Further log odds for a seed that may be noise, since most frames have a few of those."""


class Band(NamedTuple):
    """In bins from the samples' 0 Hz."""

    low: float
    high: float
    votes_needed: int


@lru_cache(maxsize=256)
def _inverses(primes: tuple[int, ...], prime: int) -> Whole:
    return np.array([other != prime and pow(prime, -1, other) for other in primes], np.int64)


class Locator:
    """`noise` and `known` are shared with the search, which keeps them up to date."""

    def __init__(self, spectra: Aliased, band: Band, noise: Floats, known: NodeDelays) -> None:
        self._spectra, self._band, self._noise, self._known = spectra, band, noise, known
        self._primes: tuple[int, ...] = tuple(spectra.primes.tolist())
        self._ratios: list[float] = spectra.rate_ratios.tolist()
        self._absences = 0

    def suspect_a_block(self) -> bool:
        """Let blocks speak against a frequency from now on. False if that changes nothing."""
        count = len(self._primes)
        before, self._absences = (
            self._absences,
            min(count - self._band.votes_needed, count // 6 or 1),
        )
        return self._absences > before

    def locate(
        self, column: int, position: float, template: Template, is_clear: bool, work_left: int
    ) -> Located | None:
        """`position` is the seed's, in its block."""
        if template.signal <= 0:
            return None
        copies = np.zeros(len(self._primes), COPY)
        if len(copies) == 1:
            copies["gain"], copies["voted"] = 1, True
            return _upright(self._unfolded(position, template), copies, self._spectra.real)
        turns = self._turns(column, position, template)
        margin = 0.0 if is_clear else _FAINT_MARGIN
        rules = Rules(self._band.votes_needed, self._absences, turns.stop - turns.lowest, margin)
        anchor = self._try(column, template, turns, rules, self._known, work_left, copies)
        if math.isnan(anchor) and is_clear and self._absences:
            # A train of pulses may have taught a wrong delay.
            unknown = unknown_delays(len(copies))
            anchor = self._try(column, template, turns, rules, unknown, work_left, copies)
        return None if math.isnan(anchor) else _upright(anchor, copies, self._spectra.real)

    def _unfolded(self, position: float, template: Template) -> float:
        length, (low, high, _) = self._primes[0], self._band
        middle = 0.0 if self._spectra.real else (low + high) / 2
        anchor = template.start + len(template.spectrum) // 2
        return float(anchor - length * round((position - middle) / length))

    def _turns(self, column: int, position: float, template: Template) -> Turns:
        """The seed itself must lie in the band, give or take a slice."""
        prime, ratio, (low, high, _) = self._primes[column], self._ratios[column], self._band
        low, slop = -high if self._spectra.real else low, len(template.times) / 2
        lowest = math.ceil(((low - slop) * ratio - position) / prime)
        stop = math.floor(((high + slop) * ratio - position) / prime) + 1
        inverses = _inverses(self._primes, prime)
        return Turns(lowest, stop, inverses if len(set(self._ratios)) == 1 else inverses[:0])

    def _try(
        self,
        column: int,
        template: Template,
        turns: Turns,
        rules: Rules,
        known: NodeDelays,
        work_left: int,
        copies: NDArray[Any],
    ) -> float:
        spectra, noise, width = self._spectra, self._noise, len(template.spectrum)
        variances, scale = known.variances.tolist(), len(template.times)
        span = min(4 * math.sqrt(max(variances) + variances[column]), MAX_SKEW)
        is_burst = 2 * np.count_nonzero(template.times) < scale
        shows = template.signal > _SHOWS_IN_FRAME * math.sqrt(width) * noise[column]
        skews = [-1.0] if shows or not is_burst else []
        if is_burst:
            skews.append(float(np.ptp(known.delays)) + span / 2)
        for skew in skews:
            gate = make_gate(spectra, column, template, noise, scale_of(scale), skew)
            starts = list_candidates(spectra, column, template.start, gate, turns, rules.absences)
            if len(starts) == 0:
                break
            most = MOST_CANDIDATES - 1 if skew == skews[-1] else _FEW_CANDIDATES
            if len(starts) <= min(most, work_left // (8 * width)):
                lags = lags_for(width, span)
                anchor = vote(
                    spectra, column, template, gate, starts, noise, known, lags, rules, copies
                )
                if not math.isnan(anchor):
                    return anchor
        return math.nan


def _upright(anchor: float, copies: NDArray[Any], real: bool) -> Located:
    """A real signal may have been found by its mirror image."""
    if real and anchor < 0:
        anchor, copies["gain"], copies["offset"] = -anchor, copies["gain"].conj(), -copies["offset"]
    return anchor, copies, int(np.count_nonzero(copies["voted"]))
