"""Sums and linear systems over rows that few nodes share, by trips along the spanning tree.

Each node holds its own terms of some rows. An array "by held row" has one entry per such pair of
node and row in this process. A row's value is the sum over its holders.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from pyomo_dana.comm.base import Network
from pyomo_dana.comm.tree import Routes
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.normal_equations import NormalEquations


class Elimination(ABC):
    """The interface for sums and solves over shared rows.

    `pool` and `solve` each take one trip up the tree and down again. They also reduce `extra`,
    whose columns have one value per node, to one row per group.
    """

    @abstractmethod
    def pool(self, operation: np.ufunc, columns: Array, extra: Array) -> tuple[Array, Array]:
        """Reduce each row's `columns` over its holders, and return the result to every holder."""

    @abstractmethod
    def factorise(self, entries: Array, inverse_hessian: Array, damping: Array) -> None:
        """Set the matrix A·D·Aᵀ + δ. The next solve's trip also carries its elimination."""

    @abstractmethod
    def solve(self, rhs: Array, extra: Array) -> tuple[Array, Array]:
        """Return y by held row, and the sums of `extra`."""


class OneFactorisation(Elimination):
    """The elimination in one process: the arithmetic of `Fronts` reordered, at the same counts."""

    def __init__(
        self, network: Network, routes: Routes, pattern: sparse.csr_array, row: Index
    ) -> None:
        self._network, self._tree = network, routes.tree
        rows, self._row = np.unique(row, return_inverse=True)
        self._rows = len(rows)
        whole = self._row.repeat(np.diff(pattern.indptr)), pattern.indices
        merged = sparse.csr_array((np.arange(pattern.nnz), whole), (self._rows, pattern.shape[1]))
        self._order, self._normal = merged.data, NormalEquations(merged, network.check_clock)
        self._open = int(routes.widths.sum())
        self._triangles = int((routes.widths * (routes.widths + 1) // 2).sum())
        self._unsent = 0
        self._entries: Array | None = None

    def pool(self, operation: np.ufunc, columns: Array, extra: Array) -> tuple[Array, Array]:
        result = np.full((columns.shape[1], self._rows), identity(operation))
        for reduced, column in zip(result, columns.T, strict=True):
            operation.at(reduced, self._row, column)
        return result.T[self._row], self._trip(operation, columns.shape[1], extra)

    def factorise(self, entries: Array, inverse_hessian: Array, damping: Array) -> None:
        if entries is not self._entries:
            self._entries, self._merged = entries, entries[self._order]
        self._normal.factorise(self._merged, inverse_hessian, self._sum(damping))
        self._unsent = self._triangles

    def solve(self, rhs: Array, extra: Array) -> tuple[Array, Array]:
        sums = self._trip(np.add, 1, extra, self._unsent)
        self._unsent = 0
        return self._normal.solve(self._sum(rhs))[self._row], sums

    def _sum(self, values: Array) -> Array:
        return np.asarray(np.bincount(self._row, values, self._rows), float)

    def _trip(self, operation: np.ufunc, width: int, extra: Array, upward: int = 0) -> Array:
        each_way = width * self._open + extra.shape[1] * self._tree.branches
        self._network.check_clock()
        self._network.count_trip(self._tree, 2 * each_way + upward)
        return operation.reduceat(extra, self._network.first, axis=0)


def identity(operation: np.ufunc) -> float:
    """Return the identity element of `np.add` or `np.maximum`."""
    return 0.0 if operation is np.add else -np.inf
