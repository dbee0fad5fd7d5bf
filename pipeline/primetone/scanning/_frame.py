"""One frame of a recording, sampled slowly and decoded.

- The blocks are those that nodes playing the recording would send, and the decoder is theirs.
- Interpolation gives a tone near Nyquist an image just outside the band. Where that matters the
  decoder searches a wider band, so that it can account for the images, and they are then dropped.
- Reading dominates the cost of a long frame, so it is first tried with the short interpolator.
  That answer stands only if it explains the frame, and has no emission where that one has images.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.assembly._frames import FrameDecoder
from primetone.base._errors import PrimetoneError
from primetone.decoding._decoder import engine_for
from primetone.decoding._estimate import Estimate
from primetone.decoding.emissions._emission import Emission
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Samples
from primetone.recordings._sampler import FLAT_BAND, MARGIN, SHARP, SHORT, Interpolator
from primetone.recordings._sampler_compiled import gather_blocks
from primetone.scanning._estimates import with_emissions, with_tones
from primetone.scanning._plan import is_full_rate

LONG_FRAME = 1 << 20
NOT_FINITE = "the samples hold NaN, infinity or values beyond 1e12; check their type and scale"


class NotFiniteError(PrimetoneError):
    """A frame cannot be decoded, though the others may be."""


class FrameScanner:
    """Holds no state between frames. `plan` is about 0 Hz, as `plan_for` gives it."""

    def __init__(self, plan: Plan, rate: float) -> None:
        self._plan, self._rate = plan, rate
        self._length = rate / plan.resolution
        self._decoders: dict[Interpolator | None, FrameDecoder] = {}

    def estimate(self, samples: Samples, capture: Capture, start: float) -> Estimate:
        """Of the frame that begins at sample `start`, about 0 Hz."""
        if is_full_rate(self._plan):
            return self._decode(start, self.blocks(samples, capture, start), None)
        if self._length >= LONG_FRAME:
            estimate = self._decode(start, self.blocks(samples, capture, start, SHORT), SHORT)
            is_inside = all(self._reach(e) < 1 - SHORT.stop for e in estimate.emissions)
            if estimate.status == "ok" and is_inside:
                return self._undo(SHORT, estimate)
        blocks = self.blocks(samples, capture, start)
        estimate = self._decode(start, blocks, None)
        at_edge = any(self._reach(emission) > FLAT_BAND for emission in estimate.emissions)
        if not at_edge and not (abs(estimate.frequencies) > FLAT_BAND * self._rate).any():
            return estimate
        if estimate.status != "ok":
            wider = self._decode(start, blocks, SHARP)
            estimate = wider if wider.status == "ok" else estimate
        return self._undo(SHARP, estimate)

    def blocks(
        self, samples: Samples, capture: Capture, start: float, interpolator: Interpolator = SHARP
    ) -> list[NDArray[Any]]:
        """One for each prime, or the one at the full rate."""
        if is_full_rate(self._plan):
            (size,) = self._plan.primes
            first = max(capture.start, min(round(start), capture.stop - size))
            return [samples.read(first, first + size)]
        low, high = math.floor(start) - MARGIN, math.ceil(start + self._length) + MARGIN
        reach = max(low, capture.start), min(high, capture.stop)
        return gather_blocks(samples, reach, start, self._length, self._plan.primes, interpolator)

    def _reach(self, emission: Emission) -> float:
        """How far from 0 Hz it goes, in cycles per sample."""
        return max(-emission.low, emission.high) / self._rate

    def _decode(
        self, start: float, blocks: list[NDArray[Any]], images_of: Interpolator | None
    ) -> Estimate:
        try:
            estimate = self._decoder(images_of).decode_samples(0, blocks).estimate
        except PrimetoneError:
            # The blocks' lengths and kind are right, which leaves only their values.
            raise NotFiniteError(f"from sample {round(start):,} on, {NOT_FINITE}") from None
        # Emulated clocks are perfect, so the decoder's doubts about them do not apply.
        return replace(estimate, note=None) if "clock" in (estimate.note or "") else estimate

    def _decoder(self, images_of: Interpolator | None) -> FrameDecoder:
        if images_of not in self._decoders:
            plan = self._plan
            if images_of:
                widen = 2 * images_of.stop
                plan = replace(plan, band=(widen * plan.band[0], widen * plan.band[1]))
            elif is_full_rate(plan):
                # The block is a whole number of samples, which the frame need not be.
                plan = replace(plan, resolution=self._rate / plan.primes[0])
            self._decoders[images_of] = FrameDecoder(plan, engine_for(plan))
        return self._decoders[images_of]

    def _undo(self, interpolator: Interpolator, estimate: Estimate) -> Estimate:
        """Drop the interpolator's images, and divide out its gain."""
        cycles = estimate.frequencies / self._rate
        amplitudes = estimate.amplitudes / interpolator.gain(cycles)
        bins_inside = (0.5 - abs(cycles)) * self._length
        amplitudes[bins_inside < -0.5] = 0
        at_nyquist = (abs(bins_inside) <= 0.5).nonzero()[0]
        if len(at_nyquist) > 1:
            amplitudes[at_nyquist[bins_inside[at_nyquist].argmin()]] = 0
        elif len(at_nyquist) and self._plan.samples == "real":
            amplitudes[at_nyquist] /= 2  # the tone and its image are one peak
        order = (-amplitudes).argsort()[: np.count_nonzero(amplitudes)]
        estimate = with_tones(replace(estimate, amplitudes=amplitudes), order)
        if not estimate.emissions:
            return estimate
        return with_emissions(
            estimate, [self._restored(interpolator, e) for e in estimate.emissions]
        )

    def _restored(self, interpolator: Interpolator, emission: Emission) -> Emission | None:
        """None for an image."""
        low, high = max(emission.low, self._plan.band[0]), min(emission.high, self._plan.band[1])
        # A real emission at Nyquist joins its image, and only half of the two lies inside.
        if high - low < 0.4 * (emission.high - emission.low):
            return None
        waveform = emission._waveform
        cycles = (waveform.first + waveform.step * np.arange(len(waveform.spectrum))) / self._rate
        gains = np.where(abs(cycles) <= 0.5, interpolator.gain(cycles), np.inf)
        spectrum = (waveform.spectrum / gains).astype(np.complex64)
        before, after = (np.vdot(part, part).real for part in (waveform.spectrum, spectrum))
        if not after:
            return None
        return replace(
            emission,
            frequency=(low + high) / 2,
            low=low,
            high=high,
            level_db=emission.level_db + 10 * math.log10(after / before),
            _waveform=waveform._replace(spectrum=spectrum),
        )


scanner_for = lru_cache(maxsize=16)(FrameScanner)
