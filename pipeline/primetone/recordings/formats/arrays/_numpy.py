"""NumPy's .npy and .npz. Nothing is unpickled."""

import io
import tokenize
import warnings
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._archives import Member, Members, unpacking
from primetone.recordings.formats._found import Found, Source, refuse_format_flag
from primetone.recordings.formats._stored import StoredSamples
from primetone.recordings.formats.arrays._arrays import Variable, array_number, read_arrays

MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 1 << 14


def read_npy(source: Source, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a NumPy array")
    notes: list[str] = []
    with source.storage.open() as file:
        variables = _variables("", file, partial(Member.whole, source.storage), notes)
    return _noted(read_arrays(variables, "the .npy header", options), notes)


def read_npz(source: Source, members: Members, options: ReadOptions) -> Found:
    refuse_format_flag(options, "a NumPy archive")
    variables: list[Variable] = []
    notes: list[str] = []
    with unpacking("archive"), zipfile.ZipFile(source.storage.path) as archive:
        for name, locate in members.items():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    variables += _variables(name.removesuffix(".npy"), file, cache(locate), notes)
    return _noted(read_arrays(variables, "the .npz archive", options), notes)


def _noted(found: Found, notes: list[str]) -> Found:
    found.warnings += notes[-1:]
    return found


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    head = io.BytesIO(file.read(_LONGEST_HEADER))
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first = npy.read_magic(head) == (1, 0)
            read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
            shape, is_fortran, dtype = read(head)
        if not all(0 <= side < 1 << 48 for side in shape):
            raise ValueError(shape)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        raise PrimetoneError("the .npy header is cut short or damaged. Save it again") from None
    return shape, is_fortran, dtype, head.tell()


def _variables(
    name: str, file: IO[bytes], locate: Callable[[], Member], notes: list[str]
) -> list[Variable]:
    """One for a plain array, and one for each numeric field of an array of records."""
    shape, is_fortran, record, start = _header(file)
    if record.hasobject:
        return []

    def numbers(
        dtype: np.dtype[Any], place: int, part: int, first: int, count: int, step: int
    ) -> StoredSamples:
        member, component = locate(), np.empty(0, dtype).real.dtype
        held = (member.size - start) // record.itemsize
        rows = (held - first) if step == 1 else held // step
        if rows < count:
            notes.append(f"the file is truncated: it holds {max(rows, 0)} of {count} samples")
        offset = member.start + start + first * record.itemsize + place + part * component.itemsize
        if rows <= 0:
            raise PrimetoneError("the file is truncated before the samples. Save it again")
        extent = (offset, min(rows, count))
        stride = step * record.itemsize
        return StoredSamples(member.storage, array_number(component), [extent], stride, [0])

    fields = record.fields or {"": (record, 0)}
    return [
        Variable(
            ".".join(filter(None, (name, field))),
            shape,
            dtype.kind == "c",
            partial(numbers, dtype, place),
            is_fortran,
        )
        for field, (dtype, place, *_) in fields.items()
        if dtype.kind in "iufc" and dtype.char not in "gG"
    ]
