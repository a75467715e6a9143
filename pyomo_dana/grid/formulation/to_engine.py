"""Translates a program into the engine's DispatchProblem, and the engine's solution back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.problem.costs import Costs, Smooth
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.elastic import Elastic
from pyomo_dana.problem.piecewise import Segments
from pyomo_dana.problem.solution import Solution
from pyomo_dana.problem.terms import Terms


@dataclass(frozen=True)
class Run:
    """The engine's solution, with its arrays in the order of the program's variables and rows."""

    solution: Solution
    x: Array
    duals: Array  # ∂cost/∂bound of each row
    shortfall: Array  # how far each relaxed row falls short of its bound; 0 for the others


@dataclass(frozen=True)
class Translation:
    """The engine's problem for a program. It has one more variable per breakpoint of a cost."""

    problem: DispatchProblem
    origin: Index  # for each of the engine's variables, the program's variable it is a segment of
    shared: Mask  # which of the program's rows couple agents; the others are local to one
    elastic: Elastic | None  # if the program has relaxed rows

    def back(self, solution: Solution) -> Run:
        """Return ``solution`` in the program's terms."""
        x = np.asarray(np.bincount(self.origin, solution.x[: len(self.origin)]), float)
        order, (duals, shortfall) = _balances_first(self.shared), np.zeros((2, len(self.shared)))
        duals[order] = np.append(solution.prices, solution.local_duals)
        if self.elastic:
            shortfall[order] = self.elastic.shortfall(solution.x)
        return Run(solution, x, duals, shortfall)

    def forth(self, solution: Solution, segments: Array, duals: Array) -> Solution:
        """Return ``solution`` for this problem, given the duals in the program's order."""
        prices, local = duals[self.shared], duals[~self.shared]
        segments = np.pad(segments, (0, self.problem.size - len(segments)))
        return replace(solution, problem=self.problem, x=segments, prices=prices, local_duals=local)


def translate(
    program: Program,
    node: Index | None = None,
    coupling: Sequence[str] = (),
    for_engine: bool = True,
) -> Translation:
    """Build the engine's problem. A row is shared if it spans agents or is named in ``coupling``.

    ``node`` renumbers the agents, for a user's graph whose nodes come in another order. Unless
    the problem is ``for_engine``, its variables are exactly the program's segments.
    """
    segments, costs = _segments(program)
    origin, agent = segments.origin, program.variables.column("agent")
    agent = agent if node is None else node[agent]
    shared = _spans_agents(program.matrix, agent)
    # The balance of an island with a single unit must get a price too.
    for name in program.rows.keys() & {"balance", *coupling}:
        shared[program.rows[name].index] = True
    matrix = program.matrix if len(origin) == program.variables.size else program.matrix[:, origin]
    matrix.sort_indices()
    lower, upper = program.rows.column("lower"), program.rows.column("upper")

    def rows(chosen: Mask) -> Rows:
        own = np.flatnonzero(chosen)
        block = matrix if chosen.all() else matrix[own]
        namer = partial(_row_name, program, own)
        return Rows(block, lower[own], upper[own], namer, _terms(program, own))

    problem = DispatchProblem(
        costs,
        *segments.limits(program.variables.column("lower"), program.variables.column("upper")),
        rows(shared),
        None if shared.all() else rows(~shared),
        None if np.array_equal(agent[origin], np.arange(len(origin))) else agent[origin],
        partial(segments.name, name_of=program.variables.name),
    )
    problem = _anchored(problem) if for_engine else problem
    if not program.relaxed:
        return Translation(problem, origin, shared, None)
    price = np.full(len(shared), np.inf)
    for relaxed, own in program.relaxed:
        price[relaxed] = program.hours * own
    elastic = Elastic.of(problem, price[_balances_first(shared)])
    return Translation(elastic.problem, origin, shared, elastic)


