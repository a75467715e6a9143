"""Tells why a problem with coupled rows was not solved, by two more that always have a solution.

The first buys its way out of every row, and the second looks for a direction of endless gain.
The same method solves them, and their rounds count.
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

# Breaking an agent's own row costs this much more than a balance, so that balances get the blame.
OWN_ROW = 30.0


def is_undecided(solution: Solution, options: Options) -> bool:
    """Whether the method gave up, rather than being stopped by a limit that the user set."""
    ran_out = solution.status == Status.ITERATION_LIMIT and options.max_iter is None
    return ran_out or solution.status == Status.INACCURATE


def diagnose(
    problem: DispatchProblem, tol: float, solve: Callable[[DispatchProblem], Solution]
) -> Verdict | None:
    elastic = solve(_elastic(problem))
    if not np.isfinite(elastic.cost):
        return None
    rows, x = problem.rows, elastic.x[: problem.size]
    activity = rows.activity(x)
    short = np.clip(activity, rows.lower, rows.upper) - activity
    size = np.maximum(abs(activity + short), rows.flow(x))
    # The proof must stand even if every row gives way by as much as `optimal` would forgive.
    duals = np.append(elastic.prices, elastic.local_duals)
    give = row_scale(activity + short, rows.flow(x), np.arange(len(rows)) < len(elastic.prices), 0)
    noise = tol * max((size / _scales(rows)).max(initial=0), abs(duals) @ give)
    if elastic.bound > max(noise, elastic.cost / 2):
        return Verdict(Status.INFEASIBLE, _blame(problem, short))
    if elastic.cost > 100 * noise and elastic.status != Status.OPTIMAL:
        return None
    cone = _cone(problem)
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
        f"The cost falls without end along {listed(names)}. Give one of them a limit.",
    )


def _scales(rows: Rows) -> np.ndarray:
    largest = Labels(rows.row_of_entry, len(rows)).max(abs(rows.matrix.data))
    return np.where(largest > 0, largest, 1.0)


def _elastic(problem: DispatchProblem) -> DispatchProblem:
    """Return the problem of the least scaled violation of all rows, whatever it costs."""
    free = replace(problem, costs=Costs(np.zeros(problem.size), np.zeros(problem.size)))
    price = np.where(np.arange(len(problem.rows)) < len(problem.balances), 1.0, OWN_ROW)
    return Elastic.of(free, price, _scales(problem.rows)).problem


def _cone(problem: DispatchProblem) -> DispatchProblem:
    """The directions in which linear variables can go on for ever, cut off at length 1."""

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


def _blame(problem: DispatchProblem, short: np.ndarray) -> str:
    rows = problem.rows
    weight = abs(short) / _scales(rows)
    worst = np.argsort(-weight, kind="stable")[: int((weight > 1e-4 * weight.max()).sum())]
    misses = (
        f"{rows.name(int(i))} {'falls short' if short[i] > 0 else 'is exceeded'} "
        f"by {abs(short[i]):.6g}"
        for i in worst
    )
    return f"The rows cannot all hold. In the nearest dispatch, {listed(misses)}."
