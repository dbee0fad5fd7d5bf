"""What every reader returns: one channel of samples, and where each fact about it came from."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import NDArray


class Samples(Protocol):
    """One channel, never loaded whole. Pickles as a path and a layout, for worker processes."""

    def __len__(self) -> int: ...

    @property
    def is_complex(self) -> bool: ...

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Floats at full scale 1, shaped (n,), for 0 <= start <= stop <= len(self)."""

    def mapped(self, start: int, stop: int) -> "MappedSamples | None":
        """The same range with no copy, or None where it must be decoded by `read`."""


@dataclass(frozen=True)
class MappedSamples:
    """Stored numbers; a sample is `(values - offset) * scale`."""

    values: NDArray[Any]
    """Native byte order, maybe strided and read-only; (n, 1) if real, (n, 2) if IQ."""
    offset: float
    scale: float


@dataclass(frozen=True)
class Capture:
    """A run of samples with no gap and one centre. No frame spans two."""

    start: int
    stop: int
    center: float | None


@dataclass(frozen=True)
class ReadOptions:
    """The user's flags, which override the file."""

    rate: float | None = None
    center: float | None = None
    channel: int | None = None
    datatype: str | None = None
    iq: bool | None = None
    """Whether two channels are I and Q."""
    variable: str | None = None
    """The name of an array, a CSV column or a recording, in a file that holds several."""


@dataclass(frozen=True)
class Recording:
    samples: Samples
    rate: float
    captures: tuple[Capture, ...]
    facts: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For `rate`, `center`, `channel` and `datatype`: the value as text, and its origin."""
    warnings: tuple[str, ...] = ()
    clip_level: float | None = None
    """At full scale 1, an I or Q value this large is at the converter's limit; None for floats."""
    in_units: bool = False
    """Whether the values are volts or the like, which have no full scale."""
