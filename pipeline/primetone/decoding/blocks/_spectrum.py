"""A block's windowed spectrum: computed once, when the block arrives."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.base._errors import PrimetoneError
from primetone.decoding._estimate import SILENCE_DB
from primetone.decoding.blocks._fft import SHORTEST_FFT, Row, Tables, fft, fft_tables
from primetone.decoding.blocks._window import WINDOW_POLYNOMIAL
from primetone.jit._compile import inner, kernel
from primetone.jit._lanes import WIDTH
from primetone.planning._plan import MAX_RATE_ERROR, Plan

_MAX_ENERGY = 1e24
"""Keeps powers, and sums of them, inside single precision."""
ROW_PADDING = 80
"""Rows a power of two apart would fight over the same cache lines."""


class BlockSpectrum(NamedTuple):
    prime: int
    points: NDArray[np.complex64]
    """One period, `prime` bins, on a grid of a power of two points. A tone peaks at its
    amplitude, except that a real block's 0 Hz meets its own mirror image and peaks at twice it."""
    stretch: float
    """The nominal rate over the true one: a tone at bin `v` shows at `v * stretch mod prime`."""
    real: bool

    @property
    def nbytes(self) -> int:
        return self.points.nbytes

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


def padded_length(prime: int) -> int:
    """A prime-length FFT would cost several times as much."""
    return max(SHORTEST_FFT, 1 << (prime - 1).bit_length())


class BlockTransform:
    """Checks, windows and transforms the blocks of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._real = plan.samples == "real"
        self._dtype: np.dtype[Any] = np.dtype(np.float32 if self._real else np.complex64)
        self._tables: dict[tuple[int, ...], Tables] = {
            (prime,): fft_tables(padded_length(prime)) for prime in plan.primes
        }

    def transform(self, samples: NDArray[Any], rate: float | None = None) -> BlockSpectrum:
        tables = self._tables.get(samples.shape)
        # Any other type or layout would make numba compile the kernel once more.
        if tables is None or samples.dtype != self._dtype or not samples.flags.carray:
            return self.transform(self._tidy(samples), rate)
        points = _transform(samples, self._real, *tables)
        if len(points) == 0:
            raise PrimetoneError(
                f"the block of {len(samples)} samples holds NaN, infinity or values beyond 1e12. "
                "Check its datatype and scale"
            )
        stretch = 1.0 if rate is None else self._stretch(len(samples), rate)
        return BlockSpectrum(len(samples), points, stretch, self._real)

    def warm_up(self) -> None:
        self.transform(np.zeros(self._plan.primes[0], self._dtype))

    def _tidy(self, samples: NDArray[Any]) -> NDArray[Any]:
        """A contiguous copy that the kernel takes, if the block is one of this plan's at all."""
        if samples.shape not in self._tables:
            raise PrimetoneError(
                f"a block is one row of as many samples as one of the plan's primes, "
                f"{list(self._plan.primes)}; got shape {samples.shape}"
            )
        if samples.dtype.kind != ("f" if self._real else "c"):
            raise PrimetoneError(
                f'this plan has samples = "{self._plan.samples}", so a block must be '
                f"{'real' if self._real else 'complex'}; got {samples.dtype}"
            )
        with np.errstate(over="ignore"):
            return samples.astype(self._dtype)

    def _stretch(self, prime: int, rate: float) -> float:
        nominal = prime * self._plan.resolution
        if not abs(rate / nominal - 1) <= MAX_RATE_ERROR:
            raise PrimetoneError(
                f"a block's rate must be within {MAX_RATE_ERROR:.0%} of prime times resolution, "
                f"{nominal:g} samples/s; got {rate:g}"
            )
        return nominal / rate


@inner()
def _apply_window(
    samples: NDArray[Any], first: int, count: int, gain: float, re: Row, im: Row
) -> float:
    """Weigh a run of a block's `count` samples, which starts `first` samples from its middle."""
    energy, scale, stretch = np.float32(0), np.float32(gain / count), np.float32(8**0.5 / count)
    for n in range(len(samples)):
        time = np.float32(np.int32(first + n)) * stretch
        u, weight = time * time - np.float32(1), np.float32(0)
        for coefficient in WINDOW_POLYNOMIAL:
            weight = weight * u + coefficient
        re[n] = real = np.float32(samples[n].real) * weight * scale
        im[n] = imag = np.float32(samples[n].imag) * weight * scale
        energy += real * real + imag * imag
    return float(energy)


@inner()
def windowed_fft(
    samples: NDArray[Any],
    real: bool,
    tables: Tables,
    work: Row,
    points: NDArray[np.complex64],
    upcoming: tuple[int, int],
) -> bool:
    """The spectrum, with the middle sample as time 0. False if the samples are out of range."""
    count, length, gain = len(samples), len(points), 2.0 if real else 1.0
    re, im = work[:length], work[length + ROW_PADDING :]
    middle = count // 2
    tail = length - middle
    for point in range(count - middle, tail):
        re[np.uint64(point)] = im[np.uint64(point)] = 0
    energy = _apply_window(samples[:middle], -middle, count, gain, re[tail:], im[tail:])
    energy += _apply_window(samples[middle:], 0, count, gain, re, im)
    fft(re, im, tables[0], tables[1], points, upcoming)
    return energy * count < _MAX_ENERGY


@kernel()
def _transform(
    samples: NDArray[Any], real: bool, twiddles: Row, row_at: NDArray[np.int64]
) -> NDArray[np.complex64]:
    length = WIDTH * len(row_at)
    work, points = np.empty(2 * length + ROW_PADDING, np.float32), np.empty(length, np.complex64)
    sound = windowed_fft(samples, real, (twiddles, row_at), work, points, (0, 0))
    return points if sound else points[:0]
