"""Decides whether a dispatch is optimal, from the problem alone and apart from any method.

Each independent part is judged on its own scale, so a large one cannot hide a small one.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.optimality import (
    Extremes,
    Position,
    Scales,
    extremes,
    gap_scale,
    positive,
    row_scale,
    stakes,
)
from pyomo_dana.problem.parts import Parts
from pyomo_dana.problem.tolerances import FLOOR_SHARE  # noqa: F401


@dataclass(frozen=True, eq=False)
class Certificate:
    cost: float
    bound: float
    gap: float
    balance: float  # the worst row's relative violation
    limits: float  # the farthest that a variable lies beyond a limit
    duals: Array | None = None  # those that prove the bound

    def holds(self, tol: float) -> bool:
        return self.limits == 0 and self.balance <= tol and self.gap <= tol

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

    activity, magnitudes = rows.matrix @ x, abs(rows.matrix)
    nearest, flow = np.clip(activity, rows.lower, rows.upper), magnitudes @ abs(x)
    is_balance = np.arange(len(rows)) < len(problem.balances)
    violation, power = abs(activity - nearest), row_scale(nearest, flow, is_balance, 0 * flow)

    # A dual of the wrong sign would price a side that the row does not have.
    side = np.where(duals > 0, rows.lower, rows.upper)
    duals = np.where(np.isfinite(side), duals, 0.0)
    slackness = duals * (activity - np.where(duals == 0, 0.0, side))
    unpaid = parts.rows.sum(abs(slackness))

    values, paid = costs.value(x), duals @ rows.matrix
    position = Position(costs, (problem.lower, problem.upper), x, paid, abs(duals) @ magnitudes)
    money = parts.variables.sum(stakes(values, x, paid))
    lost = parts.variables.sum(position.regret())
    if (violation > tol * power).any() or (lost + unpaid > tol * money).any():
        scales = scales_of(problem, parts, x)  # they only loosen the test, and take time
        lost = parts.variables.sum(position.gaps(scales.spread(parts.variables), tol))
        entry = (magnitudes @ np.ones(len(x))) / np.maximum(np.diff(rows.matrix.indptr), 1)
        power = row_scale(nearest, flow, is_balance, entry * parts.rows.spread(scales.size))
        money = gap_scale(money, scales)
    cost = float(values.sum()) + costs.constant
    return Certificate(
        cost=cost,
        bound=cost - float(lost.sum() + slackness.sum()),
        gap=_worst(lost + unpaid, money),
        balance=_worst(violation, power),
        limits=float(limits),
        duals=duals,
    )


def scales_of(problem: DispatchProblem, parts: Parts, x: Array) -> Scales:
    each = extremes(problem.costs, (problem.lower, problem.upper), x)
    least = Extremes(*map(parts.variables.min, each))
    sides = parts.rows.min(np.minimum(positive(problem.rows.lower), positive(problem.rows.upper)))
    return Scales.of(least._replace(datum=np.minimum(least.datum, sides)))


def _worst(error: Array, scale: Array) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error == 0, 0, error / scale).max(initial=0))


from pyomo_dana.problem.tolerances import FLOW_SHARE  # noqa: E402, F401


def regret(costs, limits, x, paid, paid_size):  # type: ignore[no-untyped-def]
    return Position(costs, limits, x, paid, paid_size).regret()
