"""The cheapest blocks that keep a proof.

Every method rests on one count. Call a block *spoiled* for a frequency if its bin there is off by
more than the theorem allows. Another frequency shares that bin in at most `overlap` blocks, so

- with k terms and nothing else, at most k * overlap blocks are spoiled;
- with any spectrum and m = k / epsilon, the m largest terms spoil at most m * overlap, and by
  Markov's inequality the rest as many again (Iwen, "Improved Approximation Guarantees for
  Sublinear-Time Fourier Algorithms", Theorem 4).

A design has enough blocks that, for every frequency, fewer than half are spoiled (a third for the
"majority" method). A Monte Carlo design draws its blocks from a larger pool, so that the same is
true of all frequencies that matter with the stated probability (Corollary 2).
"""

import math
import random
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Literal, NamedTuple, NoReturn

from primetone.base._errors import PrimetoneError
from primetone.certified._moduli import (
    cheapest_primes,
    cheapest_refiners,
    distinct_points,
    with_composites,
)

Method = Literal["primes", "phase", "sublinear", "majority", "median", "dense"]
METHODS: tuple[Method, ...] = ("primes", "phase", "sublinear", "majority", "median", "dense")
_UNREFINED = ("primes", "median")

DEFAULT_MAX_SAMPLES = 2**24  # 256 MB of complex values
MOST_SAMPLES = 2**30
"""Keeps the product of any two block lengths within 64 bits."""
WIDEST_INT64 = 2**62
"""From this length on, indices are Python integers."""
_MOST_VISITS = 2**30  # bins looked up: about a minute of work
_SEARCH_STEPS, _STEPS_PER_SAMPLE = 2e8, 100  # about a second, plus the cost of sampling
_PHASE_ERROR = math.asin(1 / 4) / math.pi
"""In turns: how far off the phase between two bins can be, if a term is 4 times the rest."""
_ZOOM = 5
"""The largest ratio of shifts that is unambiguous: (_ZOOM + 1) * _PHASE_ERROR < 1 / 2."""
_POOL_RATIOS = (3, 4, 5, 7, 10, 14, 20, 30, 45, 70)  # pool over spoiled, in steps of about 1.4


