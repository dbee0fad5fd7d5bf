"""Records that hold only a few cycles, as an oscilloscope's screen does.

There a line shares its lobe with 0 Hz, with its mirror image and with its harmonics, so the peaks
of a spectrum are in the wrong places. The waveform is fitted instead: as one sinusoid, or as a
Fourier series whose period is where the record best repeats itself (de Cheveigne's difference
function). A fit counts only if it leaves nothing slow behind, which drift and rumble always do.
Frequencies here are in cycles per record.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate
from primetone.planning._overlap import MAIN_LOBE
from primetone.recordings._recording import Capture, Samples
from primetone.scanning._estimates import with_more_tones, with_tones

Floats = NDArray[np.float64]

FEW_CYCLES = 2 * MAIN_LOBE
"""From here on, neighbouring harmonics' lobes do not touch."""
_POINTS = 2048
"""The record is averaged down to at most twice this many."""
_MOST_HARMONICS = 40
_FEWEST_SINE, _FEWEST_REPEATING = 0.5, 1.15
"""Cycles. Less of a sinusoid could be any curve, and less overlap could be chance."""
_UNLIKE = 0.1
"""The most of its variance by which a record may differ from itself a period later."""
_SLOW_SHARE = 0.3
"""Of the record's variance: what a slow line must hold to be what the record is about."""
_SIGNIFICANT = 5.0
"""Standard errors. Noise makes one of 40 harmonics this large in one record in 7,000."""
_RED = 6.0
"""What a fit leaves at under 12 cycles, over what it leaves at 24 to 96. White noise gives 1."""
_NEGLIGIBLE = 3e-5
"""Of the fitted power. A generator's own drift leaves this much, and it moves no figure."""


class ShortRecord(NamedTuple):
    """What dominates a record, where that is slow."""

    cycles: float
    """Of the fundamental; 0 if nothing periodic fits."""
    frequencies: Floats
    """In cycles per sample. Empty unless the record holds only a few cycles."""
    amplitudes: Floats
    snr_db: Floats
    explained: float


class _Series(NamedTuple):
    cycles: float
    amplitudes: Floats
    """The offset, and then each harmonic."""
    errors: Floats
    """Their standard errors, for noise of variance 1."""
    left: Floats


def examine(samples: Samples, capture: Capture) -> ShortRecord | None:
    """None unless one slow line, or something slower still, dominates these real samples."""
    values, group, variance = _averaged(samples, capture)
    if not 1e-20 * values[0] ** 2 < variance < math.inf or len(values) < 4 * FEW_CYCLES:
        return None
    swing = values - values.mean()
    power = abs(np.fft.rfft(swing)) ** 2 * 2 / len(values) ** 2
    if power[:FEW_CYCLES].sum() >= _SLOW_SHARE * variance / 3:
        series = _sinusoid(values) or _repeating(values)
        if series is not None and series.cycles < FEW_CYCLES and _is_confirmed(series, values):
            return _reported(series, group, variance)
    peak = int(power.argmax())
    nothing = np.empty(0)
    if peak < MAIN_LOBE:
        is_slow = power[:MAIN_LOBE].sum() > _SLOW_SHARE * variance
        return ShortRecord(0, nothing, nothing, nothing, 0) if is_slow else None
    is_line = power[peak - 1 : peak + 2].sum() > _SLOW_SHARE * variance
    return ShortRecord(peak, nothing, nothing, nothing, 0) if is_line else None


def with_fit(estimate: Estimate, record: ShortRecord, rate: float, resolution: float) -> Estimate:
    """The estimate of the record's one frame, about 0 Hz, with fitted lines for its slow ones."""
    bins = estimate.frequencies / resolution
    if not record.cycles:
        kept = (bins < 0.25) | (bins > MAIN_LOBE)
        return (
            with_tones(estimate, kept)
            if kept.all()
            else replace(with_tones(estimate, kept), status="crowded")
        )
    if not len(record.frequencies):
        return estimate
    fitted = record.frequencies * rate / resolution
    apart = abs(bins[:, None] - np.append(fitted, 0)).min(axis=1, initial=np.inf) > MAIN_LOBE
    # The edges of a square wave or a pulse pass for clicks, but the series holds them.
    others = with_tones(replace(estimate, emissions=(), tone_emissions=None), apart)
    is_ok = record.explained > 0.9 or estimate.status == "ok"
    others = replace(
        others, explained=record.explained, status="ok" if is_ok else "crowded", note=None
    )
    return with_more_tones(others, fitted * resolution, record.amplitudes, record.snr_db)


