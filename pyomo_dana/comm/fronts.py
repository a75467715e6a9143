"""Distributed multifrontal elimination by message passing (Pakazad, Hansson and Andersen, 2017).

A node first eliminates the rows that it alone holds. Its front is the dense matrix over its shared
rows and the rows that its children left open. The node eliminates the rows that close at it, and
sends its parent the Schur complement on the rest. The solution is passed back down.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pyomo_dana.comm.base import Network
from pyomo_dana.comm.elimination import Elimination, identity
from pyomo_dana.comm.tree import Routes
from pyomo_dana.linalg import factor
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.normal_equations import NormalEquations


class Front:
    """One node's part of the elimination. It uses only the routes and the messages it receives."""

    def __init__(
        self, node: int, routes: Routes, places: sparse.csr_array, held: Index, rows: Index
    ) -> None:
        """The node holds `rows`, at the indices `held`. `places` numbers A's entries from 1."""
        above = routes.open_rows(node)
        below = [routes.open_rows(child) for child in routes.tree.children[node]]
        front = np.unique(np.concatenate([above, *below]))
        self.size, shared = len(front), np.isin(rows, front)
        self.shared, self.private = held[shared], held[~shared]
        self.own, self.open = np.searchsorted(front, rows[shared]), np.searchsorted(front, above)
        self.children = [np.searchsorted(front, theirs) for theirs in below]
        self.closing = np.setdiff1d(np.arange(self.size), self.open)
        self._columns = np.unique(places[held].indices)
        self._places = [places[some][:, self._columns] for some in (self.private, self.shared)]
        self._normal = NormalEquations(self._places[0], lambda: None)

    def factorise(self, entries: Array, inverse_hessian: Array, damping: Array) -> None:
        """Eliminate the private rows B, and form the Schur complement on the shared rows C.

        The complement is C·D·Cᵀ + δ - C·D·Bᵀ (B·D·Bᵀ + δ)⁻¹ B·D·Cᵀ.
        """
        private, shared = (
            sparse.csr_array((entries[p.data - 1], p.indices, p.indptr), p.shape)
            for p in self._places
        )
        own = inverse_hessian[self._columns]
        self._normal.factorise(private.data, own, damping[self.private])
        weighted = shared @ sparse.diags_array(own)
        self._cross = sparse.csr_array(weighted @ private.T)
        self._schur = (weighted @ shared.T).toarray() + np.diag(damping[self.shared])
        for k in np.flatnonzero(np.diff(self._cross.indptr)).tolist():
            self._schur[k] -= self._cross @ self._normal.solve(self._cross[[k]].toarray()[0])

    def eliminate(self, triangles: list[Array]) -> Array:
        """Add the children's matrices, and return the Schur complement on the open rows."""
        matrix = np.zeros((self.size, self.size))
        matrix[np.ix_(self.own, self.own)] = (self._schur + self._schur.T) / 2
        for rows, triangle in zip(self.children, triangles, strict=True):
            i, j = np.triu_indices(len(rows))
            matrix[rows[i], rows[j]] += triangle
            matrix[rows[j], rows[i]] = matrix[rows[i], rows[j]]
        pivots = matrix[np.ix_(self.closing, self.closing)]
        self._scale = abs(pivots.diagonal()) ** -0.5
        if len(self.closing):  # LU, since rounding may make the pivot block indefinite
            self._factor = lapack.dgetrf(pivots * np.outer(self._scale, self._scale))[:2]
        self._coupling = matrix[np.ix_(self.closing, self.open)]
        left = matrix[np.ix_(self.open, self.open)]
        left -= self._coupling.T @ self._divide(self._coupling)
        return ((left + left.T) / 2)[np.triu_indices(len(self.open))]

    def forward(self, rhs: Array, heard: list[Array]) -> Array:
        """Eliminate forwards, and return the reduced right-hand side on the open rows."""
        self._rhs = np.zeros(self.size)
        self._rhs[self.own] = rhs[self.shared] - self._cross @ self._normal.solve(rhs[self.private])
        for rows, values in zip(self.children, heard, strict=True):
            self._rhs[rows] += values
        return self._rhs[self.open] - self._coupling.T @ self._divide(self._rhs[self.closing])

    def backward(self, rhs: Array, heard: Array, solution: Array) -> list[Array]:
        """Fill in this node's rows of `solution`, and return the values that each child needs."""
        y = np.empty(self.size)
        y[self.open] = heard
        y[self.closing] = self._divide(self._rhs[self.closing] - self._coupling @ heard)
        solution[self.shared] = y[self.own]
        solution[self.private] = self._normal.solve(rhs[self.private] - y[self.own] @ self._cross)
        return [y[rows] for rows in self.children]

    def _divide(self, rhs: Array) -> Array:
        if not rhs.size:
            return rhs
        return (lapack.dgetrs(*self._factor, (rhs.T * self._scale).T)[0].T * self._scale).T


