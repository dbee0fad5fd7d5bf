"""The rows of a table as numbers, a batch at a time.

Blank lines are passed over. Rows without a value may open or close the table, as a channel that
is shorter than its neighbours or a footer does. Between samples they are an error.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._storage import Storage
from primetone.recordings.formats.tables._cells import Clock, number, plain
from primetone.recordings.formats.tables._columns import Column
from primetone.recordings.formats.tables._grid import Grid, batches, split

# Instruments write infinity, or SCPI's 9.9e37, for a value beyond their range.
_OVER_RANGE = 9e37
_FILLED = re.compile(r"[^\s,;|\"\0\x1a\ufeff]")


@dataclass(frozen=True)
class _Hole:
    line: int
    problem: str


class Rows:
    """Iterates over arrays whose columns are the channels, the axis (or 0), and the line."""

    def __init__(
        self, storage: Storage, grid: Grid, channels: Sequence[Column], axis: Sequence[Column]
    ) -> None:
        self._storage, self._grid, self._channels, self._axis = storage, grid, channels, axis
        self._clock = Clock()
        self._hole: _Hole | None = None
        self._previous: NDArray[np.float64] | None = None
        self._over_range = 0
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        for numbers, lines in self._lines():
            cells = [split(line, self._grid.separator) for line in lines]
            values = [self._numbers(cells, column) for column in self._channels]
            table = np.column_stack([*values, self._times(cells), numbers])
            yield self._within_range(self._without_holes(table, cells))
        if self._hole:
            self.warnings.append(
                f"the samples end before line {self._hole.line}, where {self._hole.problem}"
            )
        if self._over_range:
            self.warnings.append(
                f"{self._over_range} values are clipped (marked as over range); each was "
                "replaced by the value before it"
            )

    def _lines(self) -> Iterator[tuple[list[int], list[str]]]:
        seen, before, held = 0, [""], [""]
        for batch in batches(self._storage):
            before, held = held if len(held) > 1 else before, batch
            if len(batch) == 1 and _is_cut(batch[0], before):
                self.warnings.append(f"line {seen + 1}, the last, is truncated and was left out")
                return
            first = max(self._grid.skipped - seen, 0)
            kept = [i for i in range(first, len(batch)) if _FILLED.search(batch[i])]
            if kept:
                yield [seen + i + 1 for i in kept], [batch[i] for i in kept]
            seen += len(batch)

    def _numbers(self, rows: list[list[str]], column: Column) -> NDArray[np.float64]:
        """NaN marks a cell that is not a number."""
        cells = _texts(rows, column)
        joined = "\n".join(cells)
        if "_" not in joined and (column.decimal == "." or "." not in joined):
            try:
                pointed = joined.replace(column.decimal, ".").split("\n")
                return np.fromiter(map(float, pointed), np.float64, len(cells))
            except ValueError:
                pass
        return np.array([number(plain(cell), column.decimal) for cell in cells], np.float64)

    def _times(self, rows: list[list[str]]) -> NDArray[np.float64]:
        if not self._axis:
            return np.zeros(len(rows))
        if self._axis[0].role != "stamp":
            return self._numbers(rows, self._axis[0])
        stamps = zip(*(_texts(rows, column) for column in self._axis), strict=True)
        return np.array([self._clock.seconds(" ".join(map(plain, s))) for s in stamps], np.float64)

    def _without_holes(
        self, table: NDArray[np.float64], rows: list[list[str]]
    ) -> NDArray[np.float64]:
        is_whole = np.isnan(table).sum(axis=1) == 0
        whole = np.flatnonzero(is_whole)
        start = 0 if self._previous is not None else whole[0] if len(whole) else len(table)
        if start and len(whole):
            self.warnings.append(f"the samples start at line {table[start, -1]:.0f}")
        holes = start + np.flatnonzero(~is_whole[start:])
        resumes = self._hole is not None and len(whole) > 0
        if self._hole is None and len(holes):
            self._hole = self._describe(table[holes[0]], rows[holes[0]])
            resumes = len(whole) > 0 and whole[-1] > holes[0]
        if self._hole and resumes:
            raise PrimetoneError(
                f"line {self._hole.line}: {self._hole.problem}, and more samples follow. "
                "Mend that line, or cut the file there"
            )
        return table[whole]

    def _describe(self, numbers: NDArray[np.float64], cells: list[str]) -> _Hole:
        column = [*self._channels, *self._axis[-1:]][int(np.isnan(numbers).argmax())]
        text = plain(_texts([cells], column)[0])
        kind = "time" if column.role == "stamp" else "number"
        problem = f"holds {text!r:.40}, not a {kind}" if text else "is empty"
        return _Hole(int(numbers[-1]), f"{column.label} {problem}")

    def _within_range(self, table: NDArray[np.float64]) -> NDArray[np.float64]:
        values = table[:, : len(self._channels)]
        for row, channel in np.argwhere(abs(values) > _OVER_RANGE):
            before = values[row - 1] if row else self._previous
            values[row, channel] = 0 if before is None else before[channel]
            self._over_range += 1
        if len(values):
            self._previous = values[-1]
        return table


def _texts(rows: list[list[str]], column: Column) -> list[str]:
    position = column.position
    return [row[position] if position < len(row) else "" for row in rows]


def _is_cut(last: str, before: list[str]) -> bool:
    """Whether a line with no line break stops short of the form that those before it share."""

    def form(line: str) -> str:
        unsigned = re.sub(r"[-+ ]|\d+(?=\.)", "", line.rstrip(",; \t"))
        return re.sub(r"\d", "0", unsigned)

    forms = {form(line) for line in before[-20:] if line}
    if len(forms) != 1 or not form(last):
        return False
    whole = forms.pop()
    # Whole numbers vary in length by themselves.
    is_fixed = re.search(r"\.0+(e0+)?$", whole, re.IGNORECASE) is not None
    return is_fixed and whole != form(last) and whole.startswith(form(last))
