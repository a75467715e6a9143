"""Solves the normal equations (A·D·Aᵀ + δ)·y = r as one sparse quasi-definite system.

D is a positive diagonal matrix, and δ a small diagonal regularisation.

Columns of A with few entries are multiplied out. Dense columns, such as a capacity that bounds
every hour, would cause fill-in, so they form a border instead:

    [ A₁·D₁·A₁ᵀ + δ   A₂·√D₂ ]
    [ √D₂·A₂ᵀ           -I   ]

This matrix can be factorised in any order, without pivoting (Vanderbei, 1995).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.factor import factor_for

# Columns are multiplied out, shortest first, while the product has at most GROWTH entries per entry
# of A, plus FEW_ENTRIES.
GROWTH, FEW_ENTRIES = 6, 20_000
# A row that is eliminated before its border has a tiny pivot, and loses accuracy. So the diagonal
# is regularised by this fraction of the border's terms, and iterative refinement corrects for that.
BORDER_DAMPING = 1e-12
# Iterative refinement stops at this backward error, after this many passes, or when a pass reduces
# the error by less than this factor.
ACCURATE, MOST_REFINEMENTS, LEAST_GAIN = 1e-15, 4, 5
# A factorisation stops silently at a zero pivot. A backward error above this reveals that.
BROKEN = 1e-2
# After a zero pivot, the diagonal is increased by these fractions in turn.
DIAGONAL_SHIFTS = 1e-13, 1e-11, 1e-9, 1e-6


def column_pairs(by_column: sparse.csc_array, chosen: Index) -> tuple[Index, Index, Index]:
    """Return each pair of entries in a `chosen` column: their two indices, and the column."""
    counts = np.diff(by_column.indptr)[chosen]
    found = [np.zeros((3, 0), dtype=np.int64)]
    for count in np.unique(counts).tolist():
        columns = chosen[counts == count]
        first, second = (by_column.indptr[columns, None] + k for k in np.triu_indices(count))
        found.append(np.array([first.ravel(), second.ravel(), columns.repeat(first.shape[1])]))
    first, second, column = np.hstack(found)
    return first, second, column


class NormalEquations:
    """The factorisation of A·D·Aᵀ + δ, for a fixed sparsity pattern of A."""

    def __init__(self, pattern: sparse.csr_array, check_clock: Callable[[], None]) -> None:
        self._rows = pattern.shape[0]
        places = np.arange(pattern.nnz), pattern.indices, pattern.indptr
        by_column = sparse.csr_array(places, shape=pattern.shape).tocsc()
        place, row = by_column.data, by_column.indices.astype(np.int64)
        counts = np.diff(by_column.indptr)
        made = np.cumsum(np.bincount(counts, counts * (counts + 1) // 2))
        long = counts >= np.searchsorted(made, FEW_ENTRIES + GROWTH * pattern.nnz, "right")
        first, second, self._column = column_pairs(by_column, np.flatnonzero(~long))
        self._first, self._second = place[first], place[second]
        in_long = long.repeat(counts)
        self._border, self._border_column = place[in_long], pattern.indices[place[in_long]]

        size = self._rows + int(long.sum())
        beside = (self._rows - 1 + np.cumsum(long))[self._border_column]
        diagonal = np.arange(size)
        cells = [row[second] * size + row[first], beside * size + row[in_long]]
        keys, cell = np.unique(np.concatenate([*cells, diagonal * (size + 1)]), return_inverse=True)
        self._cell, self._border_cell, self._diagonal = np.split(
            cell, np.cumsum([len(first), len(beside)])
        )
        ends = np.searchsorted(keys, size * np.arange(size + 1))
        self._upper = sparse.csc_matrix(
            (np.zeros(len(keys)), keys % max(size, 1), ends), (size, size)
        )
        self._lower = self._upper.T  # shares the values
        self._factor = factor_for(self._upper, check_clock)
        self._entries: Array | None = None

    def factorise(self, entries: Array, inverse_hessian: Array, damping: Array) -> None:
        """Factorise the matrix. `entries` are the values of A, in the order of its pattern."""
        if not self._rows:
            return
        if entries is not self._entries:
            self._entries, self._products = entries, entries[self._first] * entries[self._second]
        values = self._upper.data
        terms = self._products * inverse_hessian[self._column]
        values[:] = np.bincount(self._cell, terms, len(values))
        root = np.sqrt(inverse_hessian[self._border_column])
        values[self._border_cell] = entries[self._border] * root
        values[self._diagonal[: self._rows]] += damping
        values[self._diagonal[self._rows :]] = -1
        squares = values[self._border_cell] ** 2
        bordered = np.bincount(self._upper.indices[self._border_cell], squares, len(self._diagonal))
        self._root = np.sqrt(abs(values[self._diagonal]) + bordered)  # √diag(A·D·Aᵀ + δ)
        self._raised = BORDER_DAMPING * bordered
        values[self._diagonal] += self._raised
        self._unchecked = True
        self._factor.update(self._upper)

    def solve(self, rhs: Array) -> Array:
        """Solve with the last factor, with iterative refinement if the matrix has a border."""
        if not self._rows:
            return rhs
        whole = np.append(rhs, np.zeros(len(self._diagonal) - self._rows))
        solution = self._factor.solve(whole)
        for share in DIAGONAL_SHIFTS if self._unchecked and rhs.any() else ():
            self._unchecked = False
            if not self._residual(whole, solution)[1] > BROKEN:
                break
            self._upper.data[self._diagonal[: self._rows]] *= 1 + share
            self._factor.update(self._upper)
            solution = self._factor.solve(whole)
        last = np.inf
        for _ in range(MOST_REFINEMENTS if len(whole) > self._rows else 0):
            residual, error = self._residual(whole, solution)
            if not ACCURATE < error < last / LEAST_GAIN:
                break
            solution, last = solution + self._factor.solve(residual), error
        return solution[: self._rows]

    def _residual(self, rhs: Array, solution: Array) -> tuple[Array, float]:
        """Return the residual of `solution`, and its backward error with a unit diagonal."""
        twice = self._upper.data[self._diagonal] + self._raised
        residual = rhs - self._upper @ solution - self._lower @ solution + twice * solution
        worst, size = (
            np.fmax.reduce(abs(v)) for v in (residual / self._root, solution * self._root)
        )
        return residual, worst / size
