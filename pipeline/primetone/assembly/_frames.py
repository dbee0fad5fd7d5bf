"""One array's blocks to reports: the part of frame assembly that live, replay and scan share."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.assembly._converting import Converter, compiled_scaling, converter_for
from primetone.assembly._extremes import Extremes, extremes_of
from primetone.assembly._flaws import Held, find_flaws, measure
from primetone.assembly._report import UNDECODABLE, Arrival, Report
from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.decoding._decoder import engine_for
from primetone.decoding._engine import Engine, Learner
from primetone.decoding._estimate import no_tones
from primetone.jit._binding import named
from primetone.planning._plan import MAX_RATE_ERROR, Plan, frame_rate
from primetone.protocol._wire import Block, Refusal

_PRIME = attrgetter("prime")
_RUNS_REMEMBERED = 8
MAX_MAGNITUDE = 1e11
"""The engines have such limits too, but a block may be acknowledged before they see it."""


class FrameKey(NamedTuple):
    array: str
    run: str | None
    frame: int


def key_of(block: Block) -> FrameKey:
    return named(FrameKey, (block.array, block.run, block.frame))


class _Layout(msgspec.Struct, gc=False):
    """How to read the blocks of one datatype and length."""

    prime: int
    convert: Converter
    extremes: Callable[[NDArray[Any]], Extremes]


class FrameDecoder:
    def __init__(
        self, plan: Plan, engine: Engine, new_engine: Callable[[Plan], Engine] = engine_for
    ) -> None:
        """`new_engine` makes another like `engine`."""
        self.plan, self.engine, self._new_engine = plan, engine, new_engine
        self._primes, self._frame_rate = frozenset(plan.primes), frame_rate(plan)
        self._learns = not engine.stateless
        # Loaded now, so that no deadline pays for them.
        extremes_of(np.dtype(np.complex64 if plan.samples == "iq" else np.float32))
        compiled_scaling()
        self._layouts: dict[tuple[str, int], _Layout] = {}
        self._earlier: dict[int, bytes] = {}
        self._run_engines: dict[str, Engine] = {}

    def check_prime(self, prime: int) -> None:
        if prime not in self._primes:
            listed = ", ".join(map(str, self.plan.primes[:12]))
            raise Refusal(
                "wrong_length",
                f"a block of {self.plan.name!r} must hold as many samples as one of its primes "
                f"({listed}{'...' if len(self._primes) > 12 else ''}); got {prime}",
            )

    def take(self, block: Block, *, transform: bool = True) -> Held:
        """Check a block against the plan, raising Refusal. Keeping its samples can be put off."""
        layout = self._layouts.get((block.dtype, len(block.data))) or self._check_layout(block)
        if block.rate is not None:
            _check_rate(block.rate, layout.prime * self.plan.resolution)
        samples = layout.convert(block.data)
        held = measure(block, samples, layout.extremes(samples))
        if block.scale is not None or not held.peak <= MAX_MAGNITUDE:
            _check_magnitude(held.peak, 1.0 if block.scale is None else abs(block.scale))
        if not transform:
            return held
        if block.scale is not None:
            samples = samples * block.scale
        try:
            held.spectrum = self.engine.transform(samples, block.rate)
        except PrimetoneError as error:
            raise Refusal("wrong_plan", str(error)) from None
        return held

    def _check_layout(self, block: Block) -> _Layout:
        plan, datatype, prime = self.plan, parse_datatype(block.dtype), block.prime
        if datatype.is_complex != (plan.samples == "iq"):
            raise Refusal(
                "wrong_plan",
                f"the plan {plan.name!r} has {plan.samples} samples, so 'dtype' must start with "
                f"{'c' if plan.samples == 'iq' else 'r'}; got {datatype.name}",
            )
        self.check_prime(prime)
        extremes = extremes_of(datatype.decode(b"").dtype)
        layout = _Layout(prime, converter_for(datatype, prime), extremes)
        # Only by its proper name, so that a node's spellings cannot fill the table.
        self._layouts[datatype.name, len(block.data)] = layout
        return layout

    def solve(self, key: FrameKey, held: Iterable[Held], *, final: bool = True) -> Report:
        """Never raises: a frame that did would stop every restart and replay of its journal."""
        try:
            return self._solve(key, held, final)
        except Exception as error:
            note = f"{UNDECODABLE} ({error!r:.200})"
            estimate = replace(no_tones(0, len(self._primes)), note=note)
            return Report(*key, key.frame / self._frame_rate, final, estimate)

    def _solve(self, key: FrameKey, held: Iterable[Held], final: bool) -> Report:
        ordered = sorted(held, key=_PRIME)
        flaws = find_flaws(ordered, self._earlier)
        arrivals, spectra, blocks, data = [], [], [], {}
        for one in ordered:
            prime, block = one.prime, one.block
            data[prime], flaw = block.data, flaws.get(prime)
            arrivals.append(Arrival(prime, block.node, one.clipped, flaw))
            if flaw is None:
                spectra.append(one.spectrum or self.take(block).spectrum)
                blocks.append(block)
        if final:
            self._earlier = data
        return self._report(key, final, tuple(spectra), tuple(arrivals), tuple(blocks))

    def follow(self, held: Iterable[Held]) -> None:
        """Take these as the frame before the next one, which a stuck block would repeat."""
        self._earlier = {one.prime: one.block.data for one in held}

    def recall(self, frames: Iterable[tuple[FrameKey, list[Block], bytes]]) -> None:
        """Know again what the last run knew, from its last frames and what each had taught it."""
        for key, blocks, learned in frames:
            held = []
            for block in blocks:
                with suppress(Refusal):
                    held.append(self.take(block, transform=False))
            if self.plan.average > 1:
                self.solve(key, held)
            self.follow(held)
            if self._learns:
                cast("Learner", self._engine_of(key.run)).recall(learned)

    def decode_samples(self, frame: int, blocks: Iterable[NDArray[Any]]) -> Report:
        """A whole frame from emulated samplers, which can neither clip nor stick."""
        spectra = [self.engine.transform(samples) for samples in sorted(blocks, key=len)]
        return self._report(FrameKey(self.plan.name, None, frame), True, tuple(spectra), (), ())

    def _report(
        self,
        key: FrameKey,
        final: bool,
        spectra: tuple[Any, ...],
        arrivals: tuple[Arrival, ...],
        blocks: tuple[Block, ...],
    ) -> Report:
        (array, run, frame), learned = key, b""
        engine = self._engine_of(run) if self._learns else self.engine
        estimate = engine.solve(spectra, final=final)
        if final and self._learns:
            learned = cast("Learner", engine).learned()
        time = frame / self._frame_rate
        return Report(
            array, run, frame, time, final, estimate, spectra, arrivals, blocks, False, learned
        )

    def _engine_of(self, run: str | None) -> Engine:
        """Clocks and averages that were learned in one run must not reach another."""
        if run is None:
            return self.engine
        engines = self._run_engines
        engines[run] = engine = engines.pop(run, None) or self._new_engine(self.plan)
        if len(engines) > _RUNS_REMEMBERED:
            del engines[next(iter(engines))]
        return engine


def _check_rate(rate: float, nominal: float) -> None:
    if abs(rate / nominal - 1) > MAX_RATE_ERROR:
        raise Refusal(
            "wrong_plan",
            f"'rate' must be within {MAX_RATE_ERROR:.0%} of prime * resolution, "
            f"{nominal:.9g}; got {rate:.9g}. Give the node the aggregator's plan",
        )


def _check_magnitude(peak: float, scale: float) -> None:
    if not math.isfinite(peak):
        raise Refusal("non_finite", "every sample must be finite; got NaN or infinity")
    if not (peak <= MAX_MAGNITUDE and scale <= MAX_MAGNITUDE and peak * scale <= MAX_MAGNITUDE):
        raise Refusal(
            "non_finite",
            f"samples and 'scale' must be at most {MAX_MAGNITUDE:g}; got "
            f"{max(peak, scale, peak * scale):.3g}. Check 'dtype' and its byte order",
        )
