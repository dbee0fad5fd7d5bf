"""The rules that every plan obeys, whether it was planned or typed."""

import math
from collections import Counter

from primetone.base._errors import PrimetoneError
from primetone.base._primes import is_prime
from primetone.base._units import format_frequency
from primetone.planning._capacity import (
    MAX_BINS,
    MAX_PAIR_CANDIDATES,
    MAX_PRIME,
    MAX_PRIMES,
    searched_bins,
)
from primetone.planning._plan import Plan, band_bins

MAX_NAME_LENGTH = 128
MAX_CLOCK_PPM = 1000.0
MAX_AVERAGE = 256


def _require(holds: bool, rule: str, received: object) -> None:
    if not holds:
        raise PrimetoneError(f"{rule}; got {received}")


def check_request(plan: Plan) -> None:
    """Check everything but the primes."""
    _require(
        0 < len(plan.name) <= MAX_NAME_LENGTH and plan.name.isprintable(),
        f"name must be 1 to {MAX_NAME_LENGTH} printable characters",
        repr(plan.name[:200]),
    )
    _require(plan.resolution > 0, "resolution must be above 0 Hz", f"{plan.resolution:g}")
    _require(plan.tones >= 1, "tones must be at least 1", plan.tones)
    _require(plan.tones <= MAX_PRIME, f"tones must be at most {MAX_PRIME:,}", plan.tones)
    _require(
        0 <= plan.clock_ppm <= MAX_CLOCK_PPM,
        f"clock_ppm must be from 0 to {MAX_CLOCK_PPM:g}",
        f"{plan.clock_ppm:g}",
    )
    _require(
        1 <= plan.average <= MAX_AVERAGE,
        f"average must be from 1 to {MAX_AVERAGE} frames",
        plan.average,
    )
    _check_band(plan)
    if plan.one_board:
        _check_one_board(plan)


def _check_one_board(plan: Plan) -> None:
    apart = "one board takes its blocks one after another"
    _require(plan.samples == "real", "one board has one ADC: plan with --real", "IQ samples")
    _require(not plan._coherent, f"{apart}, so they share no phase", "a certified plan")
    _require(
        not plan.emissions,
        f"{apart}, so it cannot place emissions: remove that key",
        "emissions = true",
    )


def _check_band(plan: Plan) -> None:
    band = " to ".join(map(format_frequency, plan.band))
    if plan.samples == "real":
        _require(plan.band[0] >= 0, "a band of real samples must start at 0 Hz or above", band)
        _require(
            plan.center == 0,
            "real samples have no center: remove it",
            format_frequency(plan.center),
        )
    low, high = band_bins(plan)
    _require(
        max(-low, high) <= MAX_BINS,
        "the band must lie within 2^40 bins of the center: use a coarser resolution",
        f"{max(-low, high):.3g} bins",
    )
    _require(
        high - low >= 1,
        "resolution must be finer than the band is wide",
        f"{format_frequency(plan.resolution)} for {band}",
    )
    if plan.pilot is not None:
        pilot = format_frequency(plan.pilot)
        _require(plan.band[0] <= plan.pilot <= plan.band[1], f"pilot must lie in {band}", pilot)
        _require(
            abs(plan.pilot - plan.center) >= 8 * plan.resolution,
            "a clock error does not move a pilot at the center: put it near an edge of the band",
            pilot,
        )


def check_primes(plan: Plan) -> None:
    remedy = "`primetone plan` picks good ones"
    for prime, count in Counter(plan.primes).items():
        _require(prime <= MAX_PRIME, f"primes must be at most {MAX_PRIME:,}", prime)
        _require(is_prime(prime), f"primes must all be prime ({remedy})", prime)
        _require(count == 1, "every node needs a prime of its own", f"{prime} {count} times")
    bins = searched_bins(plan)
    _require(
        math.prod(plan.primes) >= bins and len(plan.primes) > 0,
        f"the product of the primes must reach the band's {bins:,.0f} bins ({remedy})",
        list(plan.primes),
    )
    if plan._proved:
        return
    _require(
        2 <= len(plan.primes) <= MAX_PRIMES,
        f"there must be 2 to {MAX_PRIMES} primes ({remedy})",
        len(plan.primes),
    )
    first, second, *_ = sorted(plan.primes)
    _require(
        first >= 17 and first * second * MAX_PAIR_CANDIDATES >= bins,
        f"primes must be at least 17, and any two must multiply to 1/{MAX_PAIR_CANDIDATES:,} of "
        f"the band's {bins:,.0f} bins ({remedy})",
        f"{first} and {second}",
    )
