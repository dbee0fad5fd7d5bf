"""Scene files: the signal that simulated nodes see, and the flaws of their converters."""

import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import msgspec
import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Band, Hertz
from primetone.base._settings import read_settings
from primetone.base._units import format_frequency, parse_frequency
from primetone.planning._plan import Plan
from primetone_nodes.scenes._emitters import Emitter, EmitterTable, read_emitters
from primetone_nodes.scenes._values import (
    DECIBELS,
    PPM,
    RADIANS,
    SECONDS,
    Quantity,
    check_order,
    decibels,
    exact,
    located,
    needs_duration,
    quantity,
    seconds,
)

VERSION = 1
MAX_TONES = 10_000
MAX_HOPS_PER_FRAME = 1000
_RANDOM_SPACING_BINS = 8


class _Table(msgspec.Struct, forbid_unknown_fields=True):
    pass


class _ToneTable(_Table):
    frequency: Hertz | None = None
    hops: list[Hertz] = []
    dwell: Quantity | None = None
    level_db: Quantity = -20.0
    phase: Quantity | None = None
    start: Quantity | None = None
    stop: Quantity | None = None
    drift: Quantity = 0.0


class _RandomTable(_Table):
    count: int
    band: Band | None = None
    level_db: Quantity = -20.0
    spread_db: Quantity = 0.0


class _FlawsTable(_Table):
    bits: int | None = None
    clock_ppm: Quantity | None = None
    clock_drift: Quantity | None = None
    skew: Quantity | None = None
    jitter: Quantity | None = None
    gain_db: Quantity | None = None


class _NodeTable(_FlawsTable, kw_only=True):
    prime: int
    noise_db: Quantity | None = None


class _SceneFile(_Table):
    version: int = VERSION
    duration: Quantity | None = None
    repeat: bool = False
    seed: int = 0
    noise_db: Quantity | None = None
    adc: _FlawsTable = msgspec.field(default_factory=_FlawsTable)
    tones: list[_ToneTable] = []
    random: list[_RandomTable] = []
    emitters: list[EmitterTable] = []
    nodes: list[_NodeTable] = []


@dataclass(frozen=True)
class SceneTone:
    """Numbers that phases depend on are fractions, so that no frame number is too large."""

    frequencies: tuple[Fraction, ...]
    """One, or the hops in turn."""
    amplitude: float
    phase: float
    dwell: Fraction | None = None
    start: Fraction | None = None
    stop: Fraction | None = None
    drift: Fraction = Fraction(0)

    @property
    def steady(self) -> bool:
        return self.start is None and self.stop is None and not self.dwell and not self.drift


@dataclass(frozen=True)
class Converter:
    """One node's ADC and clock."""

    bits: int | None = None
    clock_ppm: float = 0.0
    clock_drift: float = 0.0
    """In ppm a minute."""
    skew: float = 0.0
    jitter: float = 0.0
    gain_db: float = 0.0
    noise_db: float | None = None


@dataclass(frozen=True)
class Scene:
    tones: tuple[SceneTone, ...]
    converter: Converter
    duration: Fraction | None
    endless: bool
    seed: int
    emitters: tuple[Emitter, ...] = ()


def load_scene(path: Path, plan: Plan, primes: tuple[int, ...]) -> Scene:
    """The scene as the node that serves `primes` sees it."""
    file = read_settings(path, _SceneFile, "scene")
    with located(str(path)):
        if file.version != VERSION:
            raise PrimetoneError(
                f"this primetone reads scenes of version {VERSION}; got {file.version}. "
                "Upgrade primetone"
            )
        if file.seed < 0:
            raise PrimetoneError(f"seed must be 0 or more; got {file.seed}")
        if not (file.tones or file.random or file.emitters or file.noise_db is not None):
            raise PrimetoneError(
                "the scene is empty. Add [[tones]], [[random]], [[emitters]] or noise_db"
            )
        duration = _duration(file, plan)
        tones, converter = _tones(file, plan, duration), _converter(file, plan, primes)
        if duration is None and converter.clock_drift:
            raise PrimetoneError(needs_duration("clock_drift"))
        emitters = read_emitters(file.emitters, plan, duration, file.seed)
    return Scene(tones, converter, duration, file.repeat or duration is None, file.seed, emitters)


def _duration(file: _SceneFile, plan: Plan) -> Fraction | None:
    duration = seconds(file.duration, "duration")
    if duration is not None and duration * plan.resolution < 1 - 1e-9:
        raise PrimetoneError(
            f"duration must be at least one frame of the plan, {1 / plan.resolution:g} s; "
            f"got {file.duration!r}"
        )
    return duration


def _tones(file: _SceneFile, plan: Plan, duration: Fraction | None) -> tuple[SceneTone, ...]:
    count = len(file.tones) + sum(max(table.count, 0) for table in file.random)
    if count > MAX_TONES:
        raise PrimetoneError(f"a scene holds at most {MAX_TONES:,} tones; got {count:,}")
    chance = np.random.default_rng([file.seed, 0])
    tones: list[SceneTone] = []
    for number, table in enumerate(file.tones, 1):
        with located(f"tones (number {number})"):
            tone = _tone(table, plan, chance.uniform(-math.pi, math.pi))
            _check_times(tone, duration)
            tones.append(tone)
    for number, group in enumerate(file.random, 1):
        with located(f"random (number {number})"):
            tones += _random_tones(group, plan, tones, chance)
    return tuple(tones)


