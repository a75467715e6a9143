"""The data that the agents in one process hold: the form in which a method receives a problem.

An agent has one node in each independent part of the problem (a period or an island, say) that it
belongs to. Every row is an equality here: an inequality gets a slack variable, which one of the
row's nodes owns.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index, Labels, repeated
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.held import HeldRows, hold
from pyomo_dana.problem.optimality import Extremes, Position, extremes, positive
from pyomo_dana.problem.parts import Parts


@dataclass(frozen=True, eq=False)
class Agents:
    """The variables, costs and constraints of the nodes in one process."""

    costs: Costs
    lower: Array
    upper: Array
    node: Labels | None  # each variable's node; None: variable i is node i
    part: Labels  # each variable's part, which is its node's group in the network
    demand: Array  # d̄: each node's equal share of its balance's right-hand side
    coefficient: Array | None = None  # each variable's coefficient in its balance; None: all 1
    rows: HeldRows | None = None  # for vector agents, in place of `demand` and `coefficient`

    def node_sum(self, values: Array) -> Array:
        return values if self.node is None else self.node.sum(values)

    def node_max(self, values: Array) -> Array:
        return values if self.node is None else self.node.max(values)

    def node_min(self, values: Array) -> Array:
        return values if self.node is None else self.node.min(values)

    def weighted(self, values: Array) -> Array:
        """Multiply by the balance's coefficients. If they are all 1, return `values` itself."""
        return values if self.coefficient is None else self.coefficient * values

    def supply(self, x: Array) -> Array:
        """Return each node's contribution to its balance."""
        return self.node_sum(self.weighted(x))

    def flow(self, x: Array) -> Array:
        """Return the sum of the absolute values of each node's terms in its balance."""
        return self.node_sum(abs(self.weighted(x)))

    def position(self, x: Array, prices: Array) -> Position:
        """Return the variables' terms of the optimality test, given one price per group."""
        paid = self.weighted(np.broadcast_to(self.part.spread(prices), self.lower.shape))
        return Position(self.costs, (self.lower, self.upper), x, paid, abs(paid))

    def extremes(self, x: Array) -> Extremes:
        """Return each node's contribution to the scales of the optimality test."""
        least = Extremes(*map(self.node_min, extremes(self.costs, (self.lower, self.upper), x)))
        return least._replace(datum=np.minimum(least.datum, positive(self.demand)))

    def least_coefficient(self) -> Array:
        """Return each node's smallest nonzero coefficient magnitude, capped at 1.

        The minimum over a group is a lower bound on the mean magnitude in its balance.
        """
        return self.node_min(np.minimum(positive(self.weighted(np.ones(len(self.lower)))), 1))

    @cached_property
    def node_of(self) -> Index:
        return np.arange(len(self.lower)) if self.node is None else self.node.of


def distribute(
    problem: DispatchProblem, parts: Parts, node: Index | None, groups: Labels
) -> Agents:
    """Assign each variable to its `node`, and add the slacks. `groups` gives each node's part."""
    rows = problem.rows
    rhs, loose, low, high = equalities(rows)
    matrix, part, nodes = rows.matrix, parts.variables, len(groups.of)
    owner = None if node is None else Labels(node, nodes)
    if len(loose):
        first = matrix.indices[matrix.indptr[loose]]
        node = np.arange(problem.size) if node is None else node
        owner = Labels(np.append(node, node[first]), nodes)
        part = Labels(np.append(part.of, part.of[first]), part.count)
        slacks = (-np.ones(len(loose)), (loose, np.arange(len(loose))))
        matrix = sparse.hstack(
            [matrix, sparse.csr_array(slacks, shape=(len(rows), len(loose)))], format="csr"
        )
    coefficient = held = None
    if parts.is_plain:
        each = parts.rows.sum(rhs) / groups.sum(np.ones(nodes))
        demand = repeated(each, nodes) if groups.count == 1 else each[groups.of]
        if matrix.nnz < matrix.shape[1] or (matrix.data != 1).any():
            coefficient = by_column(np.ones(len(rows)), matrix)
    else:
        node_of = np.arange(problem.size) if owner is None else owner.of
        held = hold(replace(rows, matrix=matrix), rhs, node_of, groups.of, parts.slot, len(loose))
        demand = np.zeros(nodes)
    lower, upper = problem.lower, problem.upper
    if len(loose):
        lower, upper = np.append(lower, low), np.append(upper, high)
    costs = problem.costs.padded(len(loose))
    return Agents(costs, lower, upper, owner, part, demand, coefficient, held)


def equalities(rows: Rows) -> tuple[Array, Index, Array, Array]:
    """Write each row as `a·x - slack = rhs`.

    Return the right-hand sides, the rows that need a slack, and the lower and upper bounds of those
    slacks.
    """
    rhs = np.minimum(np.maximum(rows.lower, 0.0), rows.upper)  # keeps a huge limit out of the rhs
    loose = (rows.lower < rows.upper).nonzero()[0]
    return rhs, loose, (rows.lower - rhs)[loose], (rows.upper - rhs)[loose]
