"""What the search left around each tone: only noise, unless the tone is part of something more."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.tones.search._frame import USED, FrameMemory
from primetone.jit._compile import kernel

_REACH = 16.0
"""Bins each way. That is about 16 independent looks in a block."""


@kernel(allocates=False)
def gather_subtracted(
    frame: FrameMemory,
    reported: NDArray[Any],
    positions: NDArray[np.float64],
    coefficients: NDArray[np.complex128],
    out: NDArray[np.float64],
) -> None:
    """`out` gets the mean power over the floor, as the median over blocks."""
    residual, ratios = frame.residual, frame.values
    for tone in range(len(out)):
        count = 0
        for column, block in enumerate(frame.blocks):
            seen = frame.sightings[reported[tone].row, column]
            positions[tone, column] = seen.position
            coefficients[tone, column] = seen.coefficient if block.state == USED else 0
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
