"""Turns a model that has been read into a dispatch problem, and keeps the data for postsolve."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Index
from pyomo_dana.options import Options
from pyomo_dana.plugin.form import Form, Point
from pyomo_dana.plugin.pieces import Pieces
from pyomo_dana.plugin.presolve import Presolve, is_bare
from pyomo_dana.plugin.presolve.rounding import with_row_tolerances
from pyomo_dana.plugin.read.components import discrete
from pyomo_dana.plugin.read.model import Reading
from pyomo_dana.plugin.refusal import Infeasible, Obstacle, Refusal
from pyomo_dana.plugin.row_terms import RowTerms
from pyomo_dana.plugin.split.agents import Split, named_rows, split
from pyomo_dana.plugin.split.nodes import Nodes
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.solution import Solution

_DISCRETE = (
    "a binary or integer variable is free. Fix the commitment with Pyomo's transformation "
    "'core.fix_integer_vars', relax it with 'core.relax_integer_vars', or use a MILP solver."
)


@dataclass(frozen=True, eq=False)
class Recognized:
    """A model's dispatch problem, with the steps that produced it."""

    problem: DispatchProblem
    options: Options  # with the graph and the weights over the problem's agents
    presolve: Presolve
    pieces: Pieces
    split: Split

    def point(self, solution: Solution) -> Point:
        """Return the engine's solution as values and duals of the model that was read."""
        duals = np.zeros(len(self.presolve.form.low))
        duals[self.split.coupling], duals[self.split.local] = solution.prices, solution.local_duals
        point = self.pieces.gather(solution.x[: len(self.pieces.origin)], duals)
        self.presolve.undo(point)
        return point


def recognize(
    model: Any, reading: Reading, options: Options, drop_bounds: bool = True
) -> Recognized:
    """Presolve a model and split it into agents. Raise `Refusal` or `Infeasible` if that fails.

    A refusal lists every obstacle. `drop_bounds` is as for `Presolve.costs`.
    """
    form = _with_idle_integers_fixed(reading)
    if options.coupling is not None:
        named = named_rows(model, options.coupling, reading.constraints)
        form = replace(form, named=np.append(named, np.zeros(reading.lifted, dtype=bool)))
    if obstacles := list(reading.obstacles):
        # Terms are missing, so the rows would mislead presolve.
        obstacles += _free_integers(reading, form)
        if not form.terms.in_rows.any():
            weight = form.terms.weight * (form.lower < form.upper)[form.terms.column]
            weight[form.terms.column >= len(reading.variables)] = 0  # their limits are not known
            obstacles += Pieces(replace(form, terms=replace(form.terms, weight=weight))).obstacles()
        raise Refusal.of(obstacles)
    presolve = Presolve(form)
    if reading.lifted or not is_bare(form):
        presolve = Presolve(with_row_tolerances(form, options.tol))
        obstacles = _reduce(presolve, reading, options.tol, drop_bounds)
    else:
        obstacles = _free_integers(reading, form)
    form = presolve.form
    pieces, terms = Pieces(form), None if form.linear_row.all() else RowTerms(form)
    if obstacles := obstacles + (terms.obstacles() if terms else []) + pieces.obstacles():
        raise Refusal.of(obstacles)
    nodes = Nodes.of(model, options)
    chosen = split(model, reading, form, nodes, options.coupling is not None)
    options = nodes.numbered(options) if nodes else options
    return Recognized(_assemble(pieces, terms, chosen), options, presolve, pieces, chosen)


def _reduce(presolve: Presolve, reading: Reading, tol: float, drop_bounds: bool) -> list[Obstacle]:
    presolve.limits()
    obstacles = _free_integers(reading, presolve.form)
    try:
        presolve.lifted(reading.lifted)
        presolve.costs(drop_bounds)
        presolve.nonlinear_rows(tol)
    except Infeasible:
        if not obstacles:
            raise
    return obstacles


def _with_idle_integers_fixed(reading: Reading) -> Form:
    """Fix each integer variable whose coefficients are all zero at any value that it allows."""
    form = reading.form
    if reading.obstacles or not reading.limits.discrete.any():
        return form
    idle = np.append(reading.limits.discrete, np.zeros(reading.lifted, bool)) & (form.cost == 0)
    _, columns, coefficients = form.entries
    idle[columns[coefficients != 0]] = idle[form.terms.column[form.terms.weight != 0]] = False
    lower, upper = form.lower.copy(), form.upper.copy()
    for j in np.flatnonzero(idle).tolist():
        variable = reading.variables[j]
        wanted = (variable.value or 0, 0, np.ceil(lower[j]), np.floor(upper[j]))
        allowed = (v for v in wanted if lower[j] <= v <= upper[j] and v in variable.domain)
        if (value := next(allowed, None)) is not None:
            lower[j] = upper[j] = value
    return replace(form, lower=lower, upper=upper)


def _free_integers(reading: Reading, form: Form) -> list[Obstacle]:
    if not reading.limits.discrete.any():
        return []
    pinned = (form.lower == form.upper) & (form.lower == np.round(form.lower))
    free = np.flatnonzero(reading.limits.discrete & ~pinned[: len(reading.variables)])
    return [discrete(reading.variables[j], _DISCRETE) for j in free]


def _assemble(pieces: Pieces, terms: RowTerms | None, chosen: Split) -> DispatchProblem:
    """Build the dispatch problem, whose variables are the pieces and then some fixed ones.

    One fixed variable holds each balance's fixed supply, so that tolerances and messages refer to
    the user's own demand. Another belongs to the last agent if that only relays, because the number
    of agents is derived from the variables.
    """
    form, origin = pieces.form, pieces.origin
    agent = chosen.agent[origin]
    supplied = chosen.coupling[form.fixed_supply[chosen.coupling] > 0]
    held = form.fixed_supply[supplied]
    hosts = chosen.agent[form.pattern.indices[form.pattern.indptr[supplied]]]
    if len(agent) and agent.max() < chosen.agents - 1:
        held, hosts = np.append(held, 0.0), np.append(hosts, chosen.agents - 1)
    is_whole = len(pieces.columns) == len(origin) == form.size
    matrix, shift = form.matrix if is_whole else form.matrix[:, origin], np.zeros(len(form.low))
    if len(held):
        places = supplied, np.arange(len(supplied))
        more = sparse.csr_array((np.ones(len(supplied)), places), shape=(len(shift), len(held)))
        matrix, agent = sparse.hstack([matrix, more], format="csr"), np.append(agent, hosts)
        shift[supplied] = form.fixed_supply[supplied]

    def rows(own: Index) -> Rows:
        block = matrix if np.array_equal(own, np.arange(len(shift))) else matrix[own]
        block.sort_indices()
        ends = (form.low + shift)[own], (form.high + shift)[own]
        nonlinear = terms.of_rows(own, pieces.columns) if terms else None
        return Rows(block, *ends, lambda row: form.row_name(own[row]), nonlinear)

    def name(j: int) -> str:
        if j >= len(origin):
            k = j - len(origin)
            return f"fixed supply in {form.row_name(supplied[k])}" if k < len(supplied) else "relay"
        return pieces.segments.name(j, form.name)

    lower, upper = (np.append(limit, held) for limit in pieces.limits())
    return DispatchProblem(
        pieces.costs().padded(len(held)),
        lower,
        upper,
        rows(chosen.coupling),
        rows(chosen.local) if len(chosen.local) else None,
        None if np.array_equal(agent, np.arange(len(agent))) else agent,
        name,
    )
