"""Choosing primes for the tones decoder. The same request always gives the same plan."""

import math
import random
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from primetone.base._errors import PrimetoneError
from primetone.base._primes import primes_up_to
from primetone.base._units import format_frequency
from primetone.planning._capacity import (
    MAX_PAIR_CANDIDATES,
    MAX_PRIME,
    MAX_PRIMES,
    OCCUPIED_SHARE,
    WIDEST_SHARE,
    blocks_needed,
    lines_per_tone,
    searched_bins,
    typical_lines,
    widest_spacing,
)
from primetone.planning._checks import check_request
from primetone.planning._overlap import exact_overlap
from primetone.planning._plan import Plan, default_center

DEFAULT_NODES = 7
_MOST_DEFAULT_NODES = 15
# Block length for each line it holds: roomy, tight, and so full that main lobes cannot fit.
_ROOMY, _TIGHT, _FULL = 80, 24, 4
_SHORTEST_DEFAULT, _SHORTEST = 128, 32
_SPREAD = 0.75
"""Primes lie between this share of the longest block and the longest."""
_SEARCH_WORK = 20_000


class NoSavingError(PrimetoneError):
    """The nodes together would take as many samples as one full-rate sampler."""


def make_plan(
    *,
    band: tuple[float, float],
    resolution: float,
    tones: int,
    real: bool = False,
    nodes: int | None = None,
    max_rate: float | None = None,
    clock_ppm: float = 0.0,
    pilot: float | None = None,
    name: str = "array",
    center: float | None = None,
    emissions: bool = False,
    occupied: float | None = None,
    one_board: bool = False,
) -> Plan:
    """Plan an array, or raise an error that says what to change.

    `occupied` is the Hz that emissions fill at once.
    """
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
        emissions=emissions,
        one_board=one_board,
    )
    check_request(request)
    if nodes is not None and not 3 <= nodes <= MAX_PRIMES:
        raise PrimetoneError(
            f"--nodes must be from 3 to {MAX_PRIMES}: two blocks name a tone and a third "
            f"checks it; got {nodes}"
        )
    roomy = 0 if occupied is None else _block_for_emissions(request, occupied, nodes, max_rate)
    count, longest = _size(request, nodes, max_rate, roomy)
    return replace(request, primes=_spread_primes(count, longest, widest_spacing(request)))


def _block_for_emissions(
    request: Plan, occupied: float, nodes: int | None, max_rate: float | None
) -> int:
    """The longest block. If the rate allows, one emission may fill all that is occupied."""
    width = request.band[1] - request.band[0]
    if not 0 < occupied <= width:
        raise PrimetoneError(
            f"--occupied must be above 0 Hz and within the band's {format_frequency(width)}; "
            f"got {format_frequency(occupied)}"
        )
    bins = occupied / request.resolution * lines_per_tone(request)
    least = math.ceil(bins / OCCUPIED_SHARE / _SPREAD)
    problem = f"{format_frequency(occupied)} of emissions need"
    if least * (nodes or DEFAULT_NODES) >= searched_bins(request):
        raise NoSavingError(
            f"{problem} nodes that together sample as fast as one full-rate sampler, so a plain "
            "FFT is better. To save samples, ask for a wider --band or less --occupied"
        )
    if least > MAX_PRIME:
        raise PrimetoneError(
            f"{problem} blocks of {least:,} samples, and the most is {MAX_PRIME:,}. "
            "Ask for a coarser --resolution or less --occupied"
        )
    allowed = _allowed_block(request, max_rate)
    if least > allowed:
        raise PrimetoneError(
            f"{problem} faster nodes. Raise --max-rate to "
            f"{format_frequency(least * request.resolution)} or more, or ask for less --occupied"
        )
    saving = searched_bins(request) / (nodes or DEFAULT_NODES)
    return int(min(math.ceil(bins / WIDEST_SHARE / _SPREAD), allowed, saving))


def _allowed_block(request: Plan, max_rate: float | None) -> float:
    if max_rate is None:
        return MAX_PRIME
    return min(max_rate / request.resolution * (1 + 1e-12), MAX_PRIME)


