"""Nonlinear terms in rows, each a function of one variable."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.problem.costs import Costs, Function, Smooth, sample_points, sampled_curvature


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k adds `functions.value(x[column])[k]` to `row[k]`.

    Each function is convex or concave within its variable's limits. A pair of row and column may
    have several terms, and needs no entry in the rows' matrix.
    """

    row: Index
    column: Index
    functions: Costs  # one function per term

    @classmethod
    def squares(cls, row: Index, column: Index, coefficient: Array) -> "Terms":
        return cls(row, column, Costs(coefficient, np.zeros(len(coefficient))))

    def values(self, x: Array) -> Array:
        return self.functions.value(x[self.column])

    def slopes(self, x: Array) -> Array:
        return self.functions.slope(x[self.column])

    def bends(self, lower: Array, upper: Array) -> Array:
        """Return 1 for each convex term, -1 for a concave one, and 0 for a linear one."""
        low, high = sampled_curvature(self.functions, lower[self.column], upper[self.column])
        return np.sign(np.nan_to_num(low + high))

    def added_to(self, costs: Costs, weight: Array) -> Costs:
        """Return `costs` with each term, times its `weight`, added to the cost of its variable."""
        size, own = len(costs.c1), self.functions
        c2, c1 = (np.bincount(self.column, weight * c, size) for c in (own.c2, own.c1))
        smooth = list(costs.smooth)
        for term in own.smooth:
            index, which = np.unique(self.column[term.index], return_inverse=True)
            functions = term.value, term.slope, term.curvature
            sums = (partial(_weighted_sum, f, which, weight[term.index]) for f in functions)
            smooth.append(Smooth(index, *sums))
        return Costs(costs.c2 + c2, costs.c1 + c1, costs.constant, tuple(smooth))

    def some(self, kept: Mask, lower: Array, upper: Array) -> "Terms":
        """Return the terms that `kept` selects, given the limits of all variables."""
        inside = sample_points(lower[self.column], upper[self.column], 0.5)
        functions = self.functions.take(np.flatnonzero(kept), inside)
        return Terms(self.row[kept], self.column[kept], functions)

    def followed_by(self, other: "Terms") -> "Terms":
        """Return these terms, followed by those of `other`."""
        one, two = self.functions, other.functions
        moved = tuple(replace(term, index=term.index + len(self.row)) for term in two.smooth)
        c2, c1 = np.append(one.c2, two.c2), np.append(one.c1, two.c1)
        row, column = np.append(self.row, other.row), np.append(self.column, other.column)
        return Terms(row, column, Costs(c2, c1, 0.0, one.smooth + moved))

    def with_stored_zeros(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Return `matrix` with a stored entry, zero if need be, wherever there is a term."""
        entries = matrix.tocoo()
        cells = np.append(entries.row, self.row), np.append(entries.col, self.column)
        values = np.append(entries.data, np.zeros(len(self.row)))
        return sparse.csr_array((values, cells), shape=matrix.shape)


def _weighted_sum(function: Function, which: Index, weight: Array, x: Array) -> Array:
    terms = np.where(weight == 0, 0.0, weight * function(x[which]))
    return np.asarray(np.bincount(which, terms, len(x)), float)