@dataclass(frozen=True)
class Request:
    """What is to be recovered from a vector of `length` entries."""

    length: int
    k: int
    epsilon: float | None = None
    probability: float | None = None

    @property
    def heavy(self) -> int:
        """How many of the largest terms the proof treats one by one."""
        if self.epsilon is None:
            return min(self.k, self.length)
        return min(math.ceil(self.k / Fraction(str(self.epsilon))), self.length)

    @property
    def spoilers(self) -> int:
        """The most spoiled blocks, for each unit of overlap."""
        return self.heavy * (1 if self.epsilon is None else 2)

    @property
    def listed(self) -> int:
        """How many of a block's largest bins are sure to include a term that matters.

        With epsilon, such a bin is over three times the error bound. The tail's mass lifts at most
        heavy / 3 other bins that high.
        """
        return self.heavy + (0 if self.epsilon is None else self.heavy // 3 + 1)

    @property
    def kept(self) -> int:
        return self.k * (1 if self.epsilon is None else 2)


@dataclass(frozen=True)
class Design:
    request: Request
    method: Method
    moduli: tuple[int, ...]
    refiners: tuple[int, ...] = ()
    """Each block is taken again, shifted by fractions b / refiner, to spell out a frequency."""
    drawn: bool = False
    """Whether the moduli are a random draw, so that the proof holds only with a probability."""

    def shifts(self, refiner: int) -> Sequence[int]:
        """The numerators b. The papers take all, which makes a block `refiner` times as long."""
        if self.method != "phase":
            return range(1, refiner)
        shifts = [1]
        while 2 * _PHASE_ERROR * refiner >= shifts[-1]:
            shifts.append(shifts[-1] * _ZOOM)
        return shifts

    @property
    def rows(self) -> int:
        """How many times each block is taken."""
        return 1 + sum(len(self.shifts(refiner)) for refiner in self.refiners)

    @property
    def samples(self) -> int:
        return distinct_points(self.moduli) * self.rows


class _Recipe(NamedTuple):
    """Take `blocks` out of the cheapest `pool` moduli with this overlap."""

    samples: float
    method: Method
    overlap: int
    pool: int
    blocks: int


def choose_design(
    request: Request,
    method: Method | None = None,
    seed: int | None = None,
    max_samples: int = DEFAULT_MAX_SAMPLES,
) -> Design:
    """The design with the fewest samples, of one method or of the three that can be cheapest."""
    design, blocks = _cheapest_pool(request, method, max_samples)
    if blocks < len(design.moduli):
        # Drawn only now: choosing between draws would bias them and void the probability.
        draw = random.Random(seed).random
        shuffled = sorted(design.moduli, key=lambda _: draw())
        design = replace(design, moduli=tuple(sorted(shuffled[:blocks])), drawn=True)
    if design.samples > max_samples:
        _refuse(f"{design.samples:,}", request, max_samples)
    if design.method == "median" and request.length * blocks > _MOST_VISITS:
        raise PrimetoneError(
            f"method 'median' would look up {request.length * blocks:,} bins, and the limit is "
            f"{_MOST_VISITS:,}. The default method gives the same guarantee without that"
        )
    return design


def search_steps(length: int, overlap: int, blocks: int, listed: int) -> int:
    """About how many array operations the "primes" method takes when it cannot stop early."""
    groups = blocks * math.comb(2 * overlap, overlap) // (overlap + 1)
    per_candidate, per_block = (3, 8_000) if length < WIDEST_INT64 else (30, 16_000)
    return int(groups * (per_candidate * listed ** (overlap + 1) + per_block * (overlap + 1)))


def _refuse(number: str, request: Request, max_samples: int) -> NoReturn:
    remedies = ["lower k or the bandwidth"]
    if request.epsilon is not None:
        remedies.append("raise epsilon")
    if request.probability is None:
        remedies.append("give a probability")
    raise PrimetoneError(
        f"this request needs {number} samples, and max_samples is {max_samples:,}. "
        f"Raise max_samples, or {', or '.join(remedies)}"
    )


@lru_cache(maxsize=64)
def _cheapest_pool(request: Request, method: Method | None, max_samples: int) -> tuple[Design, int]:
    """A design that holds the whole pool, and how many of its moduli to use."""
    choices: list[Method] = [method] if method else ["dense", "primes", "phase"]
    recipes = sorted(recipe for choice in choices for recipe in _recipes(request, choice))
    least = recipes[0].samples
    if least > 2 * max_samples + 10_000:
        about = "" if recipes[0].method == "dense" else "about "
        _refuse(about + (f"{least:,.0f}" if least < 1e15 else f"{least:.2e}"), request, max_samples)
    # The estimates are rough for small primes, so build the close ones and count.
    close = [recipe for recipe in recipes[:6] if recipe.samples <= 1.5 * least + 100]
    built = [(_build(request, recipe), recipe.blocks) for recipe in close]
    return min(built, key=lambda pair: pair[0].samples * pair[1] / len(pair[0].moduli))


def _recipes(request: Request, method: Method) -> Iterator[_Recipe]:
    if method == "dense":
        yield _Recipe(request.length, method, 0, 1, 1)
        return
    for overlap in range(1, min(request.length.bit_length(), 64) + 1):
        root = request.length ** (1 / (overlap + 1))
        rows = _rows(method, request.length / root)
        for pool, blocks in _pools(request, method, overlap):
            samples = blocks * (root + pool * math.log(root + pool) / 2) * rows
            if method != "primes" or overlap == 1 or _searchable(request, overlap, blocks, samples):
                yield _Recipe(samples, method, overlap, pool, blocks)


def _searchable(request: Request, overlap: int, blocks: int, samples: float) -> bool:
    steps = search_steps(request.length, overlap, blocks, request.listed)
    return steps <= _SEARCH_STEPS + _STEPS_PER_SAMPLE * samples


def _rows(method: Method, target: float) -> float:
    """About how many times each block is taken, if the refiners' product must reach `target`."""
    if method in _UNREFINED:
        return 1
    if method == "phase":
        return 1 + math.log(target) / 1.4
    largest = math.log(target) + 4
    return largest**2 / (2 * math.log(largest) - 1)


def _pools(request: Request, method: Method, overlap: int) -> Iterator[tuple[int, int]]:
    """Pool sizes, each with the number of blocks to take from it."""
    share, spoiled = 3 if method == "majority" else 2, request.spoilers * overlap
    yield share * spoiled + 1, share * spoiled + 1
    if request.probability is None:
        return
    # The margin covers rounding in the logarithms.
    allowed = math.log1p(-request.probability) - 1e-3
    # A majority must be enough blocks for the CRT.
    choices = range(overlap, min(spoiled, 10_000))
    for pool in (ratio * spoiled for ratio in _POOL_RATIOS if ratio > share):

        def enough(most: int, pool: int = pool) -> bool:
            return _log_failure(request, method, pool, spoiled, share * most + 1, most) <= allowed

        place = bisect_left(choices, True, key=enough)
        if place < len(choices):
            yield pool, share * choices[place] + 1


def _log_failure(
    request: Request, method: Method, pool: int, spoiled: int, blocks: int, most: int
) -> float:
    """A bound on log P(more than `most` drawn blocks are spoiled for a frequency that matters)."""
    if method in _UNREFINED:
        return math.log(request.length) + log_tail(pool, spoiled, blocks, most + 1)
    # Only the k largest terms and the candidates matter. One block names a candidate, whatever the
    # others are: count that block as spoiled, and the rest as a fresh draw.
    candidates = request.k + blocks * request.listed
    return math.log(candidates) + log_tail(pool - 1, spoiled, blocks - 1, most)


def log_tail(pool: int, spoiled: int, draws: int, least: int) -> float:
    """A bound on log P(at least `least` spoiled among `draws` taken without replacement).

    The hypergeometric terms fall by ever smaller ratios, so a geometric series bounds their sum.
    """
    clean = pool - spoiled
    ratio = (spoiled - least) * (draws - least) / ((least + 1) * (clean - draws + least + 1))
    if ratio >= 1:
        return 0.0
    first = _log_comb(spoiled, least) + _log_comb(clean, draws - least) - _log_comb(pool, draws)
    return first - math.log1p(-ratio)


def _log_comb(total: int, taken: int) -> float:
    return math.lgamma(total + 1) - math.lgamma(taken + 1) - math.lgamma(total - taken + 1)


def _build(request: Request, recipe: _Recipe) -> Design:
    length, method = request.length, recipe.method
    if method == "dense":
        return Design(request, method, (length,))
    primes = cheapest_primes(length, recipe.overlap, recipe.pool)
    if method in _UNREFINED:
        return Design(request, method, tuple(with_composites(primes, recipe.overlap)))
    refiners = cheapest_refiners(-(-length // primes[0]))
    shared = [prime for prime in primes[:256] if any(power % prime == 0 for power in refiners)]
    if shared:
        primes = cheapest_primes(length, recipe.overlap, recipe.pool, lowest=shared[-1] + 1)
    return Design(request, method, tuple(primes), tuple(refiners))
