"""Changes to an estimate that keep its tones, its emissions and the marks between them in step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate
from primetone.decoding.emissions._emission import Emission


def steady(estimate: Estimate) -> NDArray[np.bool_]:
    """Which tones are not mere lines of an emission."""
    marks = estimate.tone_emissions
    return np.ones(len(estimate.frequencies), bool) if marks is None else marks < 0


def with_tones(estimate: Estimate, chosen: NDArray[Any]) -> Estimate:
    """Only the tones that a mask or a list of indices picks, in that order."""
    marks = estimate.tone_emissions
    return replace(
        estimate,
        frequencies=estimate.frequencies[chosen],
        amplitudes=estimate.amplitudes[chosen],
        snr_db=estimate.snr_db[chosen],
        votes=estimate.votes[chosen],
        tone_emissions=None if marks is None else marks[chosen],
    )


def with_more_tones(
    estimate: Estimate,
    frequencies: NDArray[np.float64],
    amplitudes: NDArray[np.float64],
    snr_db: NDArray[np.float64],
) -> Estimate:
    """With these steady tones too, strongest first."""
    marks, count = estimate.tone_emissions, len(frequencies)
    joined = replace(
        estimate,
        frequencies=np.append(estimate.frequencies, frequencies),
        amplitudes=np.append(estimate.amplitudes, amplitudes),
        snr_db=np.append(estimate.snr_db, snr_db),
        votes=np.append(estimate.votes, np.full(count, estimate.blocks)),
        tone_emissions=None if marks is None else np.append(marks, np.full(count, -1)),
    )
    return with_tones(joined, np.argsort(-joined.amplitudes, kind="stable"))


def with_emissions(estimate: Estimate, changed: Sequence[Emission | None]) -> Estimate:
    """With each emission replaced, strongest first. None drops one, and its lines with it."""
    kept = [(index, emission) for index, emission in enumerate(changed) if emission is not None]
    if any(new.level_db != estimate.emissions[index].level_db for index, new in kept):
        kept.sort(key=lambda pair: -pair[1].level_db)
    emissions = tuple(emission for _, emission in kept)
    if estimate.tone_emissions is None:
        return replace(estimate, emissions=emissions)
    # The last entry is for the mark -1.
    places = np.full(len(changed) + 1, -1)
    places[[index for index, _ in kept]] = range(len(kept))
    marks = places[estimate.tone_emissions]
    is_orphan = (marks < 0) & (estimate.tone_emissions >= 0)
    return with_tones(replace(estimate, emissions=emissions, tone_emissions=marks), ~is_orphan)


def shifted(estimate: Estimate, hertz: float | None) -> Estimate:
    if not hertz:
        return estimate
    emissions = tuple(emission._shifted(hertz) for emission in estimate.emissions)
    return replace(estimate, frequencies=estimate.frequencies + hertz, emissions=emissions)
