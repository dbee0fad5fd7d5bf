"""What is known of each array just now.

Intake writes it. The table, the page and the metrics read it from their own threads, so each
field is replaced whole, never changed in place.
"""

import time
import uuid
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from primetone.assembly._report import Health, NodeHealth, Report
from primetone.decoding._estimate import Status
from primetone.outputs._outlet import Outlet
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._events import AlertEvent, Event
from primetone.tracking._summary import Summary
from primetone.tracking._tracking import Outcome, Tracking

_RECENT_EVENTS = 50  # About two screens of the page's list.
_STALE_FRAMES, _STALE_SECONDS = 3, 3.0  # Past a frame and its deadline, of one frame or 2 s.
_STUCK_SECONDS = 15.0  # Intake reports its health twice a second, unless a disk stalls it.


class ArrayState:
    def __init__(self, tracking: Tracking) -> None:
        self.tracking = tracking
        self.tracker, self.emission_tracker = tracking.tones, tracking.emissions
        self.alerts, self.known = tracking.alerts, tracking.known
        self.latest: Outcome | None = None
        """Of the last final report."""
        self.provisional: Summary | None = None
        """The last report, if that was not final."""
        self.frames: dict[str, int] = dict.fromkeys(get_args(Status), 0)
        self.events: deque[Event] = deque(maxlen=_RECENT_EVENTS)
        self.nodes: Sequence[NodeHealth] = [
            NodeHealth(array=self.plan.name, prime=p) for p in self.plan.primes
        ]
        self._arrived = self._usable_arrived = 0.0
        self._first_health: float | None = None

    @property
    def plan(self) -> Plan:
        return self.tracking.plan

    @property
    def age(self) -> float | None:
        """Seconds since the last final report."""
        return time.monotonic() - self._arrived if self.latest else None

    @property
    def stale(self) -> bool:
        return (self.age or 0) > max(_STALE_SECONDS, _STALE_FRAMES / frame_rate(self.plan))

    def take(self, report: Report, summary: Summary) -> Outcome | None:
        """Only final reports have an outcome, and not those of a node with a wrong date."""
        self.frames[report.estimate.status] += report.final
        if report.stray:
            return None
        if not report.final:
            self.provisional = summary
            return None
        outcome = self.tracking.take(report, summary)
        self.events.extend(outcome.events)
        self._arrived = time.monotonic()
        if report.estimate.status != "insufficient":
            self._usable_arrived = self._arrived
        self.latest, self.provisional = outcome, None
        return outcome

    def take_health(
        self, nodes: Sequence[NodeHealth], problem: str | None, *, live: bool
    ) -> list[AlertEvent]:
        """A replay has no clock, and goes by its frames."""
        self.nodes, now = nodes, time.monotonic()
        self._first_health = started = self._first_health or now
        quiet = {node.prime: node.quiet_seconds for node in nodes}
        if live:
            events = self.alerts.check_nodes(quiet, now - started, time.time())
            blind_seconds = now - max(started, self._usable_arrived)
            events += self.alerts.check_intake(blind_seconds, problem, time.time())
        else:
            played = sum(self.frames.values()) / frame_rate(self.plan)
            frame_time = self.latest.report.time if self.latest else 0.0
            events = self.alerts.check_nodes(quiet, played, frame_time)
        self.events.extend(events)
        return events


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
    def status(self) -> Literal["online", "blind"]:
        return "blind" if any(array.alerts.blind for array in self.arrays.values()) else "online"

    @property
    def problem(self) -> str | None:
        """Why no block can be taken just now."""
        if self.live and self.health_arrived is not None and not self.finished:
            quiet = time.monotonic() - self.health_arrived
            if quiet > _STUCK_SECONDS:
                return f"intake has been stuck for {quiet:.0f} s"
        return self.health.problem
