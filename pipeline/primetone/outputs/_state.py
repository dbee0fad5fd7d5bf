"""What is known of each array just now.

Intake writes it. The table, the page and the metrics read it from their own threads, so each
field is replaced whole, never changed in place.
"""

import time
import uuid
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import msgspec

from primetone.assembly._report import Health, NodeHealth, Report
from primetone.decoding._estimate import Status
from primetone.outputs._history import History
from primetone.outputs._outlet import Outlet
from primetone.planning._plan import Plan
from primetone.tracking._alerts import AlertEvent, Alerts
from primetone.tracking._numbers import decimals
from primetone.tracking._summary import Summary
from primetone.tracking._tracks import Tracker

_RECENT_EVENTS = 50  # About two screens of the page's list.
_STALE_FRAMES, _STALE_SECONDS = 3, 3.0  # Past a frame and its deadline, of one frame or 2 s.
_STUCK_SECONDS = 15.0  # Intake reports its health twice a second, unless a disk stalls it.


class ToneEvent(msgspec.Struct, frozen=True, omit_defaults=True):
    """A track's event as the outputs show it."""

    event: Literal["appeared", "moved", "gone"]
    array: str
    time: float
    frame: int
    track: int
    frequency: float
    level_db: float
    since: float
    previous: float | None = None


Event = ToneEvent | AlertEvent


class Latest(NamedTuple):
    report: Report
    summary: Summary
    track_ids: list[int]
    arrived: float


class ArrayState:
    def __init__(self, plan: Plan, history: History, tracker: Tracker | None) -> None:
        self.plan = plan
        self.history = history
        self.tracker = tracker or Tracker(plan)
        self.alerts = Alerts(plan)
        self.latest: Latest | None = None
        """The last final report."""
        self.provisional: Summary | None = None
        """The last report, if that was not final."""
        self.frames: dict[str, int] = dict.fromkeys(get_args(Status), 0)
        self.events: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self.nodes: Sequence[NodeHealth] = [
            NodeHealth(array=plan.name, prime=p) for p in plan.primes
        ]
        self._tracked = tracker is not None
        self._frame_time = 0.0

    @property
    def age(self) -> float | None:
        """Seconds since the last final report."""
        return time.monotonic() - self.latest.arrived if self.latest else None

    @property
    def stale(self) -> bool:
        return (self.age or 0) > max(_STALE_SECONDS, _STALE_FRAMES / self.plan.resolution)

    def take_final(self, report: Report, summary: Summary) -> tuple[list[int], list[Event]]:
        """Return each tone's track, and the events."""
        track_ids, events = self._follow(report) if self._tracked else ([], [])
        events += self.alerts.check_tones(summary.tones, report.estimate.status, report.time)
        self.frames[report.estimate.status] += 1
        self.events.extend(events)
        if self._tracked:
            self.latest = Latest(report, summary, track_ids, time.monotonic())
        self.provisional, self._frame_time = None, report.time
        return track_ids, events

    def take_health(self, nodes: Sequence[NodeHealth], uptime: float | None) -> list[AlertEvent]:
        """A replay has no `uptime`, and goes by its frames."""
        self.nodes = nodes
        now = time.time()
        if uptime is None:
            now, uptime = self._frame_time, sum(self.frames.values()) / self.plan.resolution
        quiet = {n.prime: uptime if n.quiet_seconds is None else n.quiet_seconds for n in nodes}
        events = self.alerts.check_nodes(quiet, now)
        self.events.extend(events)
        return events

    def _follow(self, report: Report) -> tuple[list[int], list[Event]]:
        ids, changes = self.tracker.update(report)
        places = decimals(self.plan, 1e-6)
        return ids.tolist(), [
            ToneEvent(
                kind,
                report.array,
                report.time,
                report.frame,
                track.id,
                round(track.frequency, places),
                round(track.level_db, 3),
                track.first_time,
                None if previous is None else round(previous, places),
            )
            for kind, track, previous in changes
        ]


@dataclass
class State:
    arrays: dict[str, ArrayState]
    live: bool
    outlets: list[Outlet] = field(default_factory=list)
    health: Health = field(default_factory=Health)
    health_arrived: float | None = None
    finished: bool = False
    instance: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Tells a browser that the aggregator has restarted."""

    @property
    def problem(self) -> str | None:
        """Why no block can be taken just now."""
        if self.live and self.health_arrived is not None and not self.finished:
            quiet = time.monotonic() - self.health_arrived
            if quiet > _STUCK_SECONDS:
                return f"intake has been stuck for {quiet:.0f} s"
        return self.health.problem
