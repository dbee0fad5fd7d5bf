"""A scan's frames and samplers, from the user's flags and from trying a few frames.

Someone who gave a sampler flag wants slow samplers emulated. Anyone else wants what is in the
file, so slow samplers are used only where they save most of the work and lose nothing in trials.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.decoding._estimate import SILENCE_DB, Estimate
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._estimates import steady, with_tones
from primetone.scanning._frame import LONG_FRAME, NotFiniteError, scanner_for
from primetone.scanning._framing import spread_frames
from primetone.scanning._method import Method
from primetone.scanning._placing_frames import best_placing
from primetone.scanning._plan import (
    LONGEST_FULL_RATE,
    ScanOptions,
    check_resolution,
    default_resolution,
    full_rate,
    is_full_rate,
    plan_for,
    resolution_for,
)
from primetone.scanning._short_record import FEW_CYCLES, ShortRecord, examine

_TONE_COUNTS = (20, 80, 320)
_FEWER_TONES = (20, 10, 5, 2)
_TRIAL_FRAMES, _LONG_TRIAL_FRAMES = 12, 3
_TRIAL_SAMPLES = 1 << 21
"""About a second of decoding at the full rate."""
_CLEAR_SNR_DB = 40
_LARGEST_SHARE = 0.25
"""Of the samples. Interpolating and voting on more takes as long as one FFT of them all."""
_RANGE_DB = 70.0
"""Lines further below the strongest are the converter's or the number format's own."""
_SURE_SNR_DB = 17.0
"""A fainter line comes and goes at the full rate too."""
_FLOOR_RISE_DB = 3.0
"""Steady noise moves a floor by under 1 dB. Far more tones than planned for can pass for one."""
_LONGEST_EXAMINED = 1 << 22
"""Samples. More are read through only if they are an instrument's, which may hold a few cycles."""
_CHOSEN = "chosen; --tones sets it"


class Choice(NamedTuple):
    method: Method
    why_tones: str
    why_sampling: str = ""
    """Empty where the flags or the frame's size decided."""


def choose_method(recording: Recording, options: ScanOptions) -> Choice:
    rate, captures = recording.rate, recording.captures
    resolution, record = _frames(recording, options)
    request = (rate, recording.samples.is_complex, captures[0].center or 0.0, resolution)

    def planned(tones: int) -> Plan:
        return plan_for(*request, tones, options.nodes, options.max_rate, options.emissions)

    is_emulation = options.verify or options.nodes is not None or options.max_rate is not None
    is_free = options.tones is None and not is_emulation
    if options.tones is not None:
        choice = Choice(Method(planned(options.tones)), "--tones")
    elif options.max_rate is not None:
        choice = _within_rate(planned)
    elif is_free and rate / resolution <= LONGEST_FULL_RATE:
        choice = _best_answer(recording, planned)
    else:
        choice = _large_enough(recording, planned)
        if is_free:
            choice = choice._replace(
                why_sampling="frames this long are not decoded at the full rate"
            )
    plan = choice.method.plan
    is_open = options.resolution is None and record is None and not is_full_rate(plan)
    if is_open and options.emissions and options.max_rate is not None:
        sizes = (plan.tones, options.nodes, options.max_rate, True)
        plan = best_placing(recording, plan, lambda hertz: plan_for(*request[:3], hertz, *sizes))
        choice = choice._replace(method=Method(plan))
    return choice._replace(
        method=choice.method._replace(short_record=record, is_emulation=is_emulation)
    )


