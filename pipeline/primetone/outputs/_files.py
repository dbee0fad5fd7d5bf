"""Lines written to the standard streams, or appended to a file."""

import io
import os
import select
import stat
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from primetone.base._errors import PrimetoneError
from primetone.outputs._outlet import QUEUE_BYTES, Message, Position

_LONGEST_LINE = 4096  # Bytes; an event with the longest names, all escaped, is under half of it.
_CATCH_UP_SECONDS = 60.0  # By then nodes have sent again what a power cut took from the journal.


def write_stream(stream: TextIO, data: bytes) -> None:
    """Write past Python's buffer: a thread stuck holding its lock would keep us from exiting."""
    try:
        descriptor = stream.fileno()
    except io.UnsupportedOperation:
        stream.write(data.decode())
        return
    if sys.platform == "win32" and os.isatty(descriptor):
        # A console reads raw bytes in its own code page; Python's buffer gives it Unicode.
        stream.buffer.write(data)
        stream.buffer.flush()
    else:
        _write_all(descriptor, data)


def _write_all(descriptor: int, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(descriptor, rest) :]
        except BlockingIOError:
            # Another program has made a shared terminal or pipe non-blocking.
            select.select([], [descriptor], [])


def _joined(messages: Sequence[Message]) -> bytes:
    return b"".join([message.payload for message in messages])


class StreamSink:
    def __init__(self, stream: TextIO, header: bytes = b"") -> None:
        stream.flush()
        self._stream = stream
        write_stream(stream, header)

    def write(self, messages: Sequence[Message]) -> None:
        write_stream(self._stream, _joined(messages))

    def close(self) -> None:
        pass


class FileSink:
    """Appends whole lines, and starts a new file when the old one is moved away or emptied.

    A file that does not begin with `signature` is someone else's, and is left alone.
    Lines that the last run wrote `since` it last settled are not written again.
    """

    settle_seconds = 1.0  # A sync a second costs little beside the journal's own.

    def __init__(
        self,
        path: str,
        flag: str,
        *,
        signature: bytes,
        header: bytes = b"",
        since: Position | None = None,
    ) -> None:
        self._path = os.path.expanduser(path)
        self._header = header
        try:
            self._check_existing(flag, signature)
            self._file = self._open()
            self._append(b"")
            self.opened_at = self._position()
            self._already = self._lines_since(since) if since else Counter[bytes]()
            self._caught_up = time.monotonic() + _CATCH_UP_SECONDS
        except OSError as error:
            raise PrimetoneError(
                f"{flag}: cannot write to {path}: {error.strerror}. Name a file in a folder "
                "that you may write to"
            ) from None

    def write(self, messages: Sequence[Message]) -> None:
        if self._was_moved():
            old, self._file = self._file, self._open()
            old.close()
        data, skipped = _joined(messages), Counter[bytes]()
        if self._already:
            fresh = []
            for line in data.splitlines(keepends=True):
                if skipped[line] < self._already[line]:
                    skipped[line] += 1
                else:
                    fresh.append(line)
            data = b"".join(fresh)
        self._append(data)
        for line, count in skipped.items():
            self._already[line] -= count
            if not self._already[line]:
                del self._already[line]

    def settle(self) -> Position | None:
        if time.monotonic() >= self._caught_up:
            self._already.clear()
        if position := self._position():
            os.fsync(self._file.fileno())
        # While lines of the last run are still to come, a restart must look from where it did.
        return None if self._already else position

    def close(self) -> None:
        self._file.close()

    def _position(self) -> Position | None:
        facts = os.fstat(self._file.fileno())
        # An inode on Windows can have 128 bits, and a memo's numbers have 64.
        position = Position(facts.st_ino % 2**64, facts.st_size)
        return position if stat.S_ISREG(facts.st_mode) else None

    def _lines_since(self, since: Position) -> Counter[bytes]:
        if (now := self.opened_at) is None:
            return Counter()
        rotated = now.inode != since.inode or now.size < since.size
        start = len(self._header) if rotated else since.size
        with open(self._path, "rb") as file:
            file.seek(max(start, now.size - QUEUE_BYTES))
            return Counter(file.read().splitlines(keepends=True))

    def _open(self) -> io.FileIO:
        self._is_new = True
        return io.FileIO(self._path, "a")

    def _check_existing(self, flag: str, signature: bytes) -> None:
        """Also cuts off a line that a crash left unfinished: it could read as a wrong number."""
        if not os.path.isfile(self._path) or not os.path.getsize(self._path):
            return
        with open(self._path, "rb") as file:
            if file.read(len(signature)) != signature:
                raise PrimetoneError(
                    f"{flag}: {self._path} exists and is not as {flag} writes it, so nothing "
                    "was appended. Name another file"
                )
            start = file.seek(max(os.path.getsize(self._path) - _LONGEST_LINE, 0))
            whole, newline, torn = file.read().rpartition(b"\n")
        if torn and (newline or not start):
            os.truncate(self._path, start + len(whole + newline))

    def _was_moved(self) -> bool:
        try:
            return not os.path.samestat(os.stat(self._path), os.fstat(self._file.fileno()))
        except FileNotFoundError:
            return True

    def _append(self, data: bytes) -> None:
        before = os.fstat(self._file.fileno())
        is_empty = before.st_size == 0 if stat.S_ISREG(before.st_mode) else self._is_new
        try:
            _write_all(self._file.fileno(), self._header + data if is_empty else data)
        except OSError as error:
            # Leave no half row on a full disk.
            with suppress(OSError):
                self._file.truncate(before.st_size)
            error.filename = self._path
            raise
        self._is_new = False
