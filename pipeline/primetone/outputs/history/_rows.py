"""A row of history: one frame, or a summary of consecutive frames.

- A row holds a *mark* for each track that was seen in it.
- A track's id is unique only in one *session*, a run of the process that followed it. A mark's
  `series` is both together.
- A signal that comes and goes makes many tracks. A summary joins those that lie at one frequency
  and never sounded together, and beyond `MOST_MARKS` keeps the steadiest and the strongest.
"""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import SILENCE_DB, Status
from primetone.outputs.history._turns import politely
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._numbers import GATE_BINS

Kind = Literal["tones", "emissions"]
Marks = NDArray[np.void]

STATUSES: tuple[Status, ...] = get_args(Status)
FAN_OUT = 8
SPANS = tuple(FAN_OUT**power for power in range(7))
"""Frames in a row. At one frame a second, the widest gives 120 rows a year."""
MOST_MARKS = 384
"""Of each kind in a summary, at 68 bytes each: nearly twice the 200 tones of a crowded band."""
TRACK_BITS = 32

MARK = np.dtype(
    [
        ("series", "<i8"),
        ("count", "<u4"),
        ("frequency", "<f8"),
        ("low", "<f8"),
        ("high", "<f8"),
        ("start", "<f8"),
        ("stop", "<f8"),
        ("seconds", "<f4"),
        ("level_db", "<f4"),
        ("least_db", "<f4"),
        ("peak_db", "<f4"),
    ]
)
"""`frequency` and `level_db` are means of `count` sightings, which last `seconds` in all."""
TONE = np.dtype([("track", "<u4"), ("frequency", "<f8"), ("level_db", "<f4")])
"""Most of a history is frames' tones, so they are stored without what a frame implies."""
NO_MARKS: Marks = np.empty(0, MARK)

_EXTREMES = (
    ("low", np.minimum),
    ("high", np.maximum),
    ("start", np.minimum),
    ("stop", np.maximum),
    ("least_db", np.minimum),
    ("peak_db", np.maximum),
)


class Row(NamedTuple):
    first: int
    """The number of its first frame: a multiple of `span`."""
    span: int
    frames: tuple[int, ...]
    """How many had each of `STATUSES`."""
    floor_db: float
    tones: Marks
    emissions: Marks
    omitted: int = 0
    """Sightings that a summary had no room for."""

    @property
    def usable(self) -> int:
        return sum(self.frames) - self.frames[STATUSES.index("insufficient")]

    def marks(self, kind: Kind) -> Marks:
        return self.tones if kind == "tones" else self.emissions


def sightings(series: Any, low: Any, high: Any, start: Any, stop: Any, level_db: Any) -> Marks:
    """Marks that were seen once. Each argument is an array, or one number for all."""
    marks = np.empty(len(series), MARK)
    marks["series"], marks["count"], marks["frequency"] = series, 1, (low + high) / 2
    marks["low"], marks["high"], marks["start"], marks["stop"] = low, high, start, stop
    marks["seconds"] = stop - start
    marks["level_db"] = marks["least_db"] = marks["peak_db"] = level_db
    return marks


def join(parts: Sequence[Marks]) -> Marks:
    # np.concatenate would spend most of its time comparing the dtypes' fields.
    return np.frombuffer(b"".join([part.tobytes() for part in parts]), MARK)


def nearness(plan: Plan, frequency: float) -> float:
    """How far apart, in Hz, two sightings of one tone may be, with the clocks wandering."""
    return GATE_BINS * plan.resolution + abs(frequency - plan.center) * plan.clock_ppm * 1e-6


def alike(plan: Plan, kind: Kind, lows: Any, highs: Any, low: float, high: float) -> Any:
    """Whether marks with these edges may be of the signal that lay from `low` to `high`."""
    shared = np.minimum(highs, high) - np.maximum(lows, low) + nearness(plan, low)
    if kind == "tones":
        return shared >= 0
    # A narrow emission inside a broad one is another transmitter.
    return 3 * shared >= np.maximum(highs, high) - np.minimum(lows, low)


def summarise_rows(plan: Plan, rows: Sequence[Row], first: int, span: int) -> Row:
    frames = tuple(map(sum, zip(*(row.frames for row in rows), strict=True)))
    usable = sum(row.usable for row in rows)
    floor = sum(row.floor_db * row.usable for row in rows) / usable if usable else SILENCE_DB
    tones, lost_tones = _condense(plan, "tones", rows)
    emissions, lost_emissions = _condense(plan, "emissions", rows)
    omitted = lost_tones + lost_emissions + sum(row.omitted for row in rows)
    return Row(first, span, frames, floor, tones, emissions, omitted)


def _condense(plan: Plan, kind: Kind, rows: Sequence[Row]) -> tuple[Marks, int]:
    marks = join([row.marks(kind) for row in rows])
    if not len(marks):
        return marks, 0
    series = marks["series"]
    untracked = series % (1 << TRACK_BITS) == 0
    marks = _merge(marks, np.where(untracked, -1 - np.arange(len(marks)), series))
    marks = marks.take(marks["low"].argsort())
    groups = _group_returns(plan, kind, marks)
    if groups is not None:
        marks = _merge(marks, groups)
    if len(marks) <= MOST_MARKS:
        return marks, 0
    ranks = [(-marks[field].astype(float)).argsort().argsort() for field in ("count", "peak_db")]
    order = np.minimum(*ranks).argsort()
    return marks.take(order[:MOST_MARKS]), int(marks["count"][order[MOST_MARKS:]].sum())


def _merge(marks: Marks, groups: NDArray[np.int64]) -> Marks:
    """One mark for each group, with the series of its latest."""
    order = np.lexsort((-marks["stop"], groups))
    marks, groups = marks.take(order), groups[order]
    starts = np.flatnonzero(np.concatenate(([True], groups[1:] != groups[:-1])))
    merged, counts = marks.take(starts), marks["count"].astype(float)
    merged["count"] = total = np.add.reduceat(counts, starts)
    merged["seconds"] = np.add.reduceat(marks["seconds"], starts)
    for field in ("frequency", "level_db"):
        merged[field] = np.add.reduceat(marks[field] * counts, starts) / total
    for field, extreme in _EXTREMES:
        merged[field] = extreme.reduceat(marks[field], starts)
    return merged


def _group_returns(plan: Plan, kind: Kind, marks: Marks) -> NDArray[np.int64] | None:
    """Give one group to tracks that are a signal coming back. `marks` go by rising `low`."""
    lows, highs = marks["low"], marks["high"]
    reach = max(nearness(plan, edge) for edge in plan.band)
    touches = lows[1:] <= np.maximum.accumulate(highs)[:-1] + reach
    if not touches.any():
        return None
    groups = np.arange(len(marks))
    # Frames' times are rounded, so one may end a little after the next begins.
    starts, stops = marks["start"] + 0.01 / frame_rate(plan), marks["stop"].copy()
    for cluster in np.split(groups.copy(), np.flatnonzero(~touches) + 1):
        if len(cluster) == 1:
            continue
        heads = cluster[:0]
        for index in politely(cluster[starts[cluster].argsort()]):
            free = heads[stops[heads] <= starts[index]]
            free = free[alike(plan, kind, lows[free], highs[free], lows[index], highs[index])]
            if len(free):
                head = free[np.abs(marks["frequency"][free] - marks["frequency"][index]).argmin()]
                groups[index], stops[head] = head, stops[index]
            else:
                heads = np.append(heads, index)
    return groups
