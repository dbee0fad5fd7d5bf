"""The certified transform of an array, whose entries are not where the blocks need samples.

The samples are interpolated from nearby entries, as in section 5.1 of Iwen's first paper. No short
kernel passes the whole band and stops its images, so plain interpolation fails near Nyquist. Here
the kernel passes a third of the band well and stops everything half a band or more from its
middle. It is moved to three middles. Each time, the interpolated function has the array's own
terms, once each and scaled by a known gain, so the proof for functions applies to it.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.certified._arguments import first_not_finite, precision
from primetone.certified._bins import Complexes, Terms
from primetone.certified._design import Design, Request, choose_design
from primetone.certified._grid import Grid
from primetone.certified._recover import recover

_PARTS = 3
_TAPS = 20  # enough for the error of `_INTERPOLATION`
_SHAPE = np.pi * _TAPS / 2
"""Puts the edge of the Kaiser-Bessel kernel's main lobe at half a cycle an entry."""
_INTERPOLATION = 2e-12
"""The largest error in interpolating a tone of size 1, wherever it lies."""
_CLEAR = 4
"""In noise, a term is vouched for if it stands this far above every bin that is left over."""
_OFFSETS = np.arange(_TAPS) - (_TAPS // 2 - 1)
_BATCH = 512
"""Small enough that BLAS starts no threads, which cost more than the product."""
_LONGEST_KEPT = 2**17
"""Weights take 160 bytes a sample, so only small plans are kept between calls."""


def kernel(distances: NDArray[np.float64]) -> NDArray[np.float64]:
    height = np.sqrt(np.maximum(1 - (2 * distances / _TAPS) ** 2, 0))
    return np.asarray(np.i0(_SHAPE * height) * _SHAPE / (_TAPS * np.sinh(_SHAPE)))


def gain(cycles: NDArray[np.float64]) -> NDArray[np.float64]:
    """The kernel's Fourier transform, within its main lobe, at so many cycles an entry."""
    root = _SHAPE * np.sqrt(np.maximum(1 - (2 * cycles) ** 2, 1e-30))
    return np.asarray(np.sinh(root) / root * _SHAPE / np.sinh(_SHAPE))


class _Interpolator(NamedTuple):
    grid: Grid
    middles: list[int]
    anchors: NDArray[np.int64]
    """The entry at or before each point."""
    weights: NDArray[np.float64]
    tap_phases: Complexes
    anchor_phases: Complexes

    def parts(self, x: NDArray[Any]) -> Complexes:
        """For each middle, the samples of `x` shifted down by it and filtered."""
        filtered = np.empty((len(self.anchors), _PARTS), dtype=np.complex128)
        for start in range(0, len(self.anchors), _BATCH):
            batch = slice(start, start + _BATCH)
            places = self.anchors[batch, None] + _OFFSETS
            places[places < 0] += len(x)
            places[places >= len(x)] -= len(x)
            entries = np.asarray(x[places])
            if fault := first_not_finite(entries.ravel()):
                place = places.ravel()[fault[0]]
                raise PrimetoneError(f"x must be finite; got {fault[1]} at x[{place}]")
            filtered[batch] = (entries * self.weights[batch]) @ self.tap_phases
        return np.ascontiguousarray((filtered * self.anchor_phases).T)


def _interpolator(design: Design) -> _Interpolator:
    length = design.request.length
    grid = Grid(design, -((length - 1) // 2))
    middles = [part * length // _PARTS for part in range(_PARTS)]
    numerators, denominators = grid.fractions(np.arange(design.samples))
    anchors, remainders = np.divmod(numerators * length, denominators)
    weights = kernel((remainders / denominators)[:, None] - _OFFSETS)

    def phases(entries: NDArray[np.int64]) -> Complexes:
        # middle * entry / length, less its whole turns, with no product that could overflow.
        turns = [
            (part * entries % _PARTS - part * length % _PARTS * entries / length) / _PARTS
            for part in range(_PARTS)
        ]
        return np.asarray(np.exp(-2j * np.pi * np.stack(turns, axis=1)))

    return _Interpolator(grid, middles, anchors, weights, phases(_OFFSETS), phases(anchors))


_kept_interpolator = lru_cache(maxsize=4)(_interpolator)


def certified_sfft(x: NDArray[Any], k: int) -> tuple[NDArray[np.int64], Complexes, int] | None:
    """At most `k` indices of `numpy.fft.fft(x)`, strongest first; their values; the samples read.

    Exact to rounding for every array whose spectrum has at most `k` terms. None means that a dense
    FFT should answer: it is cheaper, or the samples leave too much unexplained.
    """
    length = len(x)
    try:
        design = choose_design(Request(length, k))
    except PrimetoneError:  # Too many samples, so the dense FFT is the better way.
        return None
    if design.samples * _TAPS > length:
        return None
    small = design.samples <= _LONGEST_KEPT
    interpolator = (_kept_interpolator if small else _interpolator)(design)
    parts = interpolator.parts(x)
    # Rounding follows the whole array, which a part may see only faintly.
    edge = float(gain(np.array(0.5 / _PARTS + 1 / length)))
    slack = (_INTERPOLATION + precision(x)) * np.sqrt(k) * float(np.abs(parts).max()) / edge
    terms = Terms(np.zeros(0, np.int64), np.zeros(0, np.complex128))
    leftover, exact = 0.0, True
    for middle, samples in zip(interpolator.middles, parts, strict=True):
        recovery = recover(interpolator.grid, interpolator.grid.transform(samples), 0, slack)
        offsets = recovery.terms.indices - (length - 1) // 2
        indices = (offsets + middle) % length
        found = Terms(indices, recovery.terms.values / gain(offsets / length))
        terms = terms.joined(found.where(_nearest_middle(indices, length) == middle))
        leftover = max(leftover, recovery.leftover / edge)
        exact &= recovery.leftover <= recovery.tolerance
    terms = terms.strongest(k)
    if not exact and (len(terms.values) < k or abs(terms.values[-1]) < _CLEAR * leftover):
        return None
    return terms.indices, terms.values * length, design.samples * _TAPS


def _nearest_middle(indices: NDArray[np.int64], length: int) -> NDArray[np.int64]:
    return (2 * _PARTS * indices + length) // (2 * length) % _PARTS * length // _PARTS
