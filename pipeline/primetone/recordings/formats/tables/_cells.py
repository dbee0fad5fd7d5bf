"""One cell of a table: a number as some locale writes it, or a date and time of day."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date

from primetone.recordings.formats.tables._units import cell_scale

_SPECIAL = {"∞": math.inf, "+∞": math.inf, "-∞": -math.inf}
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")  # noqa: RUF001
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_WITH_UNIT = re.compile(r"([-+\d.,]*\d(?:[eE][-+]?\d+)?) ?([^-+\d\s.,:]\S{0,12})")
_OTHER = {".": ",", ",": "."}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"(?P<date>(?:\d{1,4}|[a-z]{3,9})[-/. ] ?(?:\d{1,2}|[a-z]{3,9})(?:[-/.]|,? ) ?\d{1,4})?"
    r"(?:(?(date)(?:,? +|[T_]))(?P<a>\d{1,4}):(?P<b>\d\d?)(?::(?P<c>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d{1,12}))? ?(?P<half>[ap]m)? ?"
    r"(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)


def plain(text: str) -> str:
    """Without a typesetter's minus signs, spaces and invisible marks."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return text.strip(" \t\0\x1a\f")


def number(text: str, decimal: str) -> float | None:
    """The value of a `plain` cell. The other mark may only set off thousands."""
    if text in _SPECIAL:
        return _SPECIAL[text]
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^-+.,\d]", "", text)
    if _OTHER[decimal] in text:
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(_OTHER[decimal], "")
    try:
        return None if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return None


def split_unit(text: str) -> tuple[str, str]:
    """A `plain` cell such as `39.98 ms` as its number and unit; any other has no unit."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2]) if match and cell_scale(match[2]) else (text, "")


def is_number(text: str) -> bool:
    return number(text, ".") is not None or number(text, ",") is not None


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        readable = [mark for mark in ".," if number(cell, mark) is not None]
        if len(readable) == 1:
            return readable[0]
    return None


def is_stamp(text: str) -> bool:
    match = _STAMP.fullmatch(text)
    if not text or match is None or is_number(text):
        return False
    return match["date"] is None or bool(_days(match["date"]))


def _days(text: str) -> dict[str, int]:
    """The day that a date names, for each order of its parts that makes sense."""
    parts = re.findall(r"[a-z]+|\d+", text.lower())
    days = {}
    for order in ("ymd",) if len(parts[0]) == 4 and parts[0].isdigit() else ("dmy", "mdy", "ymd"):
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        with suppress(ValueError):
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            days[order] = date(
                int(year) + 2000 * (len(year) < 3), month_number, int(day)
            ).toordinal()
    return days


class Clock:
    """Turns successive time stamps into seconds since the first.

    Whether 01/02 is in January is never needed: only the days from one row to the next are,
    and the reading that makes them fewest is taken.
    """

    def __init__(self) -> None:
        self._date: str | None = None
        self._elapsed_days = 0
        self._first: int | None = None
        self._previous = 0
        self._wrapped = 0

    def seconds(self, text: str) -> float | None:
        match = _STAMP.fullmatch(text)
        if not text or match is None or not self._advance(match["date"]):
            return None
        whole, cycle = _time_of_day(match)
        if match["date"] is None and whole < self._previous - cycle / 2 and self._previous < cycle:
            self._wrapped += cycle
        self._previous = whole
        whole += 86400 * self._elapsed_days + self._wrapped
        if self._first is None:
            self._first = whole
        return whole - self._first + float(f"0.{match['fraction'] or 0}")

    def _advance(self, text: str | None) -> bool:
        if text is None or text == self._date:
            return True
        before, now = _days(self._date or text), _days(text)
        changes = [now[order] - before[order] for order in now.keys() & before.keys()]
        if changes:
            self._elapsed_days += min(changes, key=abs)
            self._date = text
        return bool(changes)


def _time_of_day(match: re.Match[str]) -> tuple[int, int]:
    """Whole seconds, and how many of them it takes for this style of clock to wrap."""
    if match["a"] is None:
        return 0, 86400
    hours, minutes, seconds = int(match["a"]), int(match["b"]), int(match["c"] or 0)
    if match["c"] is None and match["fraction"]:
        # A spreadsheet shows a fine time as minutes and seconds.
        return 60 * hours + minutes, 3600
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    zone = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return 3600 * hours + 60 * minutes + seconds + (zone if match["sign"] == "-" else -zone), 86400
