"""One node's block, less the tones and emissions that the decoder placed outside a passband."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate
from primetone.planning._plan import Plan
from primetone.rebuilding.dsp._gridding import PaddedSpectrum, Samples

_FADE_FRAMES = 0.02
"""A waveform is periodic, so it errs at a frame's ends. Cut off there, it would click across every
node's whole band. Faded out, it leaves the emission only where that folds, for the combiner."""


class NodeBlock(NamedTuple):
    samples: NDArray[Any]
    rate: float
    """Its true samples/s."""


def steady_tones(estimate: Estimate) -> NDArray[np.float64]:
    """The frequencies of the lines that are in no emission's waveform."""
    if estimate.tone_emissions is None:
        return estimate.frequencies
    return np.asarray(estimate.frequencies[estimate.tone_emissions < 0])


def clean(
    plan: Plan, block: NodeBlock, estimate: Estimate, passband: tuple[float, float]
) -> Samples:
    """As IQ. A real signal is a line and its mirror image, and every image is taken out too."""
    real = plan.samples == "real"
    samples = block.samples.astype(np.complex64)
    if real:
        samples *= 2
    if len(plan.primes) > 1:
        _subtract_emissions(samples, block.rate, plan, estimate, passband)
        _subtract_tones(samples, block.rate, plan, estimate, passband)
    return samples


def _subtract_emissions(
    samples: Samples, rate: float, plan: Plan, estimate: Estimate, passband: tuple[float, float]
) -> None:
    if not estimate.emissions:
        return
    others, delay = PaddedSpectrum(len(samples)), 0.0
    for emission in estimate.emissions:
        first, step, spectrum, copies = emission._waveform
        copy = next((copy for copy in copies if copy.prime == len(samples)), None)
        if copy is None:
            continue
        delay = copy.delay
        base, spacing, lead = (first - plan.center) / rate, step / rate, delay * rate
        low, high = (min(max(math.ceil((f - first) / step), 0), len(spectrum)) for f in passband)
        others.add(spectrum[:low], base, spacing, copy.gain, lead)
        turned = copy.gain * np.exp(2j * np.pi * high * spacing * lead)
        others.add(spectrum[high:], base + high * spacing, spacing, turned, lead)
        if plan.samples == "real":
            others.add(spectrum.conj(), -base, -spacing, copy.gain.conjugate(), lead)
    samples -= _faded(others.samples(), delay * plan.resolution)


def _faded(samples: Samples, delay: float) -> Samples:
    """Zero where a block that is `delay` frames late lies outside the frame, with smooth edges."""
    count = len(samples)
    for end, outside in (samples, max(-delay, 0)), (samples[::-1], max(delay, 0) - 1 / count):
        times = np.arange(min(math.ceil((outside + _FADE_FRAMES) * count), count)) / count
        ramp = np.clip((times - outside) / _FADE_FRAMES, 0, 1)
        end[: len(ramp)] *= ramp * ramp * (3 - 2 * ramp)
    return samples


def _subtract_tones(
    samples: Samples, rate: float, plan: Plan, estimate: Estimate, passband: tuple[float, float]
) -> None:
    """The decoder gives no phases, so each tone is measured again in this block."""
    real, count, tones = plan.samples == "real", len(samples), steady_tones(estimate)
    outside = (tones < passband[0]) | (tones > passband[1])
    if not (outside | real).any():
        return
    seen, others = PaddedSpectrum(count, samples * _hann(count)), PaddedSpectrum(count)
    for cycles, unwanted in zip(((tones - plan.center) / rate).tolist(), outside, strict=True):
        amplitude = seen.read(cycles, 0.0, 1)
        if real and abs(2 * cycles - round(2 * cycles)) * count < 1:
            amplitude /= 2  # It lies on its own image.
        if unwanted:
            others.add(amplitude, cycles, 0.0)
        if real:
            others.add(amplitude.conj(), -cycles, 0.0)
    samples -= others.samples()


@lru_cache(maxsize=128)
def _hann(count: int) -> NDArray[np.float32]:
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** 2
    return np.asarray(window / window.sum(), np.float32)
