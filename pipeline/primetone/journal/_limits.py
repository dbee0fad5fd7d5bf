"""When a journal starts a new segment, and when it deletes old ones."""

from dataclasses import dataclass
from typing import Self

from primetone.base._quantities import parse_duration, parse_size


@dataclass(frozen=True, kw_only=True)
class JournalLimits:
    rotate_bytes: float = 128 << 20
    rotate_seconds: float = 86400.0
    keep_bytes: float | None = None
    keep_seconds: float | None = None

    @classmethod
    def parse(
        cls, rotate_size: str, rotate_age: str, keep_size: str | None, keep_age: str | None
    ) -> Self:
        return cls(
            rotate_bytes=parse_size(rotate_size, "--rotate-size"),
            rotate_seconds=parse_duration(rotate_age, "--rotate-age"),
            keep_bytes=None if keep_size is None else parse_size(keep_size, "--keep-size"),
            keep_seconds=None if keep_age is None else parse_duration(keep_age, "--keep-age"),
        )
