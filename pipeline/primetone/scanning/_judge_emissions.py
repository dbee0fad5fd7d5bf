"""A frame's reported emissions, judged against dense spectrograms of the same frame.

- A cell is *strong* if 20 dB over the median cell, once the frame's mean is taken out.
- Its energy is *caught* if it lies in an emission's box or on a steady tone, give or take the
  spectrogram's own blur.
- An emission is *false* if its box holds under a quarter of the energy that it claims.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.decoding._estimate import Estimate
from primetone.decoding.emissions._emission import Emission
from primetone.scanning._estimates import steady

_STRONG = 100.0
_BLUR_BINS = 2.0
"""Half of a Hann window's main lobe."""
_LEAST_HELD = 0.25


class EmissionJudgement(NamedTuple):
    reported: int
    false: list[Emission]
    strong: float
    caught: float


def judge_emissions(
    samples: NDArray[Any], rate: float, center: float, estimate: Estimate
) -> EmissionJudgement:
    # As many cells across time as across frequency.
    size = 2 ** math.ceil(math.log2(len(samples)) / 2)
    hop, window = size // 2, np.sin(np.pi / size * np.arange(size, dtype=np.float32)) ** 2
    segments = sliding_window_view(np.pad(samples - samples.mean(), hop), size)[::hop] * window
    is_real = not np.iscomplexobj(samples)
    spectra = np.fft.rfft(segments) if is_real else np.fft.fft(segments)
    frequencies = center + (np.fft.rfftfreq if is_real else np.fft.fftfreq)(size, 1 / rate)
    times = hop * np.arange(len(spectra))[:, None] / rate
    # A tone of amplitude 1 sums to 1 for each second that it lasts.
    energy = abs(spectra) ** 2 * ((4 if is_real else 1) * hop / rate / size / (window @ window))
    blur_hertz, blur_seconds = _BLUR_BINS * rate / size, hop / rate

    covered = np.zeros(energy.shape, bool)
    for tone in estimate.frequencies[steady(estimate)]:
        covered[:, abs(frequencies - tone) <= blur_hertz] = True
    false = []
    for one in estimate.emissions:
        box = abs(frequencies - one.frequency) <= (one.high - one.low) / 2 + blur_hertz
        box = box & (times >= one.start - blur_seconds) & (times <= one.stop + blur_seconds)
        covered |= box
        if energy[box].sum() < _LEAST_HELD * 10 ** (one.level_db / 10) * (one.stop - one.start):
            false.append(one)
    strong = np.where(energy > _STRONG * np.median(energy), energy, 0)
    return EmissionJudgement(
        len(estimate.emissions), false, float(strong.sum()), float(strong[covered].sum())
    )
