"""MAT-files of level 4, and of level 5 (which MATLAB's -v6 and -v7 write).

SciPy's reader loads each array whole, so the few structures that hold numbers are walked here
and the numbers are mapped where they lie. Cells, text, sparse arrays and objects are passed over.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._archives import unpacking
from primetone.recordings.formats._found import Found, Source, refuse_format_flag
from primetone.recordings.formats._storage import PIECE_BYTES, Storage, store
from primetone.recordings.formats._stored import Number, StoredSamples
from primetone.recordings.formats.arrays._arrays import Variable, array_number, read_arrays

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_STRUCT = 2
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_LEVEL_4 = ("f8", "f4", "i4", "i2", "u2", "u1")
_DEEPEST = 8


def is_mat(head: bytes, suffix: str) -> bool:
    return (
        (head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"))
        or suffix == ".mat"
        or head.startswith(b"# Created by Octave")
    )


def read_mat(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a MAT-file")
    head = source.storage.read(0, _HEADER_BYTES)
    if head.startswith((b"# Created by Octave", b"Octave-1")):
        raise PrimetoneError("this MAT-file is in Octave's own format; save it again with -v7")
    with unpacking("MAT-file"):
        if 0 in head[:4]:
            variables = list(_level_4(source.storage))
        elif head[126:] in (b"IM", b"MI") and not head.startswith(b"MATLAB 7.3"):
            variables = list(_Level5(source.storage, "<" if head[126:] == b"IM" else ">").read())
        else:
            raise ValueError("no header")
    return read_arrays(variables, "the MAT-file", options)


def _numbers(
    storage: Storage,
    parts: Sequence[tuple[int, Number]],
    part: int,
    first: int,
    count: int,
    step: int,
) -> StoredSamples:
    start, number = parts[part]
    extent = (start + first * number.width, count)
    return StoredSamples(storage, number, [extent], step * number.width, [0])


def _level_4(storage: Storage) -> Iterator[Variable]:
    position = 0
    while position < storage.size:
        header = storage.read(position, 20)
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        code, rows, columns, is_complex, name_bytes = struct.unpack(order + "5I", header)
        if code % 1000 > 52 or is_complex > 1 or not 0 < name_bytes < 256:
            raise ValueError(f"at byte {position}")
        name = storage.read(position + 20, name_bytes).rstrip(b"\0").decode("latin-1")
        number = array_number(np.dtype(order + _LEVEL_4[code % 100 // 10]))
        start, length = position + 20 + name_bytes, rows * columns * number.width
        position = start + length * (1 + is_complex)
        if position > storage.size:
            raise ValueError(f"{name!r} runs past the end")
        if code % 10 == 0:
            numbers = partial(_numbers, storage, [(start, number), (start + length, number)])
            yield Variable(name, (rows, columns), bool(is_complex), numbers, is_fortran=True)


@dataclass(frozen=True)
class _Element:
    kind: int
    start: int
    stop: int


class _Level5:
    def __init__(self, storage: Storage, order: str) -> None:
        self.storage, self.order = storage, order

    def read(self) -> Iterator[Variable]:
        elements = list(self.elements(_HEADER_BYTES, self.storage.size))
        if any(element.kind == _COMPRESSED for element in elements):
            self.storage = store(piece for element in elements for piece in self.inflated(element))
            elements = list(self.elements(0, self.storage.size))
        for element in elements:
            # MATLAB keeps its objects in a last array that has no name.
            yield from (variable for variable in self.matrix(element) if variable.name)

    def elements(self, position: int, stop: int) -> Iterator[_Element]:
        while position + 8 <= stop:
            kind, length = struct.unpack(self.order + "II", self.storage.read(position, 8))
            if kind >> 16:
                # Up to four bytes are packed into the tag.
                yield _Element(kind & 0xFFFF, position + 4, position + 4 + min(kind >> 16, 4))
                position += 8
                continue
            if position + 8 + length > stop or kind == 0:
                raise ValueError(f"at byte {position}")
            yield _Element(kind, position + 8, position + 8 + length)
            position += 8 + length + (0 if kind == _COMPRESSED else -length % 8)

    def inflated(self, element: _Element) -> Iterator[bytes]:
        """The element as it would be stored without compression."""
        is_plain = element.kind != _COMPRESSED
        inflater, written = zlib.decompressobj(), 0
        for start in range(element.start - 8 * is_plain, element.stop, PIECE_BYTES):
            data = self.storage.read(start, min(PIECE_BYTES, element.stop - start))
            while data:
                piece = data if is_plain else inflater.decompress(data, PIECE_BYTES)
                data = b"" if inflater.eof else inflater.unconsumed_tail
                written += len(piece)
                yield piece
        rest = inflater.flush()
        yield rest + bytes(-(written + len(rest)) % 8)

    def content(self, element: _Element) -> bytes:
        return self.storage.read(element.start, min(element.stop - element.start, PIECE_BYTES))

    def integers(self, element: _Element) -> list[int]:
        return [int(value) for value in np.frombuffer(self.content(element), self.order + "u4")]

    def matrix(self, element: _Element, name: str = "", depth: int = 0) -> Iterator[Variable]:
        if element.kind != _MATRIX or element.start == element.stop:
            return
        inner = self.elements(element.start, element.stop)
        (first,) = islice(inner, 1)
        flags, _ = self.integers(first)
        kind = flags & 0xFF
        if flags & _IS_LOGICAL or (kind != _STRUCT and kind not in _CLASSES):
            return
        sides, label, *rest = inner
        shape = tuple(self.integers(sides))
        name = name or self.content(label).decode("latin-1")
        if kind != _STRUCT:
            stored = rest[: 2 if flags & _IS_COMPLEX else 1]
            if len(stored) < 1 + bool(flags & _IS_COMPLEX):
                raise ValueError(f"{name!r} has no values")
            parts = [(part.start, self.number(part, kind, math.prod(shape))) for part in stored]
            numbers = partial(_numbers, self.storage, parts)
            yield Variable(name, shape, len(parts) == 2, numbers, is_fortran=True)
        elif math.prod(shape) == 1 and depth < _DEEPEST:
            widths, names, *fields = rest
            (width,), text = self.integers(widths), self.content(names).decode("latin-1")
            for index, field in enumerate(fields):
                key = text[index * width : (index + 1) * width].partition("\0")[0]
                yield from self.matrix(field, f"{name}.{key}", depth + 1)

    def number(self, part: _Element, kind: int, count: int) -> Number:
        """Whole numbers may be stored narrower than their class, which alone sets the scale."""
        dtype = np.dtype(self.order + _STORED.get(part.kind, "V1"))
        if dtype.kind == "V" or part.stop - part.start != count * dtype.itemsize:
            raise ValueError(f"at byte {part.start}")
        return replace(array_number(np.dtype(_CLASSES[kind])), dtype=dtype, width=dtype.itemsize)
