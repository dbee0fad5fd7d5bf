"""The rows of a table as numbers, a batch at a time.

Blank lines are passed over. Rows without a value may open or close the table, as a channel that
is shorter than its neighbours or a footer does. Between samples, a cell that is
empty or marked as missing is a lost row if the rows have times; anything else is an error.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats._storage import Storage
from primetone.recordings.formats.tables._cells import Clock, plain
from primetone.recordings.formats.tables._columns import Column, cell_at, value_in
from primetone.recordings.formats.tables._labels import Label, Labels
from primetone.recordings.formats.tables._layout import SPACES, Layout, batches, split

# Instruments write infinity, or SCPI's 9.9e37, for a value beyond their range.
_OVER_RANGE = 9e37
_MISSING = re.compile(r"(?i)|-+|\?|[-+]?(nan|inf|infinity)|#?n/?a|null|none")
_FILLED = re.compile(r"[^\s,;|\"\0\x1a\ufeff]")


@dataclass(frozen=True)
class _Hole:
    line: int
    problem: str


class Rows:
    """Iterates over arrays whose columns are the channels, the axis (or 0), and the line."""

    def __init__(
        self,
        storage: Storage,
        layout: Layout,
        channels: Sequence[Column],
        axis: Sequence[Column],
        label: tuple[Labels, Label] | None = None,
    ) -> None:
        self._storage, self._layout, self._channels, self._axis = storage, layout, channels, axis
        self._label = label
        self._clock = Clock()
        self._hole: _Hole | None = None
        self._ending: _Hole | None = None
        """The first of the lost rows since the last whole one."""
        self._previous: NDArray[np.float64] | None = None
        self._over_range = 0
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[NDArray[np.float64]]:
        for numbers, lines in self._lines():
            table = self._plain_numbers(numbers, lines)
            if table is None:
                numbers, cells = self._split(numbers, lines)
                if not cells:
                    continue
                values = [self._numbers(cells, column) for column in self._channels]
                times = self._times(cells)
                times[np.isinf(times)] = np.nan
                table = self._without_holes(np.column_stack([*values, times, numbers]), cells)
            yield self._within_range(table)
        if hole := self._ending or self._hole:
            self.warnings.append(f"the samples end before line {hole.line}, where {hole.problem}")
        if self._over_range:
            self.warnings.append(
                f"{self._over_range} values are clipped (marked as over range); each was "
                "replaced by the value before it"
            )

    def cells(self) -> Iterator[list[str]]:
        for numbers, lines in self._lines():
            yield from self._split(numbers, lines)[1]

    def _split(self, numbers: list[int], lines: list[str]) -> tuple[list[int], list[list[str]]]:
        """Line numbers and rows; in a long-form table, only those of the label."""
        rows = [split(line, self._layout.separator) for line in lines]
        if not self._label:
            return numbers, rows
        labels, wanted = self._label
        kept = [i for i, row in enumerate(rows) if labels.of(row) == wanted]
        return [numbers[i] for i in kept], [rows[i] for i in kept]

    def _plain_numbers(self, numbers: list[int], lines: list[str]) -> NDArray[np.float64] | None:
        """The batch by numpy's parser, which is several times faster, if nothing in it is odd."""
        columns, separator = [*self._channels, *self._axis], self._layout.separator
        is_plain = all(c.decimal == "." and c.unit_position is None for c in columns)
        is_under_way = self._previous is not None and not (self._hole or self._ending)
        is_stamped = any(column.role == "stamp" for column in self._axis)
        if self._label or is_stamped or not (is_plain and is_under_way) or '"' in "".join(lines):
            return None
        positions = [column.position for column in columns]
        delimiter = None if separator == SPACES else separator
        try:
            table = np.loadtxt(
                lines, comments=None, delimiter=delimiter, usecols=positions, ndmin=2
            )
        except ValueError:
            return None
        if len(table) != len(lines) or not np.isfinite(table).all():
            return None
        return np.column_stack([table, np.zeros((len(table), int(not self._axis))), numbers])

    def _lines(self) -> Iterator[tuple[list[int], list[str]]]:
        seen, before, held = 0, [""], [""]
        for batch in batches(self._storage):
            before, held = held if len(held) > 1 else before, batch
            if len(batch) == 1 and _is_cut(batch[0], before):
                self.warnings.append(f"line {seen + 1}, the last, is truncated and was left out")
                return
            first = max(self._layout.skipped - seen, 0)
            kept = [i for i in range(first, len(batch)) if _FILLED.search(batch[i])]
            if kept:
                yield [seen + i + 1 for i in kept], [batch[i] for i in kept]
            seen += len(batch)

    def _numbers(self, rows: list[list[str]], column: Column) -> NDArray[np.float64]:
        """NaN marks a cell that is not a number."""
        cells = _texts(rows, column)
        joined = "\n".join(cells)
        is_bare = column.unit_position is None and "_" not in joined
        if is_bare and (column.decimal == "." or "." not in joined):
            try:
                pointed = joined.replace(column.decimal, ".").split("\n")
                return np.fromiter(map(float, pointed), np.float64, len(cells))
            except ValueError:
                pass
        return np.array([value_in(row, column) for row in rows], np.float64)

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
        if self._axis and len(holes):
            is_lost = np.array([self._is_lost(table[hole], rows[hole]) for hole in holes])
            ending = holes[is_lost & (holes > whole.max(initial=-1))]
            if len(whole):
                self._ending = None
            if self._ending is None and len(ending):
                self._ending = self._describe(table[ending[0]], rows[ending[0]])
            holes = holes[~is_lost]
        elif len(whole):
            self._ending = None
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

    def _is_lost(self, numbers: NDArray[np.float64], cells: list[str]) -> bool:
        columns = [*self._channels, self._axis[-1]]
        unread = (
            column for column, value in zip(columns, numbers, strict=False) if np.isnan(value)
        )
        return all(_MISSING.fullmatch(plain(cell_at(cells, column.position))) for column in unread)

    def _describe(self, numbers: NDArray[np.float64], cells: list[str]) -> _Hole:
        column = [*self._channels, *self._axis[-1:]][int(np.isnan(numbers).argmax())]
        text = plain(cell_at(cells, column.position))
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
