"""What stands between intake and an output that may be slow.

- Live, messages wait in a bounded queue and a thread writes them. A full queue drops its oldest
  message, sparing alerts. Every loss is counted, and said at a bounded rate.
- A file that cannot be written is tried again, so a full disk loses no more than a full queue.
- Otherwise the caller writes them itself and sees every error, so nothing is lost.
"""

import errno
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol, runtime_checkable
from urllib.parse import quote

from primetone.base._log import Log

QUEUE_BYTES = 16 << 20  # An hour of 50-tone reports at a frame a second.
PATIENCE = 5.0  # Seconds that closing waits for a stuck output; a busy disk stalls for less.
_LONGEST_CLOSE_SECONDS = 30.0  # A third of the time that systemd gives a service to stop.
_MESSAGE_OVERHEAD = 150  # Bytes that Python needs to hold a message, beside its payload.
_BATCH_BYTES = 64 << 10  # What a pipe holds on Linux.
_SPARED_ALERTS = 1000  # About 300 kB, so that a flapping rule cannot fill the memory.
_COMPLAINT_SECONDS = 30.0  # A day of trouble then logs under 3,000 lines.
_RETRY_SECONDS = 0.5  # Soon enough to look at once, and no load on a disk or broker in trouble.

Kind = Literal["report", "track", "alert", "active", "text"]


class Position(NamedTuple):
    """The end of a file."""

    inode: int
    size: int


class Message(NamedTuple):
    kind: Kind
    array: str
    payload: bytes
    sending: Callable[[], None] | None = None
    """Called just before this message is written, or when a full queue drops it."""
    settled: Callable[[Position | None], None] | None = None
    """Called once this message and all before it are safe, unless a later one's is."""

    @property
    def topic(self) -> str:
        """With the array's name percent-encoded, so that it is one level and no wildcard."""
        return f"{self.kind}/{quote(self.array, safe='')}"


class Sink(Protocol):
    def write(self, messages: Sequence[Message]) -> None:
        """May block. Raises OSError if the messages are lost."""

    def close(self) -> None: ...


@runtime_checkable
class SettlingSink(Protocol):
    settle_seconds: float
    """The least time from one `settle` to the next."""

    def settle(self) -> Position | None:
        """Make safe what was written. May block. Raises OSError if that cannot be done yet."""


class DirectOutlet:
    """Writes at once."""

    dropped = 0

    def __init__(self, name: str, sink: Sink) -> None:
        self.name = name
        self._sink = sink

    def put(self, message: Message) -> None:
        _write(self._sink, [message])

    def close(self) -> None:
        self._sink.close()


