"""Reports with emissions whose waveforms and blocks are known, made without a decoder."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from primetone.decoding.emissions._emission import Copy, Emission, Waveform
from tests.tracking.reports import DenseSpectrum, make_report

DELAYS = (0.0, 0.03, -0.02, 0.01)
"""Of a frame: enough that a copy which was not moved back would be seen to be late."""


class Chirp(NamedTuple):
    """It rises from `low` to `high`, in Hz, between `start` and `stop`, in seconds."""

    low: float
    high: float
    start: float
    stop: float
    level_db: float = -20.0

    def about(self, center, times):
        since, slope = times - self.start, (self.high - self.low) / (self.stop - self.start)
        turns = (self.low - center) * since + slope * since**2 / 2
        is_on = (since >= 0) & (times < self.stop)
        return 10 ** (self.level_db / 20) * is_on * np.exp(2j * np.pi * turns)


@dataclass
class KeptBlock(DenseSpectrum):
    samples: np.ndarray


def emission_of(plan, chirp):
    middle, width = (chirp.low + chirp.high) / 2, chirp.high - chirp.low
    count = 2 * round(width / plan.resolution)
    samples = chirp.about(middle, np.arange(count) / (count * plan.resolution))
    spectrum = np.fft.fftshift(np.fft.fft(samples, norm="forward")).astype(np.complex64)
    copies = tuple(
        Copy(prime, delay / plan.resolution, 1, 0.97, True)
        for prime, delay in zip(plan.primes, DELAYS, strict=True)
    )
    waveform = Waveform(middle - count // 2 * plan.resolution, plan.resolution, spectrum, copies)
    return Emission(middle, *chirp, 30.0, len(copies), waveform)


def burst_report(frame, tones, chirps, plan, **more):
    emissions = [emission_of(plan, chirp) for chirp in chirps]
    report = make_report(frame, tones, plan, emissions=emissions, **more)
    blocks = []
    for prime, delay in zip(plan.primes, DELAYS, strict=True):
        times = (np.arange(prime) / prime + delay) / plan.resolution
        samples = 1e-3 * np.random.default_rng(prime).standard_normal(prime) + 0j
        samples += sum(chirp.about(plan.center, times) for chirp in chirps)
        samples = samples.real.astype("f4") if plan.samples == "real" else samples.astype("c8")
        blocks.append(KeptBlock(prime, plan, tones, samples))
    return replace(report, spectra=tuple(blocks))
