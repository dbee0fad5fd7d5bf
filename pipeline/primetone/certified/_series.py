"""Sparse Fourier, cosine and Chebyshev series of a function that can be sampled anywhere.

Several variables become one along the line x_d = side^d * t, on which the term with frequencies
w_d has frequency sum(w_d * side^d): its digits in base `side`. This is the reduction of Iwen's
Theorem 8 with a shorter line. The multiples are taken on exact fractions, so rounding depends on
the side alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._errors import PrimetoneError
from primetone.certified import _guarantee, _spot_check
from primetone.certified._arguments import (
    MOST_LENGTH_BITS,
    checked_design,
    first_not_finite,
    numeric_array,
    precision,
    whole,
)
from primetone.certified._bins import Complexes, Terms
from primetone.certified._crt import Integers, integer_type
from primetone.certified._design import DEFAULT_MAX_SAMPLES, Design
from primetone.certified._grid import Fractions, Grid
from primetone.certified._recover import recover

Basis = Literal["fourier", "cosine", "chebyshev"]

_BATCH = 2**18  # points a call of f: 2 MB for each variable
_ARITHMETIC = 2e-14
"""Covers the rounding of an exponential, an FFT and a sum, relative to the l1 norm."""
_PHASE_PER_FREQUENCY = 1.5e-15
"""A phase w * t is off by 4 roundings of up to 2^-53, with |w| <= side / 2 and t < 2 pi."""
_CHEBYSHEV_LOSS = 8
"""Rounding cos(t) moves t by 1 / sin(t) times as much; this covers the mean over a block."""
_WIDEST_FLOAT = 2**40  # frequencies: rounding a point then moves a phase by 0.002 radians


@dataclass(frozen=True, eq=False)
class SparseSeries:
    """The terms of a series, strongest first, and what is proved about them."""

    frequencies: NDArray[Any]
    """Shape (n,), or (n, dims). int64, or Python integers for a bandwidth of 2^62 and more."""
    coefficients: NDArray[np.complex128]
    samples: int
    """At how many points the function was evaluated."""
    method: str
    guaranteed: bool
    """False when the samples show that the function is not one the proof covers."""
    guarantee: str
    probability: float
    """The least chance that the guarantee holds: 1.0 unless the points were drawn at random."""
    residual: float
    """The norm of the function minus the terms, over the function's own, on the samples."""
    tolerance: float
    """How far rounding alone can move a coefficient. Smaller terms may be missing."""


