"""A plan's alert rules, applied to its final reports.

- A rule is raised once its condition has held for its `seconds`, and cleared once it has not held
  for `CLEAR_FRAMES` frames. While raised, its level limits give way by `HYSTERESIS_DB`.
- Time is counted in frames reported, so a stray frame number changes nothing.
- An `insufficient` frame says nothing about tones, and a `crowded` one little about their absence.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec

from primetone.base._units import format_frequency
from primetone.decoding._estimate import Status
from primetone.planning._alert_rules import AlertRule
from primetone.planning._plan import Plan
from primetone.tracking._numbers import frequency_format
from primetone.tracking._summary import ReportedTone
from primetone.tracking._tracks import GATE_BINS, absence_weight

CLEAR_FRAMES = 3  # As for a track: a tone at the threshold is often missed once or twice running.
HYSTERESIS_DB = 1.0  # A tone 20 dB over the noise reads up to this far off.
_SILENT_SECONDS = 5.0  # Longer than a node takes to reconnect, or a frame to reach its deadline.


class AlertEvent(msgspec.Struct, frozen=True, omit_defaults=True):
    event: Literal["raised", "cleared"]
    array: str
    time: float
    alert: str
    message: str
    frequency: float | None = None
    level_db: float | None = None
    prime: int | None = None


class _ToneWatch:
    """One `level` or `missing` rule."""

    def __init__(self, rule: AlertRule, plan: Plan) -> None:
        self.rule = rule
        self.raised = False
        self._wants_tone = rule.when == "level"
        self._against = 0.0
        self._low, self._high = rule.band.edges if rule.band else (-math.inf, math.inf)
        if rule.frequency is not None:
            tolerance = rule.tolerance or (
                GATE_BINS * plan.resolution + abs(rule.frequency) * plan.clock_ppm * 1e-6
            )
            self._low, self._high = rule.frequency - tolerance, rule.frequency + tolerance
        self._above = -math.inf if rule.above_db is None else rule.above_db
        self._below = math.inf if rule.below_db is None else rule.below_db
        if rule.seconds is None:
            self._raise_frames = 1 if self._wants_tone else CLEAR_FRAMES
        else:
            self._raise_frames = max(1, math.ceil(rule.seconds * plan.resolution - 1e-9))

    def find(self, tones: Sequence[ReportedTone]) -> ReportedTone | None:
        """The strongest tone that the rule is about."""
        # Hysteresis favours the present state: it keeps a tone in, or keeps a missing one out.
        slack = (HYSTERESIS_DB if self._wants_tone else -HYSTERESIS_DB) if self.raised else 0.0
        above, below = self._above - slack, self._below + slack
        # An ADC's offset must not trip a rule that names no frequency.
        takes_dc = math.isfinite(self._low)
        for tone in tones:
            if (
                self._low <= tone.frequency <= self._high
                and above <= tone.level_db <= below
                and (takes_dc or not tone.dc)
            ):
                return tone
        return None

    def step(self, found: bool, status: Status) -> bool:
        """Count one frame; return whether `raised` changed."""
        if (found == self._wants_tone) == self.raised:
            self._against = 0.0
            return False
        self._against += 1.0 if found else absence_weight(status)
        if self._against < (CLEAR_FRAMES if self.raised else self._raise_frames):
            return False
        self.raised, self._against = not self.raised, 0.0
        return True


class Alerts:
    """One array's rules. Other threads may read `active`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._frequency_text = frequency_format(plan)
        self._watches = [_ToneWatch(rule, plan) for rule in plan.alerts if rule.when != "silent"]
        self._silent_rules = [rule for rule in plan.alerts if rule.when == "silent"]
        self._raised: dict[tuple[str, int | None], AlertEvent] = {}
        self.active: tuple[AlertEvent, ...] = ()

    def check_tones(
        self, tones: Sequence[ReportedTone], status: Status, time: float
    ) -> list[AlertEvent]:
        if status == "insufficient":
            return []
        events = []
        for watch in self._watches:
            tone = watch.find(tones)
            if watch.step(tone is not None, status):
                event = AlertEvent(
                    "raised" if watch.raised else "cleared",
                    self._plan.name,
                    time,
                    watch.rule.name,
                    self._describe(watch.rule, tone),
                    frequency=tone.frequency if tone else None,
                    level_db=tone.level_db if tone else None,
                )
                events.append(self._record(event))
        return events

    def check_nodes(self, silences: Mapping[int, float], time: float) -> list[AlertEvent]:
        """`silences` holds, by prime, the seconds since that node's last block."""
        events = []
        frame = 1 / self._plan.resolution
        for rule in self._silent_rules:
            limit = max(_SILENT_SECONDS, 3 * frame) if rule.seconds is None else rule.seconds
            # A healthy node is quiet for a frame between blocks.
            limit = max(limit, 2 * frame)
            for prime, seconds in silences.items():
                silent = seconds >= limit
                if rule.prime in (None, prime) and silent != ((rule.name, prime) in self._raised):
                    news = f"has been silent for {seconds:.1f} s" if silent else "is sending again"
                    event = AlertEvent(
                        "raised" if silent else "cleared",
                        self._plan.name,
                        time,
                        rule.name,
                        f"the node at prime {prime} {news}",
                        prime=prime,
                    )
                    events.append(self._record(event))
        return events

    def _describe(self, rule: AlertRule, tone: ReportedTone | None) -> str:
        if tone:
            return f"a tone at {self._frequency_text(tone.frequency)}, {tone.level_db:.1f} dB"
        if rule.frequency is None:
            return "no tone within the rule's limits"
        level = "" if rule.above_db is None else f" above {rule.above_db:g} dB"
        return f"no tone{level} at {format_frequency(rule.frequency)}"

    def _record(self, event: AlertEvent) -> AlertEvent:
        if event.event == "raised":
            self._raised[event.alert, event.prime] = event
        else:
            del self._raised[event.alert, event.prime]
        self.active = tuple(self._raised.values())
        return event