class Fronts(Elimination):
    """The elimination with one `Front` per node, and explicit messages between them.

    A message holds the matrix, if that has changed, then the open rows' values, then `extra`.
    """

    def __init__(
        self, network: Network, routes: Routes, pattern: sparse.csr_array, row: Index, node: Index
    ) -> None:
        self._network, self._tree, self._fresh = network, routes.tree, False
        _check_size(routes)
        numbered = np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr
        places = sparse.csr_array(numbered, pattern.shape)
        order = np.argsort(node, kind="stable")
        by_node = np.split(order, np.searchsorted(node[order], np.arange(1, len(network.nodes))))
        self._fronts = [
            Front(name, routes, places, held, row[held])
            for name, held in zip(network.nodes.tolist(), by_node, strict=True)
        ]

    def pool(self, operation: np.ufunc, columns: Array, extra: Array) -> tuple[Array, Array]:
        result, extra, width = columns.copy(), extra.copy(), columns.shape[1]
        known = [np.full((front.size, width), identity(operation)) for front in self._fronts]

        def rise(k: int, heard: list[Array]) -> Array:
            front, values = self._fronts[k], known[k]
            values[front.own] = columns[front.shared]
            for rows, message in zip(front.children, heard, strict=True):
                theirs, more = np.split(message, [len(rows) * width])
                values[rows] = operation(values[rows], theirs.reshape(-1, width))
                extra[k] = operation(extra[k], more)
            return np.append(values[front.open], extra[k])

        def fall(k: int, heard: Array) -> list[Array]:
            front, values = self._fronts[k], known[k]
            final, extra[k] = np.split(heard, [len(front.open) * width])
            values[front.open] = final.reshape(-1, width)
            result[front.shared] = values[front.own]
            return [np.append(values[rows], extra[k]) for rows in front.children]

        self._network.climb(self._tree, rise, fall)
        return result, self._by_group(extra)

    def factorise(self, entries: Array, inverse_hessian: Array, damping: Array) -> None:
        for front in self._fronts:
            front.factorise(entries, inverse_hessian, damping)
        self._fresh = True

    def solve(self, rhs: Array, extra: Array) -> tuple[Array, Array]:
        solution, extra, fresh = np.empty(len(rhs)), extra.copy(), self._fresh

        def rise(k: int, heard: list[Array]) -> Array:
            front, triangles, values = self._fronts[k], [], []
            for rows, message in zip(front.children, heard, strict=True):
                cells = fresh * len(rows) * (len(rows) + 1) // 2
                triangle, theirs, more = np.split(message, [cells, cells + len(rows)])
                triangles.append(triangle)
                values.append(theirs)
                extra[k] += more
            matrix = front.eliminate(triangles) if fresh else np.zeros(0)
            return np.concatenate([matrix, front.forward(rhs, values), extra[k]])

        def fall(k: int, heard: Array) -> list[Array]:
            front = self._fronts[k]
            values, extra[k] = np.split(heard, [len(front.open)])
            return [np.append(y, extra[k]) for y in front.backward(rhs, values, solution)]

        self._network.climb(self._tree, rise, fall)
        self._fresh = False
        return solution, self._by_group(extra)

    def _by_group(self, heard: Array) -> Array:
        """Collect each group's row from its leader. All processes get all rows, to stay in step."""
        network = self._network
        rows = np.zeros((len(network.setup.population), heard.shape[1]))
        rows[network.group[network.first]] = heard[network.first]
        return network.observe(rows)


def _check_size(routes: Routes) -> None:
    """Refuse fronts that are too large. Every rank knows the routes, so all raise together."""
    if (entries := int((routes.widths**2).sum())) > factor.MOST_ENTRIES:
        raise factor.TooLarge(
            f"In the distributed elimination, {routes.widths.max():,} rows cross one link, and the "
            f"frontal matrices need {entries:,} entries; dana takes at most "
            f"{factor.MOST_ENTRIES:,}. Leave ranks and noise out, or choose agents that share "
            "fewer rows."
        )
