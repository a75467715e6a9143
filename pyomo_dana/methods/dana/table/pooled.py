"""The shortcut for a star in one process: BLAS forms each sum over all agents at once.

It does the arithmetic of `Star` in another order, and counts the same rounds and numbers.
"""

from functools import cached_property

import numpy as np

from pyomo_dana.comm.local import LocalNetwork
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.dense import Solver, batch_solver
from pyomo_dana.linalg.semiseparable import Generators, Semiseparable, block_rows
from pyomo_dana.methods.dana.table.response import Response
from pyomo_dana.methods.dana.table.star import RowTerms, Star
from pyomo_dana.problem.table import TableProblem

CACHED = 100_000  # the number of entries of the rows that are weighted at a time


class PooledNetwork(LocalNetwork):
    """A network that counts the messages of values that are already reduced over each group."""

    def _reduce(self, operation: np.ufunc, values: Array) -> Array:
        return values


class PooledStar(Star):
    """A star whose nodes' values are reduced as they are computed."""

    def _by_node(self, how: np.ufunc, values: Array) -> Array:
        return how.reduce(values)

    def _row_terms(self, terms: RowTerms) -> Array:
        return (terms.operator - self.layout.activity(terms.outputs)).T

    def _responses(self, response: Response) -> Array:
        """Return a blank of the message's size. `_solver` factorises the sum directly."""
        width = self.layout.width
        return np.broadcast_to(0.0, (self.layout.groups, width * (width + 1) // 2))

    def _solver(self, triangles: Array, response: Response, added: Array) -> Solver:
        layout, added = self.layout, added + response.of_rows
        if layout.groups == layout.problem.periods:
            return batch_solver(self._by_period(response.diagonal), added)
        data = self._generators(response, added[:, 0])
        factor = Semiseparable(data, layout.first, self.network.check_clock)
        return lambda rhs: factor.solve(rhs[:, 0])[:, None]

    def _by_period(self, diagonal: Array) -> Array:
        """Return J·D·Jᵀ of each independent period."""
        layout, root = self.layout, np.sqrt(diagonal.T)
        matrices = np.empty((layout.groups, layout.width, layout.width))
        count = max(CACHED // (layout.width * len(diagonal) + 1), 1)
        for first in range(0, layout.groups, count):
            some = slice(first, first + count)
            rows = layout.table[layout.kind.T[some]]
            rows *= root[some, None]
            np.matmul(rows, rows.transpose(0, 2, 1), out=matrices[some])
        return matrices

    @cached_property
    def _entries(self) -> Array:
        """Each row's coefficients in its own period, and then in the period before."""
        return np.hstack([self.layout.table, self.layout.lagged])[self.layout.kind[:, 0]]

    def _generators(self, response: Response, added: Array) -> Generators:
        """Describe J·D·Jᵀ by its states: the ramped outputs, and those with lagged terms."""
        layout, entries, ramped = self.layout, self._entries, response.ramped
        counts = np.diff(layout.first)
        lagged = layout.lagged_outputs
        outputs = len(response.diagonal)
        weight = np.vstack([response.diagonal, np.roll(response.diagonal[lagged], 1, axis=1)]).T
        through: Array = np.empty((len(counts), 0))
        if response.chains:
            weight[:, :ramped] = response.chains.inverse_diagonal()
            through = response.chains.multiplier
        weighted = np.repeat(weight, counts, axis=0)
        weighted *= entries
        earlier = np.repeat(through, counts, axis=0)
        earlier *= entries[:, :ramped]
        if not len(lagged):
            later = weighted[:, :ramped].copy()
            return Generators(entries, weighted, added, earlier, later, through)
        # A lagged output links each period to the next, and the last period to the first.
        from_first, to_last = weighted[:, outputs:].copy(), entries[:, lagged]
        from_first[layout.first[1] :] = to_last[: layout.first[-2]] = 0
        earlier = np.hstack([earlier, weighted[:, lagged], from_first])
        later = np.hstack([weighted[:, :ramped], entries[:, outputs:], to_last])
        passes = np.tile(np.repeat([0.0, 1.0], len(lagged)), (len(counts), 1))
        return Generators(entries, weighted, added, earlier, later, np.hstack([through, passes]))


def work(problem: TableProblem, growth: float = 1.0) -> float:
    """Estimate the floating-point operations of one factorisation, with `growth` times the rows."""
    counts, outputs = growth * np.bincount(problem.rows.period), len(problem.agent)
    if problem.groups == problem.periods:
        return len(counts) * counts.max() ** 2 * (outputs + counts.max() / 3)
    rows = int(counts.sum())
    states = len(problem.ramp) + 2 * len(np.unique(problem.rows.lagged.indices))
    block = max(block_rows(rows, states), counts.max())
    between = 0 if block == rows else 3 * states * (states + block)
    return 2 * outputs * (counts @ counts) + rows * (block * (states + block / 3) + between)
