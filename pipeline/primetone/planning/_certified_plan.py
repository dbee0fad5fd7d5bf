"""Plans for the certified decoder: whole-number frequencies, coherent nodes, and a proof.

A plan stores only its primes. What they prove, and how many are spare, follows from them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.certified._design import search_steps
from primetone.certified._moduli import cheapest_primes, overlap
from primetone.planning._budget import Row, clock_shift
from primetone.planning._capacity import MAX_PRIME, lines_per_tone, searched_bins
from primetone.planning._checks import check_request
from primetone.planning._plan import Plan, band_bins, default_center, highest_bin
from primetone.planning._planner import NoSavingError

MAX_BLOCKS = 1024
GRID_TOLERANCE = 0.03
"""In bins: a tone further than this from a whole bin is not reported."""
PLANNED_STEPS = 5e7
"""The search that a frame may cost at worst, about a quarter of a second."""
_MOST_STEPS = 2e9
_SHORTEST = 17


def whole_bins(plan: Plan) -> range:
    """The bins that are searched, from the samples' 0 Hz. A real tone has one of each sign."""
    low, high = band_bins(plan)
    top = math.floor(high + 1e-6)
    return range(-top if plan.samples == "real" else math.ceil(low - 1e-6), top + 1)


def planned_lines(plan: Plan) -> int:
    return (plan.tones + (plan.pilot is not None)) * lines_per_tone(plan)


def blocks_to_prove(primes: Sequence[int], length: int, lines: int) -> int:
    """How many blocks like these recover any `lines` lines; never under three."""
    return max(2 * lines * overlap(primes, length) + 1, 3)


def spare_blocks(plan: Plan) -> int:
    """How many blocks, whichever they are, can be lost. Losing one never raises the overlap."""
    needed = blocks_to_prove(plan.primes, len(whole_bins(plan)), planned_lines(plan))
    return len(plan.primes) - needed


def make_certified_plan(
    *,
    band: tuple[float, float],
    resolution: float,
    tones: int,
    real: bool = False,
    max_rate: float | None = None,
    clock_ppm: float = 0.0,
    pilot: float | None = None,
    name: str = "array",
    center: float | None = None,
    spares: int = 0,
) -> Plan:
    """The primes with the fewest samples that prove `tones` tones after `spares` are lost."""
    request = Plan(
        name=name,
        samples="real" if real else "iq",
        band=band,
        resolution=resolution,
        tones=tones,
        primes=(),
        center=default_center(band, real=real) if center is None else center,
        clock_ppm=clock_ppm,
        pilot=pilot,
        decoder="certified",
    )
    check_request(request)
    if center is None:
        # Tones lie whole bins from the center, so they are then whole multiples of the resolution.
        request = replace(request, center=round(request.center / resolution) * resolution)
    _check_coherence(request)
    if spares < 0:
        raise PrimetoneError(f"--spares must be 0 or more; got {spares}")
    return replace(request, primes=tuple(_choose(request, spares, max_rate)))


def _choose(request: Plan, spares: int, max_rate: float | None) -> list[int]:
    length, lines = len(whole_bins(request)), planned_lines(request)
    if 2 * lines + 1 + spares > MAX_BLOCKS:
        raise PrimetoneError(
            f"certifying {request.tones:,} tones takes at least {2 * lines + 1 + spares:,} blocks, "
            f"and the limit is {MAX_BLOCKS:,}. Ask for fewer --tones or --spares, or drop "
            "--certified"
        )
    options = []
    for most in range(1, length.bit_length() + 1):
        count = 2 * lines * most + 1 + spares
        steps = search_steps(length, most, count, 2 * lines)
        if count > MAX_BLOCKS or (most > 1 and steps > PLANNED_STEPS):
            break
        options.append(cheapest_primes(length, most, count, _SHORTEST))
    fewest, bins = min(map(sum, options)), searched_bins(request)
    if fewest >= bins:
        raise NoSavingError(
            f"certifying {request.tones:,} tones takes {fewest:,} samples a frame, and one "
            f"full-rate sampler only {math.ceil(bins):,}, so a plain FFT is better. To save "
            "samples, ask for a finer --resolution, a wider --band or fewer --tones"
        )
    saving = [primes for primes in options if sum(primes) < bins]
    longest = MAX_PRIME if max_rate is None else max_rate / request.resolution * (1 + 1e-12)
    allowed = [primes for primes in saving if primes[-1] <= min(longest, MAX_PRIME)]
    if not allowed:
        rate = format_frequency(min(primes[-1] for primes in saving) * request.resolution)
        raise PrimetoneError(
            f"certifying {request.tones:,} tones in this band needs sample rates up to {rate}. "
            "Raise --max-rate to that, or ask for a finer --resolution or fewer --tones"
        )
    return min(allowed, key=sum)


