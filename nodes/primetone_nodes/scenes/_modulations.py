"""What an emitter sends, as its complex envelope at any time since a burst began.

Each is a function of time alone, so nodes that sample at different instants see one waveform.
Times are a whole number of symbols and floats counted from there, which keeps them precise however
long the burst has lasted.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Seed = tuple[int, ...]

_CHUNK = 1024
"""Random symbols are drawn this many at a time, each lot from its own seed."""
_PHASES = 4096
"""Points a symbol in a pulse's table. Reading the nearest errs by under -70 dB."""
PSK_ROLL_OFF, NOISE_ROLL_OFF = 0.35, 0.1
_REACH_TIMES_ROLL_OFF = 2.4
"""Symbols to each side at which a pulse is cut, and is about 50 dB down."""
_RISE_SYMBOLS = 0.2


class Times(NamedTuple):
    whole: int
    rest: Floats
    seed: Seed
    """This burst's own."""

    def cover(self, reach: int) -> tuple[int, int, NDArray[np.intp], Floats]:
        """The first symbol needed and how many; and each time's symbol among them, and fraction."""
        floor = np.floor(self.rest).astype(np.intp)
        low, high = int(floor.min()) - reach, int(floor.max()) + reach
        return self.whole + low, high - low + 1, floor - low, self.rest - floor


class Modulation(Protocol):
    @property
    def rate(self) -> float:
        """Symbols a second."""

    @property
    def width(self) -> float:
        """About how many Hz it fills."""

    def envelope(self, times: Times) -> NDArray[Any]: ...


def _drawn(
    seed: Seed, first: int, count: int, draw: Callable[[np.random.Generator], NDArray[Any]]
) -> NDArray[Any]:
    lots = range(first // _CHUNK, (first + count - 1) // _CHUNK + 1)
    drawn = np.concatenate([draw(np.random.default_rng([*seed, lot % 2**64])) for lot in lots])
    return drawn[first % _CHUNK :][:count]


def _bits(given: bytes, seed: Seed, first: int, count: int) -> NDArray[Any]:
    """Given bits go round and round. Random ones are half ones in each lot."""
    if given:
        return np.frombuffer(given, np.uint8)[(first % len(given) + np.arange(count)) % len(given)]
    return _drawn(seed, first, count, lambda chance: chance.permutation(_CHUNK) % 2)


@dataclass(frozen=True)
class Keyed:
    """On for a 1 and off for a 0, with edges that take a fifth of a symbol."""

    rate: float
    bits: bytes

    @property
    def width(self) -> float:
        return 2 * self.rate

    def envelope(self, times: Times) -> NDArray[Any]:
        first, count, index, fraction = times.cover(1)
        levels = _bits(self.bits, times.seed, first, count).astype(float)
        levels[: max(-first, 0)] = 0
        risen = np.sin(np.pi / 2 * np.minimum(fraction / _RISE_SYMBOLS, 1)) ** 2
        return np.asarray(levels[index - 1] + risen * (levels[index] - levels[index - 1]))


@dataclass(frozen=True)
class Fsk:
    """`deviation` Hz up for a 1 and down for a 0, with no jump in phase."""

    rate: float
    bits: bytes
    deviation: float

    @property
    def width(self) -> float:
        return 2 * self.deviation + self.rate

    def envelope(self, times: Times) -> NDArray[Any]:
        first, count, index, fraction = times.cover(0)
        rounds, into = divmod(first, len(self.bits) or _CHUNK)
        signs = 2.0 * _bits(self.bits, times.seed, first - into, into + count) - 1
        step = self.deviation / self.rate
        numerator, denominator = step.as_integer_ratio()
        excess = rounds * (2 * sum(self.bits) - len(self.bits))
        before = excess * numerator % denominator / denominator
        sums = (np.cumsum(signs) - signs)[into + index] + signs[into + index] * fraction
        return np.asarray(np.exp(2j * np.pi * (before + step * sums)))


@dataclass(frozen=True)
class Psk:
    rate: float
    order: int

    @property
    def width(self) -> float:
        return (1 + PSK_ROLL_OFF) * self.rate

    def envelope(self, times: Times) -> NDArray[Any]:
        def draw(chance: np.random.Generator) -> NDArray[Any]:
            return np.exp(2j * np.pi * chance.integers(self.order, size=_CHUNK) / self.order)

        return _shaped(times, draw, PSK_ROLL_OFF)


@dataclass(frozen=True)
class Noise:
    """Gaussian, and flat over `rate` Hz between its half-power edges."""

    rate: float

    @property
    def width(self) -> float:
        return self.rate

    def envelope(self, times: Times) -> NDArray[Any]:
        def draw(chance: np.random.Generator) -> NDArray[Any]:
            return chance.normal(0, math.sqrt(0.5), 2 * _CHUNK).view(complex)

        return _shaped(times, draw, NOISE_ROLL_OFF)


@dataclass(frozen=True)
class Sweep:
    """From `-span / 2` to `span / 2` Hz in one symbol, which is the whole burst."""

    rate: float
    span: float

    @property
    def width(self) -> float:
        return abs(self.span)

    def envelope(self, times: Times) -> NDArray[Any]:
        share = times.whole + times.rest
        return np.exp(1j * np.pi * self.span / self.rate * share * (share - 1))


def _shaped(
    times: Times, draw: Callable[[np.random.Generator], NDArray[Any]], roll_off: float
) -> NDArray[Any]:
    """Random symbols through a root-raised-cosine pulse, which keeps their power."""
    table = _pulse_table(roll_off)
    reach = len(table) // 2
    first, count, index, fraction = times.cover(reach)
    symbols = _drawn(times.seed, first, count, draw)
    phase = np.minimum(fraction * _PHASES, _PHASES - 1).astype(np.intp)
    total = np.zeros(len(index), complex)
    for back, pulse in enumerate(table, -reach):
        total += symbols[index - back] * pulse[phase]
    return total


@lru_cache
def _pulse_table(roll_off: float) -> Floats:
    """A row for each symbol of the pulse. Times midway between steps miss its formula's poles."""
    reach = math.ceil(_REACH_TIMES_ROLL_OFF / roll_off)
    t = np.arange(-reach, reach)[:, None] + (np.arange(_PHASES) + 0.5) / _PHASES
    top = np.sin(np.pi * t * (1 - roll_off)) + 4 * roll_off * t * np.cos(np.pi * t * (1 + roll_off))
    return np.asarray(top / (np.pi * t * (1 - (4 * roll_off * t) ** 2)))
