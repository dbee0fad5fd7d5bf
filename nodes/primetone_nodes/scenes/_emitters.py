"""A scene's `[[emitters]]` tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Hertz
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone_nodes.scenes._modulations import Fsk, Keyed, Modulation, Noise, Psk, Seed, Sweep
from primetone_nodes.scenes._values import (
    Quantity,
    check_order,
    decibels,
    exact,
    located,
    needs_duration,
    seconds,
)

# These bound the work and memory of one frame.
MAX_EMITTERS, MAX_BURSTS_PER_FRAME, MAX_SYMBOLS = 256, 1000, 1_000_000
_MESSAGE_KEYS = ("bits", "codes", "repeats")
_NEEDED_AND_OPTIONAL = {
    "keyed": (("symbol_rate",), _MESSAGE_KEYS),
    "fsk": (("symbol_rate", "deviation"), _MESSAGE_KEYS),
    "psk": (("symbol_rate",), ("order",)),
    "noise": (("width",), ()),
    "sweep": (("to", "length"), ()),
}
_SHARED_KEYS = ("kind", "frequency", "level_db", "start", "stop", "length", "every")


class EmitterTable(msgspec.Struct, forbid_unknown_fields=True):
    kind: str
    frequency: Hertz
    level_db: Quantity = -20.0
    start: Quantity | None = None
    stop: Quantity | None = None
    length: Quantity | None = None
    every: Quantity | None = None
    symbol_rate: Hertz | None = None
    deviation: Hertz | None = None
    width: Hertz | None = None
    to: Hertz | None = None
    order: int | None = None
    bits: str | None = None
    codes: dict[str, str] | None = None
    repeats: int | None = None


@dataclass(frozen=True)
class Emitter:
    kind: str
    frequency: Fraction
    """The middle of its band."""
    amplitude: float
    modulation: Modulation
    seed: Seed
    start: Fraction | None
    stop: Fraction | None
    length: Fraction | None
    """Of each burst."""
    every: Fraction | None


def read_emitters(
    tables: Sequence[EmitterTable], plan: Plan, duration: Fraction | None, seed: int
) -> tuple[Emitter, ...]:
    if len(tables) > MAX_EMITTERS:
        raise PrimetoneError(f"a scene holds at most {MAX_EMITTERS} emitters; got {len(tables):,}")
    emitters = []
    for number, table in enumerate(tables, 1):
        with located(f"emitters (number {number})"):
            emitters.append(_emitter(table, plan, (seed, 3, number)))
            _check_times(emitters[-1], duration)
    return tuple(emitters)


def _emitter(table: EmitterTable, plan: Plan, seed: Seed) -> Emitter:
    kind = _checked_kind(table)
    shortest = 1 / (plan.resolution * MAX_BURSTS_PER_FRAME)
    length, every = seconds(table.length, "length", 1e-12), seconds(table.every, "every", shortest)
    frequency, bits = exact(table.frequency), _message(table)
    modulation: Modulation
    if table.to is not None and length:
        modulation = Sweep(float(1 / length), table.to - table.frequency)
        frequency = (frequency + exact(table.to)) / 2
        every = every or seconds(table.length, "with no `every`, length", shortest)
    else:
        modulation = _modulation(kind, table, bits, plan)
    if length is None and bits:
        length = len(bits) * (table.repeats or 1) / exact(modulation.rate)
    amplitude = 10 ** (decibels(table.level_db, "level_db") / 20)
    start, stop = seconds(table.start, "start"), seconds(table.stop, "stop")
    return Emitter(kind, frequency, amplitude, modulation, seed, start, stop, length, every)


def _checked_kind(table: EmitterTable) -> str:
    kind = table.kind.strip().lower()
    if kind not in _NEEDED_AND_OPTIONAL:
        kinds = ", ".join(f'"{name}"' for name in _NEEDED_AND_OPTIONAL)
        raise PrimetoneError(f"kind must be one of {kinds}; got {table.kind!r}")
    needed, optional = _NEEDED_AND_OPTIONAL[kind]
    for key, value in msgspec.structs.asdict(table).items():
        if value is None and key in needed:
            raise PrimetoneError(f'kind = "{kind}" needs `{key}`. Add it')
        if value is not None and key not in (*_SHARED_KEYS, *needed, *optional):
            own = ", ".join((*needed, *optional))
            raise PrimetoneError(f'`{key}` does not go with kind = "{kind}", which takes {own}')
    return kind


def _modulation(kind: str, table: EmitterTable, bits: bytes, plan: Plan) -> Modulation:
    key = "width" if kind == "noise" else "symbol_rate"
    rate, most = float(getattr(table, key)), MAX_SYMBOLS * plan.resolution
    if not 1e-6 <= rate <= most:
        raise PrimetoneError(
            f"{key} must be above 0 and at most {format_frequency(most)}, a million bins; "
            f"got {format_frequency(rate)}"
        )
    if table.order not in (None, 2, 4, 8):
        raise PrimetoneError(f"order must be 2, 4 or 8 phases; got {table.order}")
    if table.deviation is not None:
        return Fsk(rate, bits, float(table.deviation))
    if kind == "psk":
        return Psk(rate, table.order or 4)
    return Keyed(rate, bits) if kind == "keyed" else Noise(rate)


def _message(table: EmitterTable) -> bytes:
    """A byte for each symbol, after `codes` has replaced the characters of `bits`."""
    if table.bits is None:
        if table.codes is not None or table.repeats is not None:
            raise PrimetoneError("`codes` and `repeats` need `bits`. Add them")
        return b""
    if table.repeats is not None and not (table.length is None and 1 <= table.repeats <= 10**9):
        raise PrimetoneError(
            f"repeats must be 1 or more, and takes the place of `length`; got {table.repeats}"
        )
    codes = {"0": "0", "1": "1"} | {k: _unspaced(v) for k, v in (table.codes or {}).items()}
    for name, code in codes.items():
        if len(name) != 1 or not re.fullmatch("[01]+", code):
            raise PrimetoneError(
                f'each of the codes is one character and its symbols, as in 1 = "110"; '
                f"got {name!r} and {code!r:.60}"
            )
    text = _unspaced(table.bits)
    if unknown := sorted(set(text) - codes.keys()):
        raise PrimetoneError(f"bits must be 0, 1 or a character in `codes`; got {unknown[0]!r}")
    if not 1 <= (count := sum(len(codes[name]) for name in text)) <= MAX_SYMBOLS:
        raise PrimetoneError(f"bits must make 1 to {MAX_SYMBOLS:,} symbols; got {count:,}")
    return bytes(symbol == "1" for name in text for symbol in codes[name])


def _unspaced(text: str) -> str:
    return re.sub(r"[\s_]", "", text)


def _check_times(emitter: Emitter, duration: Fraction | None) -> None:
    length, every = emitter.length, emitter.every
    if every and not length:
        raise PrimetoneError("`every` needs `length` or `bits`, to say how long a burst lasts")
    if every and length and length > every:
        raise PrimetoneError(
            f"a burst lasts {float(length):g} s, so every must be at least that; "
            f"got {float(every):g} s"
        )
    if duration is None and emitter.stop is not None:
        raise PrimetoneError(needs_duration("stop"))
    if duration is None and not every and (length or emitter.start):
        raise PrimetoneError(needs_duration("an emitter that starts once, with no `every`,"))
    check_order(emitter.start, emitter.stop, duration)
