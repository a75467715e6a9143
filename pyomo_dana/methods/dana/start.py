"""A centred start, from two floods that tell every agent the scale of power and of price."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.network.base import Network
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Start:
    barrier: Barrier
    price: Array  # a middling one, for each group
    mean: Array  # μ


def centred_start(agents: Agents, network: Network, weight: Array | float) -> Start:
    """`weight` turns a variable into power: the size of its coefficient, and never 0."""
    lower, upper, part = agents.lower, agents.upper, agents.part
    width = upper - lower
    moves = width > 0
    nearest = np.clip(0.0, lower, upper)
    shares = abs(agents.shares).reshape(len(agents.shares), -1).max(axis=1)
    narrowest, power = network.agree(
        least=[agents.node_min(np.where(moves, width * weight, np.inf))],
        most=[np.maximum(agents.node_max(abs(nearest) * weight), shares)],
    )
    power = np.where(power > 0, power, np.where(np.isfinite(narrowest), narrowest, 1.0))

    # A limit such as 1e9 only stands for "none": start near the other one, not half way.
    typical = part.spread(power) / weight
    roomy = width > part.spread(100 * network.setup.population) * typical
    span = np.where(roomy | ~moves, typical, width / 2)
    x = lower + width / 2
    if roomy.any():
        x = np.where(roomy, np.clip(0.0, lower + span, upper - span), x)

    slope = agents.costs.slope(x)
    rise = agents.costs.curvature(x) * span
    signed = weight if agents.coefficient is None else np.copysign(weight, agents.coefficient)
    price, rise = slope / signed, rise / weight
    cheapest, dearest, widest = network.agree(
        least=[agents.node_min(np.where(moves, price - rise, np.inf))],
        most=[
            agents.node_max(np.where(moves, price + rise, -np.inf)),
            agents.node_max(span * weight * moves),
        ],
    )
    middle = np.nan_to_num((cheapest + dearest) / 2)
    spread = np.maximum((dearest - cheapest) / 2, 1e-3 * abs(middle))
    mean = np.where(spread > 0, spread * widest, 1.0) * T.get("mu0", 1.0)
    product = np.empty((2, len(x)))
    product[:] = part.spread(mean)
    return Start(Barrier(agents, x, span, product), middle, mean)


T: dict = {}