def _averaged(samples: Samples, capture: Capture) -> tuple[Floats, int, float]:
    """Means of groups of samples, the size of a group, and the variance before averaging."""
    count = capture.stop - capture.start
    group = max(count // _POINTS, 1)
    step, stop = group * max((1 << 18) // group, 1), capture.stop - count % group
    means, within = [], 0.0
    with np.errstate(all="ignore"):
        for start in range(capture.start, stop, step):
            groups = samples.read(start, min(start + step, stop)).reshape(-1, group)
            means.append(groups.mean(axis=1, dtype=np.float64))
            within += float(((groups - means[-1][:, None]) ** 2).sum())
        values = np.concatenate(means)
        return values, group, within / count + float(values.var())


def _fit(values: Floats, cycles: float, harmonics: int) -> _Series:
    turns = np.exp(2j * np.pi * cycles / len(values) * np.arange(len(values)))
    waves = np.cumprod(np.broadcast_to(turns, (harmonics, len(values))), axis=0)
    basis = np.concatenate([np.ones((1, len(values))), waves.real, waves.imag])
    inverse = np.linalg.pinv(basis @ basis.T, hermitian=True)
    weights, spreads = inverse @ (basis @ values), inverse.diagonal()
    cosines, sines = slice(1, harmonics + 1), slice(harmonics + 1, None)
    return _Series(
        cycles,
        np.append(abs(weights[0]), np.hypot(weights[cosines], weights[sines])),
        np.sqrt(np.append(spreads[0], np.maximum(spreads[cosines], spreads[sines]))),
        values - weights @ basis,
    )


def _best_fit(values: Floats, low: float, high: float, harmonics: int) -> _Series:
    from scipy.optimize import minimize_scalar

    def misfit(cycles: float) -> float:
        return float(_fit(values, cycles, harmonics).left.var())

    best = minimize_scalar(misfit, bounds=(low, high), method="bounded", options={"xatol": 1e-6})
    return _fit(values, float(best.x), harmonics)


def _sinusoid(values: Floats) -> _Series | None:
    trials = np.arange(_FEWEST_SINE, FEW_CYCLES + 1, 0.25)
    rough = min(trials, key=lambda cycles: _fit(values, cycles, 1).left.var())
    series = _best_fit(values, rough - 0.25, rough + 0.25, 1)
    if series.cycles >= _FEWEST_REPEATING:
        # Harmonics that are too weak to notice in the waveform are still worth their lines.
        fuller = _refined(values, series.cycles, 0.02)
        if _leaves_nothing_slow(fuller, values) and not _leaves_nothing_slow(series, values, 0):
            return fuller if series.left.var() < _UNLIKE * values.var() else None
    is_sure = series.cycles >= _FEWEST_SINE and _leaves_nothing_slow(series, values, 0)
    if series.cycles < _FEWEST_REPEATING:
        is_sure = is_sure and series.left.var() < 0.01 * values.var()
        return series if is_sure else None
    return _fit(values, series.cycles, _harmonics(values, series.cycles)) if is_sure else None


def _repeating(values: Floats) -> _Series | None:
    lags = np.arange(len(values) // (FEW_CYCLES + 1), int(len(values) / _FEWEST_REPEATING) + 2)
    # A flat stretch repeats at any lag.
    least = 0.2 * values.var()
    unlike = np.array(
        [
            np.mean((values[lag:] - values[:-lag]) ** 2) / spread
            if (spread := values[lag:].var() + values[:-lag].var()) > least
            else np.inf
            for lag in lags
        ]
    )
    (close,) = np.nonzero(unlike < min(_UNLIKE, 2 * unlike.min() + 0.02))
    if not len(close):
        return None
    first = close[: 1 + int(np.argmax(np.diff(close, append=np.inf) > lags[close] / 10))]
    best = int(first[unlike[first].argmin()])
    if best in (0, len(lags) - 1) or not np.isfinite(unlike[best - 1 : best + 2]).all():
        return None
    series = _refined(values, len(values) / lags[best], 0.005 + 1 / lags[best])
    return series if _leaves_nothing_slow(series, values) else None


def _harmonics(values: Floats, cycles: float) -> int:
    return max(min(_MOST_HARMONICS, int(len(values) / cycles / 4)), 1)


def _refined(values: Floats, cycles: float, doubt: float) -> _Series:
    return _best_fit(values, cycles * (1 - doubt), cycles * (1 + doubt), _harmonics(values, cycles))


def _left_power(series: _Series) -> Floats:
    """For each cycle per record, scaled so that white noise gives its variance."""
    window = np.hanning(len(series.left))
    return np.asarray(abs(np.fft.rfft(series.left * window)) ** 2 / (window @ window))


def _leaves_nothing_slow(series: _Series, values: Floats, allowed: float = _NEGLIGIBLE) -> bool:
    power = abs(np.fft.rfft(series.left)) ** 2 * 2 / len(values) ** 2
    slow, fast = power[1:12], power[min(24, len(power) // 2) : 96]
    is_white = slow.mean() <= _RED * np.median(fast) / math.log(2)
    return bool(is_white or slow.sum() < max(allowed, 1e-9) * values.var()) and bool(
        series.left.var() < (1 - _SLOW_SHARE) * values.var()
    )


def _is_confirmed(series: _Series, values: Floats) -> bool:
    """With under two cycles a series can follow nearly anything, so the overlap must agree well."""
    if series.cycles >= 2 or len(series.amplitudes) == 2:
        return True
    lag = round(len(values) / series.cycles)
    period_apart, neighbours = (np.mean((values[k:] - values[:-k]) ** 2) for k in (lag, 2))
    varies = values[lag:].var() > _UNLIKE * values.var()
    return bool(varies and period_apart <= 2 * neighbours + 10 * _NEGLIGIBLE * values.var())


def _reported(series: _Series, group: int, variance: float) -> ShortRecord:
    count, power = len(series.left), _left_power(series)
    cycles = series.cycles * np.arange(len(series.amplitudes))
    # A line that is no harmonic lends some of itself to those beside it.
    reach = math.ceil(series.cycles) + 2
    nearby = [power[max(round(at) - reach, 0) : round(at) + reach + 1].max() for at in cycles]
    noise = np.maximum(np.array(nearby) / 2, max(series.left.var(), 1e-12 * variance))
    clear = series.amplitudes / (series.errors * np.sqrt(noise))
    frequencies = cycles / count / group
    amplitudes = series.amplitudes * np.sinc(frequencies) / np.sinc(frequencies * group)
    kept = clear > _SIGNIFICANT
    explained = min(float((amplitudes[1:][kept[1:]] ** 2).sum()) / 2 / variance, 1.0)
    snr_db = 20 * np.log10(clear[kept]) - 3
    return ShortRecord(series.cycles, frequencies[kept], amplitudes[kept], snr_db, explained)
