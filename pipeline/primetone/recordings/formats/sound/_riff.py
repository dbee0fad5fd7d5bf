"""The chunks of a WAV file, whose stated lengths cannot be trusted.

A recorder that was killed leaves a length of zero or a stale one, a pipe leaves a placeholder,
and a file past 4 GB leaves its length modulo 2^32. So a data chunk ends where it says only if
the file's end, or another chunk, is found there.
"""

import re
import struct
from array import array
from dataclasses import dataclass, field
from typing import IO

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._storage import Storage

_WRAP = 1 << 32
_CHUNK_NAME = re.compile(rb"[A-Za-z_][A-Za-z\d _-]{3}")
_KEPT = (b"fmt ", b"ds64", b"auxi", b"rcvr", b"kiwi", b"guan")
_FAMILIAR = (b"data", b"kiwi", b"auxi", b"LIST", b"id3 ", b"ID3 ", b"cue ", b"iXML", b"JUNK")
_LONGEST_KEPT = 1 << 16


@dataclass
class Chunks:
    order: str
    """The byte order, as `struct` writes it."""
    bodies: dict[bytes, bytes] = field(default_factory=dict)
    """The first of each kind that the reader uses."""
    spans: "array[int]" = field(default_factory=lambda: array("q"))
    """The first byte and the length of each data chunk, in turn."""
    warnings: list[str] = field(default_factory=list)


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_chunks(storage: Storage) -> Chunks:
    with storage.open() as file:
        return _Walk(file, storage.size).run()


class _Walk:
    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file = file
        self.size = size
        self.chunks = Chunks(">" if self.read(0, 4) == b"RIFX" else "<")
        self.riff_end = 8 + self.header(0)[1]

    def read(self, position: int, count: int) -> bytes:
        self.file.seek(position)
        return self.file.read(count)

    def header(self, position: int) -> tuple[bytes, int]:
        name, length = struct.unpack(self.chunks.order + "4sI", self.read(position, 8))
        return name, length

    def run(self) -> Chunks:
        position: int | None = 12
        while position is not None and position + 8 <= self.size:
            name, length = self.header(position)
            start = position + 8
            if not _CHUNK_NAME.fullmatch(name):
                break
            if name == b"data":
                length = self.data_length(start, length)
                self.chunks.spans.extend((start, length))
            elif name in _KEPT and name not in self.chunks.bodies:
                self.chunks.bodies[name] = self.read(start, min(length, _LONGEST_KEPT))
            position = self.next_chunk(start, length)
        if b"fmt " not in self.chunks.bodies or not self.chunks.spans:
            missing = "data" if b"fmt " in self.chunks.bodies else "fmt"
            raise PrimetoneError(
                f"this WAV file has no {missing} chunk: it is cut short or damaged. "
                "Copy or record it again"
            )
        return self.chunks

    def next_chunk(self, start: int, length: int) -> int:
        """An odd length is followed by a byte of padding, which some writers forget."""
        end = start + length
        if length % 2 == 0:
            return end
        is_unpadded = self.read(end, 1).isalpha() and not self.is_boundary(end + 1, depth=0)
        return end if is_unpadded else end + 1

    def is_boundary(self, position: int, depth: int = 2) -> bool:
        """Whether the file ends at `position`, or goes on with chunks or a tag, not samples."""
        rest = self.size - position
        if rest < 8:
            return rest in (0, -1) or (rest > 0 and self.read(position, 1) in (b"k", b"d"))
        name, length = self.header(position)
        if name in _FAMILIAR or name in _KEPT:
            return True
        if (name[:3] == b"TAG" and rest == 128) or name in (b"ID3\3", b"ID3\4"):
            return True
        if not _CHUNK_NAME.fullmatch(name) or 8 + length > rest:
            return False
        return depth == 0 or self.is_boundary(position + 8 + length + length % 2, depth - 1)

    def data_length(self, start: int, stated: int) -> int:
        room = self.size - start
        sizes = self.chunks.bodies.get(b"ds64", b"")
        if len(sizes) >= 16 and not self.chunks.spans:
            whole, data = struct.unpack_from("<QQ", sizes)
            self.riff_end = 8 + whole
            stated = data if data or stated == _WRAP - 1 else stated
        warn = self.chunks.warnings.append
        if stated > room:
            if stated % _WRAP < 0x7FFF0000 or stated > _WRAP:
                warn(f"the file is truncated: it holds {room} of the {stated} bytes of samples")
            else:
                warn("the header gives no true length; read to the end of the file")
            return room
        for length in reversed(range(stated, room + 1, _WRAP)):
            if self.is_boundary(self.next_chunk(start, length)):
                if length != stated:
                    warn(f"the header's length overflowed at 4 GB; read all {length} bytes")
                return length
        if self.chunks.spans or (stated and self.is_finished(start + stated)):
            warn(f"the last {room - stated} bytes are not part of the WAV and were left out")
            return stated
        warn(f"the header gives {stated} bytes of samples, but {room} follow; read them all")
        return room

    def is_finished(self, data_end: int) -> bool:
        """Whether what follows the data is a trailer, not samples past a stale length."""
        trailer_is_counted = self.riff_end == self.size < _WRAP - 1
        return trailer_is_counted or self.size - data_end < 512
