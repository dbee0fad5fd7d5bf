"""Plans as TOML. A file without a `version` key is version 1."""

import json
from os import PathLike
from typing import Any, Literal, TypeVar

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Band, Hertz
from primetone.base._settings import convert_settings, parse_toml, read_text
from primetone.base._units import format_frequency
from primetone.planning._alert_rules import AlertRule, check_rules, to_tables
from primetone.planning._certified_plan import check_certified
from primetone.planning._checks import check_primes, check_request
from primetone.planning._plan import Plan, default_center, frame_rate
from primetone.planning._signals import Signal, check_level_scale, check_signals

PLAN_VERSION = 1
_SAMPLES: tuple[Literal["iq", "real"], ...] = ("iq", "real")
_DECODERS: tuple[Literal["tones", "certified"], ...] = ("tones", "certified")
_Choice = TypeVar("_Choice", bound=str)


class _PlanFile(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    samples: str
    band: Band
    resolution: Hertz
    tones: int
    primes: tuple[int, ...]
    version: int = PLAN_VERSION
    center: Hertz | None = None
    clock_ppm: float = 0.0
    pilot: Hertz | None = None
    decoder: str = "tones"
    average: int = 1
    emissions: bool = False
    one_board: bool = False
    alerts: tuple[AlertRule, ...] = ()
    signals: tuple[Signal, ...] = ()
    level_offset_db: float = 0.0
    level_unit: str | None = None


def load_plan(path: str | PathLike[str]) -> Plan:
    """Read and check a plan file. Raises PrimetoneError, naming the key at fault."""
    text = read_text(path, "plan")
    try:
        return plan_from_toml(text)
    except PrimetoneError as error:
        raise PrimetoneError(f"{path}: {error}") from None


def plan_from_toml(text: str) -> Plan:
    table = parse_toml(text)
    if not table:
        raise PrimetoneError("the plan is empty. `primetone plan` writes one")
    # Before the keys, since a later version may have others.
    if str(version := table.get("version", PLAN_VERSION)) != str(PLAN_VERSION):
        raise PrimetoneError(
            f"this release reads plans of version {PLAN_VERSION}; got {version!r}. "
            "Upgrade primetone"
        )
    typed = convert_settings(table, _PlanFile)
    samples = _choice("samples", typed.samples, _SAMPLES)
    middle = default_center(typed.band.edges, real=samples == "real")
    plan = Plan(
        name=typed.name,
        samples=samples,
        band=typed.band.edges,
        resolution=float(typed.resolution),
        tones=typed.tones,
        primes=typed.primes,
        center=middle if typed.center is None else float(typed.center),
        clock_ppm=typed.clock_ppm,
        pilot=None if typed.pilot is None else float(typed.pilot),
        decoder=_choice("decoder", typed.decoder, _DECODERS),
        average=typed.average,
        alerts=typed.alerts,
        signals=typed.signals,
        level_offset_db=typed.level_offset_db,
        level_unit=typed.level_unit,
        emissions=typed.emissions,
        one_board=typed.one_board,
    )
    check_request(plan)
    check_primes(plan)
    if plan._proved:
        check_certified(plan)
    check_rules(plan.alerts, plan.band, plan.primes, emissions=plan.emissions)
    check_signals(plan.signals, plan.band)
    check_level_scale(plan.level_offset_db, plan.level_unit)
    return plan


def _choice(key: str, value: str, choices: tuple[_Choice, ...]) -> _Choice:
    for choice in choices:
        if value.strip().lower() == choice:
            return choice
    raise PrimetoneError(f"{key} must be {' or '.join(map(json.dumps, choices))}; got {value!r}")


def plan_to_toml(plan: Plan) -> str:
    """Commented TOML that reads back as an equal plan."""
    band = " to ".join(map(format_frequency, plan.band))
    center = plan.center if plan.samples == "iq" else None
    entries: list[tuple[str, object, str]] = [
        ("version", PLAN_VERSION, 'A primetone plan. Frequencies are in Hz, or text like "48k".'),
        ("name", plan.name, "Nodes send this name with every block."),
        ("samples", plan.samples, '"iq" or "real"'),
        ("band", plan.band, band),
        ("center", center, "The frequency that is 0 Hz in the samples."),
        ("resolution", plan.resolution, f"One bin. A frame lasts {1 / frame_rate(plan):g} s."),
        ("tones", plan.tones, "What the primes were sized for. It does not cap the report."),
        ("primes", plan.primes, "Samples a frame; a node's rate is its prime times resolution."),
        ("clock_ppm", plan.clock_ppm, "The most that a node's clock may be off."),
        ("pilot", plan.pilot, "A strong known tone that every node sees."),
        ("decoder", plan.decoder, '"tones" or "certified"'),
        ("average", plan.average, "Frames to average when looking for weak steady tones."),
        ("emissions", plan.emissions or None, "Also find bursts, modulated carriers and sweeps."),
        ("one_board", plan.one_board or None, "One board takes the primes in turn."),
        ("level_offset_db", plan.level_offset_db or None, "Added to every level in the outputs."),
        ("level_unit", plan.level_unit, "What levels are then in."),
    ]
    parts = [
        f"# {comment}\n{key} = {_toml(value)}\n"
        for key, value, comment in entries
        if value is not None
    ]
    for kind, tables in (("signals", plan.signals), ("alerts", plan.alerts)):
        for table in to_tables(tables):
            parts.append(f"[[{kind}]]\n" + "".join(f"{k} = {_toml(v)}\n" for k, v in table.items()))
    return "\n".join(parts)


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    # JSON's text and numbers are TOML's too.
    return json.dumps(value, ensure_ascii=False)
