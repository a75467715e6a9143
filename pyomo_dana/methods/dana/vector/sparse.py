"""Solves the Newton system by elimination along the agents' spanning tree."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.problem.agents import Agents


class SparseSystem(KktSystem):
    """The Newton system for many coupling rows, each shared by few agents."""

    def __init__(self, agents: Agents, mixer: Mixer) -> None:
        super().__init__(agents, mixer)
        rows = self.rows
        self._elimination = mixer.network.elimination(rows.own.matrix, rows.row, rows.node)

    def factorise(self, jacobian: sparse.csr_array, inverse_hessian: Array, damping: Array) -> None:
        super().factorise(jacobian, inverse_hessian, damping)
        self._transpose = jacobian.T
        self._elimination.factorise(jacobian.data, inverse_hessian, damping)

    def solve(
        self, gradient: Array, mismatch: Array, extra: Sequence[Array] = ()
    ) -> tuple[Point, list[Array]]:
        rhs = mismatch + self.jacobian @ (self.inverse_hessian * gradient)
        dy, sums = self._elimination.solve(rhs, self._stacked(extra))
        return Point(self.inverse_hessian * (self._transpose @ dy - gradient), dy), list(sums.T)

    def maxima(self, columns: Array, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        by_row, by_group = self._elimination.pool(np.maximum, columns, self._stacked(extra))
        return by_row, list(by_group.T)

    def totals(self, columns: Array, tol: float) -> tuple[Array, Array]:
        sums, _ = self._elimination.pool(np.add, columns, self._stacked(()))
        return sums, np.zeros_like(sums)
