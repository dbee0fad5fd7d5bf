"""Bytes on disk: a user's file, or a temporary one that a stream was decoded into.

Only the range being read is mapped, so memory and address space do not grow with the file.
"""

import mmap
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError

PIECE_BYTES = 1 << 20


class Storage:
    """A file that any thread or local process can read. A copy does not keep it in being."""

    def __init__(self, path: str | Path, temporary: bool = False) -> None:
        self.path = os.path.abspath(path)
        self.temporary = temporary
        self.size = os.path.getsize(self.path)
        self._identity = _identity(self.path)

    def is_reachable(self) -> bool:
        """Whether the path still leads to the same bytes; on another host it may not."""
        try:
            return _identity(self.path) == self._identity
        except OSError:
            return False

    def open(self) -> IO[bytes]:
        return open(self.path, "rb")

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes."""
        if not 0 <= offset < self.size:
            return b""
        with self.open() as file:
            file.seek(offset)
            return file.read(min(count, self.size - offset))

    def window(self, start: int, stop: int) -> NDArray[np.uint8]:
        """A read-only map of a range that is not empty."""
        base = start - start % mmap.ALLOCATIONGRANULARITY
        with self.open() as file:
            try:
                pages = mmap.mmap(file.fileno(), stop - base, access=mmap.ACCESS_READ, offset=base)
            except ValueError:
                raise PrimetoneError(
                    f"{self.path} became shorter while it was being read; work on a copy"
                ) from None
        return np.frombuffer(pages, np.uint8, offset=start - base)


def _identity(path: str) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def pieces(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, PIECE_BYTES), b"")


def store(parts: Iterable[bytes | NDArray[Any]]) -> Storage:
    """Write `parts` to a temporary file that lasts as long as the result does."""
    descriptor, name = tempfile.mkstemp(prefix="primetone-")
    path = f"/proc/{os.getpid()}/fd/{descriptor}"
    if os.path.exists(path):
        # With no name, the file goes even if this process is killed.
        os.unlink(name)
    else:
        path = name
    try:
        _write(descriptor, parts)
        storage = Storage(path, temporary=True)
    except BaseException:
        _discard(descriptor, path)
        raise
    weakref.finalize(storage, _discard, descriptor, path)
    return storage


def _write(descriptor: int, parts: Iterable[bytes | NDArray[Any]]) -> None:
    for part in parts:
        rest = memoryview(part if isinstance(part, bytes) else part.tobytes())
        try:
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        except OSError as error:
            raise PrimetoneError(
                f"cannot keep the decoded samples in {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room"
            ) from None


def _discard(descriptor: int, path: str) -> None:
    os.close(descriptor)
    if not path.startswith("/proc/"):
        with suppress(OSError):
            os.unlink(path)
