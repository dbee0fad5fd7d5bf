"""Sizes, durations and times as people write them: `20G`, `30d`, `2026-03-01 12:00`."""

import math
import re
from datetime import datetime

from primetone.base._errors import PrimetoneError

MIN_SIZE_BYTES = 1000
_QUANTITY = re.compile(r"(\d{1,20}\.?\d*|\.\d+)\s*([a-z]*)", re.ASCII)
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: base**power
    for power, prefix in enumerate("kmgt", 1)
    for suffix, base in (("", 1000), ("b", 1000), ("i", 1024), ("ib", 1024))
}
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}


def _quantity(text: str, units: dict[str, int]) -> float:
    match = _QUANTITY.fullmatch(text.strip().lower())
    return float(match[1]) * units.get(match[2], math.nan) if match else math.nan


def parse_size(text: str, flag: str) -> float:
    if not (size := _quantity(text, _BYTES)) >= MIN_SIZE_BYTES:
        raise PrimetoneError(
            f"{flag} must be a size of at least 1k, such as 500M, 20GB or 1.5GiB; got {text!r}"
        )
    return size


def parse_duration(text: str, flag: str) -> float:
    if not (seconds := _quantity(text, _SECONDS)) > 0:
        raise PrimetoneError(
            f"{flag} must be a duration such as 90s, 15min, 12h, 30d or 8w; got {text!r}"
        )
    return seconds


def parse_time(text: str, flag: str) -> float:
    """Seconds as a report's `time` gives them. A date with no zone is local."""
    try:
        try:
            seconds = float(text)
        except ValueError:
            seconds = datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError, OSError):
        seconds = math.nan
    if not math.isfinite(seconds):
        raise PrimetoneError(
            f"{flag} must be seconds, as in a report's time, or a date such as "
            f"2026-03-01T12:00 or 2026-03-01T12:00Z; got {text!r}"
        )
    return seconds
