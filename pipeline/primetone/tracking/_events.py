"""Events as the outputs show them. Keys are only ever added, and only where they apply."""

from typing import Literal

import msgspec

from primetone.assembly._report import Report
from primetone.planning._plan import Plan
from primetone.tracking._emission_tracks import EmissionEvent
from primetone.tracking._known import KnownSignals
from primetone.tracking._numbers import decimals, time_decimals
from primetone.tracking._tracks import TrackEvent


class TrackNews(msgspec.Struct, frozen=True, omit_defaults=True):
    event: Literal["appeared", "moved", "gone"]
    array: str
    time: float
    frame: int
    track: int
    frequency: float
    level_db: float
    since: float
    previous: float | None = None
    kind: Literal["tone", "emission"] = "tone"
    low: float | None = None
    high: float | None = None
    bandwidth: float | None = None
    bursts: int | None = None
    on_air: float | None = None
    name: str | None = None


class AlertEvent(msgspec.Struct, frozen=True, omit_defaults=True):
    event: Literal["raised", "cleared"]
    array: str
    time: float
    alert: str
    message: str
    frequency: float | None = None
    level_db: float | None = None
    prime: int | None = None
    low: float | None = None
    high: float | None = None
    name: str | None = None


Event = TrackNews | AlertEvent


def tone_news(change: TrackEvent, report: Report, plan: Plan, known: KnownSignals) -> TrackNews:
    kind, track, previous = change
    places = decimals(plan, 1e-6)
    return TrackNews(
        kind,
        report.array,
        report.time,
        report.frame,
        track.id,
        round(track.frequency, places),
        round(track.level_db, 3),
        track.first_time,
        None if previous is None else round(previous, places),
        name=known.name(track.frequency),
    )


def emission_news(
    change: EmissionEvent, report: Report, plan: Plan, known: KnownSignals
) -> TrackNews:
    kind, track = change
    places, time_places = decimals(plan, 0.01), time_decimals(plan)
    return TrackNews(
        kind,
        report.array,
        report.time,
        report.frame,
        track.id,
        round(track.frequency, places),
        round(track.level_db, 3),
        round(track.first_time, time_places),
        kind="emission",
        low=round(track.low, places),
        high=round(track.high, places),
        bandwidth=round(track.bandwidth, places),
        bursts=track.bursts,
        on_air=round(track.on_air, time_places),
        name=known.name(track.frequency, track.bandwidth),
    )
