"""The plan for a scan, trying a few frames where the user has not said how many tones to expect."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.decoding._estimate import SILENCE_DB, Estimate
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler import capture_frames
from primetone.scanning._frame import LONG_FRAME, NotFiniteError, scanner_for
from primetone.scanning._plan import (
    ScanOptions,
    check_resolution,
    default_resolution,
    is_full_rate,
    plan_for,
)

_TONE_COUNTS = (20, 80, 320)
_FEWER_TONES = (20, 10, 5, 2)
_TRIAL_FRAMES, _LONG_TRIAL_FRAMES = 12, 3
_CLEAR_SNR_DB = 40


class Choice(NamedTuple):
    plan: Plan
    why: str
    """Where the plan's tone count came from."""


def choose_plan(recording: Recording, options: ScanOptions) -> Choice:
    """The tone count rises only as far as slow sampling still saves samples."""
    rate, captures = recording.rate, recording.captures
    resolution = options.resolution
    if resolution is None:
        resolution = default_resolution(rate, captures)
    check_resolution(resolution, rate, captures)
    request = (rate, recording.samples.is_complex, captures[0].center or 0.0, resolution)

    def planned(tones: int) -> Plan:
        return plan_for(*request, tones, options.nodes, options.max_rate)

    if options.tones is not None:
        return Choice(planned(options.tones), "--tones")
    if options.max_rate is not None:
        for tones in _FEWER_TONES:
            with suppress(PrimetoneError):
                return Choice(planned(tones), "chosen; --tones sets it")
        return Choice(planned(1), "all that --max-rate allows")

    choice = Choice(planned(_TONE_COUNTS[0]), "chosen; --tones sets it")
    for tones in _TONE_COUNTS[1:]:
        trouble = None if is_full_rate(choice.plan) else _trouble(recording, choice.plan)
        if trouble is None:
            break
        larger = planned(tones)
        if is_full_rate(larger):
            break
        tried = f"trial frames were {trouble} at {choice.plan.tones}"
        choice = Choice(larger, f"chosen, as {tried}; --tones sets it")
    return choice


def spread_frames(recording: Recording, plan: Plan, most: int) -> Iterator[tuple[Capture, int]]:
    """Up to `most` frames, evenly spread over the recording."""
    runs = [capture_frames(c, recording.rate / plan.resolution) for c in recording.captures]
    ends = np.cumsum([len(run) for run in runs])
    count = min(most, int(ends[-1]))
    for step in range(count):
        index = (2 * step + 1) * int(ends[-1]) // (2 * count)
        which = int(ends.searchsorted(index, side="right"))
        yield recording.captures[which], runs[which][index - ends[which]]


def _trouble(recording: Recording, plan: Plan) -> str | None:
    """Why longer blocks might serve better, if they might."""
    long = recording.rate / plan.resolution >= LONG_FRAME
    scanner = scanner_for(plan, recording.rate)
    crowded, peaks, silent = 0, [], True
    trials = _LONG_TRIAL_FRAMES if long else _TRIAL_FRAMES
    for capture, frame in spread_frames(recording, plan, trials):
        with suppress(NotFiniteError):  # the scan itself will say so
            estimate = scanner.estimate(recording.samples, capture, frame)
            silent &= estimate.floor_db < SILENCE_DB + 10
            # Far more tones than planned for can pass for a noise floor.
            crowded += estimate.status != "ok" or len(estimate.frequencies) > 2 * plan.tones
            peaks += _best_snr(estimate, capture.center or 0.0, plan.resolution)
    if silent:
        return None
    if crowded > len(peaks) / 10:
        return "crowded"
    if not peaks:
        return "empty"
    return "faint" if max(peaks) < _CLEAR_SNR_DB and not long else None


def _best_snr(estimate: Estimate, center: float, resolution: float) -> list[float]:
    """Of the tones away from 0 Hz, if there are any."""
    ratios = estimate.snr_db[abs(estimate.frequencies - center) > resolution]
    return [float(ratios.max())] if len(ratios) else []
