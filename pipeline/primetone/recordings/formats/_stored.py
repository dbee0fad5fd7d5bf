"""Samples that lie uncompressed in a file, at even steps within one or more extents."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import Datatype, to_samples
from primetone.recordings._recording import MappedSamples
from primetone.recordings.formats._storage import Storage, store


@dataclass(frozen=True)
class Number:
    """How one number is stored. Its value is `(stored - offset) * scale`."""

    dtype: np.dtype[Any]
    width: int
    """Bytes in the file. Fewer than the dtype's, as in 24-bit audio, fill its high end."""
    offset: float = 0.0
    scale: float = 1.0
    in_units: bool = False
    """Whether the file's own scale gives volts or the like, in place of full scale 1."""

    @classmethod
    def of(cls, component: np.dtype[Any]) -> "Number":
        """At full scale 1."""
        datatype = Datatype(component, is_complex=False)
        return cls(component, component.itemsize, datatype.offset, datatype.scale)

    @property
    def clip_level(self) -> float | None:
        if self.dtype.kind == "f" or self.scale == 1 or self.in_units:
            return None
        return 1 - 2.0 ** (1 - 8 * self.width)

    def name(self, is_complex: bool) -> str:
        """In SigMF's style, also for widths that SigMF lacks."""
        whole = Datatype(self.dtype, is_complex).name
        return whole.replace(str(8 * self.dtype.itemsize), str(8 * self.width))


class StoredSamples:
    """`extents` are (first byte, count of samples). Samples are `stride` bytes apart, and
    `places` are the bytes from the start of one to its value, or to its I and its Q."""

    def __init__(
        self,
        storage: Storage,
        number: Number,
        extents: Sequence[tuple[int, int]] | NDArray[np.int64],
        stride: int,
        places: Sequence[int],
    ) -> None:
        self.storage = storage
        self.number = number
        self._stride = stride
        self._places = tuple(places)
        table = np.array(extents, np.int64).reshape(-1, 2)
        table = table[table[:, 1] > 0]
        self._first_bytes = table[:, 0].copy()
        self._starts = np.concatenate([[0], np.cumsum(table[:, 1])])

    def __len__(self) -> int:
        return int(self._starts[-1])

    @property
    def is_complex(self) -> bool:
        return len(self._places) == 2

    def read(self, start: int, stop: int) -> NDArray[Any]:
        parts = self._parts(start, stop)
        stored = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return to_samples(stored, self.number.offset, self.number.scale)

    def mapped(self, start: int, stop: int) -> MappedSamples | None:
        dtype = self.number.dtype
        plain = dtype.isnative and dtype.itemsize == self.number.width and dtype != np.float16
        if not plain or self._extent_of(start) != self._extent_of(stop - 1):
            return None
        return MappedSamples(self._parts(start, stop)[0], self.number.offset, self.number.scale)

    def recast(self, number: Number) -> "StoredSamples":
        """The same bytes, at another scale."""
        twin = copy(self)
        twin.number = number
        return twin

    def joined(self, imaginary: "StoredSamples") -> "StoredSamples | None":
        """These as I and the others as Q, where one map can hold both."""
        gap = imaginary._first_bytes - self._first_bytes
        mine, theirs = ((s.storage, s.number, s._stride) for s in (self, imaginary))
        if mine != theirs or len(gap) != 1 or not 0 < gap[0] < self._stride:
            return None
        twin = copy(self)
        twin._places = (self._places[0], imaginary._places[0] + int(gap[0]))
        return twin

    def _extent_of(self, index: int) -> int:
        return int(self._starts.searchsorted(index, side="right")) - 1

    def _byte_of(self, index: int, extent: int) -> int:
        return int(self._first_bytes[extent] + (index - self._starts[extent]) * self._stride)

    def _parts(self, start: int, stop: int) -> list[NDArray[Any]]:
        """The stored numbers of a range, an array for each extent that it touches."""
        if not 0 <= start <= stop <= len(self):
            raise IndexError(f"samples {start} to {stop} of {len(self)}")
        if start == stop:
            return [np.empty((0, len(self._places)), self.number.dtype)]
        first, last = self._extent_of(start), self._extent_of(stop - 1)
        base = self._byte_of(start, first)
        end = self._byte_of(stop - 1, last) + max(self._places) + self.number.width
        window = self.storage.window(base, end)
        parts = []
        for extent in range(first, last + 1):
            low = max(start, int(self._starts[extent]))
            high = min(stop, int(self._starts[extent + 1]))
            parts.append(self._view(window, self._byte_of(low, extent) - base, high - low))
        return parts

    def _view(self, window: NDArray[np.uint8], offset: int, count: int) -> NDArray[Any]:
        dtype, width = self.number.dtype, self.number.width
        offset += self._places[0]
        shape = (count, len(self._places))
        strides = (self._stride, self._places[-1] - self._places[0] or width)
        if width == dtype.itemsize:
            return np.ndarray(shape, dtype, window, offset, strides)
        packed: NDArray[Any] = np.ndarray((*shape, width), np.uint8, window, offset, (*strides, 1))
        padded = np.zeros((*shape, dtype.itemsize), np.uint8)
        high_end = slice(width) if dtype.str[0] == ">" else slice(-width, None)
        padded[..., high_end] = packed
        return padded.view(dtype)[..., 0]


def interleaved(
    storage: Storage,
    number: Number,
    spans: Sequence[tuple[int, int]] | NDArray[np.int64],
    numbers_per_row: int,
    columns: Sequence[int],
) -> tuple[StoredSamples, list[str]]:
    """Columns of rows that fill `spans` (first byte, count of bytes), and any warning."""
    stride = number.width * numbers_per_row
    table = np.array(spans, np.int64).reshape(-1, 2)
    table[:, 1], spare = np.divmod(table[:, 1], stride)
    samples = StoredSamples(storage, number, table, stride, [c * number.width for c in columns])
    if not spare.any():
        return samples, []
    return samples, [
        f"the last sample is truncated ({spare[spare > 0][-1]} of its {stride} bytes) "
        "and was left out"
    ]


def doubles(parts: Iterable[NDArray[Any]], numbers_per_row: int = 1) -> StoredSamples:
    """Values, or rows of I and Q, kept in a temporary file."""
    storage = store(part.astype(np.float64, copy=False) for part in parts)
    number, spans = Number.of(np.dtype(np.float64)), [(0, storage.size)]
    return interleaved(storage, number, spans, numbers_per_row, range(numbers_per_row))[0]
