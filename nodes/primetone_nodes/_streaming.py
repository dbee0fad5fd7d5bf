"""Frames from a streaming source: counted from a first frame, or kept on wall time."""

import queue
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

from numpy.typing import NDArray

from primetone.base._datatypes import parse_datatype
from primetone.base._log import node_log
from primetone.planning._plan import Plan
from primetone.recordings._sampler import MARGIN
from primetone_nodes._clock import FrameClock
from primetone_nodes._feed import Feed, Frame, Sampler, paced
from primetone_nodes._framer import Cut, Framer
from primetone_nodes._source import Gap, Source, SourceRequest
from primetone_nodes._timeline import TOLERANCE, Count, Placed, Timeline

_IDLE_SECONDS = 0.2
_SILENT_SECONDS = 10.0
_READ_AHEAD_CHUNKS = 256
_CLOCK_STEP_SECONDS = 1.0
_LEEWAY_FRAMES = 2e-4
"""Frames stay gapless until they are this far off. Short bursts need starts within 1e-3."""
_LEEWAY_ALONE_SECONDS = 0.01
"""Over a USB source's jitter. A 50 ppm crystal then slips once in 200 s."""
_RATE_CHECK_SECONDS = 10.0
_RATE_CHECK_ERROR = 0.03
"""Far over any crystal's error, and under the 9% between 44.1k and 48k."""

_Item = NDArray[Any] | Gap


def streaming_feed(
    source: Source,
    request: SourceRequest,
    first_frame: int | None,
    clock: FrameClock,
    *,
    realtime: bool,
) -> Feed:
    plan, clock.wanted = request.plan, first_frame is None
    sampler = Sampler(plan, request.primes, source.rate, source.center)
    untouched = sampler.direct and source.center in (None, plan.center)
    datatype = parse_datatype(source.format) if source.format and untouched else None
    alone = len(request.primes) == len(plan.primes)
    stream = Stream(plan, sampler, source.rate, first_frame, alone=alone)
    frames = _frames(source.chunks, stream, clock)
    if realtime and first_frame is not None:
        frames = paced(frames, first_frame, plan.resolution)
    return Feed(frames, datatype, sampler.true_rate)


def _frames(
    chunks: Iterable[_Item], stream: "Stream", clock: FrameClock
) -> Generator[Frame, None, None]:
    def dated(frames: Iterator[Frame]) -> Iterator[Frame]:
        return (frame._replace(dated=reading) if frame.live else frame for frame in frames)

    reading = clock.read()
    with closing(_arrivals(chunks)) as arrivals:
        for item, now in arrivals:
            reading = clock.read()
            yield from dated(stream.add(item, now, reading.epoch))
    yield from dated(stream.finish())


def _arrivals(chunks: Iterable[_Item]) -> Generator[tuple[_Item | None, float], None, None]:
    """Each item and when it came, or None while the source is idle.

    A thread reads ahead, so that the time spent on a frame neither overflows a device's buffer
    nor looks like lateness.
    """
    arrived: queue.Queue[tuple[_Item, float] | Exception | None] = queue.Queue(_READ_AHEAD_CHUNKS)
    stopped = threading.Event()

    def read() -> None:
        try:
            items = iter(chunks)
            for item in items:
                arrived.put((item, time.monotonic()))
                if stopped.is_set():
                    getattr(items, "close", tuple)()
                    return
            arrived.put(None)
        except Exception as error:
            arrived.put(error)

    reader = threading.Thread(target=read, name="source", daemon=True)
    reader.start()
    try:
        while True:
            try:
                arrival = arrived.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                yield None, time.monotonic()
                continue
            if isinstance(arrival, Exception):
                raise arrival
            if arrival is None:
                return
            yield arrival
    finally:
        stopped.set()
        while not arrived.empty():
            arrived.get()
        reader.join(0.5)


