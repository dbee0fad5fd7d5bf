"""Long-form tables, in which a column says which sensor or axis each row is from.

A column of words may also be a mere remark, such as an activity or a status. It names channels
if its heading says so, or if its values take turns and each keeps a steady pace of its own.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings.formats.tables._cells import Clock, is_number, plain
from primetone.recordings.formats.tables._columns import Column, cell_at, value_in
from primetone.recordings.formats.tables._layout import Layout

Label = tuple[str, ...]

MOST_LABELS = 256
_NAMES_CHANNELS = re.compile(
    r"_?(sensor|axis|channel|chan|ch|variable|signal|tag|device|node|source|component|quantity|"
    r"measurement|parameter|field|topic|metric|series|kanal|achse|capteur|axe)"
    r"([-_ ]?(id|name|type|no|nr|number|index))?",
    re.IGNORECASE,
)
_MAY_NAME_CHANNELS = re.compile(r"id|type|address|", re.IGNORECASE)
_FEWEST_ROWS = 8
"""Of one label, to judge its pace by."""
_STEADY = 1.35
"""The mean step over the median one. A fifth of rows lost gives 1.25, and chance 1.44."""


@dataclass(frozen=True)
class Labels:
    positions: tuple[int, ...]
    """The cells that together name a row's channel."""

    def of(self, row: list[str]) -> Label:
        return tuple(plain(cell_at(row, position)) for position in self.positions)

    def census(self, rows: Iterable[list[str]]) -> list[Label]:
        """The labels in the order in which they first appear, less any footer's."""
        counts: Counter[Label] = Counter()
        for row in rows:
            counts[self.of(row)] += 1
            if len(counts) > MOST_LABELS:
                raise PrimetoneError(
                    f"column {self.positions[0] + 1} names more than {MOST_LABELS} channels; "
                    "save the rows of one channel in a file of their own"
                )
        return [label for label, count in counts.items() if count > 2 and any(label)]


def find_labels(layout: Layout, columns: Sequence[Column], axis: Sequence[Column]) -> Labels | None:
    times = _times(layout, axis)
    channels = [column for column in columns if column.role == "channel"]
    beside = set(range(max(map(len, layout.rows)))) - set(layout.columns)
    beside -= {column.unit_position for column in columns}
    coded = {column.position for column in channels} if len(channels) > 1 else set()
    positions = []
    for position in sorted(beside | coded):
        cells = [plain(cell_at(row, position)) for row in layout.rows]
        heading = layout.name_of(position)
        if 2 * sum(map(bool, cells)) < len(cells) or len(set(cells)) > min(
            MOST_LABELS, len(cells) / 3
        ):
            continue
        is_named = _NAMES_CHANNELS.fullmatch(heading) is not None
        if position in coded:
            is_code = all(cell.isdigit() for cell in cells) and (
                is_named or _MAY_NAME_CHANNELS.fullmatch(heading)
            )
            is_label = is_code and _take_turns(cells, times) and _is_code(cells, times, heading)
        else:
            is_word = not any(map(is_number, cells[:_FEWEST_ROWS]))
            is_label = is_word and (is_named or _take_turns(cells, times) or _restart(cells, times))
        if is_label:
            positions.append(position)
    if len(coded) > 0 and coded <= set(positions):
        positions.remove(max(coded))
    return Labels(_telling(layout, positions)) if positions else None


def _telling(layout: Layout, positions: list[int]) -> tuple[int, ...]:
    """Without a column that only repeats what those before it say, such as a sensor's unit."""
    kept: list[int] = []
    for position in positions:
        before, after = (
            len({Labels(tuple(chosen)).of(row) for row in layout.rows})
            for chosen in (kept, [*kept, position])
        )
        if after > before or _NAMES_CHANNELS.fullmatch(layout.name_of(position)):
            kept.append(position)
    return tuple(kept)


def _times(layout: Layout, axis: Sequence[Column]) -> NDArray[np.float64]:
    """Of the first rows; their numbers, if there are no times."""
    if not axis:
        return np.arange(len(layout.rows), dtype=np.float64)
    if axis[0].role != "stamp":
        return np.array([value_in(row, axis[0]) for row in layout.rows], np.float64)
    clock = Clock()
    stamps = (" ".join(cell_at(row, column.position) for column in axis) for row in layout.rows)
    return np.array([clock.seconds(stamp) for stamp in stamps], np.float64)


def _take_turns(cells: list[str], times: NDArray[np.float64]) -> bool:
    labels = np.array(cells)
    if np.count_nonzero(labels[1:] != labels[:-1]) < _FEWEST_ROWS:
        return False
    paces = []
    for label in set(cells):
        steps = np.diff(np.unique(times[(labels == label) & np.isfinite(times)]))
        if len(steps) >= _FEWEST_ROWS:
            # One pause in the log is no sign of chance.
            usual = np.sort(steps)[: len(steps) - len(steps) // 200]
            paces.append(usual.mean() <= _STEADY * np.median(usual))
    return len(paces) > 1 and all(paces)


def _restart(cells: list[str], times: NDArray[np.float64]) -> bool:
    """Whether time goes back wherever the label changes, as when channels follow one another."""
    labels = np.array(cells)
    changes = labels[1:] != labels[:-1]
    return bool(changes.any() and (np.diff(times)[changes] < 0).mean() >= 0.5)


def _is_code(cells: list[str], times: NDArray[np.float64], heading: str) -> bool:
    """Under a heading that could be a signal's, or none, only shared times make numbers labels."""
    if heading.lower() not in ("", "channel", "signal", "ch", "measurement"):
        return True
    return bool(np.mean(np.diff(times) == 0) > 0.3 or (heading and len(set(cells[:3])) > 1))
