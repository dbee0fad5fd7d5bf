"""What every kind of source boils down to: frames of blocks, one block for each prime."""

import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._command import tell
from primetone.base._datatypes import Datatype
from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._sampler import FLAT_BAND, sample_block
from primetone_nodes._clock import Reading
from primetone_nodes.scenes._values import exact

MAX_FRAME_SAMPLES = 1 << 27
_PRIME_RATE_TOLERANCE = 1e-3
"""A clock divider misses by less. A rate further off is taken for a full rate."""


class Frame(NamedTuple):
    number: int
    blocks: list[NDArray[Any]]
    live: bool = False
    """A live frame cannot wait for room in the queue."""
    spoiled: int = 0
    """How many frames just before this one were lost."""
    dated: Reading | None = None
    """The clock that a live frame was numbered by."""


@dataclass(frozen=True)
class Feed:
    frames: Generator[Frame, None, None]
    datatype: Datatype | None = None
    """What blocks are sent as; None for floats of their own precision."""
    rate: float | None = None
    """The blocks' true samples/s, where it is not the plan's."""
    truth: Callable[[int], list[tuple[float, float]]] | None = None
    """Scenes only: the frequency and amplitude of each tone in a frame."""
    true_emissions: Callable[[int], list[dict[str, Any]]] | None = None


class Sampler:
    """Takes a node's blocks from samples at its prime rate, or at a full rate."""

    def __init__(
        self, plan: Plan, primes: tuple[int, ...], rate: float, center: float | None
    ) -> None:
        self._primes = primes
        self.length = rate / plan.resolution
        """Samples from one frame to the next."""
        mismatch = abs(self.length / primes[0] - 1)
        self.direct = len(primes) == 1 and mismatch < _PRIME_RATE_TOLERANCE
        self.true_rate = rate if self.direct and mismatch > 1e-12 else None
        if self.direct and self.true_rate is None:
            self.length = primes[0]
        self.needed = primes[0] if self.direct else self.length
        """Samples that one frame takes."""
        center = plan.center if center is None else center
        if plan.samples == "real" and center != plan.center:
            raise PrimetoneError(
                f"real samples cannot be retuned from {format_frequency(center)} to the plan's "
                f"{format_frequency(plan.center)}. Set `center` in the plan instead"
            )
        if not self.direct:
            _check_full_rate(plan, primes, rate, center)
        self._shift = (exact(center) - exact(plan.center)) / exact(plan.resolution)

    def blocks(self, frame: int, samples: NDArray[Any], start: float) -> list[NDArray[Any]]:
        """The blocks of the frame that begins at `samples[start]`."""
        if self.direct:
            first = min(max(round(start), 0), len(samples) - self._primes[0])
            blocks = [samples[first : first + self._primes[0]]]
        else:
            blocks = [sample_block(samples, start, self.length, p) for p in self._primes]
        return [self._retuned(block, frame) for block in blocks] if self._shift else blocks

    def _retuned(self, block: NDArray[Any], frame: int) -> NDArray[Any]:
        """Mixing commutes with sampling, so only the few samples taken need it."""
        count = Fraction(self.length if self.direct else len(block))
        turns = float(self._shift * frame % 1) + float(self._shift / count % 1) * np.arange(
            len(block)
        )
        return np.asarray(block * np.exp(2j * np.pi * turns), block.dtype)


def paced(frames: Iterator[Frame], first: int, resolution: float) -> Generator[Frame, None, None]:
    """Hold each frame back until it would have ended, counting from now."""
    start = time.monotonic()
    for frame in frames:
        time.sleep(max(0, start + (frame.number - first + 1) / resolution - time.monotonic()))
        yield frame


def rate_needed(plan: Plan, center: float | None = None) -> float:
    """The lowest full rate whose Nyquist range holds the plan's band."""
    return 2 * max(abs(edge - (plan.center if center is None else center)) for edge in plan.band)


def choose_rate(plan: Plan, center: float | None, offered: tuple[float, ...]) -> float:
    """The first of a device's rates that covers the band with room to interpolate."""
    needed = rate_needed(plan, center) / (2 * FLAT_BAND)
    return next((rate for rate in offered if rate >= needed), max(offered))


def check_kind(plan: Plan, is_complex: bool, source: str) -> None:
    if is_complex != (plan.samples == "iq"):
        remedy = "without --real" if is_complex else "with --real"
        raise PrimetoneError(
            f"{source} gives {'IQ' if is_complex else 'real'} samples, but the plan "
            f"{plan.name!r} is for {'real' if is_complex else 'IQ'} ones. Make the plan {remedy}"
        )


def _check_full_rate(plan: Plan, primes: tuple[int, ...], rate: float, center: float) -> None:
    if rate / plan.resolution > MAX_FRAME_SAMPLES:
        raise PrimetoneError(
            f"a node holds frames of up to {MAX_FRAME_SAMPLES:,} samples; got "
            f"{rate / plan.resolution:,.0f}. Lower the rate, or plan a coarser resolution"
        )
    low, high = center - (rate / 2 if plan.samples == "iq" else 0), center + rate / 2
    held = f"{format_frequency(low)} to {format_frequency(high)}"
    band = " to ".join(map(format_frequency, plan.band))
    if rate < max(primes) * plan.resolution * (1 - _PRIME_RATE_TOLERANCE) or (
        rate < rate_needed(plan, center) and rate <= max(plan.primes) * plan.resolution * 1.01
    ):
        raise PrimetoneError(
            f"{rate:.10g} samples/s is neither the rate of prime {max(primes)} alone "
            f"({max(primes) * plan.resolution:.10g}) nor a full rate for the plan's band "
            f"({rate_needed(plan, center):.10g} or more). Check --rate and --prime"
        )
    if high <= plan.band[0] or low >= plan.band[1]:
        raise PrimetoneError(
            f"the source holds {held}, none of the plan's band, {band}. Check --rate and --center"
        )
    if low > plan.band[0] + plan.resolution or high < plan.band[1] - plan.resolution:
        tell(f"warning: the source holds {held}, only part of the plan's band, {band}")
