"""Slow samplers emulated on full-rate samples, with numpy alone so that nodes can use it.

A block of `prime` samples is the band-limited signal read at `start + j * length / prime`, in
full-rate samples. Each is interpolated from its 96 nearest neighbours. Up to 95% of Nyquist the
gain is within 0.05 dB and every image is 95 dB down. Above that the gain falls, to -12 dB at
Nyquist, and a tone has one image: its mirror just outside the band.

Samples past either end count as zero. That touches only points within 48 samples of the end,
where the decoder's window is nearly shut.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from primetone.recordings._recording import Capture, Samples

PHASES = 256  # rows of weights a sample; blending two errs by under -90 dB
_POINTS_AT_ONCE = 1024  # their neighbours and weights, about 1 MB, stay in the cache
FLAT_BAND = 0.475
"""95% of Nyquist, in cycles per sample."""


@dataclass(frozen=True, eq=False)
class Interpolator:
    """A low-pass filter that is a cosine series over its `taps` samples.

    Term k is its gain at k / taps cycles per sample: 1, but for the last few, `edge`. Those keep
    the peak past `stop` low, and end the filter at zero. benchmarks.sampler_fit fits such terms.
    """

    taps: int
    stop: float
    """In cycles per sample. A tone at f has an image at 1 - f where that is below `stop`."""
    ones: int
    edge: tuple[float, ...]

    @cached_property
    def _series(self) -> NDArray[np.float64]:
        return np.array([0.5, *[1.0] * (self.ones - 1), *self.edge])

    @cached_property
    def weights(self) -> NDArray[np.float32]:
        """Row r weighs the neighbours of a point r / PHASES past a sample."""
        neighbours = np.arange(self.taps) + 1 - self.taps // 2
        offsets = neighbours - np.arange(PHASES + 1)[:, None] / PHASES
        cosines = np.cos(2 * np.pi * offsets[..., None] * np.arange(len(self._series)) / self.taps)
        return (cosines @ self._series * 2 / self.taps).astype(np.float32)

    @cached_property
    def _response(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        cycles = np.linspace(-self.stop, self.stop, 4001)
        bins, terms = cycles[:, None] * self.taps, np.arange(len(self._series))
        return cycles, (np.sinc(bins - terms) + np.sinc(bins + terms)) @ self._series

    def gain(self, cycles: NDArray[np.float64]) -> NDArray[np.float64]:
        """What a tone's amplitude is multiplied by, at `cycles` per sample."""
        return np.interp(cycles, *self._response)


SHARP = Interpolator(
    taps=96,
    stop=0.525,
    ones=43,
    edge=(1.0029946, 0.9975662, 1.0020644, 0.9663526, 0.6778145, 0.2536724, 0.0352721, 0.0005543),
)
SHORT = Interpolator(
    taps=24,
    stop=0.63,
    ones=8,
    edge=(1.0018439, 0.9712603, 1.0254446, 1.0163056, 0.6161747, 0.1702596, 0.0144105, 0.0000483),
)
"""Reads a quarter as much, for a caller that undoes its gain and expects its images."""

MARGIN = SHARP.taps // 2
"""How far, in samples, interpolation reaches to either side."""


def sample_block(samples: NDArray[Any], start: float, length: float, prime: int) -> NDArray[Any]:
    """The block of the frame that begins at `samples[start]` and lasts `length` samples.

    `samples` are real or complex floats; `start` and `length` need not be whole numbers.
    """
    points = start + np.arange(prime) * (length / prime)
    whole = np.floor(points)
    phase = (points - whole) * PHASES
    row = np.minimum(phase.astype(np.intp), PHASES - 1)
    part, first = (phase - row).astype(np.float32), whole.astype(np.intp) + 1 - MARGIN
    table, slopes = SHARP.weights, np.diff(SHARP.weights, axis=0)
    block = np.empty(prime, np.result_type(samples, table))
    for at in range(0, prime, _POINTS_AT_ONCE):
        piece = slice(at, at + _POINTS_AT_ONCE)
        weights = table[row[piece]] + part[piece, None] * slopes[row[piece]]
        block[piece] = np.einsum("ij,ij->i", _neighbours(samples, first[piece]), weights)
    return block


def _neighbours(samples: NDArray[Any], first: NDArray[np.intp]) -> NDArray[Any]:
    """A row of samples from each of these rising indices on, with zeros past either end."""
    if first[0] >= 0 and first[-1] + SHARP.taps <= len(samples):
        rows: NDArray[Any] = sliding_window_view(samples, SHARP.taps)[first]
        return rows
    inside = (first >= 0) & (first + SHARP.taps <= len(samples))
    rows = np.empty((len(first), SHARP.taps), samples.dtype)
    if inside.any():
        rows[inside] = _neighbours(samples, first[inside])
    wanted = first[~inside, None] + np.arange(SHARP.taps)
    present = np.clip(wanted, 0, len(samples) - 1)
    rows[~inside] = np.where(wanted == present, samples[present], 0)
    return rows


def capture_frames(capture: Capture, length: float) -> range:
    """The frames that lie inside a capture, to the nearest sample.

    Frame i covers samples `i * length` to `(i + 1) * length` of the whole recording.
    """
    if capture.stop - capture.start < length - 0.5:
        return range(0)
    first = max(0, math.ceil((capture.start - 0.5) / length))
    return range(first, math.floor((capture.stop + 0.5) / length))


def frame_reach(capture: Capture, frame: int, length: float) -> tuple[int, int]:
    """The range of samples that a frame's blocks depend on."""
    low = math.floor(frame * length) - MARGIN
    high = math.ceil((frame + 1) * length) + MARGIN
    return max(low, capture.start), min(high, capture.stop)


def whole_frame(capture: Capture, frame: int, length: float) -> tuple[int, int]:
    """A frame as a range of whole samples, of the same size for every frame."""
    size = math.ceil(length - 0.5)
    start = max(capture.start, min(round(frame * length), capture.stop - size))
    return start, start + size


def frame_blocks(
    samples: Samples, capture: Capture, frame: int, length: float, primes: tuple[int, ...]
) -> list[NDArray[Any]]:
    """A block for each prime, from one frame of a recording."""
    low, high = frame_reach(capture, frame, length)
    values = samples.read(low, high)
    return [sample_block(values, frame * length - low, length, prime) for prime in primes]
