"""The step of a column of times, and the first place where it is not even.

Printed times are rounded, often to more than one step, so the step comes from a line fitted to
them all. Each time may miss that line by its own rounding and a quarter of a step. Where the
rounding equals the step, a lost row looks like rounding; it is told apart by being rare.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions, Samples
from primetone.recordings.formats._found import Fact

Floats = NDArray[np.float64]

_CHUNK = 1 << 17
_SLACK = 0.25
_DIGITS = 14
_SERIAL_DAYS = (36526, 54789)
"""The years 2000 to 2049, as a spreadsheet counts days."""
_EPOCHS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


@dataclass(frozen=True)
class Axis:
    """A column that says when each sample was taken."""

    values: Samples
    what: str
    seconds: float | None
    """Seconds in its unit, if that is stated."""
    place: Callable[[int], str]
    """Where the user finds the value of that index."""
    is_index: bool = False


@dataclass(frozen=True)
class _Line:
    step: float
    worst: float
    """The farthest that a time lies from the line."""
    doubt: float
    """The fraction by which the step may be off."""
    fault: tuple[int, str] | None


def looks_like_axis(values: NDArray[Any]) -> bool:
    """Whether unlabelled values rise as evenly as times do, allowing for gaps and rounding."""
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    steps = np.diff(values.astype(np.float64))
    typical = np.median(steps)
    if typical > 0 and np.mean(abs(steps - typical) <= _SLACK * typical) >= 0.9:
        return bool((steps < 0).sum() <= 2)
    line = np.linspace(values[0], values[-1], len(values))
    span = line[-1] - line[0]
    return bool(steps.min() >= 0 < span and abs(values - line).max() < 0.05 * span)


def reciprocal(interval: float) -> float:
    """Without the last digit's error, so that 4e-11 s gives exactly 25 GHz."""
    return float(f"{1 / interval:.15g}")


def rate_from(
    axis: Axis, stated: Fact[float] | None, options: ReadOptions, warnings: list[str]
) -> Fact[float] | None:
    """The rate that the axis and a `stated` one give together. --rate forgives uneven times."""
    if len(axis.values) < 2:
        return stated
    with np.errstate(all="ignore"):
        times = _Times(axis.values)
        line = times.fit()
    if line.fault:
        index, problem = line.fault
        message = f"{axis.place(index)}: {axis.what} {problem}"
        if options.rate is None:
            raise PrimetoneError(
                f"{message}. Samples must be evenly spaced: cut the file there, or pass --rate "
                "to take them as if they were"
            )
        warnings.append(f"{message}; the samples were taken as evenly spaced, at --rate")
        return stated
    if line.step == 0:
        return stated
    counts = times.place >= 0 and axis.seconds is None
    if axis.is_index or (counts and stated and line.step == 1):
        return stated and Fact(stated.value / _roundest(line.step, 1e-9), stated.origin)
    if stated and any(
        _agrees(stated.value * unit, line, len(axis.values)) for unit in _units(axis)
    ):
        return stated
    if options.rate is None:
        _warn_of_scatter(axis, line, warnings)
    return _rate_of_span(axis, line, times, stated, options, warnings)


def _units(axis: Axis) -> list[float]:
    return [axis.seconds] if axis.seconds else list(_EPOCHS)


def _agrees(rate: float, line: _Line, count: int) -> bool:
    return abs(rate * line.step - 1) <= max(line.doubt, 2 * line.worst / (count * line.step))


def _warn_of_scatter(axis: Axis, line: _Line, warnings: list[str]) -> None:
    if line.worst > 0.1 * line.step:
        warnings.append(
            f"{axis.what} is rounded or jitters by up to {line.worst / line.step:.2g} samples; "
            "the samples were taken as evenly spaced. If you know the rate, pass --rate"
        )


