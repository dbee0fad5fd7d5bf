"""The store's one door: a sink for an outlet's thread, and a lock for the page's.

No trouble with the file stops the aggregator:
- Frames that cannot be written are lost and counted. Alerts wait in memory until they can be.
- A damaged file is set aside, and a new one begun.
- A file from a newer version is left alone, and this run's history is kept in memory.
"""

import math
import shlex
import sqlite3
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.journal._format import Kind, Record, list_segments, open_segment
from primetone.journal._limits import JournalLimits
from primetone.outputs._outlet import Message, PartlyLostError
from primetone.outputs.history._database import (
    FILE_NAME,
    ForeignHistoryError,
    connect,
    is_damage,
    set_aside,
)
from primetone.outputs.history._retention import trim
from primetone.outputs.history._store import AlertEntry, FrameEntry, Store
from primetone.planning._plan import Plan

MEMORY_BYTES = 32 << 20
"""Without a journal: with 50 tones, hours of single frames and months of summaries."""
JOURNAL_SHARE = 0.1
"""Of --keep-size. A frame's history is usually under a hundredth of its blocks."""
WHOLE_SINCE = "whole_since"
"""The Unix time at which the history began, or 0 once the journal has no frame from before."""
_FIRST_RECORDS = 10_000
"""A segment's first report comes within this many records, even with thousands of primes."""
_SMALLEST_FILE_BYTES = 400_000
"""Empty tables and SQLite's side files take about a third of this."""
_LOG_BYTES = 4 << 20  # SQLite's own default, after which it syncs.
_WAITING_ALERTS = 1000  # As many as an outlet spares.
_TIDY_SECONDS = 0.25
"""The longest that deleting holds up new frames, after a limit was lowered."""
_TIDY_BYTES = 64 << 10
"""Retention is applied again after this much has been written."""

_decode_frame = msgspec.msgpack.Decoder(FrameEntry).decode
_decode_alert = msgspec.msgpack.Decoder(AlertEntry).decode


class HistoryUnavailableError(PrimetoneError):
    """The store cannot be used just now."""


