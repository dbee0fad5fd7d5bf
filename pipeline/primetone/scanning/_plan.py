"""A scan's resolution and primes, from the user's flags and the recording's size."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.planning._planner import NoSavingError, make_plan
from primetone.recordings._recording import Capture
from primetone.recordings._sampler import capture_frames

SHORTEST_FRAME = 16
LONGEST_FULL_RATE = 1 << 20
"""Samples in a frame. Twice as many take over 400 MB to decode whole."""
# A default frame lasts a second, within these many samples: shorter ones resolve little, and few
# real carriers hold still for a longer one.
_FEWEST_SAMPLES, _MOST_SAMPLES = 1 << 11, 1 << 17
_SHORTEST_DEFAULT = 64
_GOOD_COVER = 0.9


@dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """The user's flags; None leaves the choice to the scan."""

    resolution: float | None = None
    tones: int | None = None
    nodes: int | None = None
    max_rate: float | None = None
    emissions: bool = True
    verify: bool = False


def is_full_rate(plan: Plan) -> bool:
    return len(plan.primes) == 1


def full_rate(plan: Plan, rate: float) -> Plan:
    return replace(plan, primes=(math.ceil(rate / plan.resolution - 0.5),))


@lru_cache(maxsize=64)
def plan_for(
    rate: float,
    iq: bool,
    center: float,
    resolution: float,
    tones: int,
    nodes: int | None,
    max_rate: float | None,
    emissions: bool,
) -> Plan:
    """What `primetone plan` gives for the whole band, or else one full-rate block.

    The plan is about 0 Hz: `tuned` moves it to a capture's centre.
    """
    if max_rate is not None and max_rate <= 0:
        raise PrimetoneError(f"--max-rate must be above 0; got {max_rate:g}")
    band = (-rate / 2 if iq else 0.0, rate / 2)
    shift = center if iq else 0.0
    try:
        primes = make_plan(
            band=(shift + band[0], shift + band[1]),
            resolution=resolution,
            tones=tones,
            real=not iq,
            nodes=nodes,
            max_rate=max_rate,
        ).primes
    except NoSavingError:
        primes = (math.ceil(rate / resolution - 0.5),)
    return Plan(
        name="scan",
        samples="iq" if iq else "real",
        band=band,
        resolution=resolution,
        tones=tones,
        primes=primes,
        center=0.0,
        emissions=emissions,
    )


def tuned(plan: Plan, center: float | None) -> Plan:
    """A plan about 0 Hz, moved to `center`."""
    if not center:
        return plan
    return replace(plan, band=(center + plan.band[0], center + plan.band[1]), center=center)


def check_resolution(resolution: float, rate: float, captures: Sequence[Capture]) -> None:
    if not 0 < resolution <= rate / SHORTEST_FRAME:
        raise PrimetoneError(
            f"the resolution must be above 0 and at most {format_frequency(rate / SHORTEST_FRAME)}"
            f", so that a frame holds {SHORTEST_FRAME} samples; got {format_frequency(resolution)}"
        )
    if not any(capture_frames(capture, rate / resolution) for capture in captures):
        longest = _longest(captures)
        fitting = _round_up(rate / longest * (1 if len(captures) == 1 else 2))
        raise PrimetoneError(
            f"a resolution of {format_frequency(resolution)} needs frames of {1 / resolution:.6g} "
            f"s, and none fits in {longest:,} unbroken samples ({longest / rate:.6g} s). "
            f"Ask for {format_frequency(fitting)} or coarser, or leave the resolution out"
        )


def default_resolution(rate: float, captures: Sequence[Capture]) -> float:
    """A round resolution whose frames cover nearly all of the recording."""
    longest = _longest(captures)
    if longest < SHORTEST_FRAME:
        raise PrimetoneError(
            f"a scan needs at least {SHORTEST_FRAME} unbroken samples; got {longest}"
        )
    usual = next(round_numbers(min(max(1.0, rate / _MOST_SAMPLES), rate / _FEWEST_SAMPLES / 2.5)))
    if _cover(captures, rate / usual) >= _GOOD_COVER:
        return usual
    if len(captures) == 1 and captures[0].start == 0:
        return resolution_for(math.ceil(longest * usual / rate), rate, longest)
    tried: list[tuple[float, float]] = []
    for resolution in round_numbers(usual):
        cover = _cover(captures, rate / resolution)
        if rate / resolution < (_SHORTEST_DEFAULT if tried else SHORTEST_FRAME):
            break
        if cover >= _GOOD_COVER:
            return resolution
        if cover:
            tried.append((cover, -resolution))
    return -max(tried)[1] if tried else rate / SHORTEST_FRAME


def resolution_for(frames: float, rate: float, count: int) -> float:
    """The resolution at which `count` samples make this many frames."""
    return min(_round_up(frames * rate / count), rate / SHORTEST_FRAME)


def _longest(captures: Sequence[Capture]) -> int:
    return max((capture.stop - capture.start for capture in captures), default=0)


def _cover(captures: Sequence[Capture], length: float) -> float:
    """The share of samples in frames, halved if a capture of some size is left out."""
    sizes = [capture.stop - capture.start for capture in captures]
    counts = [len(capture_frames(capture, length)) for capture in captures]
    sizeable = max(sizes) / 50
    left_out = any(size > sizeable and not n for size, n in zip(sizes, counts, strict=True))
    return sum(counts) * length / sum(sizes) / (2 if left_out else 1)


def round_numbers(least: float) -> Iterator[float]:
    """1, 2 and 5 times the powers of ten, from `least` up."""
    exponent = math.floor(math.log10(least))
    while True:
        numbers = (float(f"{digit}e{exponent}") for digit in (1, 2, 5))
        yield from (number for number in numbers if number >= least)
        exponent += 1


def _round_up(hertz: float) -> float:
    """To three digits, so that a user can type it again."""
    exponent = math.floor(math.log10(hertz)) - 2
    return float(f"{math.ceil(hertz / 10.0**exponent * (1 - 1e-12))}e{exponent}")
