"""What the agents in one process know: the form in which methods get a problem.

A node is one agent's seat in one independent part. Every row is an equality here: an
inequality has a slack variable, which one of its nodes holds.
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
    costs: Costs
    lower: Array
    upper: Array
    node: Labels | None  # each variable's node; None: variable i is node i
    part: Labels  # each variable's part, which is its node's group in the network
    demand: Array  # d̄: each node's equal part of its balance's right-hand side
    coefficient: Array | None = None  # of each variable in its one balance; None: all are 1
    rows: HeldRows | None = None  # of vector agents, in place of `demand` and `coefficient`

    def node_sum(self, values: Array) -> Array:
        return values if self.node is None else self.node.sum(values)

    def node_max(self, values: Array) -> Array:
        return values if self.node is None else self.node.max(values)

    def node_min(self, values: Array) -> Array:
        return values if self.node is None else self.node.min(values)

    def weighted(self, values: Array) -> Array:
        """Multiply by the coefficients of the one balance. Not a copy where they are all 1."""
        return values if self.coefficient is None else self.coefficient * values

    def supply(self, x: Array) -> Array:
        """Each node's term in its one balance."""
        return self.node_sum(self.weighted(x))

    def flow(self, x: Array) -> Array:
        """As `supply`, with every term counted as positive."""
        return self.node_sum(abs(self.weighted(x)))

    def position(self, x: Array, prices: Array) -> Position:
        """The variables' side of the optimality test, at each group's one price."""
        paid = self.weighted(np.broadcast_to(self.part.spread(prices), self.lower.shape))
        return Position(self.costs, (self.lower, self.upper), x, paid, abs(paid))

    def extremes(self, x: Array) -> Extremes:
        """Each node's part in the scales of the optimality test."""
        least = Extremes(*map(self.node_min, extremes(self.costs, (self.lower, self.upper), x)))
        return least._replace(datum=np.minimum(least.datum, positive(self.demand)))

    def least_coefficient(self) -> Array:
        """Of each node in its one balance, and at most 1: a bound on the balance's mean entry."""
        return self.node_min(np.minimum(positive(self.weighted(np.ones(len(self.lower)))), 1))

    @cached_property
    def node_of(self) -> Index:
        return np.arange(len(self.lower)) if self.node is None else self.node.of


def distribute(
    problem: DispatchProblem, parts: Parts, node: Index | None, groups: Labels
) -> Agents:
    """Hand each variable to its `node`; `groups` gives each node's part."""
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
        seat = np.arange(problem.size) if owner is None else owner.of
        held = hold(replace(rows, matrix=matrix), rhs, seat, groups.of, parts.slot, len(loose))
        demand = np.zeros(nodes)
    lower, upper = problem.lower, problem.upper
    if len(loose):
        lower, upper = np.append(lower, low), np.append(upper, high)
    costs = problem.costs.padded(len(loose))
    return Agents(costs, lower, upper, owner, part, demand, coefficient, held)


def equalities(rows: Rows) -> tuple[Array, Index, Array, Array]:
    """Write each row as `a·x - slack = rhs`: the rhs, the rows with slacks, and their limits."""
    rhs = np.minimum(np.maximum(rows.lower, 0.0), rows.upper)  # so that 1e9 stays a mere limit
    loose = (rows.lower < rows.upper).nonzero()[0]
    return rhs, loose, (rows.lower - rhs)[loose], (rows.upper - rhs)[loose]
