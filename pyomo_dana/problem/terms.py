"""Nonlinear terms in rows, each a function of one variable."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.problem.arrays import Array, Index
from pyomo_dana.problem.costs import Costs


@dataclass(frozen=True, eq=False)
class Terms:
    """Term k adds `functions.value(x[column])[k]` to `row[k]`.

    Each function is convex or concave within its variable's limits. A pair of row and column may
    have several terms, and needs no entry in the rows' matrix.
    """

    row: Index
    column: Index
    functions: Costs  # one "variable" a term

    @classmethod
    def squares(cls, row: Index, column: Index, coefficient: Array) -> "Terms":
        return cls(row, column, Costs(coefficient, np.zeros(len(coefficient))))
