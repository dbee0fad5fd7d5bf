"""How a sensor really sampled, judged from a stretch of its uneven times and values.

Three things make times uneven, and the times alone cannot tell them apart:
- `own`: the samples were taken when their times say.
- `ticks`: they were taken on a steady clock, some were lost, and their times are a little off.
- `order`: they were taken on a steady clock, and stamped coarsely or when a batch arrived.
Putting samples in the wrong places smears the signal over the band, so each reading is tried,
and the one that leaves the lowest noise floor is taken.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.recordings._recording import Samples
from primetone.recordings.formats.times._line import Floats, Times
from primetone.recordings.formats.times._resample import resampled

Reading = Literal["own", "ticks", "order"]

LONGEST_FILLED = 24
"""Steps. A longer gap is not filled in: the fit's error in it would pass -50 dB."""
EXACT = 0.005
"""Steps. Ignoring jitter this small adds nothing within 36 dB of a tone, even at Nyquist."""
_STRETCHES, _STRETCH = 5, 4096
_BATCHED = 0.3
"""If this share of steps is next to nothing, rows came in batches. Random arrivals give 0.18."""
_CLEARLY_LOWER_DB = 1.0
"""On white noise alone the readings' floors differ by up to half of this."""
_FLOOR_SEGMENT = 128
"""Samples. In so coarse a spectrum one false line covers a tenth of the band."""
_PHASE_ROWS = 256
"""Rows over which a steady clock's phase is averaged; it cuts their jitter sixteenfold."""


@dataclass(frozen=True)
class Pace:
    reading: Reading
    step: float
    doubt: float
    """The fraction by which the step may be off."""
    jitter: float
    """How far times stray, in steps. For `order`, the longest of the usual steps."""
    is_steady: bool
    """Whether the times keep to one clock's ticks, so that the missing ones can be counted."""
    has_copies: bool
    """Whether a row with the time of the one before is a mere copy of it."""


def columns_of(samples: Samples, start: int, stop: int) -> Floats:
    """A column of values, or one for I and one for Q."""
    values = samples.read(start, stop)
    parts = [values.real, values.imag] if samples.is_complex else [values]
    return np.stack(parts, axis=1, dtype=np.float64)


def find_pace(times: Times, samples: Samples) -> Pace | None:
    """None if the times hardly advance."""
    starts = np.linspace(0, max(times.count - _STRETCH, 0), _STRETCHES).astype(int)
    spans = [(start, min(start + _STRETCH, times.count)) for start in np.unique(starts).tolist()]
    stretches = [
        (times.values.read(*span).astype(float), columns_of(samples, *span)) for span in spans
    ]
    has_copies = _has_copies(stretches)
    if has_copies:
        stretches = [_without_copies(*stretch) for stretch in stretches]
    steps = np.concatenate([np.diff(stamps) for stamps, _ in stretches])
    if not (steps > 0).any():
        return None
    usual = float(np.median(steps[steps > 0]))
    inside = steps[abs(steps) < LONGEST_FILLED * usual]
    if np.mean(abs(inside) < 0.2 * inside.mean()) >= _BATCHED:
        return _by_order(inside, has_copies)
    stamps, values = _longest_run(stretches, usual)
    if len(stamps) < 8 or np.mean(steps < -usual) > 0.1:
        return None
    return _by_trial(stamps, values, times, has_copies)