def _rate_of_span(
    axis: Axis,
    line: _Line,
    times: "_Times",
    stated: Fact[float] | None,
    options: ReadOptions,
    warnings: list[str],
) -> Fact[float] | None:
    seconds, origin = axis.seconds, f"the span of {axis.what}"
    if seconds is None:
        # Unix times between 2001 and 2096 show their unit by their size.
        seconds = next((unit for unit in _EPOCHS if 1e9 < times.first * unit < 4e9), None)
        if seconds is None and times.place >= 0:
            if stated or options.rate is not None:
                return stated
            raise PrimetoneError(
                f"{axis.what} counts in steps of {line.step:.6g} with no unit; give the samples/s "
                "with --rate, or name the column as in 'time (ms)'"
            )
        if seconds is None and _SERIAL_DAYS[0] < times.first < _SERIAL_DAYS[1] and not options.rate:
            raise PrimetoneError(
                f"{axis.what} could be seconds or a spreadsheet's days; say which with --rate "
                f"{1 / line.step:.7g} or --rate {1 / line.step / 86400:.7g}"
            )
        if seconds is None and line.step >= 0.1 and options.rate is None:
            warnings.append(
                f"{axis.what} has no unit and was taken as seconds; if not, pass --rate"
            )
        seconds = seconds or 1.0
        origin += f", taken as {_EPOCHS[seconds]}"
    rate = _roundest(1 / line.step / seconds, line.doubt)
    if stated and abs(stated.value / rate - 1) > 0.01 and options.rate is None:
        warnings.append(
            f"{stated.origin} gives {stated.value:.9g} samples/s, but {axis.what} gives "
            f"{rate:.9g}, which was used; --rate overrides both"
        )
    return Fact(rate, origin)


def _roundest(value: float, doubt: float) -> float:
    """The number within `doubt` of `value` that has, or whose reciprocal has, fewest digits."""
    if 1e-200 < value < 1e200:
        for digits in range(1, _DIGITS):
            for rounded in (
                float(f"{value:.{digits}g}"),
                reciprocal(float(f"{1 / value:.{digits}g}")),
            ):
                if abs(rounded / value - 1) <= doubt:
                    return rounded
    return value


