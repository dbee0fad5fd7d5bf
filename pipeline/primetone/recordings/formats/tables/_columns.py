"""What each column of a table is: a time, a row count, or a channel."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats.tables._cells import (
    is_number,
    is_stamp,
    number,
    plain,
    proven_decimal,
    split_unit,
)
from primetone.recordings.formats.tables._layout import SPACES, Layout
from primetone.recordings.formats.tables._units import (
    bracketed,
    cell_scale,
    is_unit,
    seconds_in,
    unit_of,
)
from primetone.recordings.formats.times._line import looks_like_axis

Role = Literal["stamp", "time", "index", "channel"]

_TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo|tijd|czas|время|时间|時間|시간|"
    r"elapsed|epoch|^x[-_ ](axis|value)",
    re.IGNORECASE,
)
_MAYBE_TIME = re.compile(r"(t|ts|x)(?![a-z])|.* x$", re.IGNORECASE)
_INDEX = re.compile(
    r"(sample[ _]?)?(index|idx|sequence|seq|number|num|no|nr|count|record|row|point|samples?|#|n)"
    r"\.?|unnamed: 0",
    re.IGNORECASE,
)
_SIGNAL = re.compile(r"ch\W?\d|channel|value|volt|ampl|signal", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    position: int
    name: str
    unit: str
    decimal: str
    role: Role
    example: str
    unit_position: int | None = None
    """Where each row gives this column's unit: in its own cell, or in the next."""

    @property
    def label(self) -> str:
        return f"column {self.name!r:.60}" if self.name else f"column {self.position + 1}"


