"""A stretch of a timeline in a bounded number of rows, and one signal followed through it."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from primetone.outputs.history._rows import FAN_OUT, SPANS, TRACK_BITS, Kind, Marks, Row, alike
from primetone.outputs.history._store import Store, Timeline
from primetone.outputs.history._turns import politely
from primetone.planning._plan import Plan, frame_rate

MOST_ROWS = 1200
"""About a screen's pixels. Spans are 8 apart, so a long stretch comes in at least 150 rows."""
_MOST_MARKS = 60_000
"""In one reading: about 2 MB as JSON. A crowded band is read from wider rows."""
_TREND_ROWS = 700  # Twice its chart's pixels.
_BRIDGE_ROWS = 200  # Enough to follow a drift up to a stretch that is far away.

Step = tuple[Row, np.void | None]


class Signal(NamedTuple):
    """Where a tone or an emission was seen."""

    kind: Kind
    low: float
    high: float
    frame: int


def kept(store: Store, timeline: Timeline) -> tuple[int, int] | None:
    """The first and last frame that are kept, alone or in a summary."""
    extent = None
    for span in SPANS:
        wider = store.extent(timeline, span)
        if extent is None:
            extent = wider
        elif wider and wider[0] + span <= extent[0]:
            extent = wider[0], extent[1]
    return extent


def read(store: Store, timeline: Timeline, first: int, last: int, most: int) -> list[Row]:
    """The narrowest rows of which `most` cover these frames; wider ones where those are gone."""
    if not (extent := kept(store, timeline)):
        return []
    first, last = max(first, extent[0]), min(last, extent[1])
    spans = [span for span in SPANS[:-1] if last - first < most * span] + [SPANS[-1]]
    extents = {span: stored for span in spans if (stored := store.extent(timeline, span))}
    spans = list(extents) or spans[:1]
    while len(spans) > 1 and store.size_of(timeline, spans[0], first, last) > _MOST_MARKS:
        del spans[0]
    rows: list[Row] = []
    for span, wider in zip(spans, [*spans[1:], None], strict=True):
        start = first
        if wider and (oldest := extents[span][0]) > extent[0]:
            start = max(first, oldest + -oldest % wider)
        if start <= last:
            end = last - last % span + span
            rows = store.rows(timeline, span, start, last) + [r for r in rows if r.first >= end]
        last = min(last, start - 1)
        if first > last:
            break
    return rows


def follow(store: Store, timeline: Timeline, signal: Signal, first: int, last: int) -> list[Step]:
    """Each row of these frames, with the signal's mark if it has one.

    A signal that drifts is followed from where it was seen, even if that is outside the stretch.
    """
    rows = read(store, timeline, first, last, _TREND_ROWS)
    if not rows:
        return []
    earlier = [row for row in rows if row.first <= signal.frame][::-1]
    later = [row for row in rows if row.first + row.span > signal.frame]
    start, stop = rows[0].first, rows[-1].first + rows[-1].span
    to_earlier = read(store, timeline, stop, signal.frame, _BRIDGE_ROWS)[::-1]
    to_later = read(store, timeline, signal.frame, start - 1, _BRIDGE_ROWS)
    marks: dict[int, np.void | None] = {}
    for bridge, wanted in ((to_earlier, earlier), (to_later, later)):
        found = list(_walk(timeline.plan, signal, bridge + wanted))[len(bridge) :]
        marks.update(zip((row.first for row in wanted), found, strict=True))
    return [(row, marks[row.first]) for row in rows]


def follow_from_its_start(
    store: Store, timeline: Timeline, signal: Signal, first: int, last: int
) -> list[Step]:
    """Leave out the time before the signal, so that a young one is not a single wide row."""
    steps = follow(store, timeline, signal, first, last)
    for _ in SPANS:
        seen = next((mark["start"] for _, mark in steps if mark is not None), None)
        if seen is None:
            break
        first, span = math.floor(seen * frame_rate(timeline.plan) + 0.01), steps[-1][0].span
        if span == 1 or steps[-1][0].first - first > _TREND_ROWS * span // FAN_OUT:
            return [step for step in steps if step[0].first + step[0].span > first]
        steps = follow(store, timeline, signal, first, last)
        if not steps or steps[-1][0].span == span:
            break
    return steps


def _walk(plan: Plan, signal: Signal, rows: Iterable[Row]) -> Iterator[np.void | None]:
    """Stay with a track while it lasts, then take up the likest one where it was last seen."""
    kind, low, high, _ = signal
    series, frequency = 0, (low + high) / 2
    neighbours: set[int] = set()
    last_seen: tuple[Marks, np.void] | None = None
    for row in politely(rows):
        marks = row.marks(kind)
        found: Any = np.flatnonzero(marks["series"] == series) if series % (1 << TRACK_BITS) else []
        if not len(found):
            if last_seen:
                neighbours |= _beside(plan, kind, *last_seen)
                last_seen = None
            near = np.flatnonzero(alike(plan, kind, marks["low"], marks["high"], low, high))
            found = [index for index in near if marks["series"][index] not in neighbours]
        if not len(found):
            yield None
            continue
        if len(found) > 1:
            bins = np.abs(marks["frequency"][found] - frequency) // plan.resolution
            found = np.take(found, np.lexsort((-marks["count"][found].astype(int), bins)))
        mark = marks[found[0]]
        series, _, frequency, low, high, *_ = mark.item()
        last_seen = marks, mark
        yield mark


def _beside(plan: Plan, kind: Kind, marks: Marks, mark: np.void) -> set[int]:
    """What sounded together with a signal is another one, and cannot stand in for it."""
    near = alike(plan, kind, marks["low"], marks["high"], mark["low"], mark["high"])
    together = (marks["start"] < mark["stop"]) & (marks["stop"] > mark["start"])
    others = marks["series"][near & together].tolist()
    return {series for series in others if series != mark["series"] and series % (1 << TRACK_BITS)}
