"""The public decoder, and the choice of engine for a plan."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding._engine import Engine, Spectrum
from primetone.decoding._estimate import Estimate
from primetone.planning._plan import Plan

_FRAMES_KEPT = 64  # bounds the memory that unfinished frames can take


def engine_for(plan: Plan) -> Engine:
    """A plan with a single block length stands for one block at the full rate."""
    if plan.decoder == "certified":
        from primetone.decoding.certified._certified_engine import CertifiedEngine

        return CertifiedEngine(plan)
    if len(plan.primes) == 1:
        from primetone.decoding._full_rate import FullRateEngine

        return FullRateEngine(plan)
    from primetone.decoding.tones._tones_engine import TonesEngine

    return TonesEngine(plan)


class Decoder:
    """Recovers tones from the blocks of one array.

    A block is one node's samples of one frame; its length says which node. Integer samples are
    scaled to full scale 1. If the plan has `clock_ppm`, `pilot` or `average`, the decoder learns
    from each frame, so give it frames in order.
    """

    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise PrimetoneError(f"Decoder takes a plan from load_plan(path); got {plan!r}")
        self._engine = engine_for(plan)
        self._expected = len(plan.primes)
        self._frames: dict[int, tuple[dict[int, Spectrum], Estimate]] = {}

    def decode(self, blocks: Iterable[ArrayLike]) -> Estimate:
        """Decode the blocks of one frame, given in any order. Some may be missing."""
        spectra = [self._engine.transform(_full_scale(block)) for block in blocks]
        if len({spectrum.prime for spectrum in spectra}) < len(spectra):
            primes = [spectrum.prime for spectrum in spectra]
            raise PrimetoneError(
                f"a frame has one block for each prime; got lengths {sorted(primes)}. "
                "Decode one frame at a time"
            )
        return self._engine.solve(spectra, final=True)

    def add(self, frame: int, samples: ArrayLike) -> Estimate:
        """Take in one block, and return the best estimate of its frame so far.

        Frames may interleave; the 64 most recently added to are kept. A block that a frame
        already has changes nothing.
        """
        frame = operator.index(frame)
        # A copy, since the caller may fill the same array with its next block.
        spectrum = self._engine.transform(np.array(_full_scale(samples)))
        spectra, estimate = self._frames.pop(frame, ({}, None))
        if estimate is None or spectrum.prime not in spectra:
            spectra[spectrum.prime] = spectrum
            final = len(spectra) == self._expected
            estimate = self._engine.solve(list(spectra.values()), final=final)
        self._frames[frame] = spectra, estimate
        if len(self._frames) > _FRAMES_KEPT:
            del self._frames[next(iter(self._frames))]
        return estimate


def _full_scale(block: ArrayLike) -> NDArray[Any]:
    samples = np.asarray(block)
    if samples.dtype.kind not in "iu":
        return samples
    half = 2.0 ** (8 * samples.dtype.itemsize - 1)
    return np.asarray(samples / half - (samples.dtype.kind == "u"))
