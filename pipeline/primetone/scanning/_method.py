"""How each frame of a scan is decoded: whole frames, partial ones, and a record of few cycles.

A partial frame is decoded by itself, at the coarser resolution that its length gives, so that it
reports only what is in it. Lines that this blurs together are taken from a whole frame's length of
samples that ends where it does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from primetone.decoding._estimate import Estimate
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler import capture_frames
from primetone.scanning._estimates import (
    shifted,
    steady,
    with_emissions,
    with_more_tones,
    with_tones,
)
from primetone.scanning._frame import LONG_FRAME, scanner_for
from primetone.scanning._framing import frame_span, scanned_frames
from primetone.scanning._plan import full_rate, is_full_rate, plan_for
from primetone.scanning._short_record import ShortRecord, with_fit


class Method(NamedTuple):
    plan: Plan
    highest_floor_db: float | None = None
    """Only where the samplers were the scan's own idea. A frame that is crowded, or whose floor is
    above this, holds what no trial saw, and is redone at the full rate."""
    short_record: ShortRecord | None = None
    is_emulation: bool = False
    """Whether the scan stands for real nodes, which send no partial frames."""

    def frames(self, recording: Recording) -> list[range]:
        """For each capture."""
        length = recording.rate / self.plan.resolution
        if self.is_emulation:
            return [capture_frames(capture, length) for capture in recording.captures]
        return scanned_frames(recording.captures, length)


def scan_frame(recording: Recording, method: Method, capture: Capture, frame: int) -> Estimate:
    plan, rate = method.plan, recording.rate
    length = rate / plan.resolution
    if frame not in capture_frames(capture, length):
        estimate = _partial(recording, method, capture, *frame_span(capture, frame, length))
    else:
        estimate = _decoded(recording, method, capture, frame * length)
        if method.short_record:
            estimate = with_fit(estimate, method.short_record, rate, plan.resolution)
    return shifted(estimate, capture.center)


def _decoded(recording: Recording, method: Method, capture: Capture, start: float) -> Estimate:
    plan, rate = method.plan, recording.rate
    estimate = scanner_for(plan, rate).estimate(recording.samples, capture, start)
    limit = method.highest_floor_db
    if limit is not None and (estimate.status == "crowded" or estimate.floor_db > limit):
        return scanner_for(full_rate(plan, rate), rate).estimate(recording.samples, capture, start)
    return estimate


def _partial(
    recording: Recording, method: Method, capture: Capture, start: int, stop: int
) -> Estimate:
    plan = _plan_of_part(method.plan, recording.rate, stop - start)
    part = _decoded(recording, Method(plan), capture, start)
    length = recording.rate / method.plan.resolution
    if capture.stop - capture.start < length:
        return part
    first = start if start == capture.start else stop - length
    return _sharpened(part, _decoded(recording, method, capture, first), plan.resolution)


def _plan_of_part(whole: Plan, rate: float, count: int) -> Plan:
    if is_full_rate(whole) or count < LONG_FRAME:
        return full_rate(replace(whole, resolution=rate / count), rate)
    return plan_for(
        rate, whole.samples == "iq", 0.0, rate / count, whole.tones, None, None, whole.emissions
    )


def _sharpened(part: Estimate, whole: Estimate, resolution: float) -> Estimate:
    """`part`, with the steady tones of `whole` in place of what it makes of them."""
    sharp = with_tones(whole, steady(whole))
    reach, tones = MAIN_LOBE * resolution, sharp.frequencies[:, None]
    spans = np.array([(e.low, e.high) for e in part.emissions]).reshape(-1, 2)
    lows, highs = (np.append(part.frequencies, edges) for edges in spans.T)
    levels = [10 ** (emission.level_db / 20) for emission in part.emissions]
    amplitudes = np.append(part.amplitudes, levels)
    near = (lows > tones - reach) & (highs < tones + reach)
    # Lines that blur together beat, between their sum and their difference; 1 dB is to spare.
    total = (abs(tones - tones.T) < 2 * reach) @ sharp.amplitudes
    least = np.maximum(2 * sharp.amplitudes - total, 0.1 * sharp.amplitudes)
    found = (near * amplitudes).max(axis=1, initial=0)
    kept = (found > 0.9 * least) & (found < 1.1 * total)
    # The part is too short to measure a line near 0 Hz, and if crowded may not see one at all.
    kept |= (abs(sharp.frequencies) < reach) & (found > 0)
    kept |= (found == 0) & (part.status == "crowded" and whole.status == "ok")
    replaced = near[kept].any(axis=0)
    count = len(part.frequencies)
    emissions = [
        None if gone else e for e, gone in zip(part.emissions, replaced[count:], strict=True)
    ]
    rest = with_emissions(with_tones(part, ~replaced[:count]), emissions)
    if whole.status == "ok" and kept.all() and replaced.all():
        rest = replace(rest, status="ok", note=None, explained=whole.explained)
    return with_more_tones(
        rest, sharp.frequencies[kept], sharp.amplitudes[kept], sharp.snr_db[kept]
    )