class QueuedOutlet:
    """Never blocks in `put`, which raises only if standard output's reader has gone for good."""

    def __init__(
        self,
        name: str,
        sink: Sink,
        tell: Callable[[str], None],
        *,
        vital: bool = False,
        retries: bool = False,
    ) -> None:
        self.name = name
        self.dropped = 0
        self._sink = sink
        self._tell = tell
        self._vital, self._retries = vital, retries
        self._unsettled: Callable[[Position | None], None] | None = None
        self._next_settle = 0.0
        self._changed = threading.Condition(threading.Lock())
        self._queue: deque[Message] = deque()
        self._spared: deque[Message] = deque()
        self._bytes = 0
        self._in_hand: list[Message] = []
        self._batches = self._kept = 0
        self._closing = False
        self._broken: BrokenPipeError | None = None
        self._log = Log(tell, burst=1, window=_COMPLAINT_SECONDS)
        self._thread = threading.Thread(target=self._drain, name=name, daemon=True)
        self._thread.start()

    def put(self, message: Message) -> None:
        if self._broken:
            raise self._broken
        with self._changed:
            self._queue.append(message)
            self._bytes += _size(message)
            lost = self._make_room()
            self._changed.notify()
        if lost:
            _mark_sent(lost)
            self._count(len(lost), "it is too slow")

    def close(self) -> None:
        """Wait for the queue to empty, unless it stops moving or takes too long."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        batches, end = -1, time.monotonic() + _LONGEST_CLOSE_SECONDS
        while self._thread.is_alive() and batches != self._batches and time.monotonic() < end:
            batches = self._batches
            self._thread.join(PATIENCE)
        with self._changed:
            waiting = [*self._spared, *self._queue]
            kept = sum(bool(m.settled or m.sending) for m in waiting)
            kept += sum(bool(m.settled) for m in self._in_hand)
            self.dropped += len(waiting) + len(self._in_hand) - kept
            self._queue.clear()
            self._spared.clear()
        if kept := kept + self._kept:
            self._tell(f"{self.name}: {kept} messages wait in the journal for the next start")
        if self.dropped and not self._broken:
            self._tell(f"{self.name}: {self.dropped} messages were dropped in all")

    def _make_room(self) -> list[Message]:
        lost = []
        while self._bytes > QUEUE_BYTES and len(self._queue) > 1:
            oldest = self._pop()
            if oldest.kind not in ("alert", "active"):
                lost.append(oldest)
                continue
            self._spared.append(oldest)
            if len(self._spared) > _SPARED_ALERTS:
                lost.append(self._spared.popleft())
        return lost

    def _pop(self) -> Message:
        message = self._queue.popleft()
        self._bytes -= _size(message)
        return message

    def _count(self, lost: int, reason: str) -> None:
        with self._changed:
            self.dropped += lost
        self._log.say("drop", f"{self.name}: dropping messages ({self.dropped} so far): {reason}")

    def _next_batch(self) -> list[Message]:
        with self._changed:
            self._in_hand = []
            self._batches += 1
            self._changed.wait_for(
                lambda: self._queue or self._spared or self._closing,
                self._next_settle - time.monotonic() if self._unsettled else None,
            )
            batch = list(self._spared)
            self._spared.clear()
            floor = self._bytes - _BATCH_BYTES
            while self._queue and self._bytes > floor:
                batch.append(self._pop())
                if batch[-1].sending:
                    break
            self._in_hand = batch
        return batch

    def _deliver(self, batch: list[Message]) -> None:
        while batch:
            is_last_try = self._closing or not self._retries
            try:
                _write(self._sink, batch)
                return
            except OSError as error:
                if is_last_try:
                    raise
                cause = error.strerror or error
                self._log.say("retry", f"{self.name}: cannot write ({cause}); trying again")
            with self._changed:
                self._changed.wait_for(lambda: self._closing, _RETRY_SECONDS)

    def _settle(self) -> None:
        if self._unsettled and isinstance(self._sink, SettlingSink):
            try:
                self._unsettled(self._sink.settle())
                self._unsettled, pause = None, self._sink.settle_seconds
            except OSError:
                pause = _RETRY_SECONDS
            self._next_settle = time.monotonic() + pause

    def _drain(self) -> None:
        is_whole = True
        while (batch := self._next_batch()) or self._queue or self._spared or not self._closing:
            try:
                self._deliver(batch)
            except OSError as error:
                if self._vital and _has_no_reader(error):
                    self._broken = BrokenPipeError(errno.EPIPE, "standard output was closed")
                    return
                lost = error.count if isinstance(error, PartlyLostError) else len(batch)
                kept = sum(bool(message.settled) for message in batch)
                self._kept += kept
                if lost > kept:
                    self._count(lost - kept, error.strerror or str(error))
                # What was given up at exit stays owed to the next start, as must all after it.
                is_whole = False
            for message in batch if is_whole else ():
                self._unsettled = message.settled or self._unsettled
            if time.monotonic() >= self._next_settle:
                self._settle()
        self._settle()
        try:
            self._sink.close()
        except PartlyLostError as error:
            self._count(error.count, str(error))


class PartlyLostError(OSError):
    """A sink lost `count` messages, which need not be the batch it was given."""

    def __init__(self, count: int, reason: str) -> None:
        super().__init__(reason)
        self.count = count


Outlet = DirectOutlet | QueuedOutlet


def _has_no_reader(error: OSError) -> bool:
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
    return on_windows or isinstance(error, BrokenPipeError)


def _write(sink: Sink, messages: Sequence[Message]) -> None:
    _mark_sent(messages)
    sink.write(messages)


def _mark_sent(messages: Sequence[Message]) -> None:
    for message in messages:
        if message.sending:
            message.sending()


def _size(message: Message) -> int:
    return len(message.payload) + _MESSAGE_OVERHEAD
