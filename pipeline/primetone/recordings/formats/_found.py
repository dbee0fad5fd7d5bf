"""What a reader is given and what it finds, before the flags for rate and centre apply."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import Capture, ReadOptions, Samples
from primetone.recordings.formats._storage import Storage

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Source:
    storage: Storage
    name: str
    """The file's name, less any suffix of compression; empty for a pipe."""
    folder: Path
    """Where its companion files lie."""
    warnings: Sequence[str] = ()

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix.lower()


@dataclass(frozen=True)
class Fact(Generic[_Value]):
    value: _Value
    origin: str


class FileSamples(Samples, Protocol):
    storage: Storage


@dataclass
class Found:
    samples: FileSamples
    datatype: Fact[str]
    channel: Fact[str]
    rate: Fact[float] | None = None
    center: Fact[float] | None = None
    """What the receiver was tuned to. It is 0 Hz only in IQ samples."""
    captures: Sequence[Capture] = ()
    """Empty where the file is one run of samples."""
    clip_level: float | None = None
    in_units: bool = False
    """Whether the values are volts or the like, which have no full scale."""
    warnings: list[str] = field(default_factory=list)


def datatype_fact(name: str, origin: str, options: ReadOptions) -> Fact[str]:
    return Fact(name, "--format" if options.datatype else origin)


def refuse_format_flag(options: ReadOptions, kind: str) -> None:
    if options.datatype is not None:
        raise PrimetoneError(
            f"--format {options.datatype} describes raw samples, but this is {kind}, which "
            "has its own way to store numbers; leave --format out"
        )


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names from a file, for a message."""
    shown = ", ".join(f"{name!r:.60}" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def named(names: Sequence[str], wanted: str, what: str) -> int:
    """The position of what `--variable` names, matching loosely if that is unambiguous."""
    if wanted in names:
        return names.index(wanted)
    close = [i for i, name in enumerate(names) if name.casefold() == wanted.strip().casefold()]
    if len(close) != 1:
        raise PrimetoneError(f"--variable must name {what}: {listed(names)}; got {wanted!r}")
    return close[0]
