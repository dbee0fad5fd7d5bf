"""A journal's frames to reports again, through the decoder that the live run used.

Frames go to workers in batches of file offsets. An engine that learns from frame to frame must
see every frame in order, so its array is decoded in this process.
"""

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

from primetone.assembly._flaws import Held
from primetone.assembly._frames import FrameDecoder
from primetone.assembly._health import Watch
from primetone.assembly._report import Outputs, Report, is_stray
from primetone.assembly._warm_up import warm_decoders
from primetone.base._log import Log
from primetone.base._parallel import ordered_map
from primetone.decoding._decoder import engine_for
from primetone.decoding._engine import Engine
from primetone.journal._reader import StoredFrame, read_blocks
from primetone.planning._plan import Plan, frame_rate
from primetone.protocol._wire import Refusal

_BATCH_FRAMES = 128
"""Enough work to hide a task's round trip to a worker."""
_HEALTH_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 10.0


class Decoded(NamedTuple):
    report: Report | None
    dropped: dict[int, int | None]
    """What each node said that it had lost."""
    damage: list[str]


class _Batch(NamedTuple):
    plans: dict[str, Plan]
    """Of the arrays that a worker may decode."""
    before: list[StoredFrame]
    """Each array's last frame before this batch, which a stuck block would repeat."""
    frames: list[StoredFrame]
    keep_blocks: bool


def _take(decoder: FrameDecoder, stored: StoredFrame) -> tuple[list[Held], list[str]]:
    blocks, damage = read_blocks(stored)
    held = []
    for block in blocks:
        try:
            held.append(decoder.take(block))
        except Refusal as refusal:
            damage.append(f"skipped a block of frame {block.frame}: {refusal}")
    return held, damage


def decode_stored(decoder: FrameDecoder, stored: StoredFrame) -> Decoded:
    held, damage = _take(decoder, stored)
    if not held:
        decoder.follow(())
    report = decoder.solve(stored.key, held) if held else None
    return Decoded(report, {h.prime: h.block.dropped for h in held}, damage)


@lru_cache(maxsize=1024)
def _kept_engine(plan: Plan, _thread: int) -> Engine:
    """Building one costs as much as several frames. Threads of a Dask worker share none."""
    return engine_for(plan)


def decode_batch(batch: _Batch) -> list[Decoded | StoredFrame]:
    """Frames of other arrays come back as they went."""
    decoders = {
        name: FrameDecoder(plan, _kept_engine(plan, threading.get_ident()))
        for name, plan in batch.plans.items()
    }
    for stored in batch.before:
        first = decoders[stored.key.array]
        first.follow(_take(first, stored)[0])
    results: list[Decoded | StoredFrame] = []
    for stored in batch.frames:
        if decoder := decoders.get(stored.key.array):
            decoded = decode_stored(decoder, stored)
            # Spectra cost more to send than to compute.
            if report := decoded.report:
                blocks = report.blocks if batch.keep_blocks else ()
                report = dataclasses.replace(report, spectra=(), blocks=blocks)
            results.append(decoded._replace(report=report))
        else:
            results.append(stored)
    return results


def _batches(
    frames: Iterator[StoredFrame], plans: dict[str, Plan], keep_blocks: bool
) -> Iterator[_Batch]:
    last: dict[str, StoredFrame] = {}
    while chunk := list(islice(frames, _BATCH_FRAMES)):
        arrays = {stored.key.array for stored in chunk} & plans.keys()
        before = [last[array] for array in arrays if array in last]
        yield _Batch({array: plans[array] for array in arrays}, before, chunk, keep_blocks)
        last.update((stored.key.array, stored) for stored in chunk)


def decode_frames(
    plans: Iterable[Plan],
    frames: Iterator[StoredFrame],
    tell: Callable[[str], None],
    workers: int = 1,
    cluster: str | None = None,
    keep_blocks: bool = False,
) -> Generator[Decoded, None, None]:
    """With `keep_blocks`, workers send back each report's blocks."""
    decoders = {decoder.plan.name: decoder for decoder in warm_decoders(plans, tell)}
    shared = {}
    if workers > 1 or cluster is not None:
        shared = {name: one.plan for name, one in decoders.items() if one.engine.stateless}
        if kept := sorted(decoders.keys() - shared.keys()):
            tell(
                f"decoding {', '.join(kept)} in one process: with clock tracking or averaging, "
                "each frame builds on the one before"
            )
    if not shared:
        yield from (decode_stored(decoders[stored.key.array], stored) for stored in frames)
        return
    batches = _batches(frames, shared, keep_blocks)
    results = ordered_map(decode_batch, batches, workers=workers, cluster=cluster)
    with closing(results):
        for result in chain.from_iterable(results):
            if isinstance(result, Decoded):
                yield result
            else:
                yield decode_stored(decoders[result.key.array], result)


class _Clock:
    """Seconds of the recording played so far. Arrays run side by side; long gaps are skipped."""

    def __init__(self) -> None:
        self.now = 0.0
        self._offsets: dict[str, tuple[str | None, float]] = {}

    def advance(self, report: Report, frame_seconds: float) -> float:
        known = self._offsets.get(report.array)
        due = math.inf if known is None or known[0] != report.run else report.time + known[1]
        if abs(due - self.now) > max(_LONGEST_PAUSE_SECONDS, 4 * frame_seconds):
            due = self.now if known is None else self.now + frame_seconds
            self._offsets[report.array] = (report.run, due - report.time)
        self.now = max(self.now, due)
        return self.now


def play(
    plans: dict[str, Plan], frames: Iterable[Decoded], outputs: Outputs, speed: float | None
) -> int:
    """Publish each report, at `speed` times real time if given. Returns how many."""
    watch, clock = Watch(plans.values(), Log(outputs.tell)), _Clock()
    count, next_health, started = 0, 0.0, None
    for report, dropped, damage in frames:
        for line in damage:
            outputs.tell(line)
        if report is None:
            continue
        if is_stray(report.run, len(report.arrivals), len(plans[report.array].primes)):
            outputs.publish(dataclasses.replace(report, stray=True))
            count += 1
            continue
        now = clock.advance(report, 1 / frame_rate(plans[report.array]))
        started = time.monotonic() if started is None else started
        if speed is not None:
            time.sleep(max(0, started + now / speed - time.monotonic()))
        for arrival in report.arrivals:
            watch.hear(report.array, arrival.prime, arrival.node, now)
            watch.count(report.array, arrival.prime, dropped[arrival.prime], now)
        watch.observe(report, now)
        outputs.publish(report)
        count += 1
        if now >= next_health:
            outputs.update_health(watch.health(now))
            next_health = now + _HEALTH_SECONDS
    outputs.update_health(watch.health(clock.now))
    return count
