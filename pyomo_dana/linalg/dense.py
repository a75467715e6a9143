"""Solvers for dense matrices that are positive definite but for rounding."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from pyomo_dana.linalg.arrays import Array

Solver = Callable[[Array], Array]

# The diagonal grows by the first of these fractions that lets Cholesky's method succeed.
DAMPINGS = 1e-13, 1e-11, 1e-9, 1e-6, 1e-2
# Up to this order, one batched call that factorises again beats a LAPACK call per matrix.
MOST_BATCHED = 24


def cholesky(matrix: Array, size: Array) -> Array:
    """Return the lower factor, from the lower triangle. `size` scales the diagonal's damping.

    The factor is NaN if no damping helps.
    """
    diagonal = matrix.diagonal().copy()
    for share in DAMPINGS:
        np.fill_diagonal(matrix, diagonal + share * size)
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=0)
        if not failed:
            return factor
    return np.full(matrix.shape, np.nan)


def batch_solver(matrices: Array, added: Array) -> Solver:
    """Factorise a stack of symmetric matrices, plus a diagonal, and overwrite the stack.

    `added` and the solver's arrays have one column per matrix.
    """
    own = np.arange(len(added))
    diagonal = matrices[:, own, own] + added.T
    if len(own) <= MOST_BATCHED:
        matrices[:, own, own] = diagonal * (1 + DAMPINGS[0])
        return lambda rhs: np.asarray(np.linalg.solve(matrices, rhs.T[..., None]), float)[..., 0].T
    matrices[:, own, own] = diagonal
    factors = [cholesky(matrix.T, size) for matrix, size in zip(matrices, diagonal, strict=True)]

    def solve(rhs: Array) -> Array:
        pairs = zip(factors, rhs.T, strict=True)
        return np.array([lapack.dpotrs(factor, side, lower=1)[0] for factor, side in pairs]).T

    return solve
