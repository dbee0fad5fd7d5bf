"""A journal's folder, held against a second writer, on POSIX systems and on Windows."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from primetone.base._errors import PrimetoneError

BINARY = getattr(os, "O_BINARY", 0)
"""Without it, Windows rewrites line ends in whatever is written."""
_LOCK_NAME = "lock"


def claim(folder: Path) -> Callable[[], None]:
    """Make the folder if need be, and hold it until the returned function is called."""
    try:
        if folder.is_file() and folder.stat().st_size == 0:
            folder.unlink()  # As mktemp leaves one.
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.absolute().parent)
        return _lock(folder)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise PrimetoneError(
            f"cannot record to {folder}: {cause}. A journal is a folder; give a new or writable one"
        ) from None


def _lock(folder: Path) -> Callable[[], None]:
    taken = PrimetoneError(
        f"another process is recording to {folder}. Stop it, or give each its own journal"
    )
    try:
        fcntl = import_module("fcntl")
    except ImportError:
        return _lock_file(folder / _LOCK_NAME, taken)
    file = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        os.close(file)
        raise (taken if isinstance(error, BlockingIOError) else error) from None
    return partial(os.close, file)


def _lock_file(path: Path, taken: PrimetoneError) -> Callable[[], None]:
    """Windows cannot lock a folder. SQLite locks a file anywhere, until its process ends."""
    import sqlite3

    try:
        lock = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise taken from None
        raise OSError(0, f"{path.name}: {error}") from None
    return lock.close


def sync_folder(folder: Path) -> None:
    """Put its list of files on disk. Windows refuses, and NTFS logs that list by itself."""
    with suppress(PermissionError):
        file = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(file)
        finally:
            os.close(file)


def other_bytes(folder: Path) -> int:
    """The size of what the outputs keep beside the segments."""
    total = 0
    for path in folder.glob("history*"):
        with suppress(OSError):
            total += path.stat().st_size
    return total
