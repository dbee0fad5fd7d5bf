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
from primetone.recordings._recording import Capture, Recording
from primetone.recordings._sampler_compiled import as_mapped
from primetone.scanning._frame import NOT_FINITE, NotFiniteError
from primetone.scanning._framing import frame_span
from primetone.scanning._judge import Judgement, judge_frame
from primetone.scanning._method import Method, scan_frame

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
    method: Method
    frames: range
    verifying: Verifying | None


def scan_recording(
    recording: Recording,
    method: Method,
    *,
    verifying: Verifying | None = None,
    workers: int = 1,
    cluster: str | None = None,
) -> Generator[ScannedFrame, None, None]:
    runs = _runs(recording, method, verifying)
    with closing(ordered_map(_scan_run, runs, workers=workers, cluster=cluster)) as results:
        for frames in results:
            yield from frames


def _runs(recording: Recording, method: Method, verifying: Verifying | None) -> Iterator[_Run]:
    length = recording.rate / method.plan.resolution
    size = min(_RUN_FRAMES, math.ceil(_RUN_SAMPLES / length))
    for capture, frames in zip(recording.captures, method.frames(recording), strict=True):
        part = replace(recording, captures=(capture,))
        for first in range(0, len(frames), size):
            run = frames[first : first + size]
            judged = verifying and verifying._replace(frames=verifying.frames.intersection(run))
            yield _Run(part, method, run, judged)


def _scan_run(run: _Run) -> list[ScannedFrame]:
    return [_scan_frame(run, frame) for frame in run.frames]


def _scan_frame(run: _Run, frame: int) -> ScannedFrame:
    recording, method, _, verifying = run
    (capture,), plan = recording.captures, method.plan
    try:
        estimate = scan_frame(recording, method, capture, frame)
    except NotFiniteError:
        estimate = replace(no_tones(0, len(plan.primes)), note=NOT_FINITE)
    length = recording.rate / plan.resolution
    is_late = capture.start > frame * length + 0.5
    time = capture.start / recording.rate if is_late else frame / plan.resolution
    report = Report(plan.name, None, frame, time, True, estimate)
    numbers = _inspect(recording, *frame_span(capture, frame, length))
    silent = not len(estimate.frequencies) and not estimate.emissions and not numbers.any()
    clipped = 0.0 if recording.in_units else _clipped(numbers, recording.clip_level)
    judgement = None
    if verifying and frame in verifying.frames:
        longest = verifying.longest_block
        judgement = judge_frame(recording, capture, frame, plan, longest, estimate)
    return ScannedFrame(report, capture, silent, clipped, judgement)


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
