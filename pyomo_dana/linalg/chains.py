"""Tridiagonal systems H + Δᵀ·W·Δ, where Δ takes the differences between consecutive periods.

H and W are positive and diagonal. Such a matrix is the Hessian of one unit with ramp limits.
"""

import numpy as np
from scipy.linalg import lapack

from pyomo_dana.linalg.arrays import Array


class Chains:
    """The LDLᵀ factors of many such matrices. Arguments have one row per matrix."""

    def __init__(self, hessian: Array, link: Array) -> None:
        pivot, link = hessian.T.copy(), link.T.copy()
        # LAPACK's recurrence subtracts, and would lose H wherever W is far larger.
        for before, own, weight in zip(pivot, pivot[1:], link, strict=False):
            own += weight * before / (weight + before)
        pivot[:-1] += link
        self.pivot, self.multiplier = pivot, np.zeros(pivot.shape)  # one row per period
        np.divide(link, pivot[:-1], out=self.multiplier[:-1])
        self._factor = pivot.T.ravel(), -self.multiplier.T.ravel()[:-1]

    def solve(self, rhs: Array) -> Array:
        return lapack.dpttrs(*self._factor, rhs.ravel())[0].reshape(rhs.shape)

    def inverse_diagonal(self) -> Array:
        """Return the inverses' diagonals, with one row per period.

        Entry (t, s) of an inverse, for t < s, is entry (s, s) times the multipliers t to s - 1.
        """
        diagonal, squares = 1 / self.pivot[::-1], self.multiplier[::-1] ** 2
        for later, own, square in zip(diagonal, diagonal[1:], squares[1:], strict=False):
            own += square * later
        return diagonal[::-1]
