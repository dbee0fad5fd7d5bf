"""One frame of a recording, sampled slowly and decoded.

- The blocks are those that nodes playing the recording would send, and the decoder is theirs.
- Interpolation gives a tone near Nyquist an image just outside the band. Where that matters the
  decoder searches a wider band, so that it can account for the images, and they are then dropped.
- Reading dominates the cost of a long frame, so it is first tried with the short interpolator.
  That answer stands only if it explains the frame.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.assembly._frames import FrameDecoder
from primetone.base._errors import PrimetoneError
from primetone.decoding._decoder import engine_for
from primetone.decoding._estimate import Estimate
from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Samples
from primetone.recordings._sampler import (
    FLAT_BAND,
    SHARP,
    SHORT,
    Interpolator,
    frame_reach,
    whole_frame,
)
from primetone.recordings._sampler_compiled import gather_blocks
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

    def estimate(self, samples: Samples, capture: Capture, frame: int) -> Estimate:
        if is_full_rate(self._plan):
            block = samples.read(*whole_frame(capture, frame, self._length))
            estimate = self._decode(frame, [block], None)
        else:
            estimate = self._sample_slowly(samples, capture, frame)
        if capture.center:
            return replace(estimate, frequencies=estimate.frequencies + capture.center)
        return estimate

    def _sample_slowly(self, samples: Samples, capture: Capture, frame: int) -> Estimate:
        reach = frame_reach(capture, frame, self._length)
        where = samples, reach, frame * self._length, self._length, self._plan.primes
        if self._length >= LONG_FRAME:
            blocks = gather_blocks(*where, SHORT)
            estimate = self._decode(frame, blocks, SHORT)
            if estimate.status == "ok":
                return self._undo(SHORT, estimate)
        blocks = gather_blocks(*where, SHARP)
        estimate = self._decode(frame, blocks, None)
        if not (abs(estimate.frequencies) > FLAT_BAND * self._rate).any():
            return estimate
        if estimate.status != "ok":
            wider = self._decode(frame, blocks, SHARP)
            estimate = wider if wider.status == "ok" else estimate
        return self._undo(SHARP, estimate)

    def _decode(
        self, frame: int, blocks: list[NDArray[Any]], images_of: Interpolator | None
    ) -> Estimate:
        decoder = self._decoder(images_of)
        try:
            estimate = decoder.decode_samples(frame, blocks).estimate
        except PrimetoneError:
            # The blocks' lengths and kind are right, which leaves only their values.
            raise NotFiniteError(f"in frame {frame}, {NOT_FINITE}") from None
        # The decoder's notes are about clocks, and emulated ones are perfect.
        return replace(estimate, note=None) if estimate.note else estimate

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
        return replace(
            estimate,
            frequencies=estimate.frequencies[order],
            amplitudes=amplitudes[order],
            snr_db=estimate.snr_db[order],
            votes=estimate.votes[order],
        )


scanner_for = lru_cache(maxsize=16)(FrameScanner)
