"""`scan --captures`: each frame as the tuner takes it, which is whole and on the frames' grid."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.planning._plan import Plan
from primetone.rebuilding.captures._sink import Captures
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler import capture_frames
from primetone.scanning._frame import scanner_for
from primetone.scanning._framing import frame_span
from primetone.scanning._method import Method
from primetone.scanning._plan import LONGEST_FULL_RATE, full_rate, is_full_rate, tuned
from primetone.scanning._runs import ScannedFrame


def rebuilding_plan(method: Method, rate: float) -> Plan:
    """The full rate gives the cleanest waveform, unless nodes are emulated or frames are long."""
    plan = method.plan
    if is_full_rate(plan) or not (
        method.is_emulation or rate / plan.resolution > LONGEST_FULL_RATE
    ):
        return full_rate(plan, rate)
    return plan


def offer(captures: Captures, recording: Recording, plan: Plan, scanned: ScannedFrame) -> None:
    report, capture = scanned.report, scanned.capture
    is_whole = report.frame in capture_frames(capture, recording.rate / plan.resolution)
    if not is_whole or report.estimate.expected != len(plan.primes):
        # It was decoded from other blocks, and a partial frame's times count from its own start.
        late = report.time - report.frame / plan.resolution
        emissions = [
            replace(
                e,
                start=e.start + late,
                stop=e.stop + late,
                _waveform=e._waveform._replace(copies=()),
            )
            for e in report.estimate.emissions
        ]
        estimate = replace(report.estimate, emissions=emissions, verdicts=())
        report = replace(report, time=report.time - late, estimate=estimate)
    blocks = partial(_blocks, recording, plan, capture, report.frame)
    captures.add(report, tuned(plan, capture.center), blocks)


def _blocks(recording: Recording, plan: Plan, capture: Capture, frame: int) -> list[NDArray[Any]]:
    """Samples outside the capture are zeros."""
    length = recording.rate / plan.resolution
    if not is_full_rate(plan) or frame in capture_frames(capture, length):
        return scanner_for(plan, recording.rate).blocks(recording.samples, capture, frame * length)
    start, stop = frame_span(capture, frame, length)
    padding = (start - round(frame * length), math.ceil(length))
    return [np.pad(recording.samples.read(start, stop), padding)[: plan.primes[0]]]
