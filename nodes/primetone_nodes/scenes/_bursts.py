"""When an emitter is on, and what it adds to a block."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone_nodes.scenes._emitters import Emitter
from primetone_nodes.scenes._modulations import Times
from primetone_nodes.scenes._values import exact


class Burst(NamedTuple):
    """As it is seen from the time `now`."""

    emitter: Emitter
    now: Fraction
    began: Fraction
    """When its first symbol starts."""
    begin: float
    """With `end`, in seconds from `now`."""
    end: float

    def describe(self, frame_start: Fraction, frame: Fraction) -> dict[str, Any]:
        emitter = self.emitter
        return {
            "kind": emitter.kind,
            "frequency": float(emitter.frequency),
            "width": emitter.modulation.width,
            "start": float(frame_start) + max(self.begin, 0),
            "stop": float(frame_start) + min(self.end, float(frame)),
            "level_db": 20 * math.log10(emitter.amplitude),
        }


def bursts_between(
    emitter: Emitter, duration: Fraction | None, now: Fraction, span: Fraction
) -> Iterator[Burst]:
    """Those that are on within `span` seconds of `now`. Each repeat of a scene starts afresh."""
    length, every, start = emitter.length, emitter.every, emitter.start or Fraction(0)
    if not (length or start or emitter.stop):
        yield Burst(emitter, now, Fraction(0), -math.inf, math.inf)
        return
    repeats = range(now // duration, (now + span) // duration + 1) if duration else range(1)
    for repeat in repeats:
        first, last = start, now + 2 * span
        if duration:
            first += repeat * duration
            last = repeat * duration + min(emitter.stop or duration, duration)
        counts = range(1)
        if every:
            earliest = (now - first) // every
            counts = range(
                max(earliest, 0) if duration else earliest, (now + span - first) // every + 1
            )
        for count in counts:
            began = first + count * (every or 0)
            end = min(began + length, last) if length else last
            if max(began, now) < min(end, now + span):
                yield Burst(emitter, now, began, float(began - now), float(end - now))


def add_bursts(
    block: NDArray[np.complex128],
    bursts: Iterable[Burst],
    center: Fraction,
    interval: Fraction,
    jitter: NDArray[np.float64] | None,
) -> None:
    """Sample `n` of the block is taken `n * interval` seconds after the bursts' `now`."""
    for emitter, now, began, begin, end in bursts:
        step = float(interval)
        low = math.ceil(max(begin, 0) / step - 1e-9)
        index = np.arange(low, min(math.ceil(min(end / step - 1e-9, len(block))), len(block)))
        if len(index) == 0:
            continue
        errors = 0.0 if jitter is None else jitter[index]
        offset, rate = emitter.frequency - center, emitter.modulation.rate
        turns = float(offset * now % 1) + float(offset * interval % 1) * index
        turns += float(offset) * errors
        whole, part = divmod((now - began) * exact(rate), 1)
        seed = (*emitter.seed, began.numerator % 2**64, began.denominator)
        times = Times(whole, float(part) + rate * (step * index + errors), seed)
        carrier = np.exp(2j * np.pi * (turns - np.rint(turns)))
        block[index] += emitter.amplitude * emitter.modulation.envelope(times) * carrier
