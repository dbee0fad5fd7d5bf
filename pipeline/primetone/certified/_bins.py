"""Aliased spectra: `bins[block, h]` sums the entries whose index is h modulo the block's length.

Blocks are padded with zeros to the longest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.certified._crt import Integers, residues

Complexes = NDArray[np.complex128]
Moduli = NDArray[np.int64]


class Terms(NamedTuple):
    """Entries of a sparse vector."""

    indices: Integers
    values: Complexes

    def where(self, chosen: NDArray[np.bool_] | NDArray[np.intp]) -> "Terms":
        return Terms(self.indices[chosen], self.values[chosen])

    def strongest(self, count: int) -> "Terms":
        return self.where(np.argsort(-np.abs(self.values), kind="stable")[:count])

    def joined(self, other: "Terms") -> "Terms":
        return Terms(
            np.concatenate([self.indices, other.indices]),
            np.concatenate([self.values, other.values]),
        )


def aliased(samples: Complexes, lowest: int) -> Complexes:
    """The bins of blocks of one length, along the last axis; frequency `lowest` has index 0."""
    spectrum = np.fft.fft(samples, norm="forward")
    return np.roll(spectrum, -lowest % spectrum.shape[-1], axis=-1)


def positions(indices: Integers, moduli: Moduli) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """Where each index falls in each block: indexing bins with it gives (indices, blocks)."""
    return np.arange(len(moduli)), residues(indices[:, None], moduli)


def medians(readings: Complexes) -> Complexes:
    """The median over the last axis, of the real and the imaginary parts apart."""
    count = readings.shape[-1]
    parts = np.sort(np.stack([readings.real, readings.imag]))
    real, imaginary = (parts[..., (count - 1) // 2] + parts[..., count // 2]) / 2
    return np.asarray(real + 1j * imaginary)


def estimate(bins: Complexes, moduli: Moduli, indices: Integers) -> Terms:
    """If most blocks are within d of an entry, its estimate is within sqrt(2) d."""
    return Terms(indices, medians(bins[positions(indices, moduli)]))


def add_terms(bins: Complexes, moduli: Moduli, indices: Integers, values: Complexes) -> None:
    blocks, places = positions(indices, moduli)
    # Flat operands take numpy's fast path.
    flat = (places + blocks * bins.shape[1]).ravel()
    np.add.at(bins.reshape(-1, copy=False), flat, np.repeat(values, len(moduli)))


def largest_bins(magnitudes: NDArray[np.float64], count: int) -> NDArray[np.bool_]:
    """Mark the `count` largest bins of each block, leaving out those that are zero."""
    if count >= magnitudes.shape[1]:
        return magnitudes > 0
    ranked = np.sort(magnitudes)
    bars = ranked[:, -count - 1]
    marks = magnitudes > bars[:, None]
    for block in np.flatnonzero((ranked[:, -count] == bars) & (bars > 0)):
        tied = np.flatnonzero(magnitudes[block] == bars[block])
        marks[block, tied[: count - marks[block].sum()]] = True
    return marks


def noise_levels(magnitudes: NDArray[np.float64], moduli: Moduli) -> NDArray[np.float64]:
    """The root mean square of the noise in a bin of each block.

    It is judged from the lower quartile, which holds until terms fill three bins in four.
    """
    places = magnitudes.shape[1] - moduli + moduli // 4
    quartiles = np.sort(magnitudes)[np.arange(len(moduli)), places]
    return np.asarray(quartiles / np.sqrt(np.log(4 / 3)))