def cell_at(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def value_in(row: list[str], column: Column) -> float | None:
    """In seconds, volts or amperes, if the row gives the unit; otherwise as it is written."""
    text = plain(cell_at(row, column.position))
    if column.unit_position is None:
        return number(text, column.decimal)
    text, unit = split_unit(text)
    if column.unit_position != column.position:
        unit = plain(cell_at(row, column.unit_position))
    value = number(text, column.decimal)
    if value is None or value == 0:
        return value
    scale = cell_scale(unit)
    # A unit of another kind, or none, would put the value on another scale than its neighbours.
    is_alike = scale is not None and (column.unit == "s") == (seconds_in(unit) is not None)
    return value * scale if scale and is_alike else None


def decimal_of(layout: Layout) -> str:
    """The decimal mark of the table as a whole."""
    cells = [split_unit(row[i])[0] for row in layout.rows for i in layout.columns if i < len(row)]
    if proven := proven_decimal(cells):
        return proven
    doubtful = next((cell for cell in cells if "," in cell and is_number(cell)), None)
    if doubtful and layout.separator != ";":
        raise PrimetoneError(
            f"the comma in {doubtful!r} could be a decimal mark or set off thousands; save the "
            "table with decimal points and no thousands separators"
        )
    return "," if doubtful else "."


def describe_columns(layout: Layout, decimal: str) -> list[Column]:
    names, units = _headings(layout)
    columns: list[Column] = []
    earlier_times: list[NDArray[np.float64]] = []
    for position, name, unit_cell in zip(layout.columns, names, units, strict=True):
        cells = [row[position] for row in layout.rows if position < len(row) and row[position]]
        mark = proven_decimal(split_unit(cell)[0] for cell in cells) or decimal
        unit = unit_of(unit_cell) or unit_of(name) or _time_unit_within(name) or unit_cell
        column = Column(position, name or unit_cell, unit, mark, "channel", "".join(cells[:1]))
        column = _with_row_units(column, layout)
        unit = column.unit
        values = np.array([v for row in layout.rows if (v := value_in(row, column)) is not None])
        is_leading = all(column.role != "channel" for column in columns)
        role: Role = "channel"
        if 2 * sum(map(is_stamp, cells[:20])) > len(cells[:20]):
            role = "stamp"
        elif len(layout.columns) > 1 or (_TIME.search(name) and looks_like_axis(values)):
            role = _role(name, unit, values, is_leading, is_first=not columns)
        # Oscilloscopes may repeat the times beside each channel.
        if role == "channel" and any(np.array_equal(values, times) for times in earlier_times):
            role = "time"
        if role == "time":
            earlier_times.append(values)
        columns.append(replace(column, role=role))
    return columns


def _with_row_units(column: Column, layout: Layout) -> Column:
    rows = [row for row in layout.rows[:200] if cell_at(row, column.position)]
    for position in (column.position, column.position + 1):
        if position == column.position:
            units = [split_unit(row[position])[1] for row in rows]
        else:
            # Under another heading, A and V are more likely the names of sensors.
            heading = "" if layout.separator == SPACES else layout.name_of(position)
            is_for_units = not heading or "unit" in heading.lower()
            units = [cell_at(row, position) for row in rows if is_for_units]
        known = [unit for unit in units if cell_scale(unit)]
        # Beside the samples, an instrument's settings have units too, but on few rows.
        if 10 * len(known) > 8 * len(rows):
            unit = "s" if seconds_in(known[0]) else "V" if is_unit(known[0]) else known[0]
            return replace(column, unit=unit, unit_position=position)
    return column


def _role(
    name: str, unit: str, values: NDArray[np.float64], is_leading: bool, is_first: bool
) -> Role:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        rises = len(steps) > 0 and np.mean(steps >= 0) > 0.95 and values.max() > values.min()
        counts = len(steps) > 1 and np.mean(steps == 1) > 0.9 and not (values % 1).any()
        # In a long-form table each time comes once for every channel.
        is_even = looks_like_axis(values) or (
            rises
            and looks_like_axis(np.unique(values))
            and 10 * len(np.unique(values)) > len(values) > 100
        )
    if _INDEX.fullmatch(unit) and is_first and not is_unit(name):
        return "index"
    if (_TIME.search(name) or seconds_in(unit)) and (is_first or rises):
        return "time"
    if _SIGNAL.match(name):
        return "channel"
    if _INDEX.fullmatch(name) and (counts or (is_leading and is_even)):
        return "index"
    if is_leading and counts and not is_unit(unit):
        return "index"
    if is_even and not is_unit(unit) and (is_first or _MAYBE_TIME.match(name)):
        return "time"
    return "time" if is_first and rises and name.lower() == "t" else "channel"


def _headings(layout: Layout) -> tuple[list[str], list[str]]:
    """The names of the columns, and the row of units under them."""
    blank = [""] * len(layout.columns)
    lines = [layout.heading(line) for line in layout.preamble[-4:] if re.search(r"\w", line)]
    if lines and layout.separator == ",":
        _refuse_split_decimals(layout, lines[-1])
    rows = [[row[i] if i < len(row) else "" for i in layout.columns] for row in lines]
    # A title or a comment fills only the first cell.
    while rows and len(blank) > 1 and not any(rows[-1][1:]):
        rows.pop()
    units = rows.pop() if rows and _is_unit_row(rows[-1]) else blank
    if all(map(seconds_in, units)) and len(set(units)) == 1:
        # This is metadata: the horizontal unit of each channel.
        return blank, blank
    if not rows or (len(blank) > 1 and not any(rows[-1][1:])) or any(map(_is_metadata, rows[-1])):
        return blank, units
    if units is blank and len(rows) > 1:
        above = zip(rows[-2], rows[-1], strict=True)
        units = [unit if seconds_in(unit) and _TIME.search(name) else "" for unit, name in above]
    return rows[-1], units


def _is_metadata(cell: str) -> bool:
    return bool(re.search(r":$|[:=] *[-+\d]", cell)) or (is_number(cell) and not cell.isdigit())


def _time_unit_within(name: str) -> str:
    """The unit in a name such as `timems` or `time ms since start`."""
    words = re.findall(r"[^\W\d_]+", re.sub("(?i)time(stamp)?", " ", name))
    units = [word for word in words if len(word) > 1 and seconds_in(word)]
    return units[0] if len(units) == 1 and _TIME.match(name) else ""


def _is_unit_row(cells: list[str]) -> bool:
    def is_only_a_unit(cell: str) -> bool:
        return is_unit(cell) or (cell[:1] in ("(", "[") and bracketed(cell) is not None)

    filled = [cell for cell in cells if cell]
    if re.match(r"(?i)sequence$|units?\b", cells[0]):
        return True
    return (bool(filled) and is_only_a_unit(filled[-1]) and is_only_a_unit(filled[0])) or (
        seconds_in(cells[0]) is not None
    )


def _refuse_split_decimals(layout: Layout, heading: list[str]) -> None:
    labels = sum(map(bool, heading))
    is_whole = not any("." in cell for row in layout.rows[:100] for cell in row)
    if is_whole and labels > 1 and len(layout.columns) == 2 * labels:
        raise PrimetoneError(
            f"line {layout.skipped + 1} has {2 * labels} cells under {labels} headings, so commas "
            "seem to mark both decimals and columns; save the table with semicolons or tabs"
        )