def _size(request: Plan, nodes: int | None, max_rate: float | None, roomy: int) -> tuple[int, int]:
    """The number of nodes and the longest block, which is at least `roomy`."""
    bins, lines = searched_bins(request), request.tones * lines_per_tone(request)
    for count in [nodes] if nodes else range(DEFAULT_NODES, _MOST_DEFAULT_NODES + 1):
        longest = max(_longest_block(request, count, max_rate), roomy)
        typical = [round(longest * (1 + _SPREAD) / 2)] * count
        if typical_lines(typical, bins) >= lines:
            break
    if sum(typical) >= bins:
        raise NoSavingError(
            f"{count} nodes would take about {sum(typical):,} samples a frame, and one full-rate "
            f"sampler only {math.ceil(bins):,}, so a plain FFT is better. To save samples, ask "
            "for a finer --resolution, a wider --band or fewer --tones"
        )
    least = max(
        _SHORTEST,
        _FULL * lines,
        math.sqrt(bins / MAX_PAIR_CANDIDATES) / _SPREAD,
    )
    if longest < least:
        raise PrimetoneError(_too_short(request, longest, math.ceil(least)))
    shortest = [int(longest * _SPREAD)] * count
    if blocks_needed(shortest, bins) > count:
        raise PrimetoneError(
            f"{count} blocks of up to {longest:,} samples cannot name a tone among {bins:,.0f} "
            f"bins. Use --nodes {blocks_needed(shortest * 8, bins) + 2}, a higher --max-rate or "
            "a coarser --resolution"
        )
    return count, longest


def _longest_block(request: Plan, count: int, max_rate: float | None) -> int:
    bins, lines = searched_bins(request), request.tones * lines_per_tone(request)
    # At the square root of the band, two peaks name about one frequency.
    wanted = max(_ROOMY * lines, math.sqrt(bins), 4 * _SHORTEST_DEFAULT)
    # Blocks are padded to a power of two, so samples up to one cost no decoding time.
    padded = 2.0 ** math.ceil(math.log2(0.8 * wanted))
    # Longer blocks fold less noise, so use the rate on offer, within reason.
    longest = padded if max_rate is None else 8 * wanted
    quarter_of_nyquist = bins / 4 / count
    thrifty = max(quarter_of_nyquist, _TIGHT * lines, _SHORTEST_DEFAULT)
    return int(min(longest, thrifty, _allowed_block(request, max_rate)))


def _too_short(request: Plan, longest: int, least: int) -> str:
    problem = (
        f"{request.tones:,} tones in this band need blocks of at least {least:,} samples, "
        f"and the request allows {max(longest, 0):,}. "
    )
    if least > MAX_PRIME:
        return problem + "Ask for fewer --tones"
    rate = format_frequency(least * request.resolution)
    return problem + (
        f"Raise --max-rate to {rate} or more, or ask for a finer --resolution or fewer --tones"
    )


@lru_cache(maxsize=64)
def _spread_primes(count: int, longest: int, widest: float) -> tuple[int, ...]:
    """One prime from each of `count` slices below `longest`, tried for the least overlap."""
    primes = primes_up_to(longest)
    pool = primes[-max(2 * count, int((primes >= _SPREAD * longest).sum())) :].tolist()
    if len(pool) < 2 * count:
        raise PrimetoneError(
            f"there are too few primes up to {longest} for {count} nodes. "
            "Raise --max-rate or lower --nodes"
        )
    edges = [len(pool) * index // count for index in range(count + 1)]
    work = count**2 * (8 + widest / pool[0] ** 2)
    # `random()` is the one method whose sequence Python promises to keep.
    draw = random.Random(0).random
    trials = [
        tuple(pool[low + int(draw() * (high - low))] for low, high in pairwise(edges))
        for _ in range(max(1, int(_SEARCH_WORK / work)))
    ]
    return trials[0] if len(trials) == 1 else min(trials, key=lambda t: exact_overlap(t, widest))