class _Times:
    """Times read a chunk at a time. They were printed to `digits`, and to 10^`place`."""

    def __init__(self, values: Samples) -> None:
        self.values, self.count = values, len(values)
        head = values.read(0, 1)
        self.first = float(head[0])
        self.last = float(values.read(self.count - 1, self.count)[0])
        self.epsilon = float(np.finfo(head.dtype).eps)
        self.digits, self.place = 1, 300
        for _, times in self.chunks():
            self.note_precision(abs(times[np.isfinite(times) & (times != 0)]))

    def chunks(self) -> Iterator[tuple[int, Floats]]:
        """Each overlaps the next by one value, so that no step is missed."""
        for start in range(0, self.count - 1, _CHUNK):
            stop = min(start + _CHUNK + 1, self.count)
            yield start, self.values.read(start, stop).astype(np.float64)

    def note_precision(self, sizes: Floats) -> None:
        lead = np.floor(np.log10(sizes))
        mantissas = np.rint(sizes / 10 ** (lead - _DIGITS + 1)).astype(np.int64)
        digits = _DIGITS - sum(mantissas % 10**zeros == 0 for zeros in range(1, _DIGITS))
        self.digits = int(np.max(digits, initial=self.digits))
        self.place = int(np.min(lead - digits + 1, initial=self.place))

    def rounding(self, times: Floats) -> Floats:
        by_digits = 10 ** (np.floor(np.log10(abs(times))) - self.digits + 1)
        by_float: Floats = np.maximum(by_digits, self.epsilon * abs(times))
        return by_float.clip(min=10.0**self.place)

    def fit(self) -> _Line:
        if fault := self.backward():
            return _Line(0, 0, 0, fault)
        rough = (self.last - self.first) / (self.count - 1)
        if not 1e-200 < rough < 1e200:
            return _Line(0, 0, 0, None)
        offset, step = self.least_squares(rough)
        worst, squares, drifts = 0.0, 0.0, False
        for _, times, misses in self.misses(offset, step):
            worst, squares = max(worst, float(misses.max())), squares + float((misses**2).sum())
            drifts |= bool((misses > self.rounding(times) + _SLACK * step).any())
        fault = None
        if drifts or self.jump(step, forgiving=True):
            fault = self.jump(self.opening_step(rough), forgiving=False) or self.bend(rough)
        spread = max(14 * math.sqrt(squares) / self.count, 2 * min(worst, 0.05 * step))
        return _Line(step, worst, max(spread / (step * (self.count - 1)), 1e-12), fault)

    def misses(self, offset: float, step: float) -> Iterator[tuple[int, Floats, Floats]]:
        """Each chunk, with how far its times lie from a line."""
        for start, times in self.chunks():
            line = offset + step * np.arange(start, start + len(times))
            yield start, times, abs(times - self.first - line)

    def bend(self, rough: float) -> tuple[int, str]:
        """Where times that never jump are farthest from even, which is where the rate changes."""
        miss, index = max(
            (float(misses.max()), start + int(misses.argmax()))
            for start, _, misses in self.misses(0, rough)
        )
        return index, f"is uneven: it has drifted by {miss / rough:.2g} samples"

    def backward(self) -> tuple[int, str] | None:
        for start, times in self.chunks():
            if not np.isfinite(times).all():
                return start + int(np.isfinite(times).argmin()), "is not a finite number"
            for index in np.flatnonzero(np.diff(times) < 0)[:1]:
                fall = times[index] - times[index + 1]
                return start + int(index) + 1, f"goes backward, by {fall:.6g}"
        return None

    def least_squares(self, rough: float) -> tuple[float, float]:
        """The offset and step of the best line, trusting finely printed times most."""
        sums = np.zeros(5)
        middle = self.count / 2
        for start, times in self.chunks():
            indices = np.arange(start, start + len(times), dtype=np.float64)
            y, x = times - self.first - rough * indices, indices - middle
            weights = 1 / (1 + (self.rounding(times) / rough) ** 2)
            sums += [(weights * term).sum() for term in (1, x, y, x * x, x * y)]
        x_mean, y_mean, xx, xy = sums[1:] / sums[0]
        slope = (xy - x_mean * y_mean) / (xx - x_mean**2)
        if not abs(slope) < rough:
            return 0.0, rough
        return float(y_mean - slope * (x_mean + middle)), float(rough + slope)

    def opening_step(self, rough: float) -> float:
        """The step at the start, which a later gap or change of rate does not bias."""
        coarseness = float(self.rounding(np.array([self.first]))[0]) / rough
        lag = int(max(min(8 * coarseness, self.count // 8, _CHUNK // 8), 1))
        times = self.values.read(0, min(max(8 * lag, 16), self.count)).astype(np.float64)
        return float(np.median(times[lag:] - times[:-lag])) / lag or rough

    def jump(self, step: float, forgiving: bool) -> tuple[int, str] | None:
        """The first step that is too long or short. If `forgiving`, frequent ones are rounding."""
        first_odd, odd, exposed = None, 0, 0
        for start, times in self.chunks():
            steps, rounding = np.diff(times), self.rounding(times)
            rounding = np.maximum(rounding[1:], rounding[:-1])
            excess = abs(steps - step) - _SLACK * step
            is_exposed = abs(rounding / step - 1) < 0.1
            is_sure = excess > rounding
            is_odd = is_sure | (is_exposed & (excess > 0))
            if first_odd is None and is_odd.any():
                index = int(is_odd.argmax())
                problem = f"is uneven: it steps by {steps[index]:.6g}, not {step:.6g}"
                first_odd = (start + index + 1, problem)
            if is_sure.any():
                return first_odd
            odd, exposed = odd + int(is_odd.sum()), exposed + int(is_exposed.sum())
        return None if forgiving and odd >= max(8, 0.02 * exposed) else first_odd