@dataclass(frozen=True)
class _Sampling:
    """A design laid over a function's domain. It holds what repeated calls can share."""

    design: Design
    side: int
    dims: int
    basis: Basis

    @cached_property
    def grid(self) -> Grid:
        digit = -((self.side - 1) // 2)
        return Grid(self.design, digit * sum(self.side**power for power in range(self.dims)))

    @cached_property
    def halves(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For an even function: the points to sample, and which sample each point takes."""
        nearer = np.minimum(np.arange(self.design.samples), self.grid.mirrors())
        taken = nearer == np.arange(len(nearer))
        return np.flatnonzero(taken), (np.cumsum(taken) - 1)[nearer]

    @property
    def count(self) -> int:
        return self.design.samples if self.basis == "fourier" else len(self.halves[0])

    def fractions(self, start: int, stop: int) -> Fractions:
        points = np.arange(start, stop) if self.basis == "fourier" else self.halves[0][start:stop]
        numerators, denominators = self.grid.fractions(points)
        columns = [numerators]
        if self.dims > 1:
            multiplier = (np.array([self.side], integer_type(self.side)) % denominators).astype(int)
            for _ in range(1, self.dims):
                columns.append(columns[-1] * multiplier % denominators)
        tops, bottoms = np.stack(columns, axis=1), denominators[:, None]
        if self.basis != "fourier":
            tops = np.minimum(tops, bottoms - tops)
        if self.dims == 1:
            return tops[:, 0], denominators
        return tops, np.repeat(bottoms, self.dims, axis=1)

    def points(self, start: int, stop: int) -> NDArray[np.float64]:
        angles = 2 * np.pi * np.divide(*self.fractions(start, stop))
        return np.asarray(np.cos(angles) if self.basis == "chebyshev" else angles)

    @cached_property
    def first_points(self) -> NDArray[np.float64]:
        return self.points(0, min(self.count, _BATCH))


_shared_sampling = lru_cache(maxsize=8)(_Sampling)


class SeriesPlan:
    """The points of `sparse_series`, in advance, for values that are measured elsewhere.

    The arguments are those of `sparse_series`. The same arguments give the same points within one
    version of primetone, provided that a `probability` comes with a `seed`.

    >>> plan = SeriesPlan(50_000, 5)
    >>> plan.recover(np.exp(1234j * plan.points)).frequencies
    array([1234])
    """

    def __init__(
        self,
        bandwidth: int,
        k: int,
        dims: int = 1,
        epsilon: float | None = None,
        probability: float | None = None,
        seed: int | None = None,
        *,
        basis: Basis = "fourier",
        method: str | None = None,
        rational: bool = False,
        max_samples: int = DEFAULT_MAX_SAMPLES,
    ) -> None:
        bandwidth = whole(bandwidth, "bandwidth")
        dims = whole(dims, "dims", most=MOST_LENGTH_BITS)
        self._k, self._rational = whole(k, "k", most=2**40), rational
        if basis not in ("fourier", "cosine", "chebyshev"):
            raise PrimetoneError(f"basis must be fourier, cosine or chebyshev; got {basis!r}")
        # A product of cosines is 2^dims exponentials, at frequencies of both signs.
        side, terms = (bandwidth, 1) if basis == "fourier" else (2 * bandwidth - 1, 2**dims)
        self._rounding = _rounding(side, dims, basis, rational)
        design = checked_design(
            side**dims, min(self._k * terms, 2**60), epsilon, probability, seed, method, max_samples
        )
        small = design.samples * dims <= _BATCH and not design.drawn
        self._sampling = (_shared_sampling if small else _Sampling)(design, side, dims, basis)

    @property
    def samples(self) -> int:
        """How many points there are."""
        return self._sampling.count

    @property
    def method(self) -> str:
        return self._sampling.design.method

    @property
    def guarantee(self) -> str:
        return _guarantee.promise(self._sampling.design, self._k, "function")

    @property
    def points(self) -> Any:
        """Shape (samples,) or (samples, dims). If rational: numerators and denominators."""
        if self._rational:
            return self._sampling.fractions(0, self.samples)
        return self._sampling.points(0, self.samples)

    def recover(self, values: ArrayLike) -> SparseSeries:
        """The series of the function that takes these values at `points`."""
        return self._solve(self._checked(values, 0, self.samples, "values"))

    def __repr__(self) -> str:
        return f"<SeriesPlan: {self.samples:,} samples, method {self.method!r}>"

    def _sample(self, f: Callable[..., ArrayLike]) -> NDArray[Any]:
        batches = []
        for start in range(0, self.samples, _BATCH):
            stop = min(start + _BATCH, self.samples)
            if self._rational:
                values = f(*self._sampling.fractions(start, stop))
            elif start == 0:
                values = f(self._sampling.first_points.copy())
            else:
                values = f(self._sampling.points(start, stop))
            # A copy, since f may reuse its output array.
            batches.append(self._checked(values, start, stop, "what f returns").copy())
        return np.concatenate(batches)

    def _checked(self, values: object, start: int, stop: int, source: str) -> NDArray[Any]:
        array = numeric_array(values, stop - start, source, "point")
        if fault := first_not_finite(array):
            number = start + fault[0]
            point = self._sampling.points(number, number + 1)[0].tolist()
            raise PrimetoneError(
                f"{source} must be finite; got {fault[1]} at point number {number}, {point}"
            )
        return array

    def _solve(self, values: NDArray[Any]) -> SparseSeries:
        sampling = self._sampling
        design = sampling.design
        samples = values.astype(np.complex128, copy=False)
        if sampling.basis != "fourier":
            samples = samples[sampling.halves[1]]
        table = sampling.grid.transform(samples)
        recovery = recover(sampling.grid, table, self._rounding + precision(values))
        frequencies, coefficients = self._in_basis(recovery.terms)
        guaranteed, guarantee = _guarantee.verdict(design, self._k, "function", recovery)
        return SparseSeries(
            frequencies=frequencies[:, 0] if sampling.dims == 1 else frequencies,
            coefficients=coefficients,
            samples=self.samples,
            method=design.method,
            guaranteed=guaranteed,
            guarantee=guarantee,
            probability=_guarantee.chance(design),
            residual=recovery.residual,
            tolerance=recovery.tolerance * (1 if sampling.basis == "fourier" else 2**sampling.dims),
        )

    def _spot_checked(self, f: Callable[..., ArrayLike], series: SparseSeries) -> SparseSeries:
        dims, basis = self._sampling.dims, self._sampling.basis
        tops = _spot_check.numerators(dims).reshape((-1, dims) if dims > 1 else -1)
        angles = 2 * np.pi * (tops / _spot_check.DENOMINATOR)
        points = np.cos(angles) if basis == "chebyshev" else angles
        answer = (
            f(tops.copy(), np.full_like(tops, _spot_check.DENOMINATOR))
            if self._rational
            else f(points)
        )
        values = numeric_array(answer, len(tops), "what f returns", "point")
        if fault := first_not_finite(values):
            point = points[fault[0]].tolist()
            raise PrimetoneError(f"what f returns must be finite; got {fault[1]} at {point}")
        terms = series.frequencies.reshape(-1, dims), series.coefficients
        miss = np.abs(values - _spot_check.series_at_points(*terms, basis != "fourier")).max()
        series = replace(series, samples=series.samples + len(tops))
        # Each of k terms may be off by the tolerance, or be that small and missing.
        if miss <= 2 * self._k * series.tolerance:
            return series
        share = float(miss / max(np.abs(values).max(), miss))
        return replace(
            series, guaranteed=False, guarantee=_guarantee.refuted(share), residual=share
        )

    def _in_basis(self, terms: Terms) -> tuple[Integers, Complexes]:
        side, dims = self._sampling.side, self._sampling.dims
        digits = np.stack([terms.indices // side**power % side for power in range(dims)], axis=1)
        frequencies = (digits - (side - 1) // 2).astype(integer_type(side))
        if self._sampling.basis == "fourier":
            return frequencies, terms.values
        # A cosine's exponentials are equal, so any one that was found speaks for all.
        firsts: dict[tuple[int, ...], int] = {}
        for place, degrees in enumerate(np.abs(frequencies).tolist()):
            firsts.setdefault(tuple(degrees), place)
        places = list(firsts.values())
        degrees = np.abs(frequencies[places])
        coefficients = terms.values[places] * 2.0 ** np.count_nonzero(degrees, axis=1)
        order = np.argsort(-np.abs(coefficients), kind="stable")
        return degrees[order], coefficients[order]


def _rounding(side: int, dims: int, basis: Basis, rational: bool) -> float:
    """The error of a sample, relative to the l1 norm of the coefficients."""
    if rational:
        if basis == "chebyshev":
            raise PrimetoneError(
                "Chebyshev points are not rational. With x = cos(t), the same coefficients "
                "come from basis='cosine', rational=True"
            )
        return _ARITHMETIC * dims
    reach = side * dims * (_CHEBYSHEV_LOSS if basis == "chebyshev" else 1)
    if reach > _WIDEST_FLOAT:
        raise PrimetoneError(
            f"float64 points cannot carry a bandwidth of about 2^{side.bit_length() - 1} in {dims} "
            "variable(s): their rounding would shift the phases. Lower it, or pass rational=True, "
            "and f(numerators, denominators) gets each point as an exact fraction of 2 pi"
        )
    return _ARITHMETIC * dims + _PHASE_PER_FREQUENCY * reach


def sparse_series(
    f: Callable[..., ArrayLike],
    bandwidth: int,
    k: int,
    dims: int = 1,
    epsilon: float | None = None,
    probability: float | None = None,
    seed: int | None = None,
    *,
    basis: Basis = "fourier",
    method: str | None = None,
    rational: bool = False,
    max_samples: int = DEFAULT_MAX_SAMPLES,
) -> SparseSeries:
    """The largest terms of f(x) = sum of c[w] * exp(i w . x), from few samples, with a proof.

    Args:
        f: Maps points in [0, 2 pi), shape (n,) or (n, dims), to n values. It may be called
            several times, never twice at one point.
        bandwidth: Each frequency is a whole number in (-bandwidth / 2, bandwidth / 2].
        k: The number of terms. Every function with at most k is recovered exactly, to rounding.
        dims: The number of variables.
        epsilon: Gives up to 2 k terms that meet, for every function with no terms out of band,
            |c - result|_2 <= |c - c_k|_2 + 22 epsilon / sqrt(k) * |c - c_(k / epsilon)|_1,
            where c_n is the n largest terms.
        probability: The chance of success that is enough. Blocks are then drawn at random,
            where that takes fewer samples than certainty.
        seed: Makes the draw repeatable.
        basis: "cosine" for sum of c[n] * cos(n x) on [0, pi], or "chebyshev" for
            sum of c[n] * T_n(x) on [-1, 1]; n is then in [0, bandwidth).
        method: "primes", "phase", "sublinear", "majority", "median" or "dense". By default,
            the one that takes the fewest samples.
        rational: Call f(numerators, denominators) for the exact points 2 pi * numerators /
            denominators. Needed once bandwidth * dims passes 2^40.
        max_samples: A request that needs more is refused before f is called.

    Raises:
        PrimetoneError: For a bad argument, too many samples, or bad values from f.

    >>> series = sparse_series(lambda x: 3 * np.exp(104_134j * x), 1_000_000, 1)
    >>> series.frequencies, series.coefficients.real.round(6)
    (array([104134]), array([3.]))
    """
    if not callable(f):
        raise PrimetoneError(
            f"f must be a function of an array of points; got a {type(f).__name__}. "
            "For an array of samples, use sfft"
        )
    plan = SeriesPlan(
        bandwidth,
        k,
        dims,
        epsilon,
        probability,
        seed,
        basis=basis,
        method=method,
        rational=rational,
        max_samples=max_samples,
    )
    series = plan._solve(plan._sample(f))
    # The bound for an epsilon already allows for terms outside the band.
    return plan._spot_checked(f, series) if series.guaranteed and epsilon is None else series
