"""Lines written to the standard streams, or appended to a file."""

import io
import os
import select
import stat
from collections.abc import Sequence
from contextlib import suppress
from typing import TextIO

from primetone.base._errors import PrimetoneError
from primetone.outputs._outlet import Message

_LONGEST_LINE = 4096  # Bytes; an event with the longest names, all escaped, is under half of it.


def write_stream(stream: TextIO, data: bytes) -> None:
    """Write past Python's buffer: a thread stuck holding its lock would keep us from exiting."""
    try:
        descriptor = stream.fileno()
    except io.UnsupportedOperation:
        stream.write(data.decode())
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
    """

    def __init__(self, path: str, flag: str, *, signature: bytes, header: bytes = b"") -> None:
        self._path = os.path.expanduser(path)
        self._header = header
        try:
            self._check_existing(flag, signature)
            self._file = self._open()
            self._append(b"")
        except OSError as error:
            raise PrimetoneError(
                f"{flag}: cannot write to {path}: {error.strerror}. Name a file in a folder "
                "that you may write to"
            ) from None

    def write(self, messages: Sequence[Message]) -> None:
        if self._was_moved():
            old, self._file = self._file, self._open()
            old.close()
        self._append(_joined(messages))

    def close(self) -> None:
        self._file.close()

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
