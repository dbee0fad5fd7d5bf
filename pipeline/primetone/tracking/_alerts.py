"""Which of an array's alerts are raised, and the events that say so.

- Rules about what is in the band are in `_rules.py`. An `insufficient` frame leaves them be.
- `silent` rules go by the nodes' health.
- Every array has a `blind` rule, raised when no usable frame comes, whatever the cause.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from primetone.planning._alert_rules import AlertRule
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._emission_tracks import Burst
from primetone.tracking._events import AlertEvent
from primetone.tracking._known import KnownSignals
from primetone.tracking._numbers import (
    decimals,
    frequency_format,
    level_format,
    width_text,
)
from primetone.tracking._rules import WATCHES, Finding, Watch, frames_in
from primetone.tracking._summary import Summary

BLIND = "no usable frame"
_SILENT_SECONDS = 5.0  # Longer than a node takes to reconnect, or a frame to reach its deadline.
_BLIND_SECONDS = 10.0  # Twice that, so that nodes which start or reconnect raise nothing.
_DRAINED_SECONDS = 2.0  # The usual deadline: frames that were open would clear the alert again.
_BLIND_FRAMES = 5  # The first report comes three frames after a start, at worst.


class _SavedRule(NamedTuple):
    when: str
    prime: int | None
    against: float


class SavedAlerts(msgspec.Struct):
    rules: dict[str, _SavedRule]
    raised: list[AlertEvent]
    unusable: int


def _with_blind_rule(rules: Sequence[AlertRule]) -> list[AlertRule]:
    if any(rule.when == "blind" for rule in rules):
        return list(rules)
    taken = any(rule.name == BLIND for rule in rules)
    return [*rules, AlertRule(BLIND + " (built in)" * taken, "blind")]


class Alerts:
    """One array's rules. Other threads may read `names`, `active` and `blind`."""

    def __init__(self, plan: Plan, known: KnownSignals) -> None:
        self._plan, self._known = plan, known
        self._rules = rules = _with_blind_rule(plan.alerts)
        self._watches = {r.name: WATCHES[r.when](r, plan) for r in rules if r.when in WATCHES}
        self._silent_rules = [rule for rule in rules if rule.when == "silent"]
        self._blind_rule = next(rule for rule in rules if rule.when == "blind")
        self._frame = frame = 1 / frame_rate(plan)
        seconds = self._blind_rule.seconds
        # A healthy array is quiet for a frame between reports.
        self._blind_seconds = (
            max(_BLIND_SECONDS, _BLIND_FRAMES * frame)
            if seconds is None
            else max(seconds, 2 * frame)
        )
        self._unusable = 0
        self._raised: dict[tuple[str, int | None], AlertEvent] = {}
        self.names = tuple(rule.name for rule in rules)
        self.active: tuple[AlertEvent, ...] = ()
        self.blind = False

    def check_frame(self, summary: Summary, bursts: Sequence[Burst]) -> list[AlertEvent]:
        head, blind = summary.head, self._blind_rule.name
        time, status = head["time"], head["status"]
        if status == "insufficient":
            self._unusable += 1
            if self.blind or self._unusable < frames_in(self._blind_seconds, self._plan):
                return []
            cause = (
                head.get("note") or f"the last had {head['blocks']} of {head['expected']} blocks"
            )
            news = f"{self._unusable} frames running could not be decoded: {cause}"
            return [self._change(blind, True, time, news)]
        self._unusable = 0
        events = [self._change(blind, False, time, "frames are usable again")] if self.blind else []
        for watch in self._watches.values():
            finding = watch.find(summary, bursts)
            if watch.step(finding is not None, status):
                events.append(self.record(self._event(watch, finding, time)))
        return events

    def check_intake(self, seconds: float, problem: str | None, time: float) -> list[AlertEvent]:
        """`seconds` have passed since a usable frame. A `problem` keeps every block out."""
        limit = _DRAINED_SECONDS + 2 * self._frame if problem else math.inf
        if self.blind or seconds < min(limit, self._blind_seconds):
            return []
        cause = problem or ("too few blocks are sound" if self._unusable else "no frame has come")
        return [self._change(self._blind_rule.name, True, time, f"for {seconds:.0f} s: {cause}")]

    def check_nodes(
        self, silences: Mapping[int, float | None], uptime: float, time: float
    ) -> list[AlertEvent]:
        """`silences` holds, by prime, the seconds since a block; None if none came in `uptime`."""
        events = []
        for rule in self._silent_rules:
            limit = max(_SILENT_SECONDS, 3 * self._frame) if rule.seconds is None else rule.seconds
            # A healthy node is quiet for a frame between blocks.
            limit = max(limit, 2 * self._frame)
            for prime, quiet in silences.items():
                raised, seconds = (
                    (rule.name, prime) in self._raised,
                    uptime if quiet is None else quiet,
                )
                # A restart is no sign of life.
                silent = seconds >= limit or (raised and quiet is None)
                if rule.prime in (None, prime) and silent != raised:
                    news = f"has been silent for {seconds:.1f} s" if silent else "is sending again"
                    news = f"the node at prime {prime} {news}"
                    events.append(self._change(rule.name, silent, time, news, prime))
        return events

    def record(self, event: AlertEvent) -> AlertEvent:
        if event.event == "raised":
            self._raised[event.alert, event.prime] = event
        else:
            self._raised.pop((event.alert, event.prime), None)
        self.active = tuple(self._raised.values())
        self.blind = (self._blind_rule.name, None) in self._raised
        return event

    def save(self) -> SavedAlerts:
        against = {name: watch.against for name, watch in self._watches.items()}
        rules = {r.name: _SavedRule(r.when, r.prime, against.get(r.name, 0.0)) for r in self._rules}
        return SavedAlerts(rules, list(self.active), self._unusable)

    def restore(self, saved: SavedAlerts, time: float) -> list[AlertEvent]:
        """Returns the clearing of alerts whose rules have left the plan."""
        before = saved.rules
        kept = {r.name for r in self._rules if before.get(r.name, ())[:2] == (r.when, r.prime)}
        events = []
        for event in saved.raised:
            self.record(event)
            if event.alert not in kept:
                news = "the rule has left the plan"
                events.append(self._change(event.alert, False, time, news, event.prime))
        for name in kept & self._watches.keys():
            watch = self._watches[name]
            watch.raised, watch.against = (name, None) in self._raised, before[name].against
        self._unusable = saved.unusable
        return events

    def _change(
        self, name: str, raised: bool, time: float, news: str, prime: int | None = None
    ) -> AlertEvent:
        return self.record(
            AlertEvent(
                "raised" if raised else "cleared", self._plan.name, time, name, news, prime=prime
            )
        )

    def _event(self, watch: Watch, finding: Finding | None, time: float) -> AlertEvent:
        plan = self._plan
        event = AlertEvent(
            "raised" if watch.raised else "cleared", plan.name, time, watch.rule.name, watch.nothing
        )
        if finding is None:
            return event
        frequency, level, burst = finding
        places, width = decimals(plan, 1e-6), burst.high - burst.low if burst else 0.0
        name = self._known.name(frequency, width)
        what = name or ("an emission" if burst else "a tone")
        message = f"{what} at {frequency_format(plan)(frequency)}, {level_format(plan)(level)}"
        if burst:
            message += f", {width_text(width)} wide, for {burst.stop - burst.start:.3g} s"
        return msgspec.structs.replace(
            event,
            message=message,
            frequency=round(frequency, places),
            level_db=round(level, 3),
            low=round(burst.low, places) if burst else None,
            high=round(burst.high, places) if burst else None,
            name=name,
        )
