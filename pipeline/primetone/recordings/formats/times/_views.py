"""Stored samples in another order, or with gaps between their runs. Nothing is copied."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.recordings._recording import MappedSamples
from primetone.recordings.formats._found import FileSamples


class Run(NamedTuple):
    """Samples with no long gap among them."""

    first: int
    """Where they are stored."""
    length: int
    start: int
    """Where they lie on the recording's time axis, in samples."""


class Gapped:
    """Runs at their own places. The gaps read as zeros, and take no room."""

    def __init__(self, stored: FileSamples, runs: Sequence[Run]) -> None:
        self._stored, self.storage = stored, stored.storage
        self._runs = np.array(runs, np.int64)
        self._starts = self._runs[:, 2].copy()

    def __len__(self) -> int:
        return int(self._runs[-1, 1:].sum())

    @property
    def is_complex(self) -> bool:
        return self._stored.is_complex

    def read(self, start: int, stop: int) -> NDArray[Any]:
        samples = np.zeros(stop - start, self._stored.read(0, 0).dtype)
        after, before = self._starts.searchsorted([start, stop], side="right")
        for first, length, place in self._runs[max(after - 1, 0) : before].tolist():
            low, high = max(start, place), min(stop, place + length)
            if low < high:
                part = self._stored.read(first + low - place, first + high - place)
                samples[low - start : high - start] = part
        return samples

    def mapped(self, start: int, stop: int) -> MappedSamples | None:
        return None


class Reversed:
    """The rows of a log that lists its newest first."""

    def __init__(self, stored: FileSamples) -> None:
        self._stored, self.storage = stored, stored.storage

    def __len__(self) -> int:
        return len(self._stored)

    @property
    def is_complex(self) -> bool:
        return self._stored.is_complex

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._stored.read(len(self) - stop, len(self) - start)[::-1].copy()

    def mapped(self, start: int, stop: int) -> MappedSamples | None:
        return None
