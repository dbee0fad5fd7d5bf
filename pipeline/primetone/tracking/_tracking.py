"""All that is followed of one array: reports in; tracks, bursts and events out. No I/O, no clock.

The same reports always give the same outcomes, so a restart can work them out again.
"""

from collections.abc import Callable
from typing import NamedTuple

import msgspec

from primetone.assembly._report import Report
from primetone.planning._plan import Plan
from primetone.tracking._alerts import Alerts, SavedAlerts
from primetone.tracking._emission_tracks import (
    Burst,
    EmissionTrack,
    EmissionTracker,
    SavedEmissions,
)
from primetone.tracking._events import AlertEvent, Event, emission_news, tone_news
from primetone.tracking._known import KnownSignals
from primetone.tracking._summary import ReportedEmission, ReportedTone, Summary, summarise
from primetone.tracking._tracks import SavedTones, Track, Tracker, TrackIds


class Outcome(NamedTuple):
    """A final report, and what came of it."""

    report: Report
    summary: Summary
    track_ids: list[int]
    """Each tone's track, or 0."""
    emission_track_ids: list[int]
    bursts: list[Burst]
    events: list[Event]


class Sighting(NamedTuple):
    """A named signal's strongest tone or emission in the last frame that had one."""

    time: float
    level_db: float


class SavedTracking(msgspec.Struct):
    next_id: int
    offset_db: float
    tones: SavedTones
    emissions: SavedEmissions
    alerts: SavedAlerts
    sightings: dict[str, Sighting]


class Tracking:
    def __init__(
        self,
        plan: Plan,
        confirm: int = 2,
        ended: Callable[[Track | EmissionTrack], None] = lambda _: None,
        *,
        tones: bool = True,
        alerts: bool = True,
    ) -> None:
        """`ended` gets each track that will not come back. `tones` and `alerts` can be left off."""
        self.plan = plan
        self.known = KnownSignals(plan)
        self._ids = TrackIds()
        self.tones = Tracker(plan, confirm, ended, self._ids)
        self.emissions = EmissionTracker(plan, self._ids, ended)
        self.alerts = Alerts(plan, self.known)
        self.sightings: dict[str, Sighting] = {}
        self._follows_tones, self._has_alerts = tones, alerts

    def summarise(self, report: Report) -> Summary:
        return summarise(report, self.plan, self.known)

    def take(self, report: Report, summary: Summary | None = None) -> Outcome:
        summary = summary or self.summarise(report)
        plan, known = self.plan, self.known
        ignored_tones: list[int] = []
        ignored_emissions: list[int] = []
        if plan.signals:
            self._sight(summary)
            ignored_tones = [i for i, tone in enumerate(summary.tones) if tone.ignored]
            ignored_emissions = [i for i, e in enumerate(summary.emissions or ()) if e.ignored]
        track_ids: list[int] = []
        events: list[Event] = []
        if self._follows_tones:
            ids, changes = self.tones.update(report, ignored_tones)
            track_ids, events = ids.tolist(), [tone_news(c, report, plan, known) for c in changes]
        emissions = self.emissions.update(report, ignored_emissions)
        events += [emission_news(change, report, plan, known) for change in emissions.events]
        if self._has_alerts:
            events += self.alerts.check_frame(summary, emissions.bursts)
        return Outcome(report, summary, track_ids, emissions.ids, emissions.bursts, events)

    def _sight(self, summary: Summary) -> None:
        found: list[ReportedTone | ReportedEmission] = [*summary.tones, *(summary.emissions or ())]
        named = sorted((one.level_db, one.name) for one in found if one.name and not one.ignored)
        time = summary.head["time"]
        self.sightings = self.sightings | {name: Sighting(time, level) for level, name in named}

    def save(self) -> SavedTracking:
        """It shares this object's parts: encode it before the next report."""
        return SavedTracking(
            self._ids.next,
            self.plan.level_offset_db,
            self.tones.save(),
            self.emissions.save(),
            self.alerts.save(),
            self.sightings,
        )

    def restore(self, saved: SavedTracking, time: float) -> list[AlertEvent]:
        """Carry on, perhaps under a changed plan. Returns the alerts that the change clears."""
        shift = self.plan.level_offset_db - saved.offset_db
        self._ids.next = saved.next_id
        self.tones.restore(saved.tones, shift)
        self.emissions.restore(saved.emissions, shift)
        self.sightings = {
            name: Sighting(seen.time, seen.level_db + shift)
            for name, seen in saved.sightings.items()
            if name in self.known.names
        }
        return self.alerts.restore(saved.alerts, time)
