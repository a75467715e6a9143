"""Decides whether a dispatch is optimal, from the problem's data and independently of the method.

Each independent part is tested on its own scale, so a large part cannot hide a small one's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask, widths
from pyomo_dana.problem.concavity import gain_at_limits
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.optimality import (
    Extremes,
    Position,
    Scales,
    demands,
    extremes,
    farthest,
    gap_scale,
    gap_scale_terms,
    pinned,
    positive,
    row_residuals,
    row_scale,
    signed,
)
from pyomo_dana.problem.parts import Parts


@dataclass(frozen=True, eq=False)
class Certificate:
    """The cost, dual bound, relative duality gap and constraint violations of a dispatch."""

    cost: float
    bound: float
    gap: float
    balance: float  # the worst row's relative violation
    limits: float  # the largest violation of a variable's limit
    duals: Array | None = None  # the duals that prove the bound
    local_gap: float = np.inf  # the gap without the contribution of concave terms

    def holds(self, tol: float) -> bool:
        """Return whether the dispatch is feasible and globally optimal, to within `tol`."""
        return self.limits == 0 and self.balance <= tol and self.gap <= tol

    def is_stationary(self, tol: float) -> bool:
        """Return whether the dispatch is feasible and stationary, to within `tol`."""
        return self.limits == 0 and self.balance <= tol and self.local_gap <= tol

    def __str__(self) -> str:
        return f"gap {self.gap:.1e}, balance {self.balance:.1e}, limits {self.limits:.1e}"


class Reducer:
    """Combines the terms of the certificate over the processes that each hold part of a problem.

    This class serves a single process, which holds everything. ``engine/mpi`` has the others.
    """

    # The share of each row that this process counts, so that a shared row counts once in all.
    weight: Array | float = 1.0

    def rows(self, *columns: Array) -> Sequence[Array]:
        """Return each row's sum over all the processes that hold terms of it."""
        return columns

    def sum(self, *values: Array) -> Sequence[Array]:
        """Return the sums over all processes."""
        return values

    def max(self, *values: Array) -> Sequence[Array]:
        """Return the maxima over all processes."""
        return values

    def any(self, flag: bool | np.bool_) -> bool:
        """Return whether `flag` is true in some process."""
        return bool(flag)


_ONE_PROCESS = Reducer()


def certify(
    problem: DispatchProblem,
    parts: Parts,
    x: Array,
    duals: Array,
    tol: float,
    reducer: Reducer = _ONE_PROCESS,
) -> Certificate:
    """Measure the violation and the duality gap of `x`, given one dual per row of the problem."""
    rows, costs, by_part = problem.rows, problem.costs, parts.variables.sum
    if reducer.any(not (np.isfinite(x).all() and np.isfinite(duals).all())):
        return Certificate(np.nan, -np.inf, np.inf, np.inf, np.inf)
    outside = max((problem.lower - x).max(initial=0), (x - problem.upper).max(initial=0))

    (activity, flow), duals = reducer.rows(rows.activity(x), rows.flow(x)), signed(duals, rows)
    nearest, slackness = row_residuals(activity, flow, rows, duals)
    is_balance = np.arange(len(rows)) < len(problem.balances)
    counted = x if parts.is_plain else _without_drift(problem, parts, x, is_balance, reducer)
    flow = flow if counted is x else reducer.rows(rows.flow(counted))[0]
    violation, row_size = abs(activity - nearest), row_scale(nearest, flow, is_balance, 0 * flow)
    slackness = reducer.weight * slackness

    position = Position.of(costs, (problem.lower, problem.upper), x, rows, duals)
    values, paid = costs.value(x), position.paid
    concave_gain = np.zeros(parts.count)
    if rows.terms is not None:
        paid = paid + costs.slope(x) - position.costs.slope(x)
        concave_gain = by_part(gain_at_limits(position, rows.terms, duals))
    cost_scale, variable_gap, complementarity, concave_gain, (cost, slack) = reducer.sum(
        by_part(gap_scale_terms(values, counted, paid)),
        by_part(position.best_response_gain()),
        parts.rows.sum(abs(slackness)),
        concave_gain,
        np.array([float(values.sum()) + costs.constant, slackness.sum()]),
    )
    # The problem's typical sizes only loosen the test, so they are found only if it fails.
    fails = (violation > tol * row_size).any() or (
        variable_gap + complementarity > tol * cost_scale
    ).any()
    if reducer.any(fails):
        scales = Scales.of(_extremes(problem, parts, counted, reducer))
        (variable_gap,) = reducer.sum(by_part(position.gaps(scales.spread(parts.variables), tol)))
        sizes, entries = reducer.rows(rows.magnitudes @ np.ones(len(x)), widths(rows.matrix.indptr))
        typical_term = sizes / np.maximum(entries, 1) * parts.rows.spread(scales.size)
        row_size = row_scale(nearest, flow, is_balance, typical_term)
        cost_scale = gap_scale(cost_scale, scales)
    ((balance, outside),) = reducer.max(np.array([_worst(violation, row_size), outside]))
    return Certificate(
        cost=float(cost),
        bound=float(cost - ((variable_gap + concave_gain).sum() + slack)),
        gap=_worst(variable_gap + concave_gain + complementarity, cost_scale),
        balance=float(balance),
        limits=float(outside),
        duals=duals,
        local_gap=_worst(variable_gap + complementarity, cost_scale),
    )


def _extremes(problem: DispatchProblem, parts: Parts, x: Array, reducer: Reducer) -> Extremes:
    each = extremes(problem.costs, (problem.lower, problem.upper), x)
    least = Extremes(*map(parts.variables.min, each))
    sides = parts.rows.min(np.minimum(positive(problem.rows.lower), positive(problem.rows.upper)))
    least = least._replace(datum=np.minimum(least.datum, sides))
    return Extremes(*(-most for most in reducer.max(*(-own for own in least))))


def _without_drift(
    problem: DispatchProblem, parts: Parts, x: Array, is_balance: Mask, reducer: Reducer
) -> Array:
    """Return `x` clipped, so that a free variable that has drifted cannot inflate the scales."""
    sizes = pinned(problem.costs, (problem.lower, problem.upper), x, problem.rows)
    largest = parts.rows.max(demands(problem.rows, is_balance))
    (largest,) = reducer.max(np.maximum(largest, parts.variables.max(sizes)))
    most = parts.variables.spread(farthest(largest, _extremes(problem, parts, x, reducer).datum))
    return np.clip(x, -most, most)


def _worst(error: Array, scale: Array) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error == 0, 0, error / scale).max(initial=0))
