"""The test by which the agents learn, over the network, that a barrier's iterate will do."""

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.optimality import Position, stakes
from pyomo_dana.problem.tolerances import FLOW_SHARE


def audit(
    agents: Agents, mixer: Mixer, tol: float, at: Iterate, floors: tuple[Array, Array]
) -> Array:
    """Each group's worst error in balance, local rows or gap, over what `tol` allows.

    `floors` stand in for each group's power and cost where the solution is all zeros.
    """
    x, nodes, blocks = np.clip(at.x, agents.lower, agents.upper), len(agents.shares), agents.blocks
    prices = at.prices.reshape(len(at.prices), -1)
    least_power, least_money = floors
    paid, paid_size = agents.paid(at.prices, at.local_duals)
    slope = agents.costs.slope(x)
    lost = Position(agents.costs, (agents.lower, agents.upper), x, paid, paid_size).regret()
    # With no limit near, a reduced cost has to vanish beside its terms.
    least_price = agents.part.spread(least_money / least_power)
    pull = abs(slope - paid)
    far = lost > 1e15 * pull * agents.part.spread(least_power)
    unsettled = np.where(far, pull / (abs(slope) + paid_size + least_price), 0.0)
    gaps = agents.node_sum(np.where(far, pull * abs(x), lost))
    worst = agents.node_max(unsettled)
    if blocks is not None and at.local_duals is not None:
        broken = abs(blocks.rhs - blocks.local @ x)
        gaps = gaps + np.bincount(blocks.node, broken * abs(at.local_duals), nodes)
        size = abs(blocks.local) @ (abs(x) + agents.part.spread(least_power))
        np.maximum.at(worst, blocks.node, 2 * broken / size)

    mismatch = (agents.shares - agents.supply(x)).reshape(nodes, -1)
    demand, flow = (v.reshape(nodes, -1) for v in (agents.shares, agents.flow(x)))
    money = agents.node_sum(stakes(agents.costs.value(x), x, paid))
    columns = [gaps, money, mismatch, demand, flow]
    sums = Sums(mixer, columns, mixer.population.max() / tol, most=[worst])

    def verdict(sign: int) -> Array:
        value, error = sums.value, sign * sums.error
        missing = np.split((abs(value) + error)[2:].clip(0), 3)[0]
        _, demand, flow = np.split((abs(value) - error)[2:], 3)
        power = np.maximum(np.maximum(demand, FLOW_SHARE * flow), least_power)
        gap = value[0] + error[0] + (missing * abs(prices.T)).sum(axis=0)
        gap /= np.maximum(value[1] - error[1], least_money)
        return 2 * np.maximum.reduce([gap, (missing / power).max(axis=0), sums.most[0]]) / tol

    while ((verdict(1) > 1) & (verdict(-1) <= 1)).any() and sums.refine(100):
        pass
    return verdict(1)
