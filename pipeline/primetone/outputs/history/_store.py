"""Rows and alerts in a database. One thread at a time may use a store.

- Each array and run has a timeline, on which a frame is stored once, however often it is given.
- A summary is made from the `FAN_OUT` rows below it. Until then it is listed as pending, in the
  transaction that adds those rows, so neither a kill nor a late frame leaves one out of date.
  Reading makes pending summaries on the spot.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from primetone.decoding._estimate import Status
from primetone.outputs.history._rows import (
    FAN_OUT,
    MARK,
    NO_MARKS,
    SPANS,
    STATUSES,
    TONE,
    TRACK_BITS,
    Row,
    sightings,
    summarise_rows,
)
from primetone.planning._plan import Plan, frame_rate

MOST_FRAME = 1 << 53
"""Beyond this, frames' times cannot be told apart. Such a frame is a sender's mistake."""
_COLUMNS = (
    "first, session, ok, degraded, crowded, insufficient, floor_db, omitted, tones, emissions"
)
_VALUES = f"rows (timeline, span, written, {_COLUMNS}) VALUES ({', '.join('?' * 13)})"
_WITHIN = "timeline = ? AND span = ? AND first BETWEEN ? AND ?"
_ONE_FRAME = {status: tuple(int(status == other) for other in STATUSES) for status in STATUSES}


class FrameEntry(NamedTuple):
    array: str
    run: str | None
    frame: int
    written: float
    """Unix time, which retention goes by."""
    status: Status
    floor_db: float
    tones: bytes
    """As `TONE`."""
    emissions: bytes
    """As `MARK`, with the track's id for `series`."""


class AlertEntry(NamedTuple):
    array: str
    run: str | None
    frame: int | None
    """The last one reported by then."""
    written: float
    event: str
    """As JSON."""


class Timeline(NamedTuple):
    id: int
    plan: Plan