def _frames(recording: Recording, options: ScanOptions) -> tuple[float, ShortRecord | None]:
    """The resolution, and what to make of the record if that holds few cycles of its signal."""
    rate, captures = recording.rate, recording.captures
    resolution = options.resolution
    if resolution is None:
        resolution = default_resolution(rate, captures)
    check_resolution(resolution, rate, captures)
    count = captures[0].stop - captures[0].start
    frames = count * resolution / rate
    is_worthwhile = recording.in_units or count <= (
        LONG_FRAME - 1 if options.tones else _LONGEST_EXAMINED
    )
    is_open = options.resolution is None or frames < 1.5
    if len(captures) > 1 or recording.samples.is_complex or not (is_worthwhile and is_open):
        return resolution, None
    record = examine(recording.samples, captures[0])
    if record and options.resolution is None and 0 < record.cycles < FEW_CYCLES * frames:
        frames = max(record.cycles // (2 * FEW_CYCLES), 1)
        resolution = resolution_for(frames, rate, count)
    return resolution, record if frames < 1.5 else None


def _within_rate(planned: Callable[[int], Plan]) -> Choice:
    for tones in _FEWER_TONES:
        with suppress(PrimetoneError):
            return Choice(Method(planned(tones)), _CHOSEN)
    return Choice(Method(planned(1)), "all that --max-rate allows")


def _best_answer(recording: Recording, planned: Callable[[int], Plan]) -> Choice:
    smallest = planned(_TONE_COUNTS[0])
    if is_full_rate(smallest):
        return Choice(Method(smallest), _CHOSEN)
    dense = full_rate(smallest, recording.rate)
    (length,) = dense.primes
    why = f"slow samplers would take {sum(smallest.primes) / length:.0%} of the samples"
    trials = _Trials(recording, dense)
    for plan in map(planned, _TONE_COUNTS):
        if sum(plan.primes) > _LARGEST_SHARE * length:
            break
        if (loss := trials.loss(plan)) is None:
            method = Method(plan, trials.highest_floor_db + _FLOOR_RISE_DB)
            return Choice(method, _CHOSEN, "they lost nothing in trial frames")
        why = f"in a trial frame, slow samplers {loss}"
    return Choice(Method(dense), _CHOSEN, why)


class _Trials:
    """A few frames at the full rate, each decoded only when it is first needed."""

    def __init__(self, recording: Recording, dense: Plan) -> None:
        self._recording, self._dense = recording, dense
        self._length = recording.rate / dense.resolution
        most = min(_TRIAL_FRAMES, math.ceil(_TRIAL_SAMPLES / self._length))
        self._frames = list(spread_frames(recording.captures, self._length, most))
        self._truths: dict[int, Estimate] = {}
        self.highest_floor_db = SILENCE_DB
        """Of the samplers that were last tried."""

    def loss(self, plan: Plan) -> str | None:
        self.highest_floor_db = SILENCE_DB
        for index in range(len(self._frames)):
            with suppress(NotFiniteError):  # the scan itself will say so
                if index not in self._truths:
                    self._truths[index] = self._estimate(self._dense, index)
                slow = self._estimate(plan, index)
                self.highest_floor_db = max(self.highest_floor_db, slow.floor_db)
                if loss := _loss(self._truths[index], slow, plan.resolution):
                    return loss
        return None

    def _estimate(self, plan: Plan, index: int) -> Estimate:
        capture, frame = self._frames[index]
        scanner = scanner_for(plan, self._recording.rate)
        return scanner.estimate(self._recording.samples, capture, frame * self._length)


def _loss(truth: Estimate, slow: Estimate, resolution: float) -> str | None:
    """What slow samplers make less of than the full rate does."""
    tones, seen = with_tones(truth, steady(truth)), with_tones(slow, steady(slow))
    levels = 20 * np.log10(tones.amplitudes)
    least = max([*levels[:1], *(e.level_db for e in truth.emissions)], default=0) - _RANGE_DB
    due = (levels > least) & (tones.snr_db > _SURE_SNR_DB)
    near = abs(tones.frequencies[due, None] - seen.frequencies) <= resolution
    alike = abs(levels[due, None] - 20 * np.log10(seen.amplitudes)) <= 2
    if lost := int(np.count_nonzero(~(near & alike).any(axis=1))):
        return f"missed {lost:,} of {np.count_nonzero(due):,} lines"
    for emission in truth.emissions:
        is_found = any(
            abs(other.level_db - emission.level_db) <= 2
            and abs(other.low - emission.low) + abs(other.high - emission.high)
            <= (emission.high - emission.low) / 2 + 2 * resolution
            for other in slow.emissions
        )
        if emission.level_db > least and not is_found:
            return "missed an emission"
    return f"were {slow.status}" if slow.status != "ok" and truth.status == "ok" else None


def _large_enough(recording: Recording, planned: Callable[[int], Plan]) -> Choice:
    """The tone count rises only as far as slow sampling still saves samples."""
    plan, why = planned(_TONE_COUNTS[0]), _CHOSEN
    for tones in _TONE_COUNTS[1:]:
        trouble = None if is_full_rate(plan) else _trouble(recording, plan)
        if trouble is None or is_full_rate(larger := planned(tones)):
            break
        plan, why = (
            larger,
            f"chosen, as trial frames were {trouble} at {plan.tones}; --tones sets it",
        )
    return Choice(Method(plan), why)


def _trouble(recording: Recording, plan: Plan) -> str | None:
    """Why longer blocks might serve better, if they might."""
    length = recording.rate / plan.resolution
    long = length >= LONG_FRAME
    scanner = scanner_for(plan, recording.rate)
    crowded, peaks, silent = 0, [], True
    trials = _LONG_TRIAL_FRAMES if long else _TRIAL_FRAMES
    for capture, frame in spread_frames(recording.captures, length, trials):
        with suppress(NotFiniteError):  # the scan itself will say so
            estimate = scanner.estimate(recording.samples, capture, frame * length)
            silent &= estimate.floor_db < SILENCE_DB + 10
            # Far more tones than planned for can pass for a noise floor.
            crowded += estimate.status != "ok" or steady(estimate).sum() > 2 * plan.tones
            peaks += _best_snr(estimate, plan.resolution)
    if silent:
        return None
    if crowded > len(peaks) / 10:
        return "crowded"
    if not peaks:
        return "empty"
    return "faint" if max(peaks) < _CLEAR_SNR_DB and not long else None


def _best_snr(estimate: Estimate, resolution: float) -> list[float]:
    """Of the emissions and the tones away from 0 Hz, if there are any."""
    ratios = estimate.snr_db[abs(estimate.frequencies) > resolution].tolist()
    ratios += [emission.snr_db for emission in estimate.emissions]
    return [max(ratios)] if ratios else []
