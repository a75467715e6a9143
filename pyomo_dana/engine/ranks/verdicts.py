"""The screen and the certificate, for units that no rank sees together.

They share only sums and extremes. Like their central forms, they are an observer's view: they
take nothing on the method's word, and no rounds are charged for them.
"""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.certificate import Certificate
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
from pyomo_dana.problem.parts import find_parts
from pyomo_dana.problem.screen import Verdict, screen

if TYPE_CHECKING:
    from pyomo_dana.network.mpi import MpiNetwork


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
