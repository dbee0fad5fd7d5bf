"""A DFT of 16 points as a product with its matrix, which beats butterflies and their shuffles.

Only the first half is worked out, as the sum of what the even and the odd samples give it. The
second half is their difference.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from primetone.jit._lanes import instruction, repeated
from primetone.jit._pointers import Memory

POINTS = 16
MATRIX_FLOATS = 2 * POINTS * POINTS

_FLAGS = ("contract",)
_CHAINS = 4  # sums: of the real and the imaginary parts of the even samples, and of the odd


def conjugating_matrix(window: NDArray[Any]) -> NDArray[np.float32]:
    """For the DFT of the windowed conjugate: what each real and imaginary part adds to it."""
    rows = window[:, None] * np.exp(-2j * np.pi * np.outer(*[np.arange(POINTS)] * 2) / POINTS)
    half = rows[:, : POINTS // 2]
    return np.stack([half, -1j * half], axis=1).astype(np.complex64).view(np.float32).ravel()


@instruction
def matrix_dft(typing: Any, values: Any, start: Any, matrix: Any, out: Any) -> Any:
    """Write to `out` the product of the matrix with the 16 complex64 values from `start`."""

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (values, start, matrix, out) = memory.builder, memory.arguments
        row = ir.VectorType(ir.FloatType(), POINTS)
        parts = builder.bitcast(memory.at(values, start), ir.FloatType().as_pointer())
        sums: list[Any] = []
        for index in range(2 * POINTS):
            part = repeated(builder, POINTS, builder.load(memory.at(parts, start.type(index))))
            column = memory.load(memory.at(matrix, start.type(POINTS * index)), row)
            term = builder.fmul(part, column, flags=_FLAGS)
            sums.append(term if index < _CHAINS else builder.fadd(sums.pop(0), term, flags=_FLAGS))
        even, odd = builder.fadd(*sums[:2]), builder.fadd(*sums[2:])
        memory.store(out, builder.fadd(even, odd))
        memory.store(memory.at(out, start.type(POINTS // 2)), builder.fsub(even, odd))

    return types.void(values, types.int64, matrix, out), lower