class Keeper:
    def __init__(
        self,
        plans: Mapping[str, Plan],
        tell: Callable[[str], None],
        journal: Path | None,
        limits: JournalLimits,
    ) -> None:
        self._plans, self._tell = plans, tell
        self._keep_seconds = limits.keep_seconds or math.inf
        self._keep_bytes = JOURNAL_SHARE * (limits.keep_bytes or math.inf)
        fits = self._keep_bytes >= _SMALLEST_FILE_BYTES
        self.path = journal / FILE_NAME if journal and fits else None
        self._log_bytes = int(min(_LOG_BYTES, self._keep_bytes / 8))
        if journal and not fits:
            least = f"{_SMALLEST_FILE_BYTES / JOURNAL_SHARE / 1e6:g}M"
            tell(f"with --keep-size under {least}, the page's history is not kept over a restart")
        self.problem: str | None = None
        """Why the last write failed."""
        self.advice: str | None = None
        self._waiting_alerts: deque[AlertEntry] = deque(maxlen=_WAITING_ALERTS)
        self._lock = threading.Lock()
        self._store: Store | None = None
        self._untidy_bytes = 0
        self._closed = False
        self._began = time.time()

    @contextmanager
    def store(self) -> Iterator[Store]:
        """Raises HistoryUnavailableError for any trouble with the file."""
        with self._lock:
            try:
                yield self._store or self._open()
            except (sqlite3.Error, OSError, ValueError) as error:
                if self.path and is_damage(error):
                    self._begin_anew(self.path, error)
                raise HistoryUnavailableError(f"cannot use {self.path}: {error}") from None

    def write(self, messages: Sequence[Message]) -> None:
        """A message of any other kind than a report or an alert asks for tidying."""
        frames = [_decode_frame(m.payload) for m in messages if m.kind == "report"]
        alerts = [_decode_alert(m.payload) for m in messages if m.kind == "alert"]
        self._untidy_bytes += sum(len(message.payload) for message in messages)
        with self._lock:
            self._waiting_alerts += alerts
        try:
            try:
                self._add(frames)
            except HistoryUnavailableError:
                # After damage there is a new file; on a full disk, retention may make room.
                self._tidy()
                self._add(frames)
            asked = len(frames) + len(alerts) < len(messages)
            frames = []
            if asked or self._untidy_bytes > _TIDY_BYTES:
                self._tidy()
            if asked and self.path:
                self._look_for_older_frames(self.path)
        except HistoryUnavailableError as error:
            self.problem = f"{error}. If the disk is full, free some space or set --keep-size"
            if frames:
                raise PartlyLostError(len(frames), self.problem) from None

    def alerts(
        self, array: str, before: int | None, most: int
    ) -> tuple[list[tuple[int, AlertEntry]], list[AlertEntry]]:
        """Stored alerts with their numbers and, on the first page, waiting ones. Newest first."""
        with self._lock:
            waiting = [entry for entry in reversed(self._waiting_alerts) if entry.array == array]
        stored = []
        with suppress(HistoryUnavailableError), self.store() as store:
            stored = store.alerts(array, before or sys.maxsize, most)
        known = {entry for _, entry in stored}
        return stored, [] if before else [entry for entry in waiting if entry not in known]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop_store()

    def _add(self, frames: Sequence[FrameEntry]) -> None:
        with self.store() as store:
            if frames or self._waiting_alerts:
                store.add(frames, self._waiting_alerts)
                self._waiting_alerts.clear()
                self.problem = None

    def _tidy(self) -> None:
        with self._lock:
            if self.path and not self.path.exists():
                self._drop_store()  # Someone has deleted it.
        # The log grows by a transaction beyond its limit.
        room = self._keep_bytes - 2 * self._log_bytes if self.path else MEMORY_BYTES
        end, now = time.monotonic() + _TIDY_SECONDS, time.time()
        with self.store() as store:
            store.settle_past_runs()
        while time.monotonic() < end:
            with self.store() as store:
                if not trim(store.database, room, now - self._keep_seconds):
                    self._untidy_bytes = 0
                    return
        self._untidy_bytes += _TIDY_BYTES

    def _open(self) -> Store:
        if self._closed:
            raise HistoryUnavailableError("the aggregator is stopping")
        try:
            database = connect(self.path, self._log_bytes)
        except ForeignHistoryError as error:
            self._tell(f"{error}. Until then the page's history is not kept over a restart")
            self.path, database = None, connect(None)
        self._store = Store(database, self._plans)
        return self._store

    def _look_for_older_frames(self, path: Path) -> None:
        with self.store() as store:
            if (since := store.fact(WHOLE_SINCE)) is None:
                store.set_fact(WHOLE_SINCE, since := self._began)
        try:
            lacks = bool(since) and _first_reported(path.parent) < since
        except (OSError, PrimetoneError):
            return  # Retention has just deleted that segment. The next look will tell.
        if since and not lacks:
            with self.store() as store:
                store.set_fact(WHOLE_SINCE, 0)
        advice = None
        if lacks:
            advice = (
                "the journal has frames from before its history began. To see them on the page, "
                f"run: primetone replay {shlex.quote(str(path.parent))} --fill-history"
            )
            if not self.advice:
                self._tell(advice)
        self.advice = advice

    def _begin_anew(self, path: Path, error: Exception) -> None:
        self._drop_store()
        try:
            aside = set_aside(path)
        except OSError as failure:
            self._tell(f"{path} is damaged ({error}), and cannot be moved: {failure.strerror}")
            self.path = None
            return
        self._tell(f"{path} was damaged ({error}), and is now {aside.name}. A new history begins")

    def _drop_store(self) -> None:
        if self._store:
            self._store.database.close()
        self._store, self._began = None, time.time()


def _first_reported(journal: Path) -> float:
    """When the oldest frame in a journal was reported."""
    for path in list_segments(journal).values():
        with open_segment(path) as segment:
            for item in islice(segment.walk(), _FIRST_RECORDS):
                if isinstance(item, Record) and item.kind == Kind.REPORTED:
                    return item.written
    return math.inf
