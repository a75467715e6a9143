"""Decides whether a dispatch is optimal, from the problem alone and apart from any method.

Each independent part is judged on its own scale, so a large one cannot hide a small one.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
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
    pinned,
    positive,
    row_residuals,
    row_scale,
    signed,
    stakes,
)
from pyomo_dana.problem.parts import Parts


@dataclass(frozen=True, eq=False)
class Certificate:
    cost: float
    bound: float
    gap: float
    balance: float  # the worst row's relative violation
    limits: float  # the farthest that a variable lies beyond a limit
    duals: Array | None = None  # those that prove the bound
    local_gap: float = np.inf  # the gap without the concave terms' gains far away

    def holds(self, tol: float) -> bool:
        return self.limits == 0 and self.balance <= tol and self.gap <= tol

    def is_stationary(self, tol: float) -> bool:
        return self.limits == 0 and self.balance <= tol and self.local_gap <= tol

    def __str__(self) -> str:
        return f"gap {self.gap:.1e}, balance {self.balance:.1e}, limits {self.limits:.1e}"


def certify(
    problem: DispatchProblem, parts: Parts, x: Array, duals: Array, tol: float
) -> Certificate:
    """Measure `x`, with one dual for each of `problem.rows`."""
    rows, costs = problem.rows, problem.costs
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        return Certificate(np.nan, -np.inf, np.inf, np.inf, np.inf)
    limits = max((problem.lower - x).max(initial=0), (x - problem.upper).max(initial=0))

    activity, flow, duals = rows.activity(x), rows.flow(x), signed(duals, rows)
    nearest, slackness = row_residuals(activity, flow, rows, duals)
    is_balance = np.arange(len(rows)) < len(problem.balances)
    counted = x if parts.is_plain else _without_drift(problem, parts, x, is_balance)
    flow = flow if counted is x else rows.flow(counted)
    violation, power = abs(activity - nearest), row_scale(nearest, flow, is_balance, 0 * flow)
    unpaid = parts.rows.sum(abs(slackness))

    position = Position.of(costs, (problem.lower, problem.upper), x, rows, duals)
    values, paid = costs.value(x), position.paid
    if rows.terms is not None:
        paid = paid + costs.slope(x) - position.costs.slope(x)
    money = parts.variables.sum(stakes(values, counted, paid))
    lost = parts.variables.sum(position.regret())
    if (violation > tol * power).any() or (lost + unpaid > tol * money).any():
        scales = scales_of(problem, parts, counted)  # they only loosen the test, and take time
        lost = parts.variables.sum(position.gaps(scales.spread(parts.variables), tol))
        entry = (rows.magnitudes @ np.ones(len(x))) / np.maximum(np.diff(rows.matrix.indptr), 1)
        power = row_scale(nearest, flow, is_balance, entry * parts.rows.spread(scales.size))
        money = gap_scale(money, scales)
    local_gap = _worst(lost + unpaid, money)
    if rows.terms is not None:
        lost = lost + parts.variables.sum(gain_at_limits(position, rows.terms, duals))
    cost = float(values.sum()) + costs.constant
    return Certificate(
        cost=cost,
        bound=cost - float(lost.sum() + slackness.sum()),
        gap=_worst(lost + unpaid, money),
        balance=_worst(violation, power),
        limits=float(limits),
        duals=duals,
        local_gap=local_gap,
    )


def scales_of(problem: DispatchProblem, parts: Parts, x: Array) -> Scales:
    return Scales.of(_least(problem, parts, x))


def _least(problem: DispatchProblem, parts: Parts, x: Array) -> Extremes:
    each = extremes(problem.costs, (problem.lower, problem.upper), x)
    least = Extremes(*map(parts.variables.min, each))
    sides = parts.rows.min(np.minimum(positive(problem.rows.lower), positive(problem.rows.upper)))
    return least._replace(datum=np.minimum(least.datum, sides))


def _without_drift(problem: DispatchProblem, parts: Parts, x: Array, is_balance: Mask) -> Array:
    sizes = pinned(problem.costs, (problem.lower, problem.upper), x, problem.rows)
    largest = parts.rows.max(demands(problem.rows, is_balance))
    largest = np.maximum(largest, parts.variables.max(sizes))
    most = parts.variables.spread(farthest(largest, _least(problem, parts, x).datum))
    return np.clip(x, -most, most)


def _worst(error: Array, scale: Array) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error == 0, 0, error / scale).max(initial=0))
