"""A frame on its way into the store, and frames and rows as the JSON API gives them."""

from typing import Any

import numpy as np

from primetone.outputs.history._rows import STATUSES, TONE, TRACK_BITS, Row, sightings
from primetone.outputs.history._store import FrameEntry
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._known import KnownSignals
from primetone.tracking._numbers import decimals
from primetone.tracking._tracking import Outcome

_TRACK_MASK = (1 << TRACK_BITS) - 1
_EMISSION_KEYS = ("frequency", "low", "high", "start", "stop", "level_db", "name")


def frame_document(outcome: Outcome) -> dict[str, Any]:
    """Left out are what the plan ignores, and the lines of an emission, which are no tones."""
    summary = outcome.summary
    frame = {key: summary.head[key] for key in ("frame", "time", "status", "floor_db")}
    pairs = zip(summary.tones, outcome.track_ids, strict=True)
    steady = [(tone, track) for tone, track in pairs if tone.emission is None and not tone.ignored]
    frame["run"] = outcome.report.run
    frame["frequencies"] = [tone.frequency for tone, _ in steady]
    frame["levels_db"] = [tone.level_db for tone, _ in steady]
    frame["tracks"] = [track for _, track in steady]
    if names := {index: tone.name for index, (tone, _) in enumerate(steady) if tone.name}:
        frame["names"] = names
    frame["emissions"] = [
        {"track": track} | {key: getattr(one, key) for key in _EMISSION_KEYS}
        for one, track in zip(summary.emissions or (), outcome.emission_track_ids, strict=True)
        if not one.ignored
    ]
    return frame


def frame_entry(plan: Plan, frame: dict[str, Any], written: float) -> FrameEntry:
    """Levels are stored without the plan's offset, so that changing it makes no step."""
    offset = plan.level_offset_db
    tones = np.empty(len(frame["tracks"]), TONE)
    tones["track"] = np.array(frame["tracks"], np.int64)
    tones["frequency"], tones["level_db"] = frame["frequencies"], frame["levels_db"]
    tones["level_db"] -= offset
    emissions = b""
    if frame["emissions"]:
        keys = ("track", "low", "high", "start", "stop", "level_db")
        track, *box, level = np.array([[one[k] for k in keys] for one in frame["emissions"]]).T
        low, high, start, stop = box
        series = track.astype(np.int64) & _TRACK_MASK
        emissions = sightings(series, low, high, start, stop, level - offset).tobytes()
    head = plan.name, frame["run"], frame["frame"], written, frame["status"]
    return FrameEntry(*head, frame["floor_db"] - offset, tones.tobytes(), emissions)


def row_document(plan: Plan, known: KnownSignals, run: str | None, row: Row) -> dict[str, Any]:
    """With the keys of a frame's document, and more for a summary."""
    tones, offset, places = row.tones, plan.level_offset_db, decimals(plan, 1e-3)
    counts = dict(zip(STATUSES, row.frames, strict=True))
    usable = [status for status in STATUSES if counts[status] and status != "insufficient"]
    document: dict[str, Any] = {
        "frame": row.first,
        "time": row.first / frame_rate(plan),
        "seconds": row.span / frame_rate(plan),
        "status": usable[-1] if usable else "insufficient",
        "floor_db": round(row.floor_db + offset, 2),
        "run": run,
        "frequencies": tones["frequency"].round(places + 3 * (row.span == 1)).tolist(),
        "levels_db": (tones["level_db"].astype(float) + offset).round(3).tolist(),
        "tracks": (tones["series"] & _TRACK_MASK).tolist(),
        "emissions": [
            {"track": mark[0] & _TRACK_MASK} | mark_document(plan, mark)
            for mark in row.emissions.tolist()
        ],
    }
    if known.names:
        names = enumerate(map(known.name, document["frequencies"]))
        document["names"] = {index: name for index, name in names if name}
        for one in document["emissions"]:
            one["name"] = known.name(one["frequency"], one["high"] - one["low"])
    if row.span > 1:
        document["lows"] = tones["low"].round(places).tolist()
        document["highs"] = tones["high"].round(places).tolist()
        document |= {"frames": counts, "omitted": row.omitted}
    return document


def mark_document(plan: Plan, mark: tuple[Any, ...]) -> dict[str, Any]:
    _, count, frequency, low, high, start, stop, seconds, *levels = mark
    level_db, least_db, peak_db = (round(level + plan.level_offset_db, 3) for level in levels)
    return {
        "frequency": frequency,
        "low": low,
        "high": high,
        "start": start,
        "stop": stop,
        "level_db": level_db,
        "least_db": least_db,
        "peak_db": peak_db,
        "sightings": count,
        "on_air": round(seconds, 6),
    }
