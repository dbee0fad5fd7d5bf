"""All that is remembered for the page. Intake adds to it, and never waits for the disk."""

import threading
import time
from collections.abc import Callable, Iterable

import msgspec

from primetone.journal._limits import JournalLimits
from primetone.journal._writer import JournalWriter
from primetone.outputs._outlet import Message, Outlet, Sink
from primetone.outputs.history._documents import frame_document, frame_entry, row_document
from primetone.outputs.history._keeper import HistoryUnavailableError, Keeper
from primetone.outputs.history._recent import EARLIER_FRAMES, RecentFrames
from primetone.outputs.history._store import AlertEntry
from primetone.outputs.history._turns import politely
from primetone.outputs.history._waveforms import Waveforms
from primetone.planning._plan import Plan
from primetone.tracking._events import AlertEvent
from primetone.tracking._known import KnownSignals
from primetone.tracking._tracking import Outcome

_TIDY_SECONDS = 10.0  # As often as the journal applies its own retention.


class History:
    def __init__(
        self,
        plans: Iterable[Plan],
        tell: Callable[[str], None],
        open_outlet: Callable[[Sink], Outlet],
        journal: JournalWriter | None,
        *,
        has_page: bool,
    ) -> None:
        self._plans = {plan.name: plan for plan in plans}
        self._has_page = has_page
        folder, limits = (journal.folder, journal.limits) if journal else (None, JournalLimits())
        self.keeper = Keeper(self._plans, tell, folder, limits)
        self.waveforms = Waveforms()
        has_past = self.keeper.path is not None
        self._recent = {n: RecentFrames(len(self._plans), has_past=has_past) for n in self._plans}
        self._unrecalled = set(self._plans) if has_past else set()
        self._recalling = threading.Lock()
        self._last_frames: dict[str, tuple[str | None, int]] = {}
        self._next_tidy = 0.0
        self._outlet = open_outlet(self.keeper)
        self.maintain()

    def add(self, outcome: Outcome) -> None:
        report, frame = outcome.report, frame_document(outcome)
        plan = self._plans[report.array]
        self._last_frames[plan.name] = report.run, report.frame
        if self._has_page:
            self._recent[plan.name].add(frame)
            self.waveforms.add(plan, report, outcome.emission_track_ids)
        entry = frame_entry(plan, frame, time.time())
        self._outlet.put(Message("report", plan.name, msgspec.msgpack.encode(entry)))
        self.add_alerts(event for event in outcome.events if isinstance(event, AlertEvent))

    def add_alerts(self, alerts: Iterable[AlertEvent]) -> None:
        for alert in alerts:
            self._add_alert(alert)

    def _add_alert(self, event: AlertEvent) -> None:
        run, frame = self._last_frames.get(event.array, (None, None))
        entry = AlertEntry(
            event.array, run, frame, time.time(), msgspec.json.encode(event).decode()
        )
        self._outlet.put(Message("alert", event.array, msgspec.msgpack.encode(entry)))

    def maintain(self) -> None:
        """Apply retention, even while no frames come. Call it regularly."""
        if (now := time.monotonic()) >= self._next_tidy:
            self._next_tidy = now + _TIDY_SECONDS
            self._outlet.put(Message("text", "", b""))

    def cursor(self, array: str) -> int:
        return self._recent[array].cursor

    def recent(self, array: str, after: int) -> dict[str, object]:
        """Frames from before a restart are read when first asked for, which keeps starts quick."""
        if after < EARLIER_FRAMES and array in self._unrecalled:
            with self._recalling:
                if array in self._unrecalled:
                    self._recall(array)
                    self._unrecalled.remove(array)
        return self._recent[array].after(after)

    def _recall(self, array: str) -> None:
        recent = self._recent[array]
        try:
            with self.keeper.store() as store:
                runs = store.runs(array, 1)
                if not (runs and (timeline := store.timeline(array, runs[0]))):
                    return
                # A tone takes about twice its stored bytes as JSON.
                rows = store.newest_frames(timeline, EARLIER_FRAMES, recent.budget // 2)
        except HistoryUnavailableError:
            return
        known = KnownSignals(timeline.plan)
        recent.put_in_front(
            [row_document(timeline.plan, known, runs[0], row) for row in politely(rows)]
        )
