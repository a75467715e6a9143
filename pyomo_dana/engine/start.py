"""Turns the option `start` into a method's first iterate."""

from typing import Any

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Labels, numbers
from pyomo_dana.methods.base import Iterate
from pyomo_dana.problem.agents import Agents, equalities
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts
from pyomo_dana.problem.solution import Solution


def starting_point(
    problem: DispatchProblem, parts: Parts, agents: Agents, groups: Labels, start: Any
) -> Iterate | None:
    """Return the first iterate, with NaN for what is unknown, such as a new unit or the prices."""
    if start is None:
        return None
    rows, balances = problem.rows, len(problem.balances)
    duals = np.full(len(rows), np.nan)
    if isinstance(start, Solution):
        x = _matched(problem, start)
        if len(start.prices) == balances:
            duals[:balances] = start.prices
        if len(start.local_duals) == len(rows) - balances:
            duals[balances:] = start.local_duals
    else:
        x = numbers("start", start)
        if x.shape != (problem.size,):
            raise InputError(f"start has {x.size} values for {problem.size} units. Give one each.")
    x = np.where(np.isfinite(x), x, np.nan)
    if len(agents.lower) > problem.size:
        rhs, loose, _, _ = equalities(rows)
        x = np.append(x, (rows.activity(x) - rhs)[loose])
    if agents.rows is not None:
        return Iterate(x, np.zeros(parts.count), duals[agents.rows.row])
    prices = np.zeros(parts.count)
    prices[parts.rows.of] = duals
    kept = isinstance(start, Solution) and _same_balances(problem, start, x)
    return Iterate(x, prices, shares=_kept_shares(agents, groups, x) if kept else None)


def _same_balances(problem: DispatchProblem, earlier: Solution, x: np.ndarray) -> bool:
    """Return whether `earlier` is optimal, equals `x`, and has the same balance coefficients."""
    now, before = problem.balances.matrix, earlier.problem.balances.matrix
    return (
        earlier.status == "optimal"
        and now.shape == before.shape
        and np.array_equal(x[: problem.size], earlier.x)
        and (now != before).nnz == 0
    )


def _kept_shares(agents: Agents, groups: Labels, x: np.ndarray) -> np.ndarray:
    """Split each group's mismatch at `x`, which is the change in demand, among its nodes."""
    mismatch = groups.sum(agents.demand - agents.supply(x))
    return (mismatch / groups.sum(np.ones(len(groups.of))))[groups.of]


def _matched(problem: DispatchProblem, earlier: Solution) -> np.ndarray:
    """Return the earlier outputs, matched by name if both problems have names, else by position."""
    before = earlier.problem
    if len(earlier.x) != before.size:
        return np.full(problem.size, np.nan)
    if before.namer and problem.namer and before.namer != problem.namer:
        output = {before.name(j): value for j, value in enumerate(earlier.x)}
        return np.array([output.get(problem.name(j), np.nan) for j in range(problem.size)])
    return earlier.x.copy() if before.size == problem.size else np.full(problem.size, np.nan)
