"""What the search left around each tone: only noise, unless the tone is part of something more."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.tones.search._frame import USED
from primetone.jit._compile import kernel

_REACH = 16.0
"""Bins each way. That is about 16 independent looks in a block."""


@kernel(allocates=False)
def measure_surroundings(
    residual: NDArray[np.complex64],
    blocks: NDArray[Any],
    positions: NDArray[np.float64],
    ratios: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None:
    """The mean power over the floor, as the median over blocks. `ratios` is scratch for a row."""
    for tone in range(len(out)):
        count = 0
        for column, block in enumerate(blocks):
            if block.state != USED:
                continue
            points = min(int(2 * _REACH * block.points_per_bin), block.length)
            first = int((positions[tone, column] - _REACH) * block.points_per_bin)
            # Near the ends of the period, the nearest whole stretch will do.
            near = residual[block.start + min(max(first, 0), block.length - points) :]
            total = np.float32(0)
            for point in range(points):
                total += near[point].real ** 2 + near[point].imag ** 2
            ratio, place = total / (points * block.floor), count
            while place and ratios[place - 1] > ratio:
                ratios[place], place = ratios[place - 1], place - 1
            ratios[place], count = ratio, count + 1
        out[tone] = ratios[(count - 1) // 2] if count else 0.0
