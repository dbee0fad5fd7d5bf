"""The `[[alerts]]` tables of a plan. `tracking/_alerts.py` applies them."""

import math
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Band, Hertz
from primetone.base._units import format_frequency

MAX_RULES = 256  # Each rule costs a pass over every frame's tones.
MAX_NAME = 100  # Characters: a name must fit a line of the table, and a metric's label.
_KEYS_BY_KIND = {
    "level": ("band", "above_db", "below_db"),
    "missing": ("frequency", "tolerance", "above_db"),
    "silent": ("prime",),
    "emission": ("band", "above_db", "below_db", "min_width", "max_width", "max_seconds"),
    "unknown": ("band", "above_db"),
    "blind": (),
}


class AlertRule(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One rule. `when` says which of the other keys apply."""

    name: str
    when: str
    band: Band | None = None
    frequency: Hertz | None = None
    tolerance: Hertz | None = None
    above_db: float | None = None
    below_db: float | None = None
    prime: int | None = None
    seconds: float | None = None
    """How long the condition must hold before the alert is raised."""
    # Pickles hold the fields by position, so new ones go last.
    min_width: Hertz | None = None
    max_width: Hertz | None = None
    max_seconds: float | None = None


def matches_emission(
    rule: AlertRule, low: float, high: float, level_db: float, seconds: float, slack_db: float = 0.0
) -> bool:
    """Whether a burst fits an `emission` rule, whose level limits give way by `slack_db`."""
    return (
        (rule.band is None or (low <= rule.band.edges[1] and rule.band.edges[0] <= high))
        and _within(level_db, rule.above_db, rule.below_db, slack_db)
        and _within(high - low, rule.min_width, rule.max_width)
        and _within(seconds, rule.seconds, rule.max_seconds)
    )


def _within(value: float, least: float | None, most: float | None, slack: float = 0.0) -> bool:
    return (least is None or value >= least - slack) and (most is None or value <= most + slack)


def check_rules(
    rules: Sequence[AlertRule],
    band: tuple[float, float],
    primes: Collection[int],
    *,
    emissions: bool = False,
) -> None:
    """Refuse a rule that could never, or would always, be raised on this plan."""
    if len(rules) > MAX_RULES:
        raise PrimetoneError(f"a plan holds at most {MAX_RULES} alerts; got {len(rules)}")
    if sum(rule.when == "blind" for rule in rules) > 1:
        raise PrimetoneError('two alerts have when = "blind". Keep one')
    names: set[str] = set()
    for rule in rules:
        if rule.name in names:
            raise PrimetoneError(f"two alerts are named {rule.name!r}. Rename one")
        names.add(rule.name)
        try:
            _check_keys(rule)
            _check_numbers(rule)
            _check_target(rule, band, primes)
            if rule.when == "emission" and not emissions:
                raise PrimetoneError(
                    "this plan does not look for emissions. Put emissions = true above its tables"
                )
        except PrimetoneError as error:
            raise PrimetoneError(f"alert {rule.name[:MAX_NAME]!r}: {error}") from None


def to_tables(entries: Sequence[msgspec.Struct]) -> list[dict[str, Any]]:
    """Plain text, numbers and lists that read back as the same rules or signals."""
    return [{key: _plain(value) for key, value in _given(one).items()} for one in entries]


def _given(one: msgspec.Struct) -> dict[str, Any]:
    return {key: value for key, value in msgspec.structs.asdict(one).items() if value is not None}


def _plain(value: object) -> object:
    if isinstance(value, Band):
        return list(value.edges)
    return float(value) if isinstance(value, float) else value


def check_name(name: str) -> None:
    has_control = any(unicodedata.category(character) == "Cc" for character in name)
    if has_control or not name.strip() or len(name) > MAX_NAME:
        raise PrimetoneError(f"the name must be 1 to {MAX_NAME} printable characters")


def _check_keys(rule: AlertRule) -> None:
    check_name(rule.name)
    if rule.when not in _KEYS_BY_KIND:
        raise PrimetoneError(
            '`when` must be "emission", "unknown", "blind", "level", "missing" or "silent"; '
            f"got {rule.when!r}"
        )
    allowed = (*_KEYS_BY_KIND[rule.when], "seconds")
    for key in _given(rule):
        if key not in ("name", "when", *allowed):
            raise PrimetoneError(
                f'{key!r} does not go with when = "{rule.when}", which takes {", ".join(allowed)}'
            )
    if rule.when == "missing" and rule.frequency is None:
        raise PrimetoneError('say which tone is expected, as in frequency = "50 Hz"')


def _check_numbers(rule: AlertRule) -> None:
    for key, value in _given(rule).items():
        if isinstance(value, float) and not math.isfinite(value):
            raise PrimetoneError(f"{key} must be a finite number; got {value}")
    if rule.seconds is not None and rule.seconds < 0:
        raise PrimetoneError(f"seconds must be 0 or more; got {rule.seconds:g}")
    for least, most in (("min_width", "max_width"), ("seconds", "max_seconds")):
        lower, upper = getattr(rule, least) or 0, getattr(rule, most)
        if lower < 0 or (upper is not None and upper <= lower):
            raise PrimetoneError(f"{least} must be 0 or more, and {most} must be above it")
    if rule.tolerance is not None and rule.tolerance <= 0:
        raise PrimetoneError(f"tolerance must be above 0 Hz; got {rule.tolerance:g}")
    if rule.above_db is not None and rule.below_db is not None and rule.above_db >= rule.below_db:
        raise PrimetoneError(
            f"no level is both above {rule.above_db:g} dB and below {rule.below_db:g} dB. "
            "Swap them, or write a rule for each"
        )


def _check_target(rule: AlertRule, band: tuple[float, float], primes: Collection[int]) -> None:
    if rule.prime is not None and rule.prime not in primes:
        raise PrimetoneError(
            f"prime {rule.prime} is not in the plan. Name one of its primes, "
            "or leave the key out to watch every node"
        )
    check_in_band(rule.band, rule.frequency, band)


def check_in_band(span: Band | None, frequency: float | None, band: tuple[float, float]) -> None:
    if span is not None:
        low, high = span.edges
        target = f"{format_frequency(low)} to {format_frequency(high)}"
    elif frequency is not None:
        low = high = frequency
        target = format_frequency(low)
    else:
        return
    if high < band[0] or low > band[1]:
        raise PrimetoneError(
            f"{target} is outside the plan's band, {format_frequency(band[0])} to "
            f"{format_frequency(band[1])}. Give an absolute frequency, with its unit"
        )
