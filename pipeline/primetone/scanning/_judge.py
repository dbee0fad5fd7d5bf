"""A frame's reported tones, judged against a dense Blackman-Harris FFT of the same frame.

- A *line* is the highest point within 8 bins, more than 4 bins from the samples' 0 Hz. It is
  *strong* if among the ten strongest lines and within 30 dB of the first.
- A strong line is *due* if 20 dB over the folded floor: the median of the power spectrum summed
  modulo the longest block. One that is 20 dB over the dense floor alone is *buried* by folding.
- A line is *found* if a tone is reported within 1 bin and 2 dB of it. One that is not, and
  lies in an emission's band, is no longer due: it may be a mere crest of that emission.
- A tone is *false* if it is 6 dB above the whole dense spectrum within 1.5 bins of it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import SILENCE_DB, Estimate
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler import whole_frame
from primetone.scanning._judge_emissions import EmissionJudgement, judge_emissions

_CLEAR_OF_FLOOR = 30
"""White noise passes this multiple of its median power in one bin in a billion."""
_STRONGEST, _RANGE_DB, _CLEAR_DB = 10, 30.0, 20.0


class Line(NamedTuple):
    frame: int
    frequency: float
    level_db: float
    compared_db: float | None
    """For a dense line, the tone reported within a bin; for a false tone, the dense spectrum."""


@dataclass(frozen=True)
class Judgement:
    frame: int
    status: str
    reported: int
    found: list[Line]
    missed: list[Line]
    false: list[Line]
    buried: list[Line]
    signal: float
    """The power that stands clear of the dense floor, away from 0 Hz."""
    caught: float
    """The part of `signal` within the main lobes of reported tones."""
    caught_at_zero: float
    """The same for the line at 0 Hz, which is no part of `signal`."""
    near_zero: list[Line]
    """Tones that are not at 0 Hz, but too near it for the dense FFT to judge."""
    emissions: EmissionJudgement | None


class _Dense(NamedTuple):
    """Bins ascend; a real signal keeps only those from 0 Hz up."""

    bins: NDArray[np.int64]
    power: NDArray[np.floating[Any]]
    """The square of the amplitude of a tone at that bin."""
    folded_floor: float


def judge_frame(
    recording: Recording,
    capture: Capture,
    frame: int,
    plan: Plan,
    longest_block: int,
    estimate: Estimate,
) -> Judgement:
    span = whole_frame(capture, frame, recording.rate / plan.resolution)
    samples = np.nan_to_num(recording.samples.read(*span), posinf=0, neginf=0)
    dense = _dense_spectrum(samples, longest_block)
    center, width = capture.center or 0.0, recording.rate / len(samples)
    positions = (estimate.frequencies - center) / width
    levels = [_decibels(amplitude**2) for amplitude in estimate.amplitudes]
    floor = float(np.median(dense.power))

    found: list[Line] = []
    missed: list[Line] = []
    buried, false, near_zero = [], [], []
    for index in _strong_lines(dense):
        level = _decibels(dense.power[index])
        near = [levels[k] for k in np.flatnonzero(abs(positions - dense.bins[index]) <= 1)]
        closest = min(near, key=lambda other: abs(other - level), default=None)
        line = Line(frame, float(center + dense.bins[index] * width), level, closest)
        hit = closest is not None and abs(closest - level) <= 2
        if not hit and any(
            e.low - width <= line.frequency <= e.high + width for e in estimate.emissions
        ):
            continue
        if level >= _decibels(dense.folded_floor) + _CLEAR_DB:
            (found if hit else missed).append(line)
        elif level >= _decibels(floor) + _CLEAR_DB and closest is None:
            buried.append(line)

    clear = np.where(dense.power > _CLEAR_OF_FLOOR * floor, dense.power, 0)
    covered = np.zeros(len(clear), dtype=bool)
    for frequency, position, level in zip(estimate.frequencies, positions, levels, strict=True):
        covered[_within(dense, position, MAIN_LOBE)] = True
        highest = _decibels(dense.power[_within(dense, position, 1.5)].max(initial=0))
        if 0.5 < abs(position) <= MAIN_LOBE:
            near_zero.append(Line(frame, float(frequency), level, None))
        elif level > highest + 6:
            false.append(Line(frame, float(frequency), level, highest))
    away = abs(dense.bins) > MAIN_LOBE
    signal, caught, at_zero = (
        float(clear[part].sum()) for part in (away, away & covered, ~away & covered)
    )
    emissions = (
        judge_emissions(samples, recording.rate, center, estimate) if plan.emissions else None
    )
    return Judgement(
        frame,
        estimate.status,
        len(levels),
        found,
        missed,
        false,
        buried,
        signal,
        caught,
        at_zero,
        near_zero,
        emissions,
    )


def _decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else SILENCE_DB


def _within(dense: _Dense, position: float, reach: float) -> slice:
    index = position - dense.bins[0]
    return slice(max(0, math.ceil(index - reach)), max(0, math.floor(index + reach) + 1))


@lru_cache(maxsize=1)
def _window(length: int) -> NDArray[np.float64]:
    turn = 2 * np.pi * np.arange(length) / length
    shape = 0.35875 - 0.48829 * np.cos(turn) + 0.14128 * np.cos(2 * turn)
    window: NDArray[np.float64] = (shape - 0.01168 * np.cos(3 * turn)) / (0.35875 * length)
    return window


def _dense_spectrum(samples: NDArray[Any], longest_block: int) -> _Dense:
    count = len(samples)
    power = np.fft.fftshift(abs(np.fft.fft(samples * _window(count))) ** 2)
    bins = np.arange(count) - count // 2
    real = not np.iscomplexobj(samples)
    if real:
        power *= 4
    folded_floor = float(np.median(np.bincount(bins % longest_block, power)))
    if real:
        bins, power = -bins[count // 2 :: -1], power[count // 2 :: -1]
    return _Dense(bins, power, folded_floor)


def _strong_lines(dense: _Dense) -> list[int]:
    """Indices of the strong lines, strongest first."""
    power = dense.power
    padded = np.pad(power, 2 * MAIN_LOBE)
    highest = (power > 0) & (abs(dense.bins) > MAIN_LOBE)
    for shift in range(2 * MAIN_LOBE):
        highest &= (power > padded[shift:][: len(power)]) & (
            power >= padded[2 * MAIN_LOBE + 1 + shift :][: len(power)]
        )
    peaks = np.flatnonzero(highest)
    peaks = peaks[np.argsort(-power[peaks])[:_STRONGEST]]
    return [int(k) for k in peaks if power[k] >= power[peaks[0]] * 10 ** (-_RANGE_DB / 10)]
