"""The screen and the certificate, for units that no rank sees together.

They share only sums and extremes, and two ranks their halves of a row. Like their central forms,
they are an observer's view: they take nothing on the method's word, and are charged no rounds.
"""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.problem.certificate import Certificate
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
from pyomo_dana.problem.parts import find_parts
from pyomo_dana.problem.screen import Verdict, screen

if TYPE_CHECKING:
    from pyomo_dana.comm.mpi import MpiNetwork


def screen_together(problem: DispatchProblem, network: "MpiNetwork", tol: float) -> Verdict | None:
    """Screen a stand-in: one unit with the limits' sums, and the two best endless traders."""
    costs, lower, upper = problem.costs, problem.lower, problem.upper
    totals = np.array([lower.sum(), upper.sum(), problem.balances.lower[0]])
    least, most, demand = network.observe(totals)
    asks = costs.c1[costs.is_linear & np.isinf(upper)]
    bids = costs.c1[costs.is_linear & np.isinf(lower)]
    ask, bid = network.lowest(np.array([v.min(initial=np.inf) for v in (asks, -bids)])) * [1, -1]
    trade = np.inf if bid > ask else 0.0
    summary = DispatchProblem.quadratic(
        c2=[1, 0, 0],
        c1=[0, ask, bid] if trade else 0,
        lower=[least, 0, -trade],
        upper=[most, trade, 0],
        demand=demand,
        names=["the fleet", "one unit", "another"],
    )
    return screen(summary, find_parts(summary), tol)


def certify_together(
    problem: DispatchProblem, network: "MpiNetwork", x: Array, price: float, tol: float
) -> Certificate:
    """Measure every rank's `x` against one price, by weak duality, as `certify` does."""
    costs, lower, upper, share = problem.costs, problem.lower, problem.upper, problem.balances.lower
    own = Extremes(*(np.array(each.min()) for each in extremes(costs, (lower, upper), x)))
    own = own._replace(datum=np.minimum(own.datum, positive(share).min()))
    inside = np.minimum(x - lower, upper - x).min(initial=0)
    price, inside, *least = network.lowest(np.array([price, inside, *own]))
    scales = Scales.of(Extremes(*least))
    if not np.isfinite(price + scales.size):
        return Certificate(np.nan, -np.inf, np.inf, np.inf, np.inf)

    paid, values = np.full(len(x), price), costs.value(x)
    gaps = Position(costs, (lower, upper), x, paid, abs(paid)).gaps(scales, tol)
    terms = [v.sum() for v in (share, x, abs(x), gaps, stakes(values, x, paid), values)]
    demand, supply, flow, lost, money, cost, constant = network.observe(
        np.array([*terms, costs.constant])
    )
    excess = supply - demand
    return Certificate(
        cost=float(cost + constant),
        bound=float(cost + constant - lost - price * excess),
        gap=float((lost + abs(price * excess)) / gap_scale(money, scales)),
        balance=float(abs(excess) / row_scale(demand, flow, True, scales.size)),
        limits=float(abs(inside)),
    )


def certify_coupled(
    problem: DispatchProblem,
    network: "MpiNetwork",
    partner: Index,
    x: Array,
    duals: Array,
    tol: float,
) -> Certificate:
    """As `certify`, for one part, of which each balance has its other half at that `partner`."""
    rows, costs, limits = problem.rows, problem.costs, (problem.lower, problem.upper)
    if network.observe(np.array([not np.isfinite(np.append(x, duals)).all()]))[0]:
        return Certificate(np.nan, -np.inf, np.inf, np.inf, np.inf)
    is_shared = np.arange(len(rows)) < len(partner)
    weight = np.where(is_shared, 0.5, 1.0)
    scales, counted = _scales_together(problem, network, x, is_shared)

    # Weak duality needs one dual a row, so the two ends take the mean of theirs.
    ones = np.ones(len(x))
    terms = rows.activity(x), rows.flow(x), rows.flow(counted), rows.magnitudes @ ones
    sums = np.column_stack([*terms, rows.pattern @ ones, weight * duals])
    sums[is_shared] += network.swap(sums[is_shared], partner)
    activity, flow, counted_flow, entry_sum, entries, duals = sums.T
    duals = signed(duals, rows)
    nearest, slackness = row_residuals(activity, flow, rows, duals)
    typical_term = entry_sum / np.maximum(entries, 1) * scales.size
    violation = abs(activity - nearest)
    errors = np.where(
        violation == 0, 0, violation / row_scale(nearest, counted_flow, is_shared, typical_term)
    )

    position, values = Position.of(costs, limits, x, rows, duals), costs.value(x)
    paid = position.paid + (costs.slope(x) - position.costs.slope(x))
    far = np.zeros(1) if rows.terms is None else gain_at_limits(position, rows.terms, duals)
    own = [position.gaps(scales, tol), far, weight * slackness, weight * abs(slackness)]
    own += [stakes(values, counted, paid), np.append(values, costs.constant)]
    lost, far, slack, unpaid, money, cost = network.observe(np.array([v.sum() for v in own]))
    inside = np.minimum(x - limits[0], limits[1] - x).min(initial=0)
    balance, outside = abs(network.lowest(np.array([-errors.max(initial=0), inside])))
    return Certificate(
        cost=float(cost),
        bound=float(cost - lost - far - slack),
        gap=float((lost + far + unpaid) / gap_scale(money, scales)),
        balance=float(balance),
        limits=float(outside),
        duals=duals,
        local_gap=float((lost + unpaid) / gap_scale(money, scales)),
    )


def _scales_together(
    problem: DispatchProblem, network: "MpiNetwork", x: Array, is_balance: Mask
) -> tuple[Scales, Array]:
    """The scales of all ranks, and `x` as it counts in them: drift must not loosen the test."""
    rows, costs, limits = problem.rows, problem.costs, (problem.lower, problem.upper)
    own = Extremes(*(np.array(each.min()) for each in extremes(costs, limits, x)))
    sides = positive(np.append(rows.lower, rows.upper)).min(initial=np.inf)
    own = own._replace(datum=np.minimum(own.datum, sides))
    largest = np.append(pinned(costs, limits, x, rows), demands(rows, is_balance)).max()
    minus_largest, *agreed = network.lowest(np.array([-largest, *own]))
    least = Extremes(*agreed)
    most = farthest(-minus_largest, least.datum)
    least = least._replace(minus_output=np.maximum(least.minus_output, -most))
    return Scales.of(least), np.clip(x, -most, most)
