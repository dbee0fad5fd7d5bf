"""Drives an outbox over a link, on a thread of its own so that a slow source delays no resend."""

import contextlib
import math
import socket
import threading
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from primetone.base._errors import PrimetoneError
from primetone.base._log import node_log
from primetone.protocol._wire import Block, Hello, Reply
from primetone_nodes._clock import FrameClock, Reading
from primetone_nodes.delivery._link import Link
from primetone_nodes.delivery._outbox import Outbox

_TICK_SECONDS = 0.1
_SILENCES_BEFORE_REDIAL = 2


class Sender:
    def __init__(
        self, outbox: Outbox, link: Link, clock: FrameClock, hello: Hello, timeout: float | None
    ) -> None:
        """With a `timeout`, give up when blocks have waited that long and none was taken."""
        self._outbox, self._link, self._timeout = outbox, link, timeout
        self._clock, self._hello = clock, hello
        self._log = node_log()
        self._changed = threading.Condition()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._closing = False
        self._failure: Exception | None = None
        self._progress_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._thread.start()

    def send(self, blocks: Sequence[Block], dated: Reading | None, *, wait: bool) -> None:
        """Queue a frame's blocks: waiting for room, or else pushing out the oldest."""
        with self._changed:
            self._await(lambda: not wait or self._outbox.has_room(len(blocks)))
            self._outbox.add(blocks, dated)
        self._ring()

    def count_lost(self, primes: Sequence[int], frames: int) -> None:
        with self._changed:
            self._outbox.count_lost(primes, frames)

    def drain(self, seconds: float | None = None) -> None:
        """Wait for the last answer."""
        with self._changed:
            self._await(lambda: not len(self._outbox), seconds)

    def close(self) -> None:
        self._closing = True
        self._ring()
        self._thread.join()
        self._outbox.flush()
        self._bell.close()
        self._ringer.close()

    def _await(self, condition: Callable[[], bool], seconds: float | None = None) -> None:
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        while not (self._failure or condition()) and (left := end - time.monotonic()) > 0:
            self._changed.wait(min(left, 0.5))  # On Windows, Ctrl-C does not end a wait.
        if self._failure:
            raise self._failure

    def _ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._ringer.send(b"!")

    def _run(self) -> None:
        try:
            while not self._closing:
                with self._changed:
                    self._exchange(time.monotonic())
                    self._changed.notify_all()
                self._link.wait(self._bell, _TICK_SECONDS)
                with contextlib.suppress(BlockingIOError):
                    self._bell.recv(4096)
        except Exception as error:
            with self._changed:
                self._failure = error
                self._changed.notify_all()

    def _exchange(self, now: float) -> None:
        outbox, link = self._outbox, self._link
        acknowledged = outbox.acknowledged
        for reply in link.receive(now):
            if reply.hello:
                self._learn(reply)
            else:
                outbox.answer(reply, now)
        outbox.flush()
        if link.up and (ticket := self._clock.question(time.monotonic())) is not None:
            link.send([replace(self._hello, ticket=ticket)])
        if link.up and self._clock.is_confirmed(now):
            silences = outbox.silences
            blocks = outbox.due(now)
            if outbox.silences > max(silences, _SILENCES_BEFORE_REDIAL - 1):
                # A cable was pulled, or the far end lost power: TCP may take hours to notice.
                link.hang_up(now)
            else:
                link.send(blocks)
        if not link.up:
            outbox.recall()
            self._clock.disconnected()
        if outbox.acknowledged > acknowledged or not len(outbox):
            self._progress_at = now
        elif self._timeout is not None and now - self._progress_at > self._timeout:
            raise PrimetoneError(
                f"no block was acknowledged for {self._timeout:g} s (--timeout). "
                "Check that the aggregator is running, and --connect"
            )

    def _learn(self, reply: Reply) -> None:
        if not reply.ok:
            problem = f"the aggregator refused this node: {reply.error}"
            if not self._outbox.acknowledged:
                raise PrimetoneError(problem)
            self._log.say("hello", f"warning: {problem}")
        elif reply.ticket is not None and reply.frame is not None and reply.into_us is not None:
            assert self._hello.resolution
            date = reply.frame / self._hello.resolution + reply.into_us / 1e6
            self._clock.learn(reply.ticket, date, time.monotonic())