class Store:
    def __init__(self, database: sqlite3.Connection, plans: Mapping[str, Plan]) -> None:
        self.database, self._plans = database, plans
        self._run = database.execute
        self._session: int | None = None

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        self._run("BEGIN IMMEDIATE")
        with self.database:
            yield

    def fact(self, name: str) -> Any:
        return self._one("SELECT value FROM facts WHERE name = ?", name)

    def set_fact(self, name: str, value: float | None) -> None:
        self._run("REPLACE INTO facts VALUES (?, ?)", (name, value))

    def _one(self, query: str, *values: object) -> Any:
        return (self._run(query, values).fetchone() or [None])[0]

    def add(self, frames: Iterable[FrameEntry], alerts: Iterable[AlertEntry] = ()) -> None:
        """All of them, or none."""
        runs: dict[tuple[str, str | None], list[FrameEntry]] = {}
        for entry in frames:
            if abs(entry.frame) < MOST_FRAME:
                runs.setdefault(entry[:2], []).append(entry)
        with self._transaction():
            session = self._session or (self.fact("sessions") or 0) + 1
            if not self._session:
                self.set_fact("sessions", session)
            for entries in runs.values():
                self._add_frames(entries, session)
            # In a unique index one NULL differs from another, so "no run" is stored as a blob.
            self.database.executemany(
                "INSERT OR IGNORE INTO alerts VALUES (NULL, ?, ifnull(?, x'00'), ?, ?, ?)", alerts
            )
        self._session = session

    def _add_frames(self, entries: Sequence[FrameEntry], session: int) -> None:
        array, run, newest, written = entries[-1][:4]
        if not (timeline := self.timeline(array, run)):
            added = self._run("INSERT INTO timelines VALUES (NULL, ?, ?, 0)", (array, run))
            timeline = Timeline(added.lastrowid or 0, self._plans[array])
        rows = [
            (
                timeline.id,
                1,
                e.written,
                e.frame,
                session,
                *_ONE_FRAME[e.status],
                e.floor_db,
                0,
                *e[6:],
            )
            for e in entries
        ]
        self.database.executemany(f"INSERT OR IGNORE INTO {_VALUES}", rows)
        numbers = {entry.frame for entry in entries}
        pending = []
        for span in SPANS[1:]:
            numbers = {number - number % span for number in numbers}
            pending += [(timeline.id, span, first) for first in numbers]
        listing = "INSERT OR IGNORE INTO pending VALUES (?, ?, ?)"
        if self.database.executemany(listing, pending).rowcount:
            touch = "UPDATE timelines SET written = max(written, ?) WHERE id = ?"
            self._run(touch, (written, timeline.id))
            self._settle(timeline, newest)

    def settle_past_runs(self) -> None:
        """Finish the timelines that others have followed, while their frames are still there."""
        query = "SELECT id, array, run FROM timelines WHERE id IN (SELECT timeline FROM pending)"
        for number, array, run in self._run(query).fetchall():
            if array in self._plans and self.runs(array, 1) != [run]:
                with self._transaction():
                    self._settle(Timeline(number, self._plans[array]), None)

    def _settle(self, timeline: Timeline, newest: int | None) -> None:
        """Write the pending summaries, but for those that the frame after `newest` may join."""
        query = "SELECT span, first FROM pending WHERE timeline = ? ORDER BY span"
        for span, first in self._run(query, (timeline.id,)).fetchall():
            if newest is not None and first <= newest < first + span:
                continue
            below = (timeline.id, span // FAN_OUT, first, first + span - 1)
            written = self._one(f"SELECT max(written) FROM rows WHERE {_WITHIN}", *below)
            if written is not None and (row := self._summary(timeline, span, first)):
                marks = row.tones.tobytes(), row.emissions.tobytes()
                values = (first, 0, *row.frames, row.floor_db, row.omitted, *marks)
                self._run(f"REPLACE INTO {_VALUES}", (timeline.id, span, written, *values))
            key = (timeline.id, span, first)
            self._run("DELETE FROM pending WHERE timeline = ? AND span = ? AND first = ?", key)

    def _summary(self, timeline: Timeline, span: int, first: int) -> Row | None:
        below = self.rows(timeline, span // FAN_OUT, first, first + span - 1)
        made = [summarise_rows(timeline.plan, below, first, span)] if below else []
        # If the rows below were deleted to make room, the summary from before knows more.
        return max(made + self._stored(timeline, span, first, first), key=_size, default=None)

    def timeline(self, array: str, run: str | None) -> Timeline | None:
        found = self._one("SELECT id FROM timelines WHERE array = ? AND run IS ?", array, run)
        return None if found is None else Timeline(found, self._plans[array])

    def has(self, array: str, run: str | None, frame: int) -> bool:
        timeline = self.timeline(array, run)
        query = f"SELECT 1 FROM rows WHERE {_WITHIN}"
        return bool(timeline and self._one(query, timeline.id, 1, frame, frame))

    def newest_frames(self, timeline: Timeline, most: int, most_bytes: int) -> list[Row]:
        query = f"SELECT {_COLUMNS} FROM rows WHERE timeline = ? AND span = 1 ORDER BY first DESC"
        found = []
        for row in self._run(f"{query} LIMIT ?", (timeline.id, most)):
            if (most_bytes := most_bytes - len(row[8]) - len(row[9])) < 0:
                break
            found.append(row)
        return _frames_as_rows(timeline.plan, found[::-1]) if found else []

    def runs(self, array: str, most: int) -> list[str | None]:
        """The last written first."""
        query = "SELECT run FROM timelines WHERE array = ? ORDER BY written DESC, id DESC LIMIT ?"
        return [run for (run,) in self._run(query, (array, most))]

    def extent(self, timeline: Timeline, span: int) -> tuple[int, int] | None:
        """The first and last frame that stored rows of this span cover."""
        query = "SELECT {}(first) FROM rows WHERE timeline = ? AND span = ?"
        first, last = (self._one(query.format(end), timeline.id, span) for end in ("min", "max"))
        return None if first is None else (first, last + span - 1)

    def size_of(self, timeline: Timeline, span: int, first: int, last: int) -> int:
        """About how many marks `rows` would give."""
        query = f"SELECT total(length(tones)), total(length(emissions)) FROM rows WHERE {_WITHIN}"
        tones, emissions = self._run(query, (timeline.id, span, first, last)).fetchone()
        return int(tones / (TONE if span == 1 else MARK).itemsize + emissions / MARK.itemsize)

    def rows(self, timeline: Timeline, span: int, first: int, last: int) -> list[Row]:
        """Those of one span that hold any of the frames from `first` to `last`, in order."""
        first -= first % span
        rows = {row.first: row for row in self._stored(timeline, span, first, last)}
        if span > 1:
            query = f"SELECT first FROM pending WHERE {_WITHIN}"
            for (start,) in self._run(query, (timeline.id, span, first, last)).fetchall():
                if row := self._summary(timeline, span, start):
                    rows[start] = row
        return [rows[start] for start in sorted(rows)]

    def _stored(self, timeline: Timeline, span: int, first: int, last: int) -> list[Row]:
        query = f"SELECT {_COLUMNS} FROM rows WHERE {_WITHIN}"
        found = self._run(query, (timeline.id, span, first, last)).fetchall()
        if span == 1 and found:
            return _frames_as_rows(timeline.plan, found)
        return [
            Row(
                r[0], span, r[2:6], r[6], np.frombuffer(r[8], MARK), np.frombuffer(r[9], MARK), r[7]
            )
            for r in found
        ]

    def alerts(self, array: str, before: int, most: int) -> list[tuple[int, AlertEntry]]:
        """With their numbers, newest first."""
        query = (
            "SELECT id, array, nullif(run, x'00'), frame, written, event FROM alerts "
            "WHERE array = ? AND id < ? ORDER BY id DESC LIMIT ?"
        )
        return [(row[0], AlertEntry(*row[1:])) for row in self._run(query, (array, before, most))]


def _size(row: Row) -> int:
    return sum(row.frames)


def _frames_as_rows(plan: Plan, found: list[Any]) -> list[Row]:
    """All at once, since numpy would take longer over each frame than SQLite did."""
    tones = np.frombuffer(b"".join([r[8] for r in found]), TONE)
    counts = [len(r[8]) // TONE.itemsize for r in found]
    frames, sessions = (np.repeat([r[column] for r in found], counts) for column in (0, 1))
    series, frequency = sessions << TRACK_BITS | tones["track"], tones["frequency"]
    start, stop = frames / frame_rate(plan), (frames + 1) / frame_rate(plan)
    marks = sightings(series, frequency, frequency, start, stop, tones["level_db"])
    rows = []
    for r, count, end in zip(found, counts, accumulate(counts), strict=True):
        emissions = NO_MARKS
        if r[9]:
            emissions = np.frombuffer(r[9], MARK).copy()
            emissions["series"] |= r[1] << TRACK_BITS
        rows.append(Row(r[0], 1, r[2:6], r[6], marks[end - count : end], emissions))
    return rows
