"""Compressed files, and the members of tar and zip archives. Nothing is unpacked by name."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._found import Source
from primetone.recordings.formats._storage import Storage, pieces, store

SUFFIXES = (".gz", ".xz", ".bz2")
_COMPRESSORS: dict[bytes, Callable[[str], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh": bz2.open,
}
_DAMAGE = (
    EOFError,
    IndexError,
    KeyError,
    TypeError,
    OSError,
    OverflowError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    struct.error,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Member:
    """A file, or a range of one."""

    storage: Storage
    start: int
    size: int

    @classmethod
    def whole(cls, storage: Storage) -> "Member":
        return cls(storage, 0, storage.size)

    def read(self, offset: int, count: int) -> bytes:
        return self.storage.read(self.start + offset, max(min(count, self.size - offset), 0))


Members = dict[str, Callable[[], Member]]
"""By name; each is unpacked only when called for."""


@contextmanager
def unpacking(kind: str) -> Iterator[None]:
    try:
        yield
    except PrimetoneError:
        raise
    except _DAMAGE as error:
        raise PrimetoneError(
            f"the {kind} is cut short or damaged ({error!s:.100}). Copy it again"
        ) from None


def is_compressed(head: bytes) -> bool:
    return head.startswith(tuple(_COMPRESSORS))


def decompressed(source: Source) -> Source:
    head = source.storage.read(0, 8)
    opener = next(opener for magic, opener in _COMPRESSORS.items() if head.startswith(magic))
    with unpacking("compressed file"), opener(source.storage.path) as file:
        storage = store(pieces(file))
    name = Path(source.name).stem if source.suffix in SUFFIXES else source.name
    return replace(source, storage=storage, name=name)


def is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\3\4", b"PK\5\6")) or head[257:262] == b"ustar"


def members_of(storage: Storage) -> Members:
    with unpacking("archive"):
        members = _zip_members(storage) if storage.read(0, 2) == b"PK" else _tar_members(storage)
    # macOS adds a hidden twin of each file.
    return {n: m for n, m in members.items() if not PurePosixPath(n).name.startswith("._")}


def _tar_members(storage: Storage) -> Members:
    def locate(entry: tarfile.TarInfo) -> Member:
        if not entry.issparse():
            return Member(storage, entry.offset_data, entry.size)
        with unpacking("archive"), tarfile.open(storage.path, "r:") as archive:
            file = archive.extractfile(entry)
            assert file is not None
            return Member.whole(store(pieces(file)))

    with tarfile.open(storage.path, "r:") as archive:
        return {entry.name: partial(locate, entry) for entry in archive if entry.isfile()}


def _zip_members(storage: Storage) -> Members:
    def locate(entry: zipfile.ZipInfo) -> Member:
        with unpacking("archive"), zipfile.ZipFile(storage.path) as archive:
            with archive.open(entry) as file:
                if entry.compress_type != zipfile.ZIP_STORED:
                    return Member.whole(store(pieces(file)))
            name_and_extra = struct.unpack("<HH", storage.read(entry.header_offset + 26, 4))
            start = entry.header_offset + 30 + sum(name_and_extra)
            return Member(storage, start, min(entry.file_size, storage.size - start))

    with zipfile.ZipFile(storage.path) as archive:
        return {e.filename: partial(locate, e) for e in archive.infolist() if not e.is_dir()}
