"""A journal's folder, held against a second writer, on POSIX systems and on Windows."""

import os
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from primetone.base._errors import PrimetoneError

BINARY = getattr(os, "O_BINARY", 0)
"""Without it, Windows rewrites line ends in whatever is written."""
_LOCK_NAME = "lock"


def claim(folder: Path) -> int:
    """Make the folder if need be, and hold it until the returned file is closed."""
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


def _lock(folder: Path) -> int:
    try:
        fcntl = import_module("fcntl")
    except ImportError:
        fcntl = None
    # Windows can neither open nor lock a folder.
    path, flags = (folder, os.O_RDONLY) if fcntl else (folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT)
    file = os.open(path, flags, 0o666)
    try:
        if fcntl:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        else:
            msvcrt = import_module("msvcrt")
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
    except OSError as error:
        os.close(file)
        if isinstance(error, BlockingIOError | PermissionError):
            raise PrimetoneError(
                f"another process is recording to {folder}. Stop it, or give each its own journal"
            ) from None
        raise
    return file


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
