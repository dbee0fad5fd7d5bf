"""Frequencies as people write them: `433.92M`, `48k`, `2.4 GHz`, `1e6`."""

import math
import re
import unicodedata
from decimal import Decimal

from primetone.base._errors import PrimetoneError

_FREQUENCY = re.compile(
    r"(?P<number>[+-]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*"
    r"(?P<prefix>[kmgt]?)\s*(?P<unit>hz|sps|sa?/s)?",
    re.IGNORECASE | re.ASCII,
)
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}


def parse_frequency(value: object, what: str = "the frequency") -> float:
    """Hz from a number or from text. `what` names the setting in errors."""
    hertz = math.nan
    if isinstance(value, str):
        hertz = _parse_text(value)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        hertz = float(value)
    if not math.isfinite(hertz):
        raise PrimetoneError(
            f"{what} must be a frequency such as 48k, 433.92M, 2.4 GHz or 1e6 "
            f"(with a decimal point and no thousands separators); got {value!r}"
        )
    return hertz


def optional_frequency(value: object, what: str) -> float | None:
    return None if value is None else parse_frequency(value, what)


def _parse_text(text: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()
    match = _FREQUENCY.fullmatch(plain)
    if match is None:
        return math.nan
    number = Decimal(match["number"].replace("_", ""))
    if match["prefix"] == "m" and match["unit"] == "Hz":
        # Only the careful spelling means millihertz; `mhz` and `433.92m` are a lazy megahertz.
        return float(number.scaleb(-3))
    return float(number.scaleb(_EXPONENTS[match["prefix"].lower()]))


def parse_band(value: object, what: str = "the band") -> tuple[float, float]:
    """The low and high edge in Hz, from `LO:HI` or a pair."""
    edges = value.split(":") if isinstance(value, str) else value
    if not isinstance(edges, list | tuple) or len(edges) != 2:
        raise PrimetoneError(f"{what} must be a low and a high edge, as in 0:48k; got {value!r}")
    low, high = (parse_frequency(edge, f"each edge of {what}") for edge in edges)
    if low >= high:
        raise PrimetoneError(
            f"{what} must run from low to high; got {format_frequency(low)} to "
            f"{format_frequency(high)}. Give each edge its own unit, as in 433M:435M"
        )
    return low, high


def format_frequency(hertz: float, digits: int = 12) -> str:
    """Text that `parse_frequency` reads back, to `digits` significant digits."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(hertz) >= scale:
            return f"{hertz / scale:.{digits}g} {prefix}Hz"
    return f"{hertz:.{digits}g} Hz"