def _anchored(problem: DispatchProblem) -> DispatchProblem:
    """Give the empty local rows an owner: a variable of the first agent that is fixed at 0.

    Such a row is a reserve zone with no offer, or an interface with no branch in service.
    """
    local, size = problem.local, problem.size
    if local is None or not (is_empty := np.diff(local.matrix.indptr) == 0).any():
        return problem
    agent = np.arange(size) if problem.agent is None else problem.agent
    balances, local = (
        replace(rows, matrix=sparse.hstack([rows.matrix, sparse.csr_array(column[:, None])], "csr"))
        for rows, column in (
            (problem.balances, np.zeros(len(problem.balances))),
            (local, 1.0 * is_empty),
        )
    )
    limits = np.append(problem.lower, 0), np.append(problem.upper, 0)
    namer = partial(_name_with_anchor, problem)
    return DispatchProblem(
        problem.costs.padded(1), *limits, balances, local, np.append(agent, agent[0]), namer
    )


def _name_with_anchor(problem: DispatchProblem, variable: int) -> str:
    return problem.name(variable) if variable < problem.size else "nothing"


def _balances_first(shared: Mask) -> Index:
    """Return the program's index of each of the engine's rows, where shared rows come first."""
    return np.append(np.flatnonzero(shared), np.flatnonzero(~shared))


def _spans_agents(matrix: sparse.csr_array, agent: Index) -> Mask:
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    owner = agent[matrix.indices]
    return np.bincount(row, owner != owner[matrix.indptr[row]], matrix.shape[0]) > 0


def _terms(program: Program, rows: Index) -> Terms | None:
    if program.squares is None or not (own := program.squares[rows].tocoo()).nnz:
        return None
    return Terms.squares(own.row, own.col, own.data)


def _segments(program: Program) -> tuple[Segments, Costs]:
    """Split each unit's output at the breakpoints of its cost, and return the segments' costs."""
    p, constant = program.variables["p"].index, program.constant
    slope = program.variables.column("price")
    slope[p] += [cost.c1 + (cost.lines[0][0] if cost.lines else 0) for cost in program.costs]
    owners, starts, slopes = [np.empty(0, np.intp)], [np.empty(0)], [slope]
    for own, cost in zip(p.T, program.costs, strict=True):
        constant += len(own) * (cost.c0 + (cost.lines[0][1] if cost.lines else 0))
        for start, line in zip(cost.breakpoints, cost.lines[1:], strict=True):
            owners.append(own)
            starts.append(np.full(len(own), start))
            slopes.append(np.full(len(own), cost.c1 + line[0]))
    segments = Segments(np.arange(len(slope)), np.concatenate(owners), np.concatenate(starts))
    return segments, _costs(program, np.concatenate(slopes), constant)


def _costs(program: Program, slope: Array, constant: float) -> Costs:
    """Return the segments' costs.

    A unit's cost is either piecewise linear or polynomial, so only first segments have curvature.
    """
    p, hours = program.variables["p"].index, program.hours
    c2 = np.zeros(len(slope))
    c2[p] = [hours * cost.c2 for cost in program.costs]
    costs = Costs(c2, hours * slope, hours * constant)
    higher = {j: cost.higher for j, cost in enumerate(program.costs) if cost.higher}
    if not higher:
        return costs
    coefficients = np.zeros((3 + max(map(len, higher.values())), len(higher)))
    for column, own in enumerate(higher.values()):
        coefficients[3 : 3 + len(own), column] = own
    coefficients = np.tile(hours * coefficients, len(p))
    derivatives = (polynomial.polyder(coefficients, order) for order in range(3))
    functions: list[Any] = [partial(polynomial.polyval, c=c, tensor=False) for c in derivatives]
    return replace(costs, smooth=(Smooth(p[:, list(higher)].ravel(), *functions),))


def _row_name(program: Program, rows: Index, row: int) -> str:
    return program.rows.name(int(rows[row]))
