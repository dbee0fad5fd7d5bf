"""A journal's files, as docs/journal.md defines them.

Rules:
- A journal is a folder of numbered segments. A segment is a row of records, only ever appended to.
- A record's header and body have a checksum each, so headers can be walked without the bodies.
- After damage, reading goes on at the next sound header that has this segment's salt. The salt
  keeps samples that happen, or are made, to look like a record from passing for one.
"""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

import msgspec

from primetone.assembly._frames import FrameKey
from primetone.assembly._ledger import SavedDigests, SavedLedger
from primetone.base._errors import PrimetoneError

JOURNAL_VERSION = 1
_MAGIC = b"\x89PTJ"
_CHECKED = struct.Struct("<4sHHIIId")
_CHECKSUM = struct.Struct("<I")
_HEADER_BYTES = _CHECKED.size + _CHECKSUM.size
_USUAL_KEY_BYTES = 92
_SEARCH_BYTES = 1 << 16
_SEGMENT_NAME = re.compile(r"(\d{8,})\.ptj", re.ASCII)
_KEY_DECODER = msgspec.msgpack.Decoder(tuple[str, str | None, int, int])
_Body = TypeVar("_Body")

NO_KEY = FrameKey("", None, 0)


class Kind(IntEnum):
    HEAD = 1
    CHECKPOINT = 2
    BLOCK = 3
    LATE_BLOCK = 4
    REPORTED = 5
    MEMO = 6
    WHOLE_MEMO = 7
    ABANDONED = 8


class Summary(msgspec.Struct):
    """What a segment holds, so that a replay can pass it by."""

    segment: int
    first_time: float = math.inf
    last_time: float = -math.inf
    has_late: bool = False
    reported: int = 0

    def note(self, kind: int, time: float) -> None:
        self.first_time, self.last_time = min(self.first_time, time), max(self.last_time, time)
        self.has_late |= kind == Kind.LATE_BLOCK
        self.reported += kind == Kind.REPORTED


class _Versioned(msgspec.Struct):
    version: int


class Head(_Versioned):
    plans: list[str]
    """As TOML: every plan that the journal has known."""
    previous: Summary | None = None


class Place(NamedTuple):
    segment: int
    offset: int


class Mark(NamedTuple):
    """The body of a REPORTED record, if it has one."""

    learned: bytes = b""
    """What the decoder knew of the clocks after this frame."""
    memo: bytes = b""


class Reported(NamedTuple):
    key: FrameKey
    places: list[Place]
    learned: bytes


class Checkpoint(msgspec.Struct):
    """What a restart needs to know of all earlier segments."""

    ledger: SavedLedger
    unreported: list[tuple[FrameKey, list[Place]]]
    memos: list[bytes] = []
    recent: dict[str, list[Reported]] = {}
    digests: SavedDigests = []


class Record(NamedTuple):
    kind: int
    key: FrameKey
    prime: int
    written: float
    """Unix time."""
    offset: int
    end: int
    body_bytes: int
    body_checksum: int
    salt: int


class Damage(NamedTuple):
    """Bytes that belong to no sound record."""

    offset: int
    end: int


def pack_header(
    kind: Kind, key: FrameKey, prime: int, body: bytes, salt: int, written: float
) -> bytes:
    """All of a record but its body."""
    name = msgspec.msgpack.encode((*key, prime))
    fixed = _CHECKED.pack(_MAGIC, kind, len(name), len(body), zlib.crc32(body), salt, written)
    return fixed + _CHECKSUM.pack(zlib.crc32(name, zlib.crc32(fixed))) + name


def segment_path(folder: Path, number: int) -> Path:
    return folder / f"{number:08d}.ptj"


