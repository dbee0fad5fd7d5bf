"""The API's documents about stored history, as docs/page.md lists them."""

import math
from typing import Any

import msgspec

from primetone.outputs.history import _reading
from primetone.outputs.history._documents import mark_document, row_document
from primetone.outputs.history._keeper import Keeper
from primetone.outputs.history._reading import Signal
from primetone.outputs.history._rows import Kind
from primetone.outputs.history._store import MOST_FRAME, AlertEntry
from primetone.outputs.history._turns import politely
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._known import KnownSignals

_MOST_RUNS = 100  # For a menu. Any other can still be asked for by name.
_ALERTS_A_PAGE = 50


def _frame_at(plan: Plan, time: float) -> int:
    # A date in seconds is exact to a quarter of a microsecond.
    frame = min(max((time + 1e-6) * frame_rate(plan), -MOST_FRAME), MOST_FRAME)
    return math.floor(frame)


def _frames(plan: Plan, start: float, stop: float) -> tuple[int, int]:
    return _frame_at(plan, start), _frame_at(plan, stop - 2e-6)


def past_document(
    keeper: Keeper, plan: Plan, run: str | None, start: float, stop: float, most: int
) -> dict[str, Any]:
    with keeper.store() as store:
        runs, timeline = store.runs(plan.name, _MOST_RUNS), store.timeline(plan.name, run)
        extent = timeline and _reading.kept(store, timeline)
        rows = []
        if timeline and most > 0:
            most = min(most, _reading.MOST_ROWS)
            rows = _reading.read(store, timeline, *_frames(plan, start, stop), most)
    note, known = keeper.problem or keeper.advice, KnownSignals(plan)
    return {
        "stored": keeper.path is not None,
        "note": note and note[0].upper() + note[1:],
        "runs": runs,
        "run": run,
        "first": extent[0] / frame_rate(plan) if extent else None,
        "last": (extent[1] + 1) / frame_rate(plan) if extent else None,
        "rows": [
            msgspec.Raw(msgspec.json.encode(row_document(plan, known, run, row)))
            for row in politely(rows)
        ],
    }


def trend_document(
    keeper: Keeper,
    plan: Plan,
    run: str | None,
    seen: tuple[Kind, float, float, float],
    start: float,
    stop: float,
) -> dict[str, Any]:
    """`seen` is a signal's kind, edges and time. With no `start`, it begins with the signal."""
    signal = Signal(*seen[:3], _frame_at(plan, seen[3]))
    first, last = _frames(plan, start, stop)
    with keeper.store() as store:
        timeline = store.timeline(plan.name, run)
        follow = _reading.follow_from_its_start if start == -math.inf else _reading.follow
        steps = follow(store, timeline, signal, first, last) if timeline else []
    points = [
        {"time": row.first / frame_rate(plan), "seconds": row.span / frame_rate(plan)}
        | mark_document(plan, tuple(mark.item()))
        for row, mark in politely(steps)
        if mark is not None
    ]
    watched = sum(row.usable for row, _ in steps) / frame_rate(plan)
    return {
        "from": steps[0][0].first / frame_rate(plan) if steps else None,
        "to": (steps[-1][0].first + steps[-1][0].span) / frame_rate(plan) if steps else None,
        "present": min(sum(p["on_air"] for p in points) / watched, 1.0) if watched else 0.0,
        "points": points,
    }


def alerts_document(keeper: Keeper, plan: Plan, before: int | None) -> dict[str, Any]:
    stored, waiting = keeper.alerts(plan.name, before, _ALERTS_A_PAGE + 1)
    shown = stored[:_ALERTS_A_PAGE]
    return {
        "alerts": [_alert(plan, entry) for entry in waiting + [entry for _, entry in shown]],
        "before": shown[-1][0] if len(stored) > len(shown) else None,
    }


def _alert(plan: Plan, entry: AlertEntry) -> dict[str, Any]:
    frame_time = None if entry.frame is None else entry.frame / frame_rate(plan)
    return {**msgspec.json.decode(entry.event), "run": entry.run, "frame_time": frame_time}
