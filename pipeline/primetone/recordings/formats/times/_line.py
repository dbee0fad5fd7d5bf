"""The step of a column of times, and the first place where it is not even.

Printed times are rounded, often to more than one step, so the step comes from a line fitted to
them all. Each time may miss that line by its own rounding and a quarter of a step. Where the
rounding equals the step, a lost row looks like rounding; it is told apart by being rare.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.recordings._recording import Samples

Floats = NDArray[np.float64]

_CHUNK = 1 << 17
_SLACK = 0.25
_DIGITS = 14


@dataclass(frozen=True)
class TimeFit:
    step: float
    worst: float
    """The farthest that a time lies from the line."""
    doubt: float
    """The fraction by which the step may be off."""
    fault: tuple[int, str] | None
    """The first row that is not even, and what is wrong there."""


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
    return bool(np.mean(steps < 0) < 0.03 and abs(values - line).max() < 0.05 * span)


def reciprocal(interval: float) -> float:
    """Without the last digit's error, so that 4e-11 s gives exactly 25 GHz."""
    return float(f"{1 / interval:.15g}")


def roundest(value: float, doubt: float) -> float:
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


class Times:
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

    def fit(self) -> TimeFit:
        if fault := self.backward():
            return TimeFit(0, 0, 0, fault)
        rough = (self.last - self.first) / (self.count - 1)
        if not 1e-200 < rough < 1e200:
            return TimeFit(0, 0, 0, None)
        offset, step = self.least_squares(rough)
        worst, squares, drifts = 0.0, 0.0, False
        for _, times, misses in self.misses(offset, step):
            worst, squares = max(worst, float(misses.max())), squares + float((misses**2).sum())
            drifts |= bool((misses > self.rounding(times) + _SLACK * step).any())
        fault = None
        if drifts or self.jump(step, forgiving=True):
            fault = self.jump(self.opening_step(rough), forgiving=False) or self.bend(rough)
        spread = max(14 * math.sqrt(squares) / self.count, 2 * min(worst, 0.05 * step))
        return TimeFit(step, worst, max(spread / (step * (self.count - 1)), 1e-12), fault)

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
