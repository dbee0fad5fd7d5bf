"""HDF5 files, which include MATLAB's -v7.3 and netCDF-4, through h5py.

A dataset that lies whole in the file is mapped there. One in chunks is copied to a temporary
file, a slab at a time, and only if it is chosen. Attributes count as variables of their owner.
Links and storage that lead to other files are not followed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._extras import import_extra
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._archives import Member, unpacking
from primetone.recordings.formats._found import Found, Source, refuse_format_flag
from primetone.recordings.formats._storage import PIECE_BYTES, Storage, store
from primetone.recordings.formats._stored import Number, StoredSamples
from primetone.recordings.formats.arrays._arrays import Variable, array_number, read_arrays

_MAGIC = b"\x89HDF\r\n\x1a\n"
_USER_BLOCKS = (0, 512, 1024, 2048)
_NOT_NUMBERS = ("char", "logical", "cell", "string")
_SCALES = (("scale_factor", "add_offset"), ("YInc", "YOrg"))
"""The attributes that turn counts into units: netCDF's, and Keysight's."""
_LARGEST_SLAB = 64 * PIECE_BYTES


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_MAGIC, offset) for offset in _USER_BLOCKS)


def read_hdf5(source: Source, options: ReadOptions) -> Found:
    is_matlab = source.storage.read(0, 6) == b"MATLAB"
    kind = "a MATLAB 7.3 file" if is_matlab else "an HDF5 file"
    refuse_format_flag(options, kind)
    h5py = import_extra("h5py", "formats", f"reading {kind}")
    with unpacking("HDF5 file"), source.storage.open() as stream, h5py.File(stream, "r") as file:
        owners = {"": file}
        file.visititems(owners.__setitem__)
        variables: list[Variable] = []
        for path, owner in owners.items():
            # MATLAB keeps the contents of cells and objects under names that start with #.
            if not str(path).startswith("#") and _text(owner, "MATLAB_class") not in _NOT_NUMBERS:
                name = str(path).replace("/", ".") if is_matlab else str(path)
                variables += _attributes(name, owner)
                if isinstance(owner, h5py.Dataset) and not (owner.external or owner.is_virtual):
                    variables += _fields(name, owner, source.storage)
        found = read_arrays(variables, "the MAT-file" if is_matlab else "the HDF5 file", options)
    found.in_units = found.clip_level is None
    return found


def _attribute(owner: Any, key: str) -> Any:
    """Its one value; None if it has several, or is of a type that h5py cannot read."""
    try:
        values = np.asarray(owner.attrs.get(key))
    except (OSError, TypeError):
        return None
    return values.reshape(-1)[0] if values.size == 1 else None


def _text(owner: Any, key: str) -> str:
    value = _attribute(owner, key)
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value or "")


def _float(owner: Any, key: str) -> float | None:
    try:
        # Through its text, a single-precision 1e-6 stays 1e-6.
        return float(_text(owner, key))
    except ValueError:
        return None


def _attributes(name: str, owner: Any) -> Iterator[Variable]:
    for key in owner.attrs:
        if (value := _float(owner, key)) is not None:
            yield Variable(f"{name}/{key}".lstrip("/"), (), False, partial(_constant, value))


def _constant(value: float, *_: int) -> StoredSamples:
    number = Number.of(np.dtype(np.float64))
    return StoredSamples(store([np.array([value])]), number, [(0, 1)], 8, [0])


def _fields(name: str, dataset: Any, storage: Storage) -> Iterator[Variable]:
    """One variable for a plain or complex dataset, and one for each numeric field of a table."""
    record = dataset.dtype
    if dataset.shape is None or record.hasobject or "MATLAB_empty" in dataset.attrs:
        return
    if record.names == ("real", "imag") and record["real"] == record["imag"]:
        layouts = {name: (record["real"], [record.fields[part][1] for part in record.names])}
    else:
        fields = record.fields or {"": (record, 0)}
        layouts = {
            ".".join(filter(None, (name, field))): (
                np.empty(0, dtype).real.dtype,
                [place, place + dtype.itemsize // 2][: 1 + (dtype.kind == "c")],
            )
            for field, (dtype, place, *_) in fields.items()
            if dtype.kind in "iufc" and dtype.char not in "gG"
        }
    locate = cache(partial(_locate, dataset, storage))
    unit = _text(dataset, "units") or _text(dataset, "unit")
    for label, (component, places) in layouts.items():
        numbers = partial(_numbers, locate, _number(dataset, component), record.itemsize, places)
        yield Variable(
            label, dataset.shape, len(places) == 2, numbers, unit=unit.split(" since")[0]
        )


def _number(dataset: Any, component: np.dtype[Any]) -> Number:
    number = array_number(component)
    for scale_key, offset_key in _SCALES:
        for owner in (dataset, dataset.parent):
            scale = _float(owner, scale_key)
            if scale and math.isfinite(scale) and component.kind != "f":
                offset = _float(owner, offset_key) or 0.0
                return replace(number, offset=-offset / scale, scale=scale, in_units=True)
    return number


def _numbers(
    locate: Callable[[], Member],
    number: Number,
    itemsize: int,
    places: list[int],
    part: int,
    first: int,
    count: int,
    step: int,
) -> StoredSamples:
    member = locate()
    extent = (member.start + first * itemsize + places[part], count)
    return StoredSamples(member.storage, number, [extent], step * itemsize, [0])


def _locate(dataset: Any, storage: Storage) -> Member:
    start, size = dataset.id.get_offset(), dataset.size * dataset.dtype.itemsize
    is_plain = dataset.chunks is None and dataset.id.get_storage_size() == size
    # An integer of 12 bits, say, is widened only by the library.
    is_plain = is_plain and dataset.id.get_type() == _stored_type(dataset.dtype)
    if start is not None and is_plain and start + size <= storage.size:
        return Member(storage, start, size)
    return Member.whole(store(_slabs(dataset, ())))


def _stored_type(dtype: np.dtype[Any]) -> Any:
    return import_extra("h5py.h5t", "formats", "reading HDF5").py_create(dtype)


def _slabs(dataset: Any, outer: tuple[int, ...]) -> Iterator[NDArray[Any]]:
    """The elements under the leading indices `outer`, in stored order."""
    shape = dataset.shape[len(outer) :]
    row_bytes = math.prod(shape[1:]) * dataset.dtype.itemsize
    if not shape:
        yield np.asarray(dataset[outer])
    elif row_bytes > PIECE_BYTES:
        for index in range(shape[0]):
            yield from _slabs(dataset, (*outer, index))
    else:
        # A chunk is decompressed again for every slab that cuts it.
        chunk = dataset.chunks[len(outer)] if dataset.chunks else 1
        rows = min(max(PIECE_BYTES // row_bytes // chunk, 1) * chunk, _LARGEST_SLAB // row_bytes)
        for first in range(0, shape[0], rows):
            yield dataset[(*outer, slice(first, first + rows))]