def _tone(table: _ToneTable, plan: Plan, phase: float) -> SceneTone:
    if (table.frequency is None) == (not table.hops):
        raise PrimetoneError("give either `frequency`, or a list of `hops` with a `dwell`")
    if (table.dwell is None) == bool(table.hops):
        raise PrimetoneError("`hops` and `dwell`, the seconds spent on each, go together")
    if table.phase is not None:
        phase = quantity(table.phase, "phase", RADIANS, -7, 7)
    drift = table.drift
    if isinstance(drift, str):
        drift = re.sub(r"\s*/\s*s\s*$", "", drift, flags=re.IGNORECASE)
    frequencies = table.hops if table.frequency is None else [table.frequency]
    return SceneTone(
        frequencies=tuple(map(exact, frequencies)),
        amplitude=10 ** (decibels(table.level_db, "level_db") / 20),
        phase=phase,
        dwell=seconds(table.dwell, "dwell", 1 / (plan.resolution * MAX_HOPS_PER_FRAME)),
        start=seconds(table.start, "start"),
        stop=seconds(table.stop, "stop"),
        drift=exact(parse_frequency(drift, "drift, in Hz a second,")),
    )


def _check_times(tone: SceneTone, duration: Fraction | None) -> None:
    if duration is None:
        for key in ("start", "stop", "drift"):
            if getattr(tone, key):
                raise PrimetoneError(needs_duration(key))
    check_order(tone.start, tone.stop, duration)


def _random_tones(
    group: _RandomTable, plan: Plan, others: list[SceneTone], chance: np.random.Generator
) -> list[SceneTone]:
    """Steady tones, each in a slot of its own so that none hides another."""
    low, high = group.band.edges if group.band else plan.band
    slot = 2 * _RANDOM_SPACING_BINS * plan.resolution
    slots = min(int((high - low) / slot), 2**62)
    taken = {(float(f) - low) // slot for tone in others for f in tone.frequencies}
    taken = {near for place in taken for near in (place - 1, place, place + 1) if 0 <= near < slots}
    if not 0 <= group.count <= slots - len(taken):
        raise PrimetoneError(
            f"count must be from 0 to {slots - len(taken)}, the room left between "
            f"{format_frequency(low)} and {format_frequency(high)}; got {group.count}"
        )
    drawn = chance.choice(slots, group.count + len(taken), replace=False)
    top = decibels(group.level_db, "level_db")
    spread = quantity(group.spread_db, "spread_db", DECIBELS, 0, 300)
    center, resolution = exact(plan.center), exact(plan.resolution)
    tones = []
    for place in [place for place in drawn.tolist() if place not in taken][: group.count]:
        frequency = exact(low + (place + chance.uniform(0.25, 0.75)) * slot)
        if not plan._windowed:
            frequency = center + round((frequency - center) / resolution) * resolution
        amplitude = 10 ** ((top - chance.uniform(0, spread)) / 20)
        tones.append(SceneTone((frequency,), amplitude, chance.uniform(-math.pi, math.pi)))
    return tones


def _converter(file: _SceneFile, plan: Plan, primes: tuple[int, ...]) -> Converter:
    """[adc] bounds a draw for each node, and a [[nodes]] table fixes one node's values."""
    noise_db = None if file.noise_db is None else decibels(file.noise_db, "noise_db")
    with located("adc"):
        bounds = _with_flaws(Converter(noise_db=noise_db), file.adc, plan)
    draws = np.random.default_rng([file.seed, 1, min(primes)]).uniform(-1, 1, 4).tolist()
    converter = replace(
        bounds,
        clock_ppm=bounds.clock_ppm * draws[0],
        clock_drift=bounds.clock_drift * draws[1],
        skew=bounds.skew * abs(draws[2]),
        gain_db=bounds.gain_db * draws[3],
    )
    for number, table in enumerate(file.nodes, 1):
        with located(f"nodes (number {number})"):
            if table.prime not in plan.primes:
                raise PrimetoneError(
                    f"prime must be one of the plan's, {list(plan.primes)}; got {table.prime}"
                )
            fixed = _with_flaws(converter, table, plan)
            if table.noise_db is not None:
                fixed = replace(fixed, noise_db=decibels(table.noise_db, "noise_db"))
        if table.prime in primes:
            converter = fixed
    return converter


def _with_flaws(converter: Converter, table: _FlawsTable, plan: Plan) -> Converter:
    frame = 1 / plan.resolution
    limits = {
        "clock_ppm": (PPM, -10_000, 10_000),
        "clock_drift": ({"ppm/min": 1.0}, -1000, 1000),
        "skew": (SECONDS, -frame, frame),
        "jitter": (SECONDS, 0, frame / 100),
        "gain_db": (DECIBELS, -300, 200),
    }
    if table.bits is not None and not 1 <= table.bits <= 32:
        raise PrimetoneError(f"bits must be from 1 to 32; got {table.bits}")
    given = {
        key: quantity(value, key, *limit)
        for key, limit in limits.items()
        if (value := getattr(table, key)) is not None
    }
    return replace(converter, bits=table.bits or converter.bits, **given)
