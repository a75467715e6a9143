"""Splits a problem into parts that share no row: periods, islands, scenarios."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dana.linalg.arrays import Index, Labels
from pyomo_dana.problem.dispatch import DispatchProblem


@dataclass(frozen=True, eq=False)
class Parts:
    """The independent part that each variable and each row belongs to."""

    variables: Labels
    rows: Labels  # in the order of `problem.rows`: the balances, then the local rows
    slot: Index  # each balance's position among the balances of its part
    is_plain: bool  # whether each part has at most one row: a linear balance

    @property
    def count(self) -> int:
        return self.variables.count

    @property
    def width(self) -> int:
        """The largest number of balances in one part."""
        return int(self.slot.max(initial=0)) + 1


def find_parts(problem: DispatchProblem) -> Parts:
    """Return the connected components of the problem's variables and rows."""
    rows, size = problem.rows, problem.size
    plain = problem.local is None and rows.terms is None
    if len(rows) == 1 and rows.matrix.nnz == size:
        slot = np.zeros(len(problem.balances), dtype=int)
        return Parts(Labels.single(size), Labels.single(1), slot, plain)
    count, label = link(rows.matrix)
    part = label[size : size + len(problem.balances)]
    order = np.argsort(part, kind="stable")
    slot = np.empty(len(part), dtype=int)
    slot[order] = np.arange(len(part)) - np.searchsorted(part[order], part[order])
    return Parts(
        Labels(label[:size], count), Labels(label[size:], count), slot, plain and not slot.any()
    )


def link(matrix: sparse.csr_array) -> tuple[int, Index]:
    """Return the count and labels of the row-column graph's components, with the columns first."""
    rows, columns = matrix.shape
    ends = np.append(np.zeros(columns, dtype=matrix.indptr.dtype), matrix.indptr)
    pattern = sparse.csr_array(
        (np.ones(matrix.nnz), matrix.indices, ends), shape=(rows + columns, rows + columns)
    )
    count, label = connected_components(pattern, directed=False)
    return count, label.astype(np.intp)
