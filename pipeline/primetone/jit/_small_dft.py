"""A DFT of 16 points as a product with its matrix, which beats butterflies and their shuffles."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from primetone.jit._lanes import instruction, repeated
from primetone.jit._pointers import Memory

POINTS = 16
MATRIX_FLOATS = 4 * POINTS * POINTS

_FLAGS = ("contract", "reassoc")
_CHAINS = 4  # sums kept apart, so that each product need not wait for the last


def conjugating_matrix(window: NDArray[Any]) -> NDArray[np.float32]:
    """For the DFT of the windowed conjugate: what each real and imaginary part adds to it."""
    rows = window[:, None] * np.exp(-2j * np.pi * np.outer(*[np.arange(POINTS)] * 2) / POINTS)
    return np.stack([rows, -1j * rows], axis=1).astype(np.complex64).view(np.float32).ravel()


@instruction
def matrix_dft(typing: Any, values: Any, start: Any, matrix: Any, out: Any) -> Any:
    """Write to `out` the product of the matrix with the 16 complex64 values from `start`."""

    def lower(*call: Any) -> None:
        memory = Memory(*call)
        builder, (values, start, matrix, out) = memory.builder, memory.arguments
        row = ir.VectorType(ir.FloatType(), 2 * POINTS).as_pointer()
        parts = builder.bitcast(memory.at(values, start), ir.FloatType().as_pointer())
        sums: list[Any] = []
        for index in range(2 * POINTS):
            part = repeated(builder, 2 * POINTS, builder.load(memory.at(parts, start.type(index))))
            place = builder.bitcast(memory.at(matrix, start.type(2 * POINTS * index)), row)
            term = builder.fmul(part, builder.load(place, align=4), flags=_FLAGS)
            sums.append(term if index < _CHAINS else builder.fadd(sums.pop(0), term, flags=_FLAGS))
        while len(sums) > 1:
            sums.append(builder.fadd(sums.pop(0), sums.pop(0), flags=_FLAGS))
        builder.store(sums[0], builder.bitcast(out, row), align=4)

    return types.void(values, types.int64, matrix, out), lower
