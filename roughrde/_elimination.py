"""Small linear systems, solved without LAPACK.

A worker process has fewer BLAS threads than its caller, and some builds of OpenBLAS round even a 6 by 6 solve
differently with other threads. Elementwise arithmetic keeps the bits the same on any workers.
"""

import numpy as np

from ._arrays import Floats


def solve(matrices: Floats, right_sides: Floats) -> Floats:
    """As `numpy.linalg.solve` for stacks of matrices, by Gauss-Jordan elimination.

    It does not pivot, so no leading minor may be near zero. That holds for positive definite and triangular matrices,
    for those near the identity, and for polynomial interpolation of a low degree.
    """
    size = matrices.shape[-1]
    rows = np.concatenate([matrices, right_sides], axis=-1)
    for k in range(size):
        pivot_row = rows[..., k, None, :] / rows[..., k, None, k, None]
        rows -= rows[..., k, None] * pivot_row
        rows[..., k, None, :] = pivot_row
    return rows[..., size:]


def inverse(matrices: Floats) -> Floats:
    """The inverse of each matrix in a stack, under the conditions of `solve`."""
    return solve(matrices, np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape))
