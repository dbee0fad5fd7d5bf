"""Eight small real least-squares problems at once, by modified Gram-Schmidt.

Column j of a matrix starts at `matrix[j * COLUMN]`. The unknowns' columns come first, then the
right-hand sides. Triangular factors keep entry (i, j) at `[i * ROW + j]`.
"""

from primetone.jit._compile import inner
from primetone.jit._lanes import splat
from primetone.jit._pointers import Pointer, ahead

COLUMN = 16
ROW = 8


@inner(ordered=True)
def orthogonalise(
    matrix: Pointer, height: int, unknowns: int, columns: int, factor: Pointer
) -> None:
    """Leave each right-hand side as its residual.

    `factor` gets the unit upper triangle, with 1 / |column|^2 in place of its diagonal.
    """
    for i in range(unknowns):
        basis = ahead(matrix, i * COLUMN)
        for j in range(i, columns):
            column = ahead(matrix, j * COLUMN)
            even = odd = splat(0.0)
            for pair in range(height >> 1):
                even += basis[2 * pair] * column[2 * pair]
                odd += basis[2 * pair + 1] * column[2 * pair + 1]
            if j == i:
                factor[i * ROW + i] = 1.0 / (even + odd)
                continue
            factor[i * ROW + j] = share = (even + odd) * factor[i * ROW + i]
            for row in range(height):
                column[row] -= share * basis[row]


@inner(ordered=True)
def back_substitute(factor: Pointer, unknowns: int, columns: int) -> None:
    """Turn column j of `factor`, above row j, into its solution in the columns before it.

    For a right-hand side that is the answer. For an unknown's column it is a column of the
    inverse triangle, negated.
    """
    for back in range(columns):
        j = columns - 1 - back
        for down in range(min(j, unknowns)):
            i = min(j, unknowns) - 1 - down
            for above in range(i):
                factor[above * ROW + j] -= factor[above * ROW + i] * factor[i * ROW + j]
