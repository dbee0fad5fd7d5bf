"""Drives an outbox over a link, on a thread of its own so that a slow source delays no resend."""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Sequence

from primetone.base._errors import PrimetoneError
from primetone.protocol._wire import Block
from primetone_nodes._link import Link
from primetone_nodes._outbox import Outbox

_TICK_SECONDS = 0.1
_SILENCES_BEFORE_REDIAL = 2


class Sender:
    def __init__(self, outbox: Outbox, link: Link, timeout: float | None) -> None:
        """With a `timeout`, give up when blocks have waited that long and none was taken."""
        self._outbox, self._link, self._timeout = outbox, link, timeout
        self._changed = threading.Condition()
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self._closing = False
        self._failure: Exception | None = None
        self._progress_at = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._thread.start()

    def send(self, blocks: Sequence[Block], *, wait: bool) -> None:
        """Queue a frame's blocks: waiting for room, or else pushing out the oldest."""
        with self._changed:
            self._await(lambda: not wait or self._outbox.has_room(len(blocks)))
            self._outbox.add(blocks)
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
        self._changed.wait_for(lambda: self._failure or condition(), seconds)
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
            outbox.answer(reply, now)
        outbox.flush()
        if link.up:
            silences = outbox.silences
            blocks = outbox.due(now)
            if outbox.silences > max(silences, _SILENCES_BEFORE_REDIAL - 1):
                # A cable was pulled, or the far end lost power: TCP may take hours to notice.
                link.hang_up(now)
            else:
                link.send(blocks)
        if not link.up:
            outbox.recall()
        if outbox.acknowledged > acknowledged or not len(outbox):
            self._progress_at = now
        elif self._timeout is not None and now - self._progress_at > self._timeout:
            raise PrimetoneError(
                f"no block was acknowledged for {self._timeout:g} s (--timeout). "
                "Check that the aggregator is running, and --connect"
            )
