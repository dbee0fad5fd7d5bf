"""What each kind of alert rule looks for in a frame. A new kind is a class here, in `WATCHES`.

- A rule is raised once its condition has held for its `seconds`, and cleared once it has not held
  for `CLEAR_FRAMES` frames. While raised, its level limits give way by `HYSTERESIS_DB`.
- Time is counted in frames reported, so a stray frame number changes nothing.
- A `crowded` frame says little about what it lacks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from primetone.base._units import format_frequency
from primetone.decoding._estimate import Status
from primetone.planning._alert_rules import AlertRule, matches_emission
from primetone.planning._plan import Plan, frame_rate
from primetone.tracking._emission_tracks import Burst
from primetone.tracking._numbers import around
from primetone.tracking._summary import ReportedTone, Summary
from primetone.tracking._tracks import absence_weight

CLEAR_FRAMES = 3  # As for a track: a tone at the threshold is often missed once or twice running.
HYSTERESIS_DB = 1.0  # A tone 20 dB over the noise reads up to this far off.


class Finding(NamedTuple):
    """The strongest thing that a rule is about."""

    frequency: float
    level_db: float
    burst: Burst | None = None
    """None for a tone."""


def burst_fits(rule: AlertRule, burst: Burst, slack_db: float = 0.0) -> bool:
    if burst.ongoing and rule.max_seconds is not None:
        return False
    seconds = burst.stop - burst.start
    return matches_emission(rule, burst.low, burst.high, burst.level_db, seconds, slack_db)


def frames_in(seconds: float, plan: Plan) -> int:
    return max(1, math.ceil(seconds * frame_rate(plan) - 1e-9))


class Watch:
    """A `level` rule, and what the other kinds share with it."""

    wants_finding = True
    nothing = "no tone within the rule's limits"

    def __init__(self, rule: AlertRule, plan: Plan) -> None:
        self.rule, self._plan = rule, plan
        self.raised = False
        self.against = 0.0
        """The frames running that have gone against the present state."""
        self._low, self._high = rule.band.edges if rule.band else (-math.inf, math.inf)
        self._above = -math.inf if rule.above_db is None else rule.above_db
        self._below = math.inf if rule.below_db is None else rule.below_db
        self._raise_frames = frames_in(rule.seconds or 0, plan)

    @property
    def _slack(self) -> float:
        """Hysteresis favours the present state: it keeps a tone in, or keeps a missing one out."""
        return (HYSTERESIS_DB if self.wants_finding else -HYSTERESIS_DB) if self.raised else 0.0

    def find(self, summary: Summary, bursts: Sequence[Burst]) -> Finding | None:
        above, below = self._above - self._slack, self._below + self._slack
        for tone in summary.tones:
            if (
                self._low <= tone.frequency <= self._high
                and above <= tone.level_db <= below
                and self._heeds(tone)
            ):
                return Finding(tone.frequency, tone.level_db)
        return None

    def _heeds(self, tone: ReportedTone) -> bool:
        # An ADC's offset must not trip a rule that names no frequency.
        return not (tone.ignored or (tone.dc and self.rule.band is None))

    def step(self, found: bool, status: Status) -> bool:
        """Count one frame; return whether `raised` changed."""
        if (found == self.wants_finding) == self.raised:
            self.against = 0.0
            return False
        self.against += 1.0 if found else absence_weight(status)
        if self.against < (CLEAR_FRAMES if self.raised else self._raise_frames):
            return False
        self.raised, self.against = not self.raised, 0.0
        return True


class _MissingWatch(Watch):
    wants_finding = False

    def __init__(self, rule: AlertRule, plan: Plan) -> None:
        super().__init__(rule, plan)
        frequency = rule.frequency or 0.0
        self._low, self._high = around(plan, frequency, rule.tolerance)
        if rule.seconds is None:
            self._raise_frames = CLEAR_FRAMES
        level = "" if rule.above_db is None else f" above {rule.above_db:g} dB"
        self.nothing = f"no tone{level} at {format_frequency(frequency)}"

    def _heeds(self, tone: ReportedTone) -> bool:
        return True


class _EmissionWatch(Watch):
    nothing = "no emission within the rule's limits"

    def __init__(self, rule: AlertRule, plan: Plan) -> None:
        super().__init__(rule, plan)
        self._raise_frames = 1  # `seconds` is the burst's own length.

    def find(self, summary: Summary, bursts: Sequence[Burst]) -> Finding | None:
        fitting = [burst for burst in bursts if burst_fits(self.rule, burst, self._slack)]
        burst = max(fitting, key=lambda burst: burst.level_db, default=None)
        return Finding((burst.low + burst.high) / 2, burst.level_db, burst) if burst else None


class _UnknownWatch(Watch):
    nothing = "nothing unknown within the rule's limits"

    def __init__(self, rule: AlertRule, plan: Plan) -> None:
        super().__init__(rule, plan)
        self._pilot = (math.inf, math.inf) if plan.pilot is None else around(plan, plan.pilot, None)

    def find(self, summary: Summary, bursts: Sequence[Burst]) -> Finding | None:
        found = [tone] if (tone := super().find(summary, bursts)) else []
        found += [
            Finding(
                e.frequency, e.level_db, Burst(0, e.low, e.high, e.start, e.stop, e.level_db, False)
            )
            for e in summary.emissions or ()
            if not (e.name or e.ignored)
            and e.high >= self._low
            and e.low <= self._high
            and e.level_db >= self._above - self._slack
        ]
        return max(found, key=lambda finding: finding.level_db, default=None)

    def _heeds(self, tone: ReportedTone) -> bool:
        is_pilot = self._pilot[0] <= tone.frequency <= self._pilot[1]
        return not (tone.name or tone.ignored or tone.dc or is_pilot) and tone.emission is None


WATCHES = {
    "level": Watch,
    "missing": _MissingWatch,
    "emission": _EmissionWatch,
    "unknown": _UnknownWatch,
}
