"""A block as the decoders hold it: transformed, and its values checked, when first wanted."""

from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding._estimate import SILENCE_DB
from primetone.decoding.blocks._fft import WindowedFft, padded_length
from primetone.planning._plan import MAX_RATE_ERROR, Plan


class BlockSpectrum(msgspec.Struct, eq=False, gc=False):
    prime: int
    given: NDArray[Any]
    """Contiguous, in either precision. They may be the caller's own, so never write to them."""
    rate_ratio: float
    """The nominal rate over the true one: a tone at bin `v` shows at `v * rate_ratio mod prime`."""
    real: bool
    known_points: NDArray[np.complex64] | None = None
    """`points`, once asked for. Most blocks go straight into the search's memory instead."""

    @property
    def samples(self) -> NDArray[Any]:
        """As float32 or complex64. This is a copy only if they were given in double precision."""
        return np.asarray(self.given, np.float32 if self.real else np.complex64)

    @property
    def points(self) -> NDArray[np.complex64]:
        """One period, `prime` bins, on a grid of a power of two points. A tone peaks at its
        amplitude, except that a real block's 0 Hz meets its mirror image and peaks at twice it."""
        if self.known_points is None:
            points = np.empty(padded_length(self.prime), np.complex64)
            WindowedFft(self.prime, points).run(self.given, self.given)
            self.known_points = points
        return self.known_points

    @property
    def nbytes(self) -> int:
        """With the points, which it may come to hold."""
        return self.given.nbytes + 8 * padded_length(self.prime)

    def check(self) -> None:
        _ = self.points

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
        self._single, self._double = map(np.dtype, ("f4", "f8") if self._real else ("c8", "c16"))
        self._dtypes = self._single, self._double
        self._primes = frozenset(plan.primes)

    def transform(self, samples: NDArray[Any], rate: float | None = None) -> BlockSpectrum:
        if samples.ndim != 1 or (prime := len(samples)) not in self._primes:
            raise PrimetoneError(
                f"a block is one row of as many samples as one of the plan's primes, "
                f"{list(self._plan.primes)}; got shape {samples.shape}"
            )
        flags = samples.flags
        if samples.dtype not in self._dtypes or not (flags.c_contiguous and flags.aligned):
            samples = self._converted(samples)
        rate_ratio = 1.0 if rate is None else self._rate_ratio(prime, rate)
        return BlockSpectrum(prime, samples, rate_ratio, self._real)

    def warm_up(self) -> None:
        for dtype in self._single, self._double:
            self.transform(np.zeros(self._plan.primes[0], dtype)).check()

    @np.errstate(over="ignore")
    def _converted(self, samples: NDArray[Any]) -> NDArray[Any]:
        if samples.dtype.kind != self._single.kind:
            raise PrimetoneError(
                f'this plan has samples = "{self._plan.samples}", so a block must be '
                f"{'real' if self._real else 'complex'}; got {samples.dtype}"
            )
        return samples.astype(self._single)

    def _rate_ratio(self, prime: int, rate: float) -> float:
        nominal = prime * self._plan.resolution
        if not abs(rate / nominal - 1) <= MAX_RATE_ERROR:
            raise PrimetoneError(
                f"a block's rate must be within {MAX_RATE_ERROR:.0%} of prime times resolution, "
                f"{nominal:g} samples/s; got {rate:g}"
            )
        return nominal / rate