def list_segments(folder: Path) -> dict[int, Path]:
    """By number, oldest first."""
    matches = ((_SEGMENT_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


class Segment:
    """One open segment, as far as `size`, which stays put while a live journal grows."""

    def __init__(self, file: BinaryIO, size: int | None = None) -> None:
        self._file = file
        self.size = file.seek(0, 2) if size is None else size
        self._salt: int | None = None

    def _read(self, offset: int, count: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(max(0, min(count, self.size - offset)))

    def record_at(self, offset: int) -> Record | None:
        """The record whose sound header starts here. Its body may be cut short or damaged."""
        raw = self._read(offset, _HEADER_BYTES + _USUAL_KEY_BYTES)
        if len(raw) < _HEADER_BYTES or not raw.startswith(_MAGIC):
            return None
        _, kind, key_bytes, body_bytes, body_checksum, salt, written = _CHECKED.unpack_from(raw)
        if key_bytes > _USUAL_KEY_BYTES:
            raw = self._read(offset, _HEADER_BYTES + key_bytes)
        name = raw[_HEADER_BYTES : _HEADER_BYTES + key_bytes]
        checksum = zlib.crc32(name, zlib.crc32(raw[: _CHECKED.size]))
        if (checksum,) != _CHECKSUM.unpack_from(raw, _CHECKED.size):
            return None
        try:
            array, run, frame, prime = _KEY_DECODER.decode(name)
        except ValueError:
            return None
        if not (-(2**63) <= frame < 2**63 and math.isfinite(written)):
            return None
        key, end = FrameKey(array, run, frame), offset + _HEADER_BYTES + key_bytes + body_bytes
        return Record(kind, key, prime, written, offset, end, body_bytes, body_checksum, salt)

    def body(self, record: Record) -> bytes | None:
        """None if it is damaged."""
        body = self._read(record.end - record.body_bytes, record.body_bytes)
        sound = len(body) == record.body_bytes and zlib.crc32(body) == record.body_checksum
        return body if sound else None

    def decode(self, record: Record, kind: type[_Body]) -> _Body | None:
        try:
            return msgspec.msgpack.decode(self.body(record) or b"", type=kind)
        except (ValueError, RecursionError):
            return None

    def head(self, name: object) -> Head | None:
        """None if it is damaged. Raises PrimetoneError for another version."""
        record = self.record_at(0)
        if record is None or record.kind != Kind.HEAD:
            return None
        if (found := self.decode(record, _Versioned)) and found.version != JOURNAL_VERSION:
            raise PrimetoneError(
                f"{name} is a journal of version {found.version}; this release reads version "
                f"{JOURNAL_VERSION}. Upgrade primetone"
            )
        return self.decode(record, Head)

    def walk(self, *, check_bodies: bool = False) -> Iterator[Record | Damage]:
        """Every record in order, and what lies between them."""
        sound_until = 0
        record = self._find(0)
        while record:
            following = self._own_record_at(record.end) if record.end < self.size else None
            # Where no header follows, bytes may be missing from this very body.
            suspect = check_bodies or (following is None and record.end != self.size)
            if suspect and self.body(record) is None:
                record = following or self._find(record.offset + 1)
                continue
            if record.offset > sound_until:
                yield Damage(sound_until, record.offset)
            yield record
            sound_until = record.end
            record = following or self._find(sound_until)
        if sound_until < self.size:
            yield Damage(sound_until, self.size)

    def _own_record_at(self, offset: int) -> Record | None:
        record = self.record_at(offset)
        if record and self._salt is None:
            self._salt = record.salt
        return record if record and record.salt == self._salt else None

    def _find(self, start: int) -> Record | None:
        for offset in range(start, self.size, _SEARCH_BYTES):
            chunk = self._read(offset, _SEARCH_BYTES + len(_MAGIC) - 1)
            at = -1
            while (at := chunk.find(_MAGIC, at + 1)) >= 0:
                if record := self._own_record_at(offset + at):
                    return record
        return None


@contextmanager
def open_segment(path: Path, size: int | None = None) -> Iterator[Segment]:
    with path.open("rb", buffering=0) as file:
        yield Segment(file, size)


def describe_damage(path: Path, damage: Damage) -> str:
    return (
        f"{path}: skipped {damage.end - damage.offset:,} damaged or unfinished bytes "
        f"at offset {damage.offset:,}"
    )
