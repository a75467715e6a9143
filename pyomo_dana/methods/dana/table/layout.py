"""Where each variable and row of a `TableProblem` sits in the barrier's arrays.

Every array has one column per group, which is an independent part of the problem. The variables are
the segments, then one slack per ramp limit, and then one slack per row.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.table import OPERATOR, TableProblem


class Layout:
    """The variables' data, and the products with the rows. Groups with fewer rows are padded."""

    def __init__(self, problem: TableProblem) -> None:
        self.problem, rows, periods = problem, problem.rows, problem.periods
        self.groups = groups = problem.groups
        order = np.argsort(rows.period, kind="stable")
        self.first = np.searchsorted(rows.period[order], np.arange(periods + 1))
        slot = np.argsort(order) - (0 if groups == 1 else self.first[rows.period])
        self.place, self.width = (slot, rows.period % groups), int(slot.max()) + 1
        self.table = np.vstack([rows.table, np.zeros(len(problem.agent))])
        self.kind = self._padded(rows.kind, len(rows.table))
        self.is_balance, self.is_padding = self.kind < rows.balances, self.kind == len(rows.table)
        self._cell = self.kind * periods + self._padded(rows.period, 0)
        self.row_scale = self._padded(rows.scale, 1.0)
        self.lagged_outputs = np.unique(rows.lagged.indices)
        self.lagged = np.zeros((len(self.table), len(self.lagged_outputs)))
        if rows.lagged.nnz:
            self.lagged[:-1] = rows.lagged[:, self.lagged_outputs].toarray()

        ramp = np.repeat(problem.ramp, periods - 1).reshape(-1, groups)
        self.lower, self.upper = (
            np.vstack([own.reshape(-1, groups), sign * ramp, self._padded(side, 0.0)])
            for own, sign, side in ((problem.lower, -1, rows.lower), (problem.upper, 1, rows.upper))
        )
        self._ends = problem.lower.size // groups, len(self.lower) - self.width
        costs, shape = problem.costs.padded(self.lower.size - problem.lower.size), self.lower.shape
        smooth = [replace(s, index=np.unravel_index(s.index, shape)) for s in costs.smooth]  # type: ignore[arg-type]
        c2, c1 = costs.c2.reshape(shape), costs.c1.reshape(shape)
        self.costs = replace(costs, c2=c2, c1=c1, smooth=tuple(smooth))

    @cached_property
    def owners(self) -> Index:
        """The agent of each variable."""
        problem, agent = self.problem, self.problem.agent
        of_segments = np.repeat(agent[problem.origin], problem.periods // self.groups)
        of_ramps = np.repeat(agent[: len(problem.ramp)], problem.periods - 1)
        return np.concatenate([of_segments, of_ramps, np.full(self.width, OPERATOR)])

    def split(self, values: Array) -> tuple[Array, Array, Array]:
        """Return views of the segments and the ramps' slacks by period, and of the rows' slacks."""
        problem, (first, second) = self.problem, self._ends
        ramps = values[first:second].reshape(len(problem.ramp), problem.periods - 1)
        return values[:first].reshape(problem.lower.shape), ramps, values[second:]

    def outputs(self, x: Array) -> Array:
        """Return each output by period."""
        return self.problem.outputs(self.split(x)[0])

    def by_segment(self, values: Array) -> Array:
        """Give each segment the value of its output."""
        origin = self.problem.origin
        return values if len(origin) == len(values) else values[origin]

    def activity(self, outputs: Array) -> Array:
        """Return the value of each row."""
        by_kind = self.table @ outputs
        if len(self.lagged_outputs):
            by_kind += self.lagged @ np.roll(outputs[self.lagged_outputs], 1, axis=1)
        return by_kind.take(self._cell)

    def price(self, duals: Array) -> Array:
        """Return what the rows' duals pay for each output, by period."""
        by_kind = np.zeros((len(self.table), self.problem.periods))
        by_kind.put(self._cell, duals)
        paid = self.table.T @ by_kind
        if len(self.lagged_outputs):
            paid[self.lagged_outputs] += np.roll(self.lagged.T @ by_kind, -1, axis=1)
        return paid

    def paid(self, duals: Array, ramp_duals: Array) -> Array:
        """Return what all duals pay for each variable."""
        paid, price = np.empty(self.lower.shape), self.price(duals)
        add_differences(price, ramp_duals)
        segments, ramps, rows = self.split(paid)
        segments[:], ramps[:], rows[:] = self.by_segment(price), -ramp_duals, -duals
        return paid

    def _padded(self, values: np.ndarray, blank: float) -> np.ndarray:
        table = np.full((self.width, self.groups), blank, values.dtype)
        table[self.place] = values
        return table


def differences(outputs: Array, count: int) -> Array:
    """Return Δp, the change from period to period, of the first `count` outputs."""
    return outputs[:count, 1:] - outputs[:count, :-1]


def add_differences(price: Array, ramp_duals: Array) -> None:
    """Add Δᵀ·ramp_duals to the prices of the first outputs."""
    price[: len(ramp_duals), 1:] += ramp_duals
    price[: len(ramp_duals), :-1] -= ramp_duals
