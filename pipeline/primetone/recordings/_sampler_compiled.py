"""The samplers of `_sampler.py`, compiled, reading stored numbers where they lie."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from primetone.jit._compile import kernel
from primetone.jit._pointers import CACHE_LINE, prefetch
from primetone.jit._spectrum_steps import blended_dot
from primetone.recordings._recording import MappedSamples, Samples
from primetone.recordings._sampler import PHASES, Interpolator

_POINTS_AHEAD = 6  # memory answers in about the time that so many take to interpolate
_PIECE = 1 << 20  # samples decoded at once from a file that cannot be mapped: at most 16 MB


class _Stored(NamedTuple):
    """Part `k` of sample `n` is `(values[n * stride + k * part_stride] - offset) * scale`."""

    values: NDArray[Any]
    samples: int
    stride: int
    part_stride: int
    offset: float
    scale: float


def gather_blocks(
    samples: Samples,
    reach: tuple[int, int],
    start: float,
    length: float,
    primes: tuple[int, ...],
    interpolator: Interpolator,
) -> list[NDArray[Any]]:
    """A block per prime of the frame at `start`. Samples outside `reach` count as zero."""
    low, high = reach
    mapped = samples.mapped(low, high)
    if mapped is not None and _steps_forward(mapped.values):
        joined = _gather(mapped, start - low, length, primes, interpolator)
    else:
        # Interpolation is linear, so the pieces' blocks add up to the frame's.
        joined = 0
        for first in range(low, high, _PIECE):
            piece = as_mapped(np.ascontiguousarray(samples.read(first, min(first + _PIECE, high))))
            joined = joined + _gather(piece, start - first, length, primes, interpolator)
    blocks, first = [], 0
    for prime in primes:
        blocks.append(joined[first : first + prime])
        first += prime
    return blocks


def as_mapped(floats: NDArray[Any]) -> MappedSamples:
    """Real or complex floats as stored numbers, with no copy."""
    return MappedSamples(floats[:, None].view(floats.real.dtype), 0.0, 1.0)


def _steps_forward(values: NDArray[Any]) -> bool:
    """Whether the kernel can index `values` by whole items from the first."""
    return values.flags.c_contiguous or all(
        step >= 0 and step % values.itemsize == 0 for step in values.strides
    )


def _gather(
    mapped: MappedSamples,
    start: float,
    length: float,
    primes: tuple[int, ...],
    interpolator: Interpolator,
) -> Any:
    values = mapped.values
    count, parts = values.shape
    single = values.itemsize <= 2 or values.dtype == np.float32
    out = np.empty((sum(primes), parts), np.float32 if single else np.float64)
    if values.flags.c_contiguous:
        flat, stride, part_stride = values.reshape(-1), parts, 1
    else:
        stride, part_stride = (step // values.itemsize for step in values.strides)
        span = (count - 1) * stride + (parts - 1) * part_stride + 1
        flat = np.lib.stride_tricks.as_strided(values, (span,), (values.itemsize,))
    flat.flags.writeable = False  # one compiled signature for files and arrays
    stored = _Stored(flat, count, stride, part_stride, float(mapped.offset), float(mapped.scale))
    weights = _weights(interpolator, parts)
    _interpolate(stored, float(start), float(length), _prime_array(primes), weights, out)
    if parts == 2:
        out = out.view(np.complex64 if single else np.complex128)
    return out[:, 0]


@cache
def _prime_array(primes: tuple[int, ...]) -> NDArray[np.int64]:
    return np.array(primes, np.int64)


@cache
def _weights(interpolator: Interpolator, parts: int) -> NDArray[np.float32]:
    """Each weight once per part, to line up with interleaved I and Q."""
    return np.repeat(interpolator.weights, parts, axis=1)


@kernel(allocates=False)
def _interpolate(
    stored: _Stored,
    start: float,
    length: float,
    primes: NDArray[np.int64],
    weights: NDArray[np.float32],
    out: NDArray[Any],
) -> None:
    values, count, stride, part_stride, offset, scale = stored
    parts, width = out.shape[1], weights.shape[1]
    taps = width // parts
    packed = stride == parts and part_stride == 1
    address, size = np.int64(values.ctypes.data), values.itemsize
    done = 0
    for prime in primes:
        step = length / prime
        ahead = int(_POINTS_AHEAD * step) * stride
        for j in range(prime):
            point = start + j * step
            whole = np.floor(point)
            phase = (point - whole) * PHASES
            row = min(int(phase), PHASES - 1)
            first = int(whole) + 1 - taps // 2
            even = odd = 0.0
            if packed and 0 <= first <= count - taps:
                at = first * stride
                if step > taps:
                    for near in range(0, width * size + CACHE_LINE, CACHE_LINE):
                        prefetch(address + (at + ahead) * size + near)
                even, odd = blended_dot(
                    values, at, out.dtype.type(offset), weights, row * width, width, phase - row
                )
                if parts == 1:
                    even += odd
            else:
                for tap in range(max(0, -first), min(taps, count - first)):
                    low, high = weights[row, tap * parts], weights[row + 1, tap * parts]
                    weight = low + (phase - row) * (high - low)
                    at = (first + tap) * stride
                    even += weight * (values[at] - offset)
                    odd += weight * (values[at + (parts - 1) * part_stride] - offset)
            out[done, parts - 1] = odd * scale
            out[done, 0] = even * scale
            done += 1