class Stream:
    """Samples and their arrival times in, frames out. Reads no clock."""

    def __init__(
        self,
        plan: Plan,
        sampler: Sampler,
        rate: float,
        first_frame: int | None,
        *,
        alone: bool = False,
    ) -> None:
        """A node that is `alone` has every prime, and need not line up with any other."""
        self._resolution, self._sampler, self._rate = plan.resolution, sampler, rate
        self._first_frame = first_frame
        self._timeline = Timeline(rate) if first_frame is None else Count(rate)
        # Without a window, the samples just past a frame count too.
        margin = 0 if plan._windowed else MARGIN
        needed = sampler.needed + (0 if sampler.direct else margin)
        slack = round(max(sampler.length / 2, 4 * TOLERANCE * rate))
        leeway = min(_LEEWAY_ALONE_SECONDS * plan.resolution, 0.1) if alone else 0
        self._framer = Framer(sampler.length, needed, slack, max(leeway, _LEEWAY_FRAMES))
        self._log = node_log()
        self._expected = 0
        self._now = self._heard = self._epoch = 0.0
        self._rate_check: tuple[float, float] | None = None

    def add(self, item: _Item | None, now: float, epoch: float) -> Iterator[Frame]:
        """`now` is on a steady clock, whose zero is `epoch` in unix time."""
        step, self._epoch, self._now = epoch - self._epoch, epoch, now
        if abs(step) > _CLOCK_STEP_SECONDS and self._rate_check and self._first_frame is None:
            self._log.say("clock", f"warning: the clock was set by {step:+.1f} s; frames follow")
            self._framer.renumber()
        if item is None or not (isinstance(item, Gap) or len(item)):
            self._heard = self._heard or now
            if now - self._heard > max(_SILENT_SECONDS, 3 / self._resolution):
                self._log.say("silent", f"warning: no samples for {now - self._heard:.0f} s")
            return self._frames(self._timeline.idle(now))
        self._heard = now
        return self._frames(self._timeline.add(item, now))

    def finish(self) -> Iterator[Frame]:
        yield from self._frames(self._timeline.finish())
        yield from map(self._frame, self._framer.finish())
        if self._framer.leftover:
            self._log.say(
                "end", f"the last {self._framer.leftover:,} samples fill no frame and are left out"
            )

    def _frames(self, chunks: list[Placed]) -> Iterator[Frame]:
        for samples, first, origin in chunks:
            if first != self._expected:
                self._log.say(
                    "dropped",
                    f"warning: the source dropped about {first - self._expected:,} samples "
                    f"({(first - self._expected) / self._rate:.3g} s)",
                )
            self._expected = first + len(samples)
            yield from map(self._frame, self._framer.add(samples, first, self._zero(origin)))

    def _zero(self, origin: float | None) -> float:
        """How many frames after frame 0, or after the first frame, the first sample lies."""
        if origin is not None:
            self._check_rate(origin)
            return (origin + self._epoch) * self._resolution
        if self._first_frame is None:
            self._first_frame = int((self._now + self._epoch) * self._resolution)
            self._log.say(
                "played",
                f"warning: samples came faster than {self._rate:.10g} a second, so frames are "
                f"counted on from {self._first_frame}. To play a file give every node "
                "--first-frame 0; for a full-rate source give --rate",
            )
        return 0.0

    def _check_rate(self, origin: float) -> None:
        then, earlier = self._rate_check = self._rate_check or (self._now, origin)
        if self._now - then >= _RATE_CHECK_SECONDS:
            self._rate_check = self._now, origin
            if (excess := (earlier - origin) / (self._now - then)) > _RATE_CHECK_ERROR:
                self._log.say(
                    "rate",
                    f"warning: samples come at about {self._rate * (1 + excess):.4g} a second, "
                    f"not {self._rate:.10g}. Check --rate",
                )

    def _frame(self, cut: Cut) -> Frame:
        number = cut.frame + (self._first_frame or 0)
        blocks = self._sampler.blocks(number, cut.samples, cut.start)
        return Frame(number, blocks, self._first_frame is None, cut.spoiled)
