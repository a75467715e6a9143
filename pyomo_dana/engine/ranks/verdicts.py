"""The screen and the certificate, for units that no rank sees together.

They share only sums and extremes. Like their central forms, they are an observer's view: they
take nothing on the method's word, and no rounds are charged for them.
"""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.certificate import FLOOR_SHARE, FLOW_SHARE, Certificate, regret, stakes
from pyomo_dana.problem.dispatch import DispatchProblem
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
    data = abs(np.concatenate([lower, upper, share]))
    beyond = np.maximum(lower - x, x - upper).max(initial=0)
    extremes = [price, -abs(x).max(), -beyond, data[data > 0].min(initial=1.0)]
    price, largest, beyond, smallest = network.lowest(np.array(extremes)) * [1, -1, -1, 1]
    if not np.isfinite(price + largest):
        return Certificate(np.nan, -np.inf, np.inf, np.inf, np.inf)
    # Where everything is zero, the smallest data stand in for the scales.
    size = max(largest, smallest)
    rates = abs(costs.c1) + abs(costs.curvature(x)) * size
    (rate,) = network.lowest(np.array([rates[rates > 0].min(initial=np.inf)]))
    rate = rate if rate < np.inf else 1 / size

    paid, slope, values = np.full(len(x), price), costs.slope(x), costs.value(x)
    regrets, reduced = regret(costs, (lower, upper), x, paid, abs(paid)), abs(slope - paid)
    # With no limit in its way, a unit passes once its reduced cost is within the tolerance.
    settled = np.isinf(regrets) & (reduced <= tol * np.maximum(abs(slope) + abs(paid), rate))
    regrets = np.where(settled, reduced * abs(x), regrets)
    terms = [v.sum() for v in (share, x, abs(x), regrets, stakes(values, x, paid), values)]
    sums = network.observe(np.array([*terms, costs.constant]))
    demand, supply, flow, lost, money, cost, constant = map(float, sums)
    excess = supply - demand
    return Certificate(
        cost=cost + constant,
        bound=cost + constant - lost - price * excess,
        gap=(lost + abs(price * excess)) / max(money, FLOOR_SHARE * rate * size),
        balance=abs(excess) / max(abs(demand), FLOW_SHARE * flow, FLOOR_SHARE * size),
        limits=float(beyond),
    )
