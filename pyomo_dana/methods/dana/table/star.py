"""The agents of a `TableProblem`, and the sums that they form by messages.

Each unit is linked to the operator, who sends it its column of the table. Every agent puts its own
terms into a sum, and `Network.agree` adds them up. `pooled.py` is the shortcut in one process.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dana.comm.base import Network, Setup
from pyomo_dana.comm.local import Topology
from pyomo_dana.linalg.arrays import Array, Index, Labels
from pyomo_dana.linalg.dense import Solver, batch_solver
from pyomo_dana.methods.dana.table.layout import Layout
from pyomo_dana.methods.dana.table.response import Response
from pyomo_dana.problem.table import OPERATOR


class RowTerms(NamedTuple):
    """A sum for each row: the operator's own term, minus the row's value at `outputs`."""

    operator: Array
    outputs: Array


@dataclass(frozen=True)
class Agreed:
    """What all agents know after one trip to the operator and back."""

    rows: list[Array]
    most: list[Array]
    total: list[Array]
    solve: Solver | None  # solves with the sum of the agents' responses, if that was sent


def agents_of(layout: Layout) -> Index:
    """Return the agents, of which the operator is the first."""
    return np.unique(np.append(layout.problem.agent, OPERATOR))


def star(layout: Layout, wired: bool) -> Topology:
    """Return one star for each group. Its Laplacian is built only if it is `wired`."""
    size, groups = len(agents_of(layout)), layout.groups
    links = size - 1
    population = np.full(groups, float(size))
    setup = Setup(population, 1.0, size, min(links, 2), min(links, 1), links, groups * links)
    if not wired:
        return Topology(setup, None, "star")
    ends = sparse.hstack([np.ones((links, 1)), -sparse.eye_array(links)])
    laplacian = sparse.csr_array(sparse.kron(sparse.eye_array(groups), ends.T @ ends))
    return Topology(setup, laplacian, "star", np.tile(np.arange(size), groups))


class Star:
    """The agents' variables, with one node per agent and group."""

    part = Labels.single(0)  # groups are the arrays' last axis, so their values broadcast

    def __init__(self, layout: Layout, network: Network) -> None:
        self.layout, self.network = layout, network
        self.costs, self.lower, self.upper = layout.costs, layout.lower, layout.upper

    def node_sum(self, values: Array) -> Array:
        return self._by_node(np.add, values)

    def node_min(self, values: Array) -> Array:
        return self._by_node(np.minimum, values)

    def node_max(self, values: Array) -> Array:
        return self._by_node(np.maximum, values)

    def agree(
        self,
        rows: Sequence[RowTerms] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
        matrix: tuple[Response, Array] | None = None,
    ) -> Agreed:
        """Form sums by row, and the maxima and sums of the nodes' values, in one trip.

        With `matrix`, the agents' responses are summed too, and its array is added to the diagonal.
        """
        sent = [*map(self._row_terms, rows), *([self._responses(matrix[0])] if matrix else [])]
        heard = self.network.agree(most=most, total=[*total, *sent])
        scalars = len(most) + len(total)
        solve = self._solver(heard.pop(), *matrix) if matrix else None
        sums = [own.T for own in heard[scalars:]]
        return Agreed(sums, heard[: len(most)], heard[len(most) : scalars], solve)

    def _by_node(self, how: np.ufunc, values: Array) -> Array:
        owner = self.layout.owners
        own = [how.reduce(values[owner == agent]) for agent in agents_of(self.layout)]
        return np.array(own).T.ravel()

    def _row_terms(self, terms: RowTerms) -> Array:
        layout, owner = self.layout, self.layout.problem.agent[:, None]
        own = np.array([-layout.activity(terms.outputs * (owner == a)) for a in agents_of(layout)])
        own[0] += terms.operator
        return own.transpose(2, 0, 1).reshape(-1, layout.width)

    def _responses(self, response: Response) -> Array:
        """Return the lower triangle of each node's term of J·D·Jᵀ, column by column."""
        layout, columns = self.layout, []
        for row in range(layout.width):
            unit = np.zeros(layout.kind.shape)
            unit[row] = 1
            terms = RowTerms(unit * response.of_rows, -response.to(layout.price(unit)))
            columns.append(self._row_terms(terms)[:, row:])
        return np.hstack(columns)

    def _solver(self, triangles: Array, response: Response, added: Array) -> Solver:
        width = self.layout.width
        matrices, (column, row) = np.empty((len(triangles), width, width)), np.triu_indices(width)
        matrices[:, row, column] = matrices[:, column, row] = triangles
        return batch_solver(matrices, added)
