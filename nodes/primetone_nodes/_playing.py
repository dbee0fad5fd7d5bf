"""Frames from a recording or a scene, which can be had at any pace."""

import itertools
import math
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._open import open_recording
from primetone.recordings._recording import ReadOptions, Recording
from primetone.recordings._sampler import capture_frames, frame_reach
from primetone_nodes._clock import FrameClock, Reading
from primetone_nodes._feed import Feed, Frame, Sampler, check_kind, paced
from primetone_nodes._source import SourceRequest
from primetone_nodes.scenes._scene import Scene, load_scene
from primetone_nodes.scenes._simulator import Simulator
from primetone_nodes.scenes._values import exact

_MAX_LAG_SECONDS = 10.0


def recording_feed(
    path: Path, request: SourceRequest, first_frame: int, *, realtime: bool, variable: str | None
) -> Feed:
    plan = request.plan
    recording = _open_for_plan(path, request, variable)
    check_kind(plan, recording.samples.is_complex, str(path))
    for name, (value, origin) in recording.facts.items():
        tell(f"{name}: {value} ({origin})")
    for warning in recording.warnings:
        tell(f"warning: {warning}")
    centers = {capture.center for capture in recording.captures}
    samplers = {c: Sampler(plan, request.primes, recording.rate, c) for c in centers}
    length = recording.rate / plan.resolution
    if not any(capture_frames(capture, length) for capture in recording.captures):
        raise PrimetoneError(
            f"{path} lasts {len(recording.samples) / recording.rate:.4g} s and holds no whole "
            f"frame of {1 / plan.resolution:g} s. Plan a coarser resolution"
        )

    def frames() -> Generator[Frame, None, None]:
        for capture in recording.captures:
            for frame in capture_frames(capture, length):
                low, high = frame_reach(capture, frame, length)
                samples, number = recording.samples.read(low, high), first_frame + frame
                sampler = samplers[capture.center]
                yield Frame(number, sampler.blocks(number, samples, frame * length - low))

    played = paced(frames(), first_frame, plan.resolution) if realtime else frames()
    return Feed(played, rate=samplers[recording.captures[0].center].true_rate)


def _open_for_plan(path: Path, request: SourceRequest, variable: str | None) -> Recording:
    """Where two channels could be IQ or stereo, the plan decides."""
    options = ReadOptions(
        rate=request.rate,
        center=request.center,
        channel=request.channel,
        datatype=request.format,
        variable=variable,
    )
    recording = open_recording(path, options)
    if recording.samples.is_complex != (request.plan.samples == "iq"):
        with suppress(PrimetoneError):
            return open_recording(path, replace(options, iq=request.plan.samples == "iq"))
    return recording


def scene_feed(
    path: Path,
    request: SourceRequest,
    first_frame: int | None,
    clock: FrameClock,
    *,
    realtime: bool | None,
) -> Feed:
    """A scene that ends is played like a recording; an endless one is live unless told not."""
    plan = request.plan
    scene = load_scene(path, plan, request.primes)
    _warn_of_misfits(scene, plan)
    simulator = Simulator(scene, plan)
    live = clock.wanted = scene.endless and first_frame is None and realtime is not False

    def frames() -> Generator[Frame, None, None]:
        if live:
            for number, reading in live_frames(plan.resolution, clock):
                yield Frame(number, simulator.blocks(number, request.primes), True, dated=reading)
        numbers: Iterable[int] = itertools.count(first_frame or 0)
        if scene.duration and not scene.endless:
            count = math.floor(scene.duration * exact(plan.resolution) + 1e-6)
            numbers = itertools.islice(numbers, count)
        for number in numbers:
            yield Frame(number, simulator.blocks(number, request.primes))

    played = (
        paced(frames(), first_frame or 0, plan.resolution) if realtime and not live else frames()
    )
    emissions = simulator.true_emissions if scene.emitters else None
    return Feed(played, simulator.datatype, truth=simulator.truth, true_emissions=emissions)


def _warn_of_misfits(scene: Scene, plan: Plan) -> None:
    frequencies = [frequency for tone in scene.tones for frequency in tone.frequencies]
    frequencies += [emitter.frequency for emitter in scene.emitters]
    if outside := [f for f in frequencies if not plan.band[0] <= float(f) <= plan.band[1]]:
        tell(
            f"warning: {len(outside)} of the scene's frequencies, such as "
            f"{format_frequency(float(outside[0]))}, lie outside the plan's band, "
            f"{' to '.join(map(format_frequency, plan.band))}"
        )
    converter, center, resolution = scene.converter, exact(plan.center), exact(plan.resolution)
    between_bins = any((frequency - center) % resolution for frequency in frequencies)
    if plan._coherent and (between_bins or converter.skew or converter.clock_ppm):
        tell("warning: a certified plan needs tones on whole bins, and no skew or clock error")


def live_frames(resolution: float, clock: FrameClock) -> Iterator[tuple[int, Reading]]:
    """Each frame's number as it ends, following the date if that is set."""
    frame, basis = 0, math.inf
    while True:
        reading = clock.read()
        date = time.monotonic() + reading.epoch
        remaining = (frame + 1) / resolution - date
        if abs(reading.basis - basis) > max(1, 1 / resolution) or remaining < -_MAX_LAG_SECONDS:
            frame = math.floor(date * resolution)
        elif remaining > 0:
            time.sleep(min(remaining, 0.2))
        else:
            yield frame, reading
            frame += 1
        basis = reading.basis
