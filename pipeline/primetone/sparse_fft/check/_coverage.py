"""Which samples every check reads, and the kernel that holds exact tones against them.

The first 1,024 samples hold a whole period of any pattern that repeats within 1,024. Then rows of
8 samples, under 1% of the length apart, fall in every stretch of 1%. There are over 100 rows, so
they miss a change in a scattered 1% of the samples with a chance under 0.99^800, or 1 in 3,000.
"""

import random
from functools import lru_cache
from typing import NamedTuple

from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import (
    WIDTH,
    Complexes,
    Reals,
    conjugate,
    imag,
    join,
    power,
    real,
    splat,
    total,
    where,
)
from primetone.jit._phases import product_modulo, root_of_unity
from primetone.jit._pointers import as_doubles, load, prefetch, scratch
from primetone.sparse_fft._source import Source, read_row
from primetone.sparse_fft._workspace import Doubles, tone_rows

LONGEST_PERIOD = 1024
_FEWEST_ROWS = 104  # over 100, so that the gaps between rows are under 1% of the array
_CACHE_LINE = 64  # bytes
# The error in a sum's closed form, as a share of its power: about five roundings.
_CLOSED_FORM_VARIANCE = 1e-30
_TOLERANCE = 64.0  # times the variance of a sum: eight deviations


class Coverage(NamedTuple):
    """`head` rows of 8 samples from the first on, and `rows` rows, `spacing` apart from `start`."""

    head: int
    start: int
    spacing: int
    rows: int
    probe: int  # the frequency that weights the sums, in half bins

    @property
    def samples(self) -> int:
        return WIDTH * (self.head + self.rows)


@lru_cache(maxsize=64)
def plan_coverage(n: int, seed: int) -> Coverage:
    generator = random.Random(f"coverage {seed}")
    # An odd spacing and an odd probe keep the closed forms from dividing by zero.
    spacing = max(int(n / _FEWEST_ROWS * generator.uniform(0.95, 1)) - 1, WIDTH) | 1
    start = generator.randrange(spacing)
    rows = (n - WIDTH - start) // spacing + 1
    probe = int(n * generator.uniform(0.55, 0.85)) | 1  # users' tones gather near 0
    return Coverage(min(n, LONGEST_PERIOD) // WIDTH, start, spacing, rows, probe)


@inner(ordered=True)
def prefetch_coverage(source: Source, coverage: Coverage) -> None:
    """Ask for the samples early, so that memory works while the tones are found."""
    width = WIDTH * source.step
    for row in range(coverage.rows):
        address = source.address + (coverage.start + row * coverage.spacing) * source.step
        prefetch(address)
        prefetch(address + (width >> 1))
        prefetch(address + width - 1)
    every = max(_CACHE_LINE // max(abs(source.step), 1), 1)
    for index in range(0, WIDTH * coverage.head, every):
        prefetch(source.address + index * source.step)


@inner(ordered=True)
def _weighted_sum(source: Source, start: int, spacing: int, rows: int, probe: float) -> complex:
    """The sum of x[t] exp(-i pi probe t / n) over the rows."""
    places, period = as_doubles(scratch()), 2.0 * source.n
    for place in range(WIDTH):
        places[place] = place
    lanes, sums = load(places, 0), join(splat(0.0), 0.0)
    for row in range(rows):
        first = start + row * spacing
        weights = root_of_unity(splat(-probe), lanes + first, period)
        sums += read_row(source, first, first + 4) * weights
    return complex(total(real(sums)), total(imag(sums)))


@inner(ordered=True)
def _dirichlet(half_bins: Reals, spacing: float, count: float, n: float) -> Complexes:
    """The sum over m < count of exp(i pi half_bins spacing m / n)."""
    reduced = product_modulo(half_bins, splat(spacing), 2.0 * n)
    one = root_of_unity(reduced, splat(1.0), 4.0 * n)
    all_of_them = root_of_unity(reduced, splat(count), 4.0 * n)
    return all_of_them * conjugate(one) * (imag(all_of_them) / imag(one))


@kernel(ordered=True, allocates=False)
def covers(source: Source, coverage: Coverage, found: Doubles, count: int, allowed: float) -> bool:
    """Whether tones on the grid explain the coverage, leaving `allowed` power in each sample.

    Rebuilding every sample would cost more than finding the tones. So two weighted sums of the
    samples are compared with those of the tones, which have a closed form. Any changed sample
    changes its sum by as much.
    """
    tones, n, probe = tone_rows(found), float(source.n), float(coverage.probe)
    first = coverage.start - coverage.start  # a literal would compile the sum a second time
    head = _weighted_sum(source, first, first + WIDTH, coverage.head, probe)
    spread = _weighted_sum(source, coverage.start, coverage.spacing, coverage.rows, probe)
    head_model = spread_model = join(splat(0.0), 0.0)
    variance, places = splat(0.0), as_doubles(scratch())
    for place in range(WIDTH):
        places[place] = place
    for tone in range(0, count, WIDTH):
        live = load(places, 0) < count - tone
        half_bins = where(live, load(tones.frequency, tone), 0.0) * 2.0 - probe
        value = join(
            where(live, load(tones.real, tone), 0.0), where(live, load(tones.imag, tone), 0.0)
        )
        in_head = _dirichlet(half_bins, 1.0, float(WIDTH * coverage.head), n)
        in_rows = _dirichlet(half_bins, float(coverage.spacing), float(coverage.rows), n)
        in_rows *= _dirichlet(half_bins, 1.0, float(WIDTH), n)
        head_model += value * in_head
        spread_model += value * in_rows * root_of_unity(half_bins, splat(coverage.start), 2.0 * n)
        error = where(live, load(tones.variance, tone), 0.0) + power(value) * _CLOSED_FORM_VARIANCE
        variance += error * (power(in_head) + power(in_rows))
    head -= complex(total(real(head_model)), total(imag(head_model)))
    spread -= complex(total(real(spread_model)), total(imag(spread_model)))
    left = head.real**2 + head.imag**2 + spread.real**2 + spread.imag**2
    return bool(left <= allowed * LONGEST_PERIOD + _TOLERANCE * total(variance))
