"""One node's life: frames from its feed become blocks, and it ends once they are answered."""

import itertools
import json
import math
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from primetone.base._command import tell
from primetone.base._datatypes import Datatype
from primetone.base._errors import PrimetoneError
from primetone.base._log import node_log
from primetone.planning._plan import Plan
from primetone.protocol._keys import NodeKey
from primetone.protocol._wire import MAX_NAME_LENGTH, Block, Hello
from primetone_nodes._clock import FrameClock, Reading
from primetone_nodes._feed import Feed, Frame
from primetone_nodes.delivery._link import Link
from primetone_nodes.delivery._outbox import MEMORY_BYTES, Outbox
from primetone_nodes.delivery._renumbering import renumbered
from primetone_nodes.delivery._sender import Sender
from primetone_nodes.delivery._spool import Spool

SPOOL_BYTES = 1 << 30
MAX_DEFAULT_QUEUE = 100_000
_FAREWELL_SECONDS = 1.0
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True, kw_only=True)
class NodeOptions:
    connect: str
    key: NodeKey | None = None
    name: str | None = None
    run: str | None = None
    frames: int | None = None
    queue: int | None = None
    spool: Path | None = None
    timeout: float | None = None
    truth: bool = False
    tethered: bool = False
    """`primetone watch` started it, and it ends if that is gone."""


class _Stop(BaseException):
    """Raised by a signal, whose number it holds."""


class Node:
    def __init__(self, plan: Plan, primes: tuple[int, ...], options: NodeOptions) -> None:
        for flag, text in (("--name", options.name), ("--run", options.run)):
            if text is not None and not (0 < len(text) <= MAX_NAME_LENGTH and text.isprintable()):
                raise PrimetoneError(
                    f"{flag} must be 1 to {MAX_NAME_LENGTH} printable characters; got {text!r:.60}"
                )
        if options.key:
            options.key.check_covers(plan.name, primes)
        self._plan, self._primes, self._options = plan, primes, options
        key_name = options.key.name if options.key else None
        self._name = options.name or key_name or f"{socket.gethostname()}-{primes[0]}"
        self._log = node_log()
        self._endless = False
        self.clock = FrameClock()
        self._common: dict[str, Any] = {"array": plan.name, "node": self._name}
        self._common |= {"center": plan.center, "resolution": plan.resolution}

    def run(self, feed: Feed) -> None:
        """Send the feed's frames. Returns only if every one that was sent was acknowledged."""
        if self._options.truth and not feed.truth:
            raise PrimetoneError("--truth needs a scene as the source. Leave it out")
        stopped_by = None
        with ExitStack() as stack:
            spool = self._open_spool(stack)
            outbox = Outbox(self._queue_limit(feed), spool, self._renumber)
            link = Link(
                self._options.connect,
                self._options.key,
                time.monotonic(),
                tethered=self._options.tethered,
            )
            stack.callback(link.close)
            stack.callback(self._account, outbox, spool)
            hello = Hello(hello=True, prime=self._primes[0], **self._common)
            sender = Sender(outbox, link, self.clock, hello, self._options.timeout)
            stack.callback(sender.close)
            try:
                with _stoppable():
                    self._play(feed, sender)
            except _Stop as stop:
                stopped_by = stop.args[0]
                sender.drain(_FAREWELL_SECONDS)
            except (PrimetoneError, OSError):
                # The source failed, but what it gave before is still good.
                with suppress(PrimetoneError):
                    sender.drain(_FAREWELL_SECONDS)
                raise
        if stopped_by and not (self._endless and outbox.all_spooled):
            signal.raise_signal(stopped_by)
        if outbox.refused and not stopped_by:
            raise PrimetoneError(f"the aggregator refused {outbox.refused:,} blocks; see above")

    def _play(self, feed: Feed, sender: Sender) -> None:
        with closing(feed.frames) as frames:
            for frame in itertools.islice(frames, self._options.frames):
                self._endless = frame.live and self._options.frames is None
                self._send(frame, feed, sender)
        self._endless = False
        sender.drain()

    def _send(self, frame: Frame, feed: Feed, sender: Sender) -> None:
        if frame.spoiled:
            sender.count_lost(self._primes, frame.spoiled)
            self._log.say(
                "spoiled",
                f"warning: dropped samples spoiled {frame.spoiled:,} frame(s) before frame "
                f"{frame.number}, which leaves a gap",
            )
        if not all(np.isfinite(block).all() for block in frame.blocks):
            sender.count_lost(self._primes, 1)
            self._log.say(
                "finite",
                f"warning: frame {frame.number} holds NaN or infinity and is left out. "
                "If every frame does, check --format",
            )
            return
        if self._options.truth and feed.truth:
            more = {"emissions": feed.true_emissions(frame.number)} if feed.true_emissions else {}
            print(_truth_line(frame.number, feed.truth(frame.number), **more), flush=True)
        synced = frame.dated.synced if frame.dated else None
        block = partial(Block, run=self._options.run, synced=synced, **self._common)
        blocks = []
        for samples in frame.blocks:
            floats = samples.real.dtype.newbyteorder("<")
            datatype = feed.datatype or Datatype(floats, np.iscomplexobj(samples))
            data = datatype.encode(samples)
            blocks.append(block(dtype=datatype.name, data=data, frame=frame.number, rate=feed.rate))
        sender.send(blocks, frame.dated, wait=not frame.live)

    def _renumber(self, block: Block, dated: Reading | None) -> dict[str, object]:
        return renumbered(block, dated, self.clock.read(), self._plan.resolution)

    def _open_spool(self, stack: ExitStack) -> Spool | None:
        if self._options.spool is None:
            return None
        name = f"{quote(self._plan.name, safe='')[:200]}-{self._primes[0]}.spool"
        spool = stack.enter_context(closing(Spool(self._options.spool / name)))
        if spool.waiting:
            tell(f"{len(spool.waiting):,} blocks in the spool will be sent first")
        return spool

    def _queue_limit(self, feed: Feed) -> int:
        if self._options.queue:
            if self._options.queue < len(self._primes):
                raise PrimetoneError(
                    f"--queue must hold one frame, {len(self._primes)} blocks; "
                    f"got {self._options.queue}"
                )
            return self._options.queue
        float_bytes = 8 if self._plan.samples == "iq" else 4
        size = max(self._primes) * (feed.datatype.sample_bytes if feed.datatype else float_bytes)
        room = SPOOL_BYTES if self._options.spool else MEMORY_BYTES
        return min(MAX_DEFAULT_QUEUE, room // size)

    @staticmethod
    def _account(outbox: Outbox, spool: Spool | None) -> None:
        parts = [f"{outbox.acknowledged:,} blocks acknowledged"]
        if outbox.lost:
            parts.append(f"{outbox.lost:,} lost")
        if len(outbox):
            kept = f"kept in {spool.path}" if spool and outbox.all_spooled else "never acknowledged"
            parts.append(f"{len(outbox):,} {kept}")
        tell(", ".join(parts))


@contextmanager
def _stoppable() -> Iterator[None]:
    """Inside, a signal raises `_Stop`. After that, another ends the process at once."""

    def stop(number: int, _: object) -> None:
        raise _Stop(number)

    try:
        for number in _STOP_SIGNALS:
            signal.signal(number, stop)
        yield
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)


def _truth_line(frame: int, tones: list[tuple[float, float]], **more: object) -> str:
    rows = [
        {"frequency": frequency, "amplitude": amplitude, "level_db": 20 * math.log10(amplitude)}
        for frequency, amplitude in tones
    ]
    return json.dumps({"frame": frame, "tones": rows, **more})
