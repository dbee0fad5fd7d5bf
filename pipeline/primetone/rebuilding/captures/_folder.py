"""The folder of captures, and its size cap.

Rules:
- Only files named as captures are counted or deleted, oldest first.
- Room is made before samples are written, so the cap holds at every moment but for metadata.
"""

import os
import tempfile
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.rebuilding._sigmf import STEM, Annotation, Origin, file_stem
from primetone.rebuilding._writers import Target, Writer
from primetone.recordings.formats._sigmf import DATA, META

_DATATYPE = parse_datatype("cf32_le")
_METADATA_BYTES = 1000
LEAST_CAP_BYTES = 10_000


class Folder:
    def __init__(self, path: str, cap: float) -> None:
        self.path, self.cap = Path(os.path.expanduser(path)), cap
        self.saved = self.deleted = 0
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
            found = [file for file in self.path.glob(f"*{META}") if STEM.fullmatch(file.stem)]
            found.sort(key=lambda file: (file.stat().st_mtime_ns, file.name))
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise PrimetoneError(
                f"--captures: cannot write to {path}: {cause}. Name a new or writable folder"
            ) from None
        self._finished = deque((file, _size(file)) for file in found)
        self._bytes = sum(size for _, size in self._finished)

    def new_path(self, origin: Origin) -> Path:
        paths = (self.path / (file_stem(origin, copy) + META) for copy in count(1))
        return next(path for path in paths if not (path.exists() or _data_of(path).exists()))

    def reserve(self, size: int) -> bool:
        """False if unfinished captures leave no room."""
        self._make_room(size)
        if fits := self._bytes + size <= self.cap:
            self._bytes += size
        return fits

    def finish(self, path: Path, reserved: int) -> None:
        self._finished.append((path, size := _size(path)))
        self._bytes += size - reserved
        self._make_room(0)

    def _make_room(self, size: int) -> None:
        for _ in range(len(self._finished)):
            if self._bytes + size <= self.cap:
                return
            path, held = self._finished.popleft()
            try:
                _delete(path)
            except PermissionError:  # Windows, while a program has it open.
                self._finished.append((path, held))
            else:
                self._bytes, self.deleted = self._bytes - held, self.deleted + 1


class Capture:
    """One span's samples. It goes on in a new pair when it would take over half the cap."""

    def __init__(self, folder: Folder, origin: Origin) -> None:
        self._folder, self._origin = folder, origin
        self._part: tuple[Path, Writer] | None = None
        self._reserved = self._before = self._count = 0

    def write(self, samples: NDArray[np.complex64], bursts: Iterable[Annotation]) -> None:
        """`bursts` count their times from the capture's first sample."""
        most = int(self._folder.cap / 4 / _DATATYPE.sample_bytes)
        for first in range(0, len(samples), most):
            chunk = samples[first : first + most]
            size = len(chunk) * _DATATYPE.sample_bytes
            grows = self._part and self._reserved + size <= self._folder.cap / 2
            if not (grows and self._folder.reserve(size)):
                self.close(bursts)
                self._open(size := size + _METADATA_BYTES)
            assert self._part
            self._reserved += size
            self._part[1].write(chunk)
            self._count += len(chunk)

    def close(self, bursts: Iterable[Annotation]) -> None:
        if self._part is None:
            return
        (path, writer), self._part = self._part, None
        past = self._before / self._origin.rate
        for burst in bursts:
            writer.annotate(burst._replace(start=burst.start - past, stop=burst.stop - past))
        try:
            writer.close()
        finally:
            if not writer.count:
                _delete(path)
            self._folder.saved += writer.count > 0
            self._folder.finish(path, self._reserved)

    def _open(self, size: int) -> None:
        if not self._folder.reserve(size):
            raise PrimetoneError("captures under way fill the whole cap. Raise --captures-size")
        origin = self._origin._replace(time=self._origin.time + self._count / self._origin.rate)
        path = self._folder.new_path(origin)
        self._part = path, Writer(Target(path, _DATATYPE), origin)
        self._reserved, self._before = 0, self._count


def _data_of(meta: Path) -> Path:
    return meta.with_suffix(DATA)


def _delete(meta: Path) -> None:
    _data_of(meta).unlink(missing_ok=True)
    meta.unlink(missing_ok=True)


def _size(meta: Path) -> int:
    size = 0
    for path in (meta, _data_of(meta)):
        with suppress(OSError):
            size += path.stat().st_size
    return size
