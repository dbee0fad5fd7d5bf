"""The result of `sfft`."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError

# A dense FFT's bins are steady sinusoids if they leave under this share of the energy: the
# rounding of single precision, with room.
_ALL_EXPLAINED = 1e-10


@dataclass(frozen=True, eq=False)
class Sinusoids:
    """A signal's sinusoids, strongest first. With t in seconds from the first sample:

    real samples are the sum of     amplitude exp(-decay t) cos(2 pi frequency t + phase),
    and complex samples the sum of  amplitude exp(-decay t) exp(i (2 pi frequency t + phase)).
    """

    frequency: NDArray[np.float64]
    """In Hz: from 0 to half the rate, or for complex samples from minus half the rate."""
    amplitude: NDArray[np.float64]
    phase: NDArray[np.float64]
    """In radians, from -pi to pi."""
    decay: NDArray[np.float64]
    """In nepers a second: 1 over the time constant. Negative for one that grows."""

    def __len__(self) -> int:
        return len(self.frequency)


class Origin(NamedTuple):
    """What turns bins back into sinusoids."""

    scale: float  # of the values, from `norm`
    real: bool
    waves: Any = None  # the arrays of `Waves`, if sinusoids were fitted
    rows: Any = None  # for a batch: those of each signal that has them, by its flat number


def _checked_rate(rate: Any) -> float:
    if isinstance(rate, bool) or not (
        isinstance(rate, numbers.Real) and 0 < float(rate) < math.inf
    ):
        raise PrimetoneError(f"rate must be a positive number of samples a second; got {rate!r}")
    return float(rate)


def _sinusoids(waves: Any, n: int, rate: float, is_real: bool) -> Sinusoids:
    bins, offsets, amplitudes = waves
    poles = bins - n * np.floor((bins + offsets.real) / n + 0.5) + offsets
    if is_real and len(poles):
        # A wave at 0 or at half the rate is its own mirror. Of any other pair, one stands for both.
        size = np.abs(poles.real)
        own = np.minimum(size, n / 2 - size) < 1e-4  # bins: a closer pair cancels, and is refused
        keep = own | (poles.real > 0)
        poles = np.where(own, np.rint(2 * size / n) * n / 2 + 1j * poles.imag, poles)[keep]
        amplitudes = np.where(own, amplitudes.real + 0j, 2 * amplitudes)[keep]
    order = np.argsort(-np.abs(amplitudes), kind="stable")
    poles, amplitudes = poles[order] * (rate / n), amplitudes[order]
    return Sinusoids(poles.real, np.abs(amplitudes), np.angle(amplitudes), math.tau * poles.imag)


class SparseSpectrum:
    """The largest coefficients of a DFT.

    Attributes:
        indices: Positions in the DFT, rising, from 0 up to the length.
        values: The coefficients there, as `scipy.fft.fft` would give them.
        count: How many tones there are: at most k, and fewer if the rest of the DFT is zero.
        method: What gave the answer: "prony", "pursuit" or "sinusoids" (the default's searches
            without noise, in noise and between bins), "exact", "general", "deterministic", "aafft"
            or "dense".
        unexplained: The share of the signal's energy, from 0 to 1, that is not in `values`.
            A sparse method estimates it from samples.
        error: A bound on the error of each value, estimated from the same samples.
        samples: How many samples were read.

    For a batch, `indices` and `values` have the transformed axis replaced by one as long as the
    largest count, and shorter rows end in zeros at unused indices. The other attributes are then
    arrays with an entry for each row.
    """

    __slots__ = (
        "_axis",
        "_length",
        "_origin",
        "count",
        "error",
        "indices",
        "method",
        "samples",
        "unexplained",
        "values",
    )

    def __init__(
        self,
        indices: NDArray[np.int64],
        values: NDArray[Any],
        count: Any,
        method: Any,
        unexplained: Any,
        error: Any,
        samples: Any,
        length: int,
        axis: int = -1,
        origin: Any = None,
    ) -> None:
        self.indices, self.values, self.count, self.method = indices, values, count, method
        self.unexplained, self.error, self.samples = unexplained, error, samples
        self._length, self._axis, self._origin = length, axis, origin

    def toarray(self) -> NDArray[Any]:
        """The whole DFT, with zeros wherever no tone was found."""
        shape = list(self.values.shape)
        shape[self._axis] = self._length
        spectrum = np.zeros(shape, self.values.dtype)
        np.put_along_axis(spectrum, self.indices, self.values, self._axis)
        return spectrum

    def frequencies(self, rate: float = 1.0) -> NDArray[np.float64]:
        """The frequency of each index for a sample rate, signed as by `numpy.fft.fftfreq`."""
        n = self._length
        signed = np.where(2 * self.indices < n, self.indices, self.indices - n)
        return np.asarray(signed * _checked_rate(rate) / n)

    def sinusoids(self, rate: float = 1.0, signal: Any = ()) -> Sinusoids:
        """The frequency, amplitude, phase and decay of each sinusoid, for a sample rate.

        These are all the sinusoids that were fitted, whatever k is. If the tones were on bins,
        they are those of `indices`. In a batch, `signal` says which, as an index of `count`.

        >>> import primetone
        >>> x = 3 * np.cos(2 * np.pi * 440.3 * np.arange(2**20) / 48_000)
        >>> found = primetone.sfft(x, 2).sinusoids(48_000)
        >>> found.frequency.round(6), found.amplitude.round(6)
        (array([440.3]), array([3.]))
        """
        rate, n, origin = _checked_rate(rate), self._length, getattr(self, "_origin", None)
        if origin is None:
            raise PrimetoneError("this result was saved without its sinusoids; call sfft again")
        shape = np.shape(self.count)
        try:
            number = np.arange(math.prod(shape)).reshape(shape)[signal].__index__()
        except (IndexError, TypeError):
            raise PrimetoneError(
                f"signal must pick one signal of a batch of shape {shape}; got {signal!r}"
            ) from None
        if waves := (origin.rows or {}).get(number, origin.waves):
            return _sinusoids(waves, n, rate, origin.real)
        count, method, share = (
            np.ravel(each)[number] for each in (self.count, self.method, self.unexplained)
        )
        if method == "dense" and share > _ALL_EXPLAINED:
            raise PrimetoneError(
                "the dense FFT gave these bins, and no sinusoids were fitted. Give k and "
                "method='sinusoids'; if that fails too, the signal is not a few sinusoids in "
                "steady noise"
            )
        indices, values = (
            np.moveaxis(each, self._axis, -1)[signal][:count]
            for each in (self.indices, self.values)
        )
        amplitudes = values.astype(np.complex128) / (n * origin.scale)
        return _sinusoids((indices, np.zeros_like(amplitudes), amplitudes), n, rate, origin.real)

    def __repr__(self) -> str:
        with np.printoptions(threshold=8, edgeitems=3, precision=4):
            names = "indices", "values", "method", "unexplained"
            fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"SparseSpectrum({fields})"
