"""Transforming all the blocks of a frame in one call, straight into the search's memory.

Block by block, Python's overhead and the copies cost as much as the FFTs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.blocks._fft import Row, aligned_floats, fft_tables
from primetone.decoding.blocks._spectrum import ROW_PADDING, padded_length, windowed_fft
from primetone.jit._compile import bound, kernel
from primetone.jit._lanes import WIDTH
from primetone.planning._plan import Plan

_GROUP = 8
"""Blocks a call. Each length of tuple would be compiled anew, so shorter ones are padded."""


class WholeFrameTransform:
    """Its memory is shared between calls, so they must not overlap."""

    def __init__(self, plan: Plan, out: NDArray[np.complex64]) -> None:
        primes = sorted(plan.primes)
        self._columns: dict[tuple[int, ...], int] = {(p,): n for n, p in enumerate(primes)}
        kinds = (
            (np.float32, np.float64) if plan.samples == "real" else (np.complex64, np.complex128)
        )
        self._dtypes: frozenset[np.dtype[Any]] = frozenset(map(np.dtype, kinds))
        self._kernels: dict[np.dtype[Any], Callable[..., bool]] = {}
        lengths = [padded_length(prime) for prime in primes]
        distinct, which = np.unique(lengths, return_inverse=True)
        twiddles, rows = zip(*map(fft_tables, distinct.tolist()), strict=True)
        layout: list[Any] = [primes, lengths, _starts(lengths)]
        layout += [_starts(map(len, parts))[which] for parts in (twiddles, rows)]
        self._arguments = (
            plan.samples == "real",
            np.column_stack(layout).astype(np.int64),
            np.concatenate(twiddles, out=aligned_floats(sum(map(len, twiddles)))),
            np.concatenate(rows),
            aligned_floats(2 * max(lengths) + ROW_PADDING),
            out,
        )

    def __call__(self, blocks: Sequence[Any]) -> set[int] | None:
        """The columns filled; or None if the blocks need converting, or explaining to the user."""
        try:
            dtype = blocks[0].dtype
            columns = {
                self._columns[block.shape]
                for block in blocks
                if type(block) is np.ndarray and block.dtype is dtype and block.flags.carray
            }
        except (AttributeError, LookupError):
            return None
        if len(columns) < len(blocks) or dtype not in self._dtypes:
            return None
        for first in range(0, len(blocks), _GROUP):
            group = blocks[first : first + _GROUP]
            padded = (*group, *[group[0]] * (_GROUP - len(group)))
            if dtype not in self._kernels:
                self._kernels[dtype] = bound(_transform_group, padded, 0, *self._arguments)
            if not self._kernels[dtype](padded, len(group), *self._arguments):
                return None
        return columns


def _starts(sizes: Any) -> NDArray[np.int64]:
    return np.cumsum([0, *sizes])[:-1]


@kernel(allocates=False)
def _transform_group(
    blocks: tuple[NDArray[Any], ...],
    count: int,
    real: bool,
    layout: NDArray[np.int64],
    twiddles: Row,
    row_at: NDArray[np.int64],
    work: Row,
    out: NDArray[np.complex64],
) -> bool:
    """A row of `layout` is a prime, its padded length, and where its parts of the others start."""
    sound = True
    for index in range(count):
        samples, following, column = blocks[index], blocks[min(index + 1, count - 1)], 0
        while layout[column, 0] != len(samples):
            column += 1
        length, start, rows = layout[column, 1], layout[column, 2], layout[column, 4]
        tables = twiddles[layout[column, 3] :], row_at[rows : rows + length // WIDTH]
        address = int(np.int64(following.ctypes.data))
        upcoming = address, address + following.nbytes * (index + 1 < count)
        sound &= windowed_fft(samples, real, tables, work, out[start : start + length], upcoming)
    return sound
