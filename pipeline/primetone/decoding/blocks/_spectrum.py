"""A block as the decoders hold it: checked when it arrives, and transformed when it is wanted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding._estimate import SILENCE_DB
from primetone.decoding.blocks._extremes import extremes
from primetone.decoding.blocks._fft import WindowedFft, padded_length
from primetone.planning._plan import MAX_RATE_ERROR, Plan

_MAX_MAGNITUDE = 1e12  # keeps powers, and sums of them, inside single precision


@dataclass(slots=True, eq=False)
class BlockSpectrum:
    prime: int
    samples: NDArray[Any]
    """Contiguous float32 or complex64. They may be the caller's own, so never write to them."""
    rate_ratio: float
    """The nominal rate over the true one: a tone at bin `v` shows at `v * rate_ratio mod prime`."""
    real: bool
    known_points: NDArray[np.complex64] | None = None
    """`points`, once asked for. Most blocks go straight into the search's memory instead."""

    @property
    def points(self) -> NDArray[np.complex64]:
        """One period, `prime` bins, on a grid of a power of two points. A tone peaks at its
        amplitude, except that a real block's 0 Hz meets its mirror image and peaks at twice it."""
        if self.known_points is None:
            points = np.empty(padded_length(self.prime), np.complex64)
            WindowedFft(len(points), self.real).into(points, self.samples)
            self.known_points = points
        return self.known_points

    @property
    def nbytes(self) -> int:
        """With the points, which it may come to hold."""
        return self.samples.nbytes + 8 * padded_length(self.prime)

    def nearest_points(self, positions: NDArray[Any]) -> NDArray[np.intp]:
        length = len(self.points)
        points: NDArray[np.intp] = np.rint(positions * (length / self.prime)).astype(np.intp)
        return points % length

    def magnitudes(self, positions: NDArray[Any]) -> NDArray[np.float32]:
        """The spectrum near any positions, in bins."""
        return np.abs(self.points[self.nearest_points(positions)])

    def levels_db(self) -> NDArray[np.float32]:
        magnitudes = self.magnitudes(np.arange(self.prime // 2 + 1 if self.real else self.prime))
        levels: NDArray[np.float32] = 20 * np.log10(np.maximum(magnitudes, 10 ** (SILENCE_DB / 20)))
        return levels


class BlockTransform:
    """Checks the blocks of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._real = plan.samples == "real"
        self._dtype: np.dtype[Any] = np.dtype(np.float32 if self._real else np.complex64)
        self._shapes = {(prime,) for prime in plan.primes}

    def transform(
        self, samples: NDArray[Any], rate: float | None = None, peak: float | None = None
    ) -> BlockSpectrum:
        if samples.shape not in self._shapes:
            raise PrimetoneError(
                f"a block is one row of as many samples as one of the plan's primes, "
                f"{list(self._plan.primes)}; got shape {samples.shape}"
            )
        prime, flags = len(samples), samples.flags
        if samples.dtype != self._dtype or not (flags.c_contiguous and flags.aligned):
            samples = self._converted(samples)
        if not (extremes(samples)[0] if peak is None else peak) <= _MAX_MAGNITUDE:
            raise PrimetoneError(
                f"the block of {prime} samples holds NaN, infinity or values beyond 1e12. "
                "Check its datatype and scale"
            )
        rate_ratio = 1.0 if rate is None else self._rate_ratio(prime, rate)
        return BlockSpectrum(prime, samples, rate_ratio, self._real)

    def warm_up(self) -> None:
        self.transform(np.zeros(self._plan.primes[0], self._dtype)).levels_db()

    @np.errstate(over="ignore")
    def _converted(self, samples: NDArray[Any]) -> NDArray[Any]:
        if samples.dtype.kind != self._dtype.kind:
            raise PrimetoneError(
                f'this plan has samples = "{self._plan.samples}", so a block must be '
                f"{'real' if self._real else 'complex'}; got {samples.dtype}"
            )
        return samples.astype(self._dtype)

    def _rate_ratio(self, prime: int, rate: float) -> float:
        nominal = prime * self._plan.resolution
        if not abs(rate / nominal - 1) <= MAX_RATE_ERROR:
            raise PrimetoneError(
                f"a block's rate must be within {MAX_RATE_ERROR:.0%} of prime times resolution, "
                f"{nominal:g} samples/s; got {rate:g}"
            )
        return nominal / rate
