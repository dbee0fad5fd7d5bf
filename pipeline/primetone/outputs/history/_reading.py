"""A stretch of a timeline in a bounded number of rows, and one signal followed through it."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from primetone.outputs.history._rows import SPANS, TRACK_BITS, Kind, Row, alike
from primetone.outputs.history._store import Store, Timeline
from primetone.planning._plan import Plan

MOST_ROWS = 1200
"""About a screen's pixels. Spans are 8 apart, so a long stretch comes in at least 150 rows."""
_MOST_MARKS = 60_000
"""In one reading: about 2 MB as JSON. A crowded band is read from wider rows."""
_BRIDGE_ROWS = 200  # Enough to follow a drift up to a stretch that is far away.
_ROWS_A_TURN = 4  # About 0.2 ms of work.

T = TypeVar("T")


class Signal(NamedTuple):
    """Where a tone or an emission was seen."""

    kind: Kind
    low: float
    high: float
    frame: int


def politely(items: Iterable[T]) -> Iterator[T]:
    """Let intake have the interpreter often. It would wait 5 ms for it after each system call."""
    for index, item in enumerate(items):
        if index % _ROWS_A_TURN == 0:
            time.sleep(0)
        yield item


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


def follow(
    store: Store, timeline: Timeline, signal: Signal, first: int, last: int
) -> list[tuple[Row, np.void | None]]:
    """Each row of these frames, with the signal's mark if it has one.

    A signal that drifts is followed from where it was seen, even if that is outside the stretch.
    """
    rows = read(store, timeline, first, last, MOST_ROWS)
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


def _walk(plan: Plan, signal: Signal, rows: Iterable[Row]) -> Iterator[np.void | None]:
    """Stay with a track while it lasts, then take up the likest one where it was last seen."""
    kind, low, high, _ = signal
    series, frequency = 0, (low + high) / 2
    neighbours: set[int] = set()
    for row in politely(rows):
        marks = row.marks(kind)
        ids = marks["series"]
        near = np.flatnonzero(alike(plan, kind, marks["low"], marks["high"], low, high))
        found = np.flatnonzero(ids == series) if series % (1 << TRACK_BITS) else near[:0]
        if not len(found):
            # What sounded beside the signal is another one, and cannot stand in for it.
            found = near[[int(ids[index]) not in neighbours for index in near]]
        if not len(found):
            yield None
            continue
        distance = np.abs(marks["frequency"][found] - frequency) // plan.resolution
        mark = marks[found[np.lexsort((-marks["count"][found].astype(int), distance))[0]]]
        series, _, frequency, low, high, *_ = mark.item()
        beside = near[(marks["start"][near] < mark["stop"]) & (marks["stop"][near] > mark["start"])]
        neighbours.update(n for n in ids[beside].tolist() if n != series and n % (1 << TRACK_BITS))
        yield mark
