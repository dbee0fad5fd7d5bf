"""Numbers as a scene file gives them: plain, or as text with a unit."""

import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction

from primetone.base._errors import PrimetoneError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"sec": 1.0, "min": 60.0, "h": 3600.0}
DECIBELS = {"db": 1.0, "dbfs": 1.0}
RADIANS = {"rad": 1.0, "deg": math.pi / 180, "°": math.pi / 180}
PPM = {"ppm": 1.0}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?)\s*(\D*)")

Quantity = float | str


def exact(number: float) -> Fraction:
    """The decimal that was typed, rather than the binary fraction nearest to it."""
    return Fraction(repr(float(number)))


@contextmanager
def located(place: str) -> Iterator[None]:
    try:
        yield
    except PrimetoneError as error:
        raise PrimetoneError(f"{place}: {error}") from None


def quantity(value: Quantity, key: str, units: dict[str, float], low: float, high: float) -> float:
    """A plain number in the first of `units`, or text such as "20 ns"."""
    number = math.nan
    if not isinstance(value, str):
        number = value
    else:
        plain = unicodedata.normalize("NFKC", value).replace("\N{MINUS SIGN}", "-")
        match = _QUANTITY.fullmatch(plain.strip().lower())
        if match and (match[2] in units or not match[2]):
            number = float(exact(units.get(match[2], 1.0)) * exact(min(float(match[1]), 1e99)))
    if not low <= number <= high:
        raise PrimetoneError(
            f"{key} must be a number from {low:g} to {high:g} {next(iter(units))}, with a decimal "
            f"point and perhaps a unit ({', '.join(units)}); got {value!r}"
        )
    return number


def seconds(value: Quantity | None, key: str, low: float = 0.0) -> Fraction | None:
    return None if value is None else exact(quantity(value, key, SECONDS, low, 1e10))


def decibels(value: Quantity, key: str) -> float:
    return quantity(value, key, DECIBELS, -300, 200)


def needs_duration(key: str) -> str:
    return (
        f"{key} needs a scene with an end. Add `duration = SECONDS` at the top, "
        "and `repeat = true` to play it for ever"
    )


def check_order(start: Fraction | None, stop: Fraction | None, duration: Fraction | None) -> None:
    for key, end in (("stop", stop), ("the scene's duration", duration)):
        if end is not None and end <= (start or 0):
            raise PrimetoneError(
                f"start must come before {key}; got {float(start or 0):g} s and {float(end):g} s"
            )