def on_ticks(positions: Floats) -> Floats:
    """The whole steps from each position to the next, on a steady clock whose phase may drift."""
    sums = np.concatenate([[0], np.cumsum(np.exp(2j * np.pi * (positions % 1)))])
    rows = np.arange(len(positions))
    near = sums[np.minimum(rows + _PHASE_ROWS // 2, len(rows))]
    near -= sums[np.maximum(rows - _PHASE_ROWS // 2, 0)]
    misses = (positions - np.angle(near) / (2 * np.pi) + 0.5) % 1 - 0.5
    return np.asarray(np.rint(np.diff(positions - misses)))


def _has_copies(stretches: list[tuple[Floats, Floats]]) -> bool:
    same_time = np.concatenate([np.diff(stamps) == 0 for stamps, _ in stretches])
    same_value = np.concatenate([~np.diff(values, axis=0).any(axis=1) for _, values in stretches])
    if same_time.all() or not same_time.any():
        return False
    return bool(same_value[same_time].mean() > 0.99 and same_value[~same_time].mean() < 0.5)


def _without_copies(stamps: Floats, values: Floats) -> tuple[Floats, Floats]:
    is_new = np.diff(stamps, prepend=-np.inf) != 0
    return stamps[is_new], values[is_new]


def _by_order(steps: Floats, has_copies: bool) -> Pace | None:
    step = float(steps.mean())
    if step <= 0:
        return None
    # Batches may be few, so the usual step is one between batches.
    longest = float(np.quantile(steps[steps >= step * (1 - 1e-9)], 0.9, method="lower"))
    return Pace("order", step, 0, longest / step, False, has_copies)


def _longest_run(stretches: list[tuple[Floats, Floats]], usual: float) -> tuple[Floats, Floats]:
    """Among runs that go at about the usual pace, if any does."""

    def merit(run: tuple[Floats, Floats]) -> tuple[bool, int]:
        steps = np.diff(run[0])
        return len(steps) > 8 and abs(float(np.median(steps)) / usual - 1) < 0.3, len(steps)

    runs = []
    for stamps, values in stretches:
        cuts = np.flatnonzero(~(abs(np.diff(stamps)) < LONGEST_FILLED * usual)) + 1
        edges = np.concatenate([[0], cuts, [len(stamps)]])
        longest = int(np.diff(edges).argmax())
        part = slice(edges[longest], edges[longest + 1])
        runs.append((stamps[part], values[part]))
    return max(runs, key=merit)


def _by_trial(stamps: Floats, values: Floats, times: Times, has_copies: bool) -> Pace | None:
    in_rows = _by_order(np.diff(stamps), has_copies)
    order = np.argsort(stamps, kind="stable")
    elapsed = stamps[order] - stamps[order[0]]
    if in_rows is None:
        return None
    step, coherence = _ticks(elapsed)
    positions = elapsed / step
    if coherence:
        misses = np.angle(np.exp(2j * np.pi * positions) / _mean_phasor(positions)) / (2 * np.pi)
        doubt = 14 * float(misses.std()) / coherence / positions[-1] / math.sqrt(len(misses))
    else:
        steps = np.diff(positions)
        misses = steps[steps < 1.6] - 1
        doubt = 2 * float(misses.std()) / math.sqrt(len(misses))
    jitter = float(np.quantile(abs(misses), 0.99))
    rounding = float(np.max(times.rounding(stamps))) / step

    # The reading that is likeliest on the face of it comes first.
    trials: dict[Reading, tuple[Floats, Floats]] = {"own": (positions, values[order])}
    rows = np.arange(len(stamps), dtype=float), values
    if coherence and jitter < 0.45:
        ticks = np.cumsum(np.concatenate([[0], on_ticks(positions)])), values[order]
        if rounding > 0.7 and _is_rounded_line(ticks[0]):
            trials = {"order": rows, "ticks": ticks}
        elif jitter <= EXACT:
            trials = {"ticks": ticks}
        elif jitter <= 0.6 * rounding + EXACT:
            trials = {"ticks": ticks, **trials}
        else:
            trials["ticks"] = ticks
    else:
        trials = {"order": rows, **trials} if rounding > 0.7 else {**trials, "order": rows}
    reading, *others = trials
    for other in others:
        if _floor_db(*trials[other]) < _floor_db(*trials[reading]) - _CLEARLY_LOWER_DB:
            reading = other
    if reading == "order":
        return in_rows
    return Pace(reading, step, max(doubt, 1e-9), jitter, bool(coherence), has_copies)


def _is_rounded_line(ticks: Floats) -> bool:
    """Whether odd steps are as many and as regular as they are at a rate that the stamps round."""
    misses = ticks - np.linspace(ticks[0], ticks[-1], len(ticks))
    return bool(np.mean(np.diff(ticks) != 1) >= 0.02 and np.ptp(misses) < 2)


def _mean_phasor(positions: Floats) -> complex:
    return complex(np.exp(2j * np.pi * positions).mean())


def _ticks(elapsed: Floats) -> tuple[float, float]:
    """The step of the clock that the times keep to, and how closely, from 1 down; 0 if to none."""
    steps = np.diff(elapsed)
    short, usual = np.quantile(steps[steps > 0], [0.2, 0.5])
    # A steady clock shows as a sharp line in the spectrum of the times themselves.
    cell = usual / 16
    size = 4 << math.ceil(math.log2(elapsed[-1] / cell + 2))
    heights = abs(np.fft.rfft(np.bincount(np.rint(elapsed / cell).astype(np.intp)), size))
    low, high = (round(rate * cell * size) for rate in (0.7 / usual, min(1.3 / short, 4 / usual)))
    top = heights[low:high].max()
    peak = low + int(np.argmax(heights[low:high] > 0.8 * top))
    peak += int(heights[peak : peak + 8].argmax())
    if heights[peak] < max(
        4 * np.median(heights[max(peak - 200, 0) : peak + 200]), 3.5 * len(elapsed) ** 0.5
    ):
        return float(steps[steps < 1.6 * usual].mean()), 0.0
    step = cell * size / peak
    for _ in range(6):
        positions = elapsed / step
        phasor = _mean_phasor(positions)
        misses = np.angle(np.exp(2j * np.pi * positions) / phasor) / (2 * np.pi)
        step *= 1 + float(np.polyfit(positions, misses, 1)[0])
    return float(step), abs(phasor)


def _floor_db(positions: Floats, values: Floats) -> float:
    """The mean level in dB over the band, which added noise and added lines both raise."""

    def rows(start: int, stop: int) -> tuple[Floats, Floats]:
        part = slice(*positions.searchsorted([start, stop]))
        return positions[part], values[part]

    count = round(positions[-1]) + 1
    rebuilt: NDArray[np.float64] = np.concatenate(list(resampled(rows, count)))
    size = min(count, _FLOOR_SEGMENT)
    segments = sliding_window_view(rebuilt - rebuilt.mean(axis=0), size, axis=0)[:: size // 2]
    power = abs(np.fft.rfft(segments * np.blackman(size))) ** 2
    return float(np.mean(10 * np.log10(power.mean(axis=(0, 1)) + 1e-300)))
