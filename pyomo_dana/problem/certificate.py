"""Decides whether a dispatch is optimal, from the problem alone and apart from any method.

Weak duality: for any duals, the sum of each variable's best response bounds the optimum from
below. Each independent part is judged on its own scale, so a large one cannot hide a small one.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.problem.arrays import Array, Labels
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts

# A balance is measured against its demand, or this share of what flows through it if more.
FLOW_SHARE = 1e-2
# Where everything is zero, this share of the smallest datum stands in for the scale.
FLOOR_SHARE = 1e-3
# What cancellation leaves of a sum that should be zero, relative to its terms.
ROUNDING = 1e-14
# A limit this many times a part's largest output away, such as 1e20, is no limit.
FAR = 1e6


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

    activity = rows.matrix @ x
    nearest = np.clip(activity, rows.lower, rows.upper)
    magnitudes = abs(rows.matrix)
    flow = magnitudes @ abs(x)
    flow[: len(problem.balances)] *= FLOW_SHARE
    violation, power = abs(activity - nearest), np.maximum(abs(nearest), flow)

    # A dual of the wrong sign would price a side that the row does not have.
    side = np.where(duals > 0, rows.lower, rows.upper)
    duals = np.where(np.isfinite(side), duals, 0.0)
    slackness = duals * (activity - np.where(duals == 0, 0.0, side))

    values = costs.value(x)
    paid, paid_size = duals @ rows.matrix, abs(duals) @ magnitudes
    regrets = regret(costs, (problem.lower, problem.upper), x, paid, paid_size)
    money = parts.variables.sum(stakes(values, x, paid))
    lost = parts.variables.sum(regrets)
    if (lost > tol * money).any():
        regrets = np.minimum(regrets, _endless_regret(problem, parts, x, paid, paid_size, tol))
        lost = parts.variables.sum(regrets)
    gap = lost + parts.rows.sum(abs(slackness))

    if (violation > tol * power).any() or (gap > tol * money).any():
        size = _typical_size(problem, parts, x)
        reach = magnitudes @ np.broadcast_to(parts.variables.spread(size), x.shape)
        power = np.maximum(power, FLOOR_SHARE * reach / np.maximum(np.diff(rows.matrix.indptr), 1))
        money = np.maximum(money, FLOOR_SHARE * _least_cost(costs, parts.variables, size, x))
    cost = float(values.sum()) + costs.constant
    return Certificate(
        cost=cost,
        bound=cost - float(lost.sum() + slackness.sum()),
        gap=_worst(gap, money),
        balance=_worst(violation, power),
        limits=float(limits),
        duals=duals,
    )


def stakes(values: Array, x: Array, paid: Array) -> Array:
    """The money against which a gap is measured: each variable's cost, or its pay if less.

    A penalty w (x - t)², multiplied out, costs -w t² at its target. That must not hide a gap.
    """
    return np.fmin(abs(values), abs(paid * x))


def regret(
    costs: Costs, limits: tuple[Array, Array], x: Array, paid: Array, paid_size: Array
) -> Array:
    """At most what each variable would gain by its best response to being paid `paid` a unit.

    Exact for quadratics. A smooth cost is bounded by its tangent, which convexity allows.
    """
    slope = costs.slope(x)
    reduced = slope - paid
    pull = abs(reduced)
    noise = np.abs(slope, out=slope)
    noise += paid_size
    noise += abs(costs.c1)
    pull *= pull > ROUNDING * noise
    room = abs(np.where(reduced > 0, limits[0], limits[1]) - x)
    c2 = np.where(costs.is_smooth, 0.0, costs.c2) if costs.smooth else costs.c2
    with np.errstate(divide="ignore", invalid="ignore"):
        move = np.fmin(room, pull / abs(2 * c2), out=room)
        gain = move * (pull - np.fmax(c2 * move, 0))
    gain[pull == 0] = 0
    return gain


def _endless_regret(
    problem: DispatchProblem, parts: Parts, x: Array, paid: Array, paid_size: Array, tol: float
) -> Array:
    """With no limit in the way, any reduced cost gains without end.

    As in every solver, one within `tol` of its terms passes, and is charged for a move of the
    variable's own size. A term of zero is measured against the part's smallest slope.
    """
    slope, part = problem.costs.slope(x), parts.variables
    size = _typical_size(problem, parts, x)
    least = part.spread(_least_cost(problem.costs, part, size, x) / size)
    terms = np.maximum(abs(slope) + paid_size, least)
    reduced = abs(slope - paid)
    room = abs(np.where(slope > paid, problem.lower, problem.upper) - x)
    passes = (room > FAR * part.spread(size)) & (reduced <= tol * terms)
    return np.where(passes, reduced * abs(x), np.inf)


def _typical_size(problem: DispatchProblem, parts: Parts, x: Array) -> Array:
    """Each part's largest output, and no less than its smallest non-zero datum."""
    rows = problem.rows
    smallest = np.minimum.reduce(
        [
            _least_positive(labels, abs(data))
            for labels, pair in (
                (parts.variables, (problem.lower, problem.upper)),
                (parts.rows, (rows.lower, rows.upper)),
            )
            for data in pair
        ]
    )
    return np.maximum(parts.variables.max(abs(x), 0), np.minimum(smallest, 1))


def _least_cost(costs: Costs, part: Labels, size: Array, x: Array) -> Array:
    """What the cheapest variable that costs anything would cost at the typical size."""
    each = part.spread(size)
    least = _least_positive(part, (abs(costs.c1) + abs(costs.curvature(x)) * each) * each)
    return np.where(np.isfinite(least), least, 1.0)


def _least_positive(labels: Labels, values: Array) -> Array:
    return labels.min(np.where(values > 0, values, np.inf))


def _worst(error: Array, scale: Array) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(error == 0, 0, error / scale).max(initial=0))
