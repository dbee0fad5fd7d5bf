"""The blocks that a node would take of a scene.

A frame is a function of the scene, the plan and the frame's number alone, so separate processes
agree. A tone's phase at the start of a frame, and its step from sample to sample, are reduced to
less than a turn in exact fractions; only then do floats come in.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import Datatype, parse_datatype
from primetone.planning._plan import Plan
from primetone_nodes.scenes._bursts import Burst, add_bursts, bursts_between
from primetone_nodes.scenes._scene import Scene, SceneTone
from primetone_nodes.scenes._values import exact


class _Stretch(NamedTuple):
    """A tone on one hop of one repeat. Times are seconds from the node's first sample."""

    amplitude: float
    offset: Fraction
    """Hz from the plan's centre, at time 0."""
    turns: float
    """The phase at time 0."""
    drift: float = 0.0
    begin: float = -math.inf
    end: float = math.inf


class Simulator:
    def __init__(self, scene: Scene, plan: Plan) -> None:
        self._scene = scene
        self._plan = plan
        self._center = exact(plan.center)
        self._period = 1 / exact(plan.resolution)

    @property
    def datatype(self) -> Datatype:
        """The smallest that holds the converter's samples."""
        bits = self._scene.converter.bits
        if bits is None:
            number = "f64" if self._plan._coherent else "f32"
        else:
            number = f"i{next(size for size in (8, 16, 32) if size >= bits)}"
        return parse_datatype(f"{'c' if self._plan.samples == 'iq' else 'r'}{number}_le")

    def blocks(self, frame: int, primes: tuple[int, ...]) -> list[NDArray[Any]]:
        """A block for each prime, all from one clock and one first instant."""
        converter, start = self._scene.converter, frame * self._period
        minutes = float(start % self._scene.duration) / 60 if self._scene.duration else 0.0
        span = self._period / (
            1 + exact(converter.clock_ppm + converter.clock_drift * minutes) / 10**6
        )
        now = start + exact(converter.skew)
        stretches, bursts = list(self._stretches(now, span)), self._bursts(now, span)
        return [self._block(frame, prime, span / prime, stretches, bursts) for prime in primes]

    def truth(self, frame: int) -> list[tuple[float, float]]:
        """The frequency and amplitude of each tone in the middle of a frame, strongest first."""
        middle = (frame + Fraction(1, 2)) * self._period
        tones = [
            (float(self._center + stretch.offset), stretch.amplitude)
            for stretch in self._stretches(middle, Fraction(0))
            if stretch.begin <= 0 < stretch.end
        ]
        return sorted(tones, key=lambda tone: -tone[1])

    def true_emissions(self, frame: int) -> list[dict[str, Any]]:
        """Each burst in a frame, with its times cut to the frame and on the reports' clock."""
        start = frame * self._period
        return [burst.describe(start, self._period) for burst in self._bursts(start, self._period)]

    def _bursts(self, now: Fraction, span: Fraction) -> list[Burst]:
        emitters, duration = self._scene.emitters, self._scene.duration
        return [burst for one in emitters for burst in bursts_between(one, duration, now, span)]

    def _stretches(self, now: Fraction, span: Fraction) -> Iterator[_Stretch]:
        for tone in self._scene.tones:
            if tone.steady:
                yield self._stretch(tone, tone.frequencies[0], now, Fraction(0))
                continue
            for began, end in self._appearances(tone, now, now + span):
                dwell = tone.dwell or end - began
                first = max(0, (now - began) // dwell)
                for hop in range(first, (min(end, now + span) - began) // dwell + 1):
                    low, high = began + hop * dwell, min(began + (hop + 1) * dwell, end)
                    if low < high:
                        frequency = tone.frequencies[hop % len(tone.frequencies)]
                        stretch = self._stretch(tone, frequency, now, now - began)
                        yield stretch._replace(begin=float(low - now), end=float(high - now))

    def _appearances(
        self, tone: SceneTone, low: Fraction, high: Fraction
    ) -> Iterator[tuple[Fraction, Fraction]]:
        """When the tone starts and stops, in each repeat of the scene between two times."""
        duration = self._scene.duration
        if duration is None:
            yield Fraction(0), high + self._period
            return
        for repeat in range(low // duration, high // duration + 1):
            origin = repeat * duration
            end = origin + min(tone.stop or duration, duration)
            if end > low:
                yield origin + (tone.start or 0), end

    def _stretch(
        self, tone: SceneTone, frequency: Fraction, now: Fraction, age: Fraction
    ) -> _Stretch:
        offset = frequency - self._center
        turns = offset * now
        if tone.drift:
            turns += tone.drift * age * age / 2
            offset += tone.drift * age
        phase = float(turns % 1) + tone.phase / math.tau
        return _Stretch(tone.amplitude, offset, phase, float(tone.drift))

    def _block(
        self,
        frame: int,
        prime: int,
        interval: Fraction,
        stretches: list[_Stretch],
        bursts: list[Burst],
    ) -> NDArray[Any]:
        converter = self._scene.converter
        chance = np.random.default_rng([self._scene.seed, 2, prime, frame % 2**64])
        jitter = chance.normal(0, converter.jitter, prime) if converter.jitter else None
        block = _sum_tones(stretches, prime, interval, jitter)
        add_bursts(block, bursts, self._center, interval, jitter)
        parts = block.view(np.float64) if self._plan.samples == "iq" else block.real.copy()
        if converter.noise_db is not None:
            power = 10 ** (converter.noise_db / 10) * prime / len(parts)
            parts += chance.normal(0, math.sqrt(power), len(parts))
        parts *= 10 ** (converter.gain_db / 20)
        if converter.bits is not None:
            # Overload is left to the datatype, whose limit the aggregator knows as clipping.
            steps = 2.0 ** (converter.bits - 1)
            parts[:] = np.rint(parts * steps) / steps
        return block if self._plan.samples == "iq" else parts


def _sum_tones(
    stretches: list[_Stretch], count: int, interval: Fraction, jitter: NDArray[np.float64] | None
) -> NDArray[np.complex128]:
    index = np.arange(count)
    times = index * float(interval)
    block = np.zeros(count, np.complex128)
    plain = []
    for stretch in stretches:
        step = float(stretch.offset * interval % 1)
        low, high = np.searchsorted(times, (stretch.begin, stretch.end))
        if high - low == count and not stretch.drift and jitter is None:
            plain.append((stretch.amplitude, stretch.turns, step))
            continue
        turns = stretch.turns + step * index[low:high] + stretch.drift / 2 * times[low:high] ** 2
        if jitter is not None:
            turns += (float(stretch.offset) + stretch.drift * times[low:high]) * jitter[low:high]
        block[low:high] += stretch.amplitude * _phasors(turns)
    if plain:
        # Sample a * side + b is a coarse phasor times a fine one: 2 sqrt(n) exponentials, not n.
        amplitudes, phases, steps = np.array(plain).T
        side = math.isqrt(count) + 1
        coarse = amplitudes * _phasors(phases + np.outer(np.arange(side) * side, steps))
        fine = _phasors(np.outer(np.arange(side), steps))
        block += np.einsum("ak,bk->ab", coarse, fine).reshape(-1)[:count]
    return block


def _phasors(turns: NDArray[Any]) -> Any:
    return np.exp(2j * np.pi * (turns - np.rint(turns)))
