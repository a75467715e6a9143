"""A program as the engine's problem, and the engine's answer as the program's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.problem.costs import Costs, Smooth
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.solution import Solution
from pyomo_dana.problem.terms import Terms


@dataclass(frozen=True)
class Translation:
    """The engine's variables are the program's, and one more for each corner of a cost curve."""

    problem: DispatchProblem
    origin: Index  # the program's variable that each of the engine's is a piece of
    shared: Mask  # which of the program's rows are balances; the others are local

    def values(self, solution: Solution) -> Array:
        """The program's variables."""
        return np.asarray(np.bincount(self.origin, solution.x), float)

    def duals(self, solution: Solution) -> Array:
        """∂cost/∂bound for each of the program's rows."""
        duals = np.empty(len(self.shared))
        duals[self.shared], duals[~self.shared] = solution.prices, solution.local_duals
        return duals


@dataclass(frozen=True)
class _Pieces:
    """A variable runs up to its first corner. Each further piece runs from 0, on from a corner."""

    origin: Index
    corner: Array  # of the further pieces
    lower: Array
    upper: Array
    slope: Array
    constant: float


def translate(
    program: Program, seat: Index | None = None, coupling: Sequence[str] = ()
) -> Translation:
    """A row is a balance if it spans agents, or if its family is in ``coupling``.

    ``seat`` renumbers the agents, for a graph whose nodes come in another order.
    """
    pieces, size = _pieces(program), program.variables.size
    origin, agent = pieces.origin, program.variables.column("agent")
    agent = agent if seat is None else seat[agent]
    shared = _spans_agents(program.matrix, agent)
    # An island of one unit has a price too.
    for name in program.rows.keys() & {"balance", *coupling}:
        shared[program.rows[name].index] = True
    matrix = program.matrix if len(origin) == size else program.matrix[:, origin]
    matrix.sort_indices()
    lower, upper = program.rows.column("lower"), program.rows.column("upper")

    def rows(chosen: Mask) -> Rows:
        own = np.flatnonzero(chosen)
        block = matrix if chosen.all() else matrix[own]
        namer = partial(_row_name, program, own)
        return Rows(block, lower[own], upper[own], namer, _terms(program, own))

    problem = DispatchProblem(
        _costs(program, pieces),
        pieces.lower,
        pieces.upper,
        rows(shared),
        None if shared.all() else rows(~shared),
        None if np.array_equal(agent[origin], np.arange(len(origin))) else agent[origin],
        partial(_name, program, pieces),
    )
    return Translation(problem, origin, shared)


def _spans_agents(matrix: sparse.csr_array, agent: Index) -> Mask:
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    owner = agent[matrix.indices]
    return np.bincount(row, owner != owner[matrix.indptr[row]], matrix.shape[0]) > 0


def _terms(program: Program, rows: Index) -> Terms | None:
    if program.squares is None or not (own := program.squares[rows].tocoo()).nnz:
        return None
    return Terms.squares(own.row, own.col, own.data)


def _pieces(program: Program) -> _Pieces:
    """A convex curve fills its pieces in order, so their limits need no rows."""
    lower, upper, slope = map(program.variables.column, ("lower", "upper", "price"))
    p, constant = program.variables["p"].index, program.constant
    slope[p] = [cost.c1 + (cost.lines[0][0] if cost.lines else 0) for cost in program.costs]
    further = [(np.arange(len(lower)), np.empty(0), lower, upper, slope)]
    for own, cost in zip(p.T, program.costs, strict=True):
        constant += len(own) * (cost.c0 + (cost.lines[0][1] if cost.lines else 0))
        if len(cost.lines) < 2:
            continue
        corners = [(b0 - b1) / (s1 - s0) for (s0, b0), (s1, b1) in pairwise(cost.lines)]
        low, high, ones = lower[own], upper[own], np.ones(len(own))
        lower[own], upper[own] = np.minimum(low, corners[0]), np.minimum(high, corners[0])
        for (start, end), line in zip(pairwise([*corners, np.inf]), cost.lines[1:], strict=True):
            limits = (np.clip(limit - start, 0, end - start) for limit in (low, high))
            further.append((own, start * ones, *limits, (cost.c1 + line[0]) * ones))  # type: ignore[arg-type]
    return _Pieces(*map(np.concatenate, zip(*further, strict=True)), constant)  # type: ignore[call-arg,arg-type]


def _costs(program: Program, pieces: _Pieces) -> Costs:
    """A unit has a curve or a polynomial, never both, so only first pieces are curved."""
    p, hours = program.variables["p"].index, program.hours
    c2 = np.zeros(len(pieces.origin))
    c2[p] = [hours * cost.c2 for cost in program.costs]
    costs = Costs(c2, hours * pieces.slope, hours * pieces.constant)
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


def _name(program: Program, pieces: _Pieces, variable: int) -> str:
    further = variable - program.variables.size
    above = f" above {pieces.corner[further]:.10g}" if further >= 0 else ""
    return program.variables.name(int(pieces.origin[variable])) + above


def _row_name(program: Program, rows: Index, row: int) -> str:
    return program.rows.name(int(rows[row]))
