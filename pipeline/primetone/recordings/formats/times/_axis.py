"""What a column of times makes of its samples: their rate, their places, and what to say."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import Capture, ReadOptions
from primetone.recordings.formats._found import Fact, FileSamples, Found
from primetone.recordings.formats.times._line import TimeFit, Times, roundest
from primetone.recordings.formats.times._pace import EXACT, Pace, find_pace
from primetone.recordings.formats.times._placing import Mending, Placing
from primetone.recordings.formats.times._views import Reversed

_SERIAL_DAYS = (36526, 54789)
"""The years 2000 to 2049, as a spreadsheet counts days."""
_EPOCHS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_NOMINAL = 0.05
"""A rate given for uneven times that is within this fraction of theirs is the one to rebuild at."""


@dataclass(frozen=True)
class Axis:
    """A column that says when each sample was taken."""

    values: FileSamples
    what: str
    seconds: float | None
    """Seconds in its unit, if that is stated."""
    place: Callable[[int], str]
    """Where the user finds the value of that index."""
    is_index: bool = False


def apply_axis(found: Found, axis: Axis, options: ReadOptions) -> None:
    """Settle the rate from the axis and the stated one, and mend samples that are not even."""
    count = len(axis.values)
    if count < 2:
        return
    with np.errstate(all="ignore"):
        if np.mean(np.diff(axis.values.read(0, min(count, 4096))) < 0) > 0.9:
            found.samples, axis = Reversed(found.samples), _reversed(axis)
        times = Times(axis.values)
        fit = times.fit()
        # Times that only jitter may be as true as those that skip.
        is_exact = not fit.fault and fit.worst <= EXACT * fit.step
        pace = None if is_exact else find_pace(times, found.samples)
        is_even = pace is None or (not fit.fault and _confirms(pace, fit))
        mended = _mended(found, axis, times, pace, options) if pace and not is_even else None
    if mended:
        found.rate = _rate(axis, mended, times, found, options, is_even=False)
        return
    if not fit.fault:
        found.rate = _rate(axis, fit, times, found, options, is_even=True)
        return
    index, problem = fit.fault
    message = f"{axis.place(index)}: {axis.what} {problem}"
    if options.rate is None:
        raise PrimetoneError(
            f"{message}, and the times are too disordered, sparse or coarse to say when each "
            "sample was taken. Cut the file to one run of one sensor; or, if no row is missing "
            "and all are in order, give their samples/s with --rate"
        )
    found.warnings.append(f"{message}; the samples were taken as evenly spaced, at --rate")


def _confirms(pace: Pace, fit: TimeFit) -> bool:
    """Whether the rows are as even as the line through their times, and that line as good."""
    if pace.reading == "own" or pace.has_copies:
        return False
    # A line through a few long stairs is too shallow.
    return pace.jitter <= 16 if pace.reading == "order" else abs(pace.step / fit.step - 1) < 0.005


def _reversed(axis: Axis) -> Axis:
    last = len(axis.values) - 1
    return replace(axis, values=Reversed(axis.values), place=lambda row: axis.place(last - row))


def _mended(
    found: Found, axis: Axis, times: Times, pace: Pace, options: ReadOptions
) -> TimeFit | None:
    """The step of the new samples, or None where the times do not say where the rows belong."""
    placing = Placing(axis.values, found.samples, pace, wraps=axis.is_index)
    mending = placing.mending
    if 2 * mending.kept < len(axis.values) - mending.repeated.count or not mending.kept:
        return None
    unit = None if axis.is_index else axis.seconds or _epoch_unit(times)
    step, doubt, seconds = pace.step, pace.doubt, unit or 1.0
    if pace.reading == "order":
        ratio, doubt = placing.fitted_step()
        step *= ratio
    nominal = options.rate or (found.rate and found.rate.value)
    if pace.reading == "own":
        # Any grid near the sensor's holds the band, so take one whose rate needs no rounding.
        step = 1 / roundest(1 / step / seconds, doubt) / seconds
        for scale in _units(axis) if nominal and not axis.is_index else ():
            if nominal and abs(nominal * scale * step - 1) < _NOMINAL:
                step = 1 / (nominal * scale)
        doubt = 1e-12
    samples, runs = placing.rebuilt(step / pace.step if pace.reading != "ticks" else 1)
    # Rows lost from batches shift all that follow, and nothing says which they were.
    if mending.drift > 3 * pace.jitter + 1e-3 * max(run.length for run in runs):
        return None
    found.samples = samples
    found.captures = [Capture(run.start, run.start + run.length, None) for run in runs]
    found.warnings += _mending_notes(axis, pace, mending, None if axis.is_index else seconds)
    return TimeFit(step, step * pace.jitter * (pace.reading == "order"), doubt, None)


def _mending_notes(
    axis: Axis, pace: Pace, mending: Mending, seconds: float | None
) -> Iterator[str]:
    mended = []
    if mending.short_gaps.count and (mending.missing > 0 or not pace.is_steady):
        missing = max(mending.missing, 1 if pace.is_steady else mending.short_gaps.count)
        place = axis.place(mending.short_gaps.first or 0)
        about = "about " if missing > 1 else ""
        mended.append(
            f"{about}{missing:,} row{'s are' if missing > 1 else ' is'} missing "
            f"({'the first ' * (missing > 1)}before {place})"
        )
    for tally, what in (
        (mending.repeated, "repeated"),
        (mending.disordered, "out of order"),
        (mending.stray, "wrong, and left out"),
    ):
        if tally.count:
            rows = "1 time is" if tally.count == 1 else f"{tally.count:,} times are"
            first = "the first " * (tally.count > 1)
            mended.append(f"{rows} {what} ({first}at {axis.place(tally.first or 0)})")
    if pace.reading == "order":
        mended.append(f"it is coarse or jitters, by about {pace.jitter:.2g} samples")
    elif pace.jitter > 0.05:
        mended.append(f"it jitters by {pace.jitter:.2g} samples")
    if mended:
        done = {
            "own": "Each sample was placed at its own time, and even ones were rebuilt from them",
            "ticks": "Each sample was placed on the sensor's steady clock"
            + ", and the missing ones were filled in" * (mending.missing > 0),
            "order": "The rows were taken as evenly spaced",
        }
        yield f"{axis.what} is uneven: {'; '.join(mended)}. {done[pace.reading]}"
    if (tally := mending.restarts).count:
        yield (
            f"{axis.what} goes backward {tally.count:,} time{'s' * (tally.count > 1)}, first at "
            f"{axis.place(tally.first or 0)}. The rows after were taken as a later recording of "
            "the same signal, and no frame spans the two"
        )
    if (gaps := mending.long_gaps.count - mending.restarts.count) > 0:
        longest = mending.longest_gap * pace.step
        size = f"{longest * seconds:.3g} s" if seconds else f"{mending.longest_gap:,.0f} rows"
        place = axis.place(mending.long_gaps.first or 0)
        which = (
            f"{gaps:,} long gaps, of up to {size}, the first" if gaps > 1 else f"a gap of {size}"
        )
        yield f"{axis.what} has {which} before {place}. No frame spans a gap"
    if mending.sparse.count:
        yield (
            f"{mending.sparse.count:,} rows were left out, the first at "
            f"{axis.place(mending.sparse.first or 0)}: they come at under half the usual rate. "
            "To scan them, save them in a file of their own"
        )


def _rate(
    axis: Axis, fit: TimeFit, times: Times, found: Found, options: ReadOptions, *, is_even: bool
) -> Fact[float] | None:
    stated = found.rate
    if fit.step == 0:
        return stated
    counts = times.place >= 0 and axis.seconds is None
    if axis.is_index or (counts and stated and abs(fit.step - 1) < 1e-9):
        return stated and Fact(stated.value / roundest(fit.step, 1e-9), stated.origin)
    if stated and any(_agrees(stated.value * unit, fit, times.count) for unit in _units(axis)):
        return stated
    if options.rate is None and is_even and fit.worst > 0.1 * fit.step:
        found.warnings.append(
            f"{axis.what} is rounded or jitters by up to {fit.worst / fit.step:.2g} samples; "
            "the samples were taken as evenly spaced. If you know the rate, pass --rate"
        )
    return _rate_of_span(axis, fit, times, stated, options, found.warnings)


def _units(axis: Axis) -> list[float]:
    return [axis.seconds] if axis.seconds else list(_EPOCHS)


def _epoch_unit(times: Times) -> float | None:
    """Unix times between 2001 and 2096 show their unit by their size."""
    return next((unit for unit in _EPOCHS if 1e9 < times.first * unit < 4e9), None)


def _agrees(rate: float, fit: TimeFit, count: int) -> bool:
    return abs(rate * fit.step - 1) <= max(fit.doubt, 2 * fit.worst / (count * fit.step))


def _rate_of_span(
    axis: Axis,
    fit: TimeFit,
    times: Times,
    stated: Fact[float] | None,
    options: ReadOptions,
    warnings: list[str],
) -> Fact[float] | None:
    seconds, origin = axis.seconds, f"the span of {axis.what}"
    if seconds is None:
        seconds = _epoch_unit(times)
        if seconds is None and times.place >= 0:
            if stated or options.rate is not None:
                return stated
            raise PrimetoneError(
                f"{axis.what} counts in steps of {fit.step:.6g} with no unit; give the samples/s "
                "with --rate, or name the column as in 'time (ms)'"
            )
        if seconds is None and _SERIAL_DAYS[0] < times.first < _SERIAL_DAYS[1] and not options.rate:
            raise PrimetoneError(
                f"{axis.what} could be seconds or a spreadsheet's days; say which with --rate "
                f"{1 / fit.step:.7g} or --rate {1 / fit.step / 86400:.7g}"
            )
        if seconds is None and fit.step >= 0.1 and options.rate is None:
            warnings.append(
                f"{axis.what} has no unit and was taken as seconds; if not, pass --rate"
            )
        seconds = seconds or 1.0
        origin += f", taken as {_EPOCHS[seconds]}"
    rate = roundest(1 / fit.step / seconds, fit.doubt)
    if stated and abs(stated.value / rate - 1) > 0.01 and options.rate is None:
        warnings.append(
            f"{stated.origin} gives {stated.value:.9g} samples/s, but {axis.what} gives "
            f"{rate:.9g}, which was used; --rate overrides both"
        )
    return Fact(rate, origin)
