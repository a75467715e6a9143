"""Explains why a problem with coupled rows was not solved, using two auxiliary problems.

The first minimises the violation of the rows, and the second looks for an unbounded ray. Both
always have a solution. The same method solves them, and their rounds count in the result.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.linalg.arrays import Labels
from pyomo_dana.options import Options
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.elastic import Elastic
from pyomo_dana.problem.optimality import row_scale
from pyomo_dana.problem.screen import Verdict
from pyomo_dana.problem.solution import Solution, Status

# Violating a local row costs this many times as much as violating a balance, so that the message
# names balances where it can.
LOCAL_ROW_PENALTY = 30.0
ROWS_CONFLICT = "The rows cannot all hold."


def is_undecided(solution: Solution, options: Options) -> bool:
    """Return whether the method failed by itself, rather than at a limit that the user set."""
    ran_out = solution.status == Status.ITERATION_LIMIT and options.max_iter is None
    return ran_out or solution.status == Status.INACCURATE


def diagnose(
    problem: DispatchProblem,
    tol: float,
    solve: Callable[[DispatchProblem], Solution],
    is_infeasible: bool,
) -> Verdict | None:
    """Return a verdict of infeasible or unbounded, or None if neither can be proved.

    With `is_infeasible`, the proof is known, and only the explanation is needed.
    """
    elastic = solve(_elastic(problem))
    if not np.isfinite(elastic.cost):
        return None
    rows, x = problem.rows, elastic.x[: problem.size]
    activity = rows.activity(x)
    short = np.clip(activity, rows.lower, rows.upper) - activity
    size = np.maximum(abs(activity + short), rows.flow(x))
    # The proof must hold even if every row is relaxed by the certificate's tolerance.
    duals = np.append(elastic.prices, elastic.local_duals)
    allowance = row_scale(
        activity + short, rows.flow(x), np.arange(len(rows)) < len(elastic.prices), 0
    )
    noise = tol * max((size / _scales(rows)).max(initial=0), abs(duals) @ allowance)
    if elastic.bound > max(0 if is_infeasible else noise, elastic.cost / 2):
        return Verdict(Status.INFEASIBLE, _infeasibility_message(problem, short))
    if is_infeasible:
        return None
    if elastic.cost > 100 * noise and elastic.status != Status.OPTIMAL:
        return None
    cone = _recession_cone(problem)
    if not (cone.lower < cone.upper).any():
        return None
    ray = solve(cone)
    gains, slopes = -cone.costs.c1 * ray.x, abs(cone.costs.c1)
    least = max(abs(gains).sum(), slopes[slopes > 0].min(initial=np.inf))
    if ray.status != Status.OPTIMAL or gains.sum() <= 1e-6 * least:
        return None
    names = [problem.name(int(j)) for j in np.flatnonzero(abs(gains) > 1e-3 * gains.max())]
    return Verdict(
        Status.UNBOUNDED,
        f"The cost falls without bound along {listed(names)}. Give one of them a limit.",
    )


def _scales(rows: Rows) -> np.ndarray:
    largest = Labels(rows.row_of_entry, len(rows)).max(abs(rows.matrix.data))
    return np.where(largest > 0, largest, 1.0)


def _elastic(problem: DispatchProblem) -> DispatchProblem:
    """Return the problem that minimises the rows' scaled violation and ignores the costs."""
    free = replace(problem, costs=Costs(np.zeros(problem.size), np.zeros(problem.size)))
    price = np.where(np.arange(len(problem.rows)) < len(problem.balances), 1.0, LOCAL_ROW_PENALTY)
    return Elastic.of(free, price, _scales(problem.rows)).problem


def _recession_cone(problem: DispatchProblem) -> DispatchProblem:
    """Return the problem over the unbounded directions of the linear variables, cut off at ±1."""

    def through_zero(rows: Rows) -> Rows:
        low, high = (np.where(np.isfinite(side), 0.0, side) for side in (rows.lower, rows.upper))
        return replace(rows, lower=low, upper=high, terms=None)

    linear = problem.costs.is_linear.copy()
    if problem.rows.terms is not None:
        linear[problem.rows.terms.column] = False
    lower = np.where(linear & np.isinf(problem.lower), -1.0, 0.0)
    upper = np.where(linear & np.isinf(problem.upper), 1.0, 0.0)
    return replace(
        problem,
        costs=Costs(np.zeros(problem.size), np.where(lower < upper, problem.costs.c1, 0.0)),
        lower=lower,
        upper=upper,
        balances=through_zero(problem.balances),
        local=None if problem.local is None else through_zero(problem.local),
    )


def _infeasibility_message(problem: DispatchProblem, short: np.ndarray) -> str:
    rows = problem.rows
    weight = abs(short) / _scales(rows)
    worst = np.argsort(-weight, kind="stable")[: int((weight > 1e-4 * weight.max()).sum())]
    misses = (
        f"{rows.name(int(i))} {'falls short' if short[i] > 0 else 'is exceeded'} "
        f"by {abs(short[i]):.6g}"
        for i in worst
    )
    return f"{ROWS_CONFLICT} In the nearest dispatch, {listed(misses)}."
