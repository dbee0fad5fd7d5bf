"""Where a design samples, and how its samples become aliased spectra.

A column is a fraction a / s of the period, for a modulus s; a row is a fraction b / t, for a
refiner t. Each pair is one point, a / s + b / t. All the rows of t and the columns of s are
the s * t evenly spaced points that the papers sample, and no point is taken twice.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.certified._bins import Complexes, Moduli, Terms, add_terms, aliased
from primetone.certified._crt import Integers, residues
from primetone.certified._design import Design
from primetone.certified._moduli import distinct_points

Fractions = tuple[NDArray[np.int64], NDArray[np.int64]]

_LONGEST_BATCHED = 1024  # samples: a longer block's FFT takes longer than its planning


def spans(counts: Iterable[int]) -> Iterator[slice]:
    """Where each denominator's fractions stand, given their counts. The shared zero is first."""
    start = 1
    for count in counts:
        yield slice(start, start + count)
        start += count


def _fractions(numerators: Sequence[ArrayLike], denominators: Sequence[int]) -> Fractions:
    counts = [1, *map(np.size, numerators)]
    return np.concatenate([[0], *numerators]), np.repeat([1, *denominators], counts)


class Grid:
    """A design's points. Its *table* holds, for each row, the aliased spectra of that row."""

    def __init__(self, design: Design, lowest: int = 0) -> None:
        """`lowest` is the frequency that has index 0."""
        self.design = design
        self._lowest = lowest
        self.moduli = np.array(design.moduli, dtype=np.int64)
        self.shape = design.rows, distinct_points(design.moduli)
        self._rows = _fractions([design.shifts(t) for t in design.refiners], design.refiners)

    @cached_property
    def _columns(self) -> Fractions:
        return _fractions([np.arange(1, s) for s in self.design.moduli], self.design.moduli)

    def fractions(self, points: NDArray[np.intp]) -> Fractions:
        """The numbered points as exact fractions of the period, in [0, 1)."""
        rows, columns = np.divmod(points, self.shape[1])
        a, s = (part[columns] for part in self._columns)
        b, t = (part[rows] for part in self._rows)
        return (a * t + b * s) % (s * t), s * t

    def mirrors(self) -> NDArray[np.intp]:
        """For each point x, the number of the point -x, or of x itself if -x is not a point."""
        rows, columns = (
            np.arange(len(a)) + np.where(a > 0, s - 2 * a, 0)
            for a, s in (self._rows, self._columns)
        )
        mirrors = rows[:, None] * len(columns) + columns
        if self.design.method == "phase":
            mirrors[1:] = np.arange(mirrors.size).reshape(self.shape)[1:]
        return np.asarray(mirrors).ravel()

    def empty_table(self) -> Complexes:
        return np.zeros((self.shape[0], len(self.moduli), self.moduli.max()), dtype=np.complex128)

    def transform(self, samples: Complexes) -> Complexes:
        """The table of a function's samples."""
        samples = samples.reshape(self.shape)
        if len(self.moduli) > 1 and self.design.moduli[-1] <= _LONGEST_BATCHED:
            table = np.stack([self._chirps.transform(row) for row in samples])
        else:
            table = self.empty_table()
            for block, span in enumerate(spans(s - 1 for s in self.design.moduli)):
                bins = table[:, block, : self.design.moduli[block]]
                bins[:, 0], bins[:, 1:] = samples[:, 0], samples[:, span]
                bins[:] = aliased(bins, self._lowest)
        if self.design.refiners:
            table *= self._row_phases(np.array([-self._lowest], dtype=object))[:, :, None]
        return table

    @cached_property
    def _chirps(self) -> "_Chirps":
        return _Chirps(self.moduli, self._lowest)

    def add(self, table: Complexes, terms: Terms) -> None:
        """Add entries of a vector to its table."""
        for bins, phases in zip(table, self._row_phases(terms.indices), strict=True):
            add_terms(bins, self.moduli, terms.indices, terms.values * phases)

    def _row_phases(self, indices: Integers) -> Complexes:
        b, t = (part[:, None] for part in self._rows)
        return np.asarray(np.exp(2j * np.pi * (residues(indices, t) * b % t / t)))


class _Chirps:
    """Bluestein's FFT of many short blocks at once: one by one, planning them costs the most.

    With 2 n h = n^2 + h^2 - (h - n)^2, each DFT is a convolution with a chirp, and convolutions of
    any length fit in one padded FFT.
    """

    def __init__(self, moduli: Moduli, lowest: int) -> None:
        longest = int(moduli.max())
        self._size = min(odd << ((2 * longest - 2) // odd).bit_length() for odd in (1, 3, 5, 9, 25))
        n, s = np.arange(longest), moduli[:, None]
        starts = np.cumsum(moduli - 1) - moduli + 1
        self._columns = np.where((n > 0) & (n < s), starts[:, None] + n, 0)
        shifts = residues(np.array([lowest], dtype=object), s)
        self._before = (n < s) * np.exp(-1j * np.pi * ((n * n + 2 * shifts * n) % (2 * s) / s))
        self._after = (n < s) * np.exp(-1j * np.pi * (n * n % (2 * s) / s)) / s
        lags = np.minimum(np.arange(self._size), np.arange(self._size, 0, -1))
        self._filter = np.fft.fft((lags < s) * np.exp(1j * np.pi * (lags * lags % (2 * s) / s)))

    def transform(self, row: Complexes) -> Complexes:
        work = np.fft.fft(row[self._columns] * self._before, self._size)
        work *= self._filter
        np.fft.ifft(work, out=work)
        return np.asarray(work[:, : self._after.shape[1]] * self._after)
