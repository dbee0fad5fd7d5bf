"""Which of a file's numeric arrays is the signal, and which give its rate and centre."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import (
    Choice,
    are_iq,
    choose_complex,
    choose_named,
    choose_real,
)
from primetone.recordings.formats._found import Fact, FileSamples, Found, listed, named
from primetone.recordings.formats._names import words_of
from primetone.recordings.formats._stored import Number, StoredSamples
from primetone.recordings.formats.tables._units import seconds_in, unit_of
from primetone.recordings.formats.times._axis import Axis, apply_axis
from primetone.recordings.formats.times._line import looks_like_axis, reciprocal

_RATE = re.compile(r"(fs|sr|sfreq|rate|samp(le|ling)?(rate|freq|frequency))(hz)?")
_INTERVAL = re.compile(
    r"dt|ts|tinterval|xinc|xdelta|xspacing|wfincrement|deltat|sampl(e|ing)(interval|period)"
)
_CENTER = re.compile(r"(fc|(f|input)?cent(er|re)(freq|frequency)?)(hz)?")
_TIME = re.compile(r"t|ts|times?|timestamps?|time(s|sec|seconds|[mun]s|axis|vector)")
_CHANNEL = re.compile(r"[A-H]|(?i:(.*/)?ch(annel)?[_ ]?\d+([./ ]?data)?)")
_MOST_CHANNELS = 64


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]
    is_complex: bool
    numbers: Callable[[int, int, int, int], StoredSamples]
    """(part, first, count, step): elements in stored order; part 1 is the imaginary one."""
    is_fortran: bool = False
    unit: str = ""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def key(self) -> str:
        return "".join(words_of(re.split("[./]", self.name)[-1]))

    def kinship(self, signal: "Variable") -> int:
        """The length of the name of its group, if that group holds or is `signal`; else -1."""
        group = re.sub(r"[^./]*$", "", self.name).replace(".", "/")
        return len(group) if f"{signal.name}/".replace(".", "/").startswith(group) else -1

    @property
    def channels(self) -> int:
        """The shorter side of a matrix."""
        return self.size // max(self.shape, default=1)

    def channel(self, index: int, part: int = 0) -> StoredSamples:
        sides = [side for side in self.shape if side > 1]
        count = self.size // self.channels
        if len(sides) == 2 and (sides[0] >= sides[1]) != self.is_fortran:
            return self.numbers(part, index, count, self.channels)
        return self.numbers(part, index * count, count, 1)

    def as_stored(self) -> StoredSamples:
        """The first channel, with integers left as counts."""
        samples = self.channel(0)
        return samples.recast(
            samples.number
            if samples.number.in_units
            else replace(samples.number, offset=0.0, scale=1.0)
        )


class Paired:
    """I and Q that are stored apart."""

    is_complex = True

    def __init__(self, real: StoredSamples, imaginary: StoredSamples) -> None:
        self._parts = (real, imaginary)
        self.storage = max(real.storage, imaginary.storage, key=lambda s: s.temporary)

    def __len__(self) -> int:
        return len(self._parts[0])

    def read(self, start: int, stop: int) -> NDArray[Any]:
        real, imaginary = (part.read(start, stop) for part in self._parts)
        samples = np.empty(len(real), np.result_type(real, imaginary, np.complex64))
        samples.real, samples.imag = real, imaginary
        return samples

    def mapped(self, start: int, stop: int) -> None:
        return None


def array_number(dtype: np.dtype[Any]) -> Number:
    """No converter gives 64 bits, so such integers are counts and are not scaled."""
    return Number(dtype, 8) if dtype.itemsize == 8 else Number.of(dtype)


def is_time_name(name: str) -> bool:
    return _TIME.fullmatch("".join(words_of(name))) is not None


def read_arrays(variables: Sequence[Variable], origin: str, options: ReadOptions) -> Found:
    arrays = [variable for variable in variables if variable.size > 1]
    clocks = [v for v in arrays if is_time_name(v.key) and v.channels == 1 and not v.is_complex]
    signals = _signals(arrays, clocks, options)
    parts, choice, axis = _choose(signals, replace(options, variable=None))
    chosen = [parts[column]() for column in choice.columns]
    samples: FileSamples = chosen[0]
    if choice.is_complex:
        samples = chosen[0].joined(chosen[1]) or Paired(chosen[0], chosen[1])

    signal = signals[min(choice.columns[0], len(signals) - 1)]
    scalars = [v for v in variables if v.size == 1 and v.kinship(signal) >= 0]
    rate = _scalar(scalars, _RATE, options.rate, "--rate")
    if rate is None and (interval := _scalar(scalars, _INTERVAL, options.rate, "--rate")):
        rate = Fact(reciprocal(interval.value), interval.origin)
    for clock in sorted(clocks, key=lambda clock: -clock.kinship(signal)):
        if axis is None and clock not in signals and clock.size == len(samples):
            seconds = seconds_in(clock.unit or unit_of(clock.name))
            axis = Axis(clock.as_stored(), f"the time in {clock.name!r}", seconds, _element)

    number = chosen[0].number
    datatype = number.name(choice.is_complex)
    if number.dtype.kind != "f" and number.scale == 1:
        datatype += ", not scaled"
    is_named = len(signals) == 1 and signals[0].name
    channel = f"{choice.fact.value} in {signals[0].name!r}" if is_named else choice.fact.value
    found = Found(
        samples,
        Fact(datatype, origin),
        Fact(channel, choice.fact.origin),
        rate=rate,
        center=_scalar(scalars, _CENTER, options.center, "--center"),
        clip_level=number.clip_level,
        warnings=list(choice.warnings),
    )
    if axis:
        apply_axis(found, axis, options)
    return found


def _element(index: int) -> str:
    return f"element {index} (from 0)"


def _signals(
    arrays: list[Variable], clocks: list[Variable], options: ReadOptions
) -> list[Variable]:
    """One array, or several vectors that are the channels."""
    if not arrays:
        raise PrimetoneError("there is no array of numbers in it; save the samples as one")
    if options.variable is not None and any(array.name for array in arrays):
        return [arrays[named([array.name for array in arrays], options.variable, "an array")]]
    others = [array for array in arrays if array not in clocks] or arrays
    largest = max(array.size for array in others)
    signals = [array for array in others if array.size > min(64, largest // 16)]
    if len(signals) == 1:
        return signals
    if are_iq([signal.name for signal in reversed(signals)]) and len(signals) == 2:
        signals.reverse()
    names = [signal.name for signal in signals]
    if all(s.size == largest and s.channels == 1 and not s.is_complex for s in signals):
        if all(map(_CHANNEL.fullmatch, names)):
            return sorted(signals, key=lambda signal: (len(signal.name), signal.name))
        if options.channel is not None or options.iq or are_iq(names):
            return signals
    raise PrimetoneError(f"it holds several arrays; pick one with --variable: {listed(names)}")


def _choose(
    signals: list[Variable], options: ReadOptions
) -> tuple[list[Callable[[], StoredSamples]], Choice, Axis | None]:
    """Every real column, those that are chosen, and any column of times before them."""
    if len(signals) > 1:
        choice = choose_named(options, [signal.name for signal in signals], "an array")
        return [partial(signal.channel, 0) for signal in signals], choice, None
    array = signals[0]
    if sum(side > 1 for side in array.shape) > 2 or array.channels > _MOST_CHANNELS:
        raise PrimetoneError(
            f"the array's shape is {array.shape}; save the samples as a vector, or as a matrix "
            f"of at most {_MOST_CHANNELS} channels"
        )
    channels = range(array.channels)
    if array.is_complex:
        parts = [partial(array.channel, index, part) for index in channels for part in (0, 1)]
        return list(parts), choose_complex(options, array.channels), None
    if options.iq and array.channels == 1:
        parts = [partial(array.numbers, 0, first, array.size // 2, 2) for first in (0, 1)]
        return list(parts), choose_real(options, 2), None
    axis = None
    first = array.as_stored()
    if array.channels > 1 and looks_like_axis(first.read(0, min(len(first), 4096))):
        axis, channels = Axis(first, "the time in the first column", None, _element), channels[1:]
    choice = choose_real(options, len(channels), could_be_iq=True)
    if axis:
        label = f"{choice.fact.value}, after a first column of times"
        choice = replace(choice, fact=Fact(label, choice.fact.origin))
    return [partial(array.channel, index) for index in channels], choice, axis


def _scalar(
    scalars: list[Variable], names: re.Pattern[str], override: float | None, flag: str
) -> Fact[float] | None:
    values = {
        value: variable.name
        for variable in scalars
        if names.fullmatch(variable.key)
        and 1e-200 < (value := _shortest(variable.as_stored().read(0, 1)[0])) < 1e200
    }
    if len(values) > 1 and override is None:
        raise PrimetoneError(f"{listed(list(values.values()))} disagree; settle it with {flag}")
    return next((Fact(value, f"the variable {name!r}") for value, name in values.items()), None)


def _shortest(value: np.floating[Any]) -> float:
    """A single-precision 1e-6 as 1e-6, not 9.99999997e-7."""
    return float(str(value))