def _check_coherence(plan: Plan) -> None:
    if clock_shift(plan) > GRID_TOLERANCE:
        raise PrimetoneError(
            f"a certified plan needs tones on whole bins, and clocks {plan.clock_ppm:g} ppm off "
            f"move them by up to {clock_shift(plan):.3g} bins. Run the nodes and the source from "
            "one reference, or use the default decoder"
        )


def check_certified(plan: Plan) -> None:
    """Refuse a typed plan that the certified decoder could not serve."""
    remedy = "`primetone plan --certified` picks good ones"
    length, count = len(whole_bins(plan)), len(plan.primes)
    _check_coherence(plan)
    if plan.average != 1:
        raise PrimetoneError(
            f"a certified plan decodes each frame alone: remove average; got {plan.average}"
        )
    if plan.emissions:
        raise PrimetoneError(
            "a certified plan proves steady tones alone: remove emissions, or use "
            'decoder = "tones"; got emissions = true'
        )
    least = blocks_to_prove(plan.primes, length, 1)
    if not least <= count <= MAX_BLOCKS:
        raise PrimetoneError(
            f"a certified plan with primes this small needs {least} to {MAX_BLOCKS:,} of them "
            f"({remedy}); got {count:,}"
        )
    most = overlap(plan.primes, length)
    if search_steps(length, most, count, planned_lines(plan)) > _MOST_STEPS:
        raise PrimetoneError(
            f"searching for {plan.tones:,} tones would take too long with primes this small "
            f"({remedy}); got primes from {min(plan.primes)}"
        )


def describe_certified(plan: Plan, nodes: int | None = None) -> list[Row]:
    """What the plan proves and asks for. `nodes` shares the primes out over so many nodes."""
    count, length = len(plan.primes), len(whole_bins(plan))
    spares, step = spare_blocks(plan), format_frequency(plan.resolution)
    highest = highest_bin(plan) * plan.resolution
    # A twentieth of a radian is where the decoder stops counting a block as agreeing.
    skew = 0.05 / (2 * math.pi * highest)
    return [
        (
            "Guarantee",
            f"any {plan.tones:,} tones are found, with amplitude and phase, wherever they fall "
            f"(overlap {overlap(plan.primes, length)}: two lines collide in at most that many of "
            f"{count} blocks)",
        ),
        (
            "Spare blocks",
            f"any {spares} may be lost" if spares else "none; --spares N adds some",
        ),
        ("Tones must be", f"whole multiples of {step} from {format_frequency(plan.center)}"),
        (
            "Nodes must share",
            f"one clock with the source, and start each frame within {skew * 1e9:.3g} ns of one "
            "another. Smaller errors that show above the noise still void the guarantee",
        ),
        *([] if nodes is None else _node_rows(plan, nodes)),
    ]


def _node_rows(plan: Plan, nodes: int) -> list[Row]:
    if not 1 <= nodes <= len(plan.primes):
        raise PrimetoneError(
            f"--nodes must be from 1 to {len(plan.primes)}, the number of primes; got {nodes}"
        )
    return [
        (f"Node {node + 1}", " ".join(f"--prime={prime}" for prime in plan.primes[node::nodes]))
        for node in range(nodes)
    ]
