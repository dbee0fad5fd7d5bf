"""Pairwise coprime block lengths, and how often two frequencies can collide in them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from primetone.base._primes import primes_up_to


def overlap(moduli: Iterable[int], length: int) -> int:
    """The most moduli in which two of `length` consecutive integers can share a residue.

    They share one where the modulus divides their spacing, which is below `length`. Coprime
    divisors multiply, so the product of the smallest moduli is the worst spacing, and is reached.
    """
    count, product = 0, 1
    for modulus in sorted(moduli):
        product *= modulus
        if product >= length:
            break
        count += 1
    return count


def primes_from(lowest: int, count: int) -> list[int]:
    """The first `count` primes that are at least `lowest`."""
    lowest = max(lowest, 2)
    span = int(1.3 * count * math.log(lowest + 8 * count)) + 64
    while True:
        sieve = np.ones(span, dtype=bool)
        for factor in primes_up_to(math.isqrt(lowest + span)).tolist():
            first = max(factor, -(-lowest // factor)) * factor
            sieve[first - lowest :: factor] = False
        found = np.flatnonzero(sieve)
        if len(found) >= count:
            return [lowest + offset for offset in found[:count].tolist()]
        span *= 2


def cheapest_primes(length: int, most_overlap: int, count: int, lowest: int = 2) -> list[int]:
    """The earliest run of `count` primes from `lowest` whose overlap is at most `most_overlap`."""
    width = most_overlap + 1
    # The run that just reaches `length` straddles its root, so start well below that.
    root = length ** (1 / width)
    start = max(lowest, int(root - 2 * width * math.log(root + 2) - 32))
    spare = 4 * width + 32
    while True:
        primes = primes_from(start, count + width + spare)
        for first in range(spare):
            if math.prod(primes[first : first + width]) >= length:
                return primes[first : first + count]
        spare *= 2


def with_composites(primes: Sequence[int], most_overlap: int) -> list[int]:
    """Swap the largest of a run of primes for powers and products of the primes below the run.

    No newcomer is among the `most_overlap + 1` smallest moduli, so the overlap stays as it was.
    """
    floor, top = primes[most_overlap], primes[-1]
    unused = primes_up_to(min(primes[0] - 1, top // 2)).tolist()
    factors = [prime for prime in unused if prime * prime < top]
    partners = unused[len(factors) :]
    composites = []
    for factor in reversed(factors):
        power = factor
        while power < floor:
            power *= factor
        partner = next((prime for prime in partners if prime * factor > floor), None)
        if partner is not None and partner * factor < power:
            partners.remove(partner)
            composites.append(partner * factor)
        else:
            composites.append(power)
    return sorted([*primes, *composites])[: len(primes)]


def cheapest_refiners(target: int) -> list[int]:
    """Prime powers whose product reaches `target`, with the least sum of (power - 1).

    Each multiplies a block's length, and adds that many times the block's samples.
    """
    primes = primes_from(2, max(target.bit_length(), 2))
    enough = next(n for n in range(len(primes) + 1) if math.prod(primes[:n]) >= target)
    budget = sum(primes[:enough]) - enough
    # A knapsack: reach[cost] is the logarithm of the largest product within that cost.
    reach = np.zeros(budget + 1)
    choices = []
    for prime in primes[: enough + 1]:
        before, choice = reach.copy(), np.ones(budget + 1, dtype=np.int32)
        power = prime
        while power - 1 <= budget:
            gained = before[: budget + 2 - power] + math.log(power)
            better = np.flatnonzero(gained > reach[power - 1 :])
            reach[better + power - 1], choice[better + power - 1] = gained[better], power
            power *= prime
        choices.append(choice)
    for cost in range(int(np.searchsorted(reach, math.log(target) - 1e-9)), budget + 1):
        powers, left = [], cost
        for choice in reversed(choices):
            powers.append(int(choice[left]))
            left -= powers[-1] - 1
        if math.prod(powers) >= target:
            return sorted(power for power in powers if power > 1)
    return primes[:enough]


def distinct_points(moduli: Sequence[int]) -> int:
    """How many points blocks of these coprime lengths hold: they share only the first."""
    return 1 + sum(moduli) - len(moduli)
