"""Every frame of a recording, in order, in runs that any process can take."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.base._parallel import ordered_map
from primetone.decoding._estimate import no_tones
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler import capture_frames, whole_frame
from primetone.recordings._sampler_compiled import as_mapped
from primetone.scanning._frame import NOT_FINITE, NotFiniteError, scanner_for
from primetone.scanning._judge import Judgement, judge_frame

_RUN_FRAMES, _RUN_SAMPLES = 64, 1 << 26
_INSPECTED_WHOLE, _STRETCHES, _STRETCH = 1 << 18, 4, 2048


class Verifying(NamedTuple):
    frames: frozenset[int]
    longest_block: int


class ScannedFrame(NamedTuple):
    report: Report
    capture: Capture
    silent: bool
    clipped: float
    """The share of the numbers looked at that are at the converter's limit."""
    judgement: Judgement | None


class _Run(NamedTuple):
    recording: Recording
    """With only the capture that holds `frames`."""
    plan: Plan
    frames: range
    verifying: Verifying | None


def count_frames(recording: Recording, plan: Plan) -> int:
    length = recording.rate / plan.resolution
    return sum(len(capture_frames(capture, length)) for capture in recording.captures)


def scan_recording(
    recording: Recording,
    plan: Plan,
    *,
    verifying: Verifying | None = None,
    workers: int = 1,
    cluster: str | None = None,
) -> Generator[ScannedFrame, None, None]:
    runs = _runs(recording, plan, verifying)
    with closing(ordered_map(_scan_run, runs, workers=workers, cluster=cluster)) as results:
        for frames in results:
            yield from frames


def _runs(recording: Recording, plan: Plan, verifying: Verifying | None) -> Iterator[_Run]:
    length = recording.rate / plan.resolution
    size = min(_RUN_FRAMES, math.ceil(_RUN_SAMPLES / length))
    for capture in recording.captures:
        part, frames = replace(recording, captures=(capture,)), capture_frames(capture, length)
        for first in range(0, len(frames), size):
            run = frames[first : first + size]
            judged = verifying and verifying._replace(frames=verifying.frames.intersection(run))
            yield _Run(part, plan, run, judged)


def _scan_run(run: _Run) -> list[ScannedFrame]:
    return [_scan_frame(run, frame) for frame in run.frames]


def _scan_frame(run: _Run, frame: int) -> ScannedFrame:
    recording, plan, _, verifying = run
    (capture,) = recording.captures
    try:
        estimate = scanner_for(plan, recording.rate).estimate(recording.samples, capture, frame)
    except NotFiniteError:
        estimate = replace(no_tones(0, len(plan.primes)), note=NOT_FINITE)
    report = Report(plan.name, None, frame, frame / plan.resolution, True, estimate)
    numbers = _inspect(recording, *whole_frame(capture, frame, recording.rate / plan.resolution))
    silent = not len(estimate.frequencies) and not numbers.any()
    judgement = None
    if verifying and frame in verifying.frames:
        longest = verifying.longest_block
        judgement = judge_frame(recording, capture, frame, plan.resolution, longest, estimate)
    return ScannedFrame(report, capture, silent, _clipped(numbers, recording.clip_level), judgement)


def _inspect(recording: Recording, start: int, stop: int) -> NDArray[Any]:
    """A frame's numbers, a column for I and for Q; of a long frame, only a few stretches."""
    if stop - start <= _INSPECTED_WHOLE:
        samples = recording.samples.read(start, stop)
    else:
        step = (stop - start) // _STRETCHES
        firsts = range(start, start + _STRETCHES * step, step)
        samples = np.concatenate([recording.samples.read(k, k + _STRETCH) for k in firsts])
    return as_mapped(samples).values


def _clipped(numbers: NDArray[Any], limit: float | None) -> float:
    sizes: NDArray[Any] = np.abs(numbers)
    if limit is not None:
        return int(np.count_nonzero(sizes >= limit)) / sizes.size
    # Floats have no limit, but those that came from a converter stop flat at full scale.
    if sizes.max() != 1:
        return 0.0
    flat = (sizes[1:] == 1) & (numbers[1:] == numbers[:-1])
    return int(np.count_nonzero(flat)) / sizes.size
