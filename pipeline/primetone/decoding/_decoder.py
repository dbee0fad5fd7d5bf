"""The public decoder, and the choice of engine for a plan."""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding._engine import Engine, Learner, Spectrum
from primetone.decoding._estimate import Estimate
from primetone.planning._plan import Plan

_FRAMES_KEPT = 64  # bounds the memory that unfinished frames can take
_PICKLE_VERSION = 1


class _Added(NamedTuple):
    """A frame that `add` has seen."""

    samples: list[NDArray[Any]]
    spectra: dict[int, Spectrum]
    estimate: Estimate


def engine_for(plan: Plan, *, regions_only: bool = False) -> Engine:
    """A plan with a single block length stands for one block at the full rate.

    With `regions_only`, each region of the band is one emission. That is all that subtracting them
    needs, and halves the time of a busy frame.
    """
    if plan.decoder == "certified":
        from primetone.decoding.certified._certified_engine import CertifiedEngine

        return CertifiedEngine(plan)
    from primetone.decoding._full_rate import FullRateEngine
    from primetone.decoding.tones._tones_engine import TonesEngine

    tones = FullRateEngine(plan) if len(plan.primes) == 1 else TonesEngine(plan)
    if not plan.emissions or plan.one_board:  # one board's blocks are not of the same moment
        return tones
    from primetone.decoding.emissions._engine import EmissionsEngine

    return EmissionsEngine(plan, tones, regions_only=regions_only)


class Decoder:
    """Recovers tones from the blocks of one array.

    A block is one node's samples of one frame; its length says which node. Integers of up to
    32 bits are scaled to full scale 1. If the plan has `clock_ppm`, `pilot` or `average`, the
    decoder learns from each frame, so give it frames in order. A pickle keeps what it has learned.
    """

    def __init__(self, plan: Plan) -> None:
        if not isinstance(plan, Plan):
            raise PrimetoneError(f"Decoder takes a plan from load_plan(path); got {plan!r}")
        self._plan, self._engine = plan, engine_for(plan)
        self._frames: dict[int, _Added] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, so that a pickle outlives changes to the engines."""
        frames = {number: (one.samples, one.estimate) for number, one in self._frames.items()}
        state = {"version": _PICKLE_VERSION, "plan": self._plan, "frames": frames}
        if not self._engine.stateless:
            learner = cast(Learner, self._engine)
            state["clocks"] = learner.learned()
            state["averaged"] = {prime: list(powers) for prime, powers in learner.averaged.items()}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _PICKLE_VERSION:
            raise PrimetoneError(
                "this Decoder was pickled by a newer primetone. Upgrade to load it"
            )
        Decoder.__init__(self, state["plan"])
        for number, (samples, estimate) in state["frames"].items():
            spectra = {len(block): self._engine.transform(block) for block in samples}
            self._frames[number] = _Added(list(samples), spectra, estimate)
        if not self._engine.stateless:
            learner = cast(Learner, self._engine)
            learner.recall(state["clocks"])
            for prime, powers in state["averaged"].items():
                learner.averaged[prime].extend(powers)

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
        block = np.array(_full_scale(samples))
        spectrum = self._engine.transform(block)
        spectrum.check()
        blocks, spectra, estimate = self._frames.pop(frame, ([], {}, None))
        if estimate is None or spectrum.prime not in spectra:
            blocks.append(block)
            spectra[spectrum.prime] = spectrum
            final = len(spectra) == len(self._plan.primes)
            estimate = self._engine.solve(list(spectra.values()), final=final)
        self._frames[frame] = _Added(blocks, spectra, estimate)
        if len(self._frames) > _FRAMES_KEPT:
            del self._frames[next(iter(self._frames))]
        return estimate


def _full_scale(block: ArrayLike) -> NDArray[Any]:
    samples = np.asarray(block)
    if samples.dtype.kind not in "iu":
        return samples
    if samples.itemsize > 4:  # no converter is this wide: they are counts, as in a list of ints
        return samples.astype(np.float64)
    half = 2.0 ** (8 * samples.dtype.itemsize - 1)
    return np.asarray(samples / half - (samples.dtype.kind == "u"))
