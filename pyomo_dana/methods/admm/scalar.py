"""ADMM on one balance: each agent has one output, and the agents reach consensus on the price."""

import math
from collections.abc import Iterator

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.stopping import StoppingTest
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.costs import sample_points


def run_scalar(
    agents: Agents, network: Network, options: Options, start: Iterate | None
) -> Iterator[Iterate]:
    """Yield the iterates of ADMM for agents with one output each."""
    test = StoppingTest(agents, network, options.tol, rounds=1, kind="dual")
    x = sample_points(agents.lower, agents.upper, 0.5)
    a = agents.weighted(np.ones(len(x)))
    a[a == 0] = 1  # only fixed variables are in no balance, so any coefficient will do
    price, penalty = _scales(agents, network, x, a)
    if not isinstance(options.step, str):
        penalty = np.full(len(price), options.step)
    if start is not None:
        x = np.clip(np.where(np.isnan(start.x), x, start.x), agents.lower, agents.upper)
        price = np.where(np.isfinite(start.prices), start.prices, price)
    c = network.spread(penalty)
    # A node with no neighbour runs the method of multipliers, for which any degree works.
    proximal = 2 * c * np.where(network.degree > 0, network.degree, 1)
    softness, stiffness = np.array([a, a**2]) / proximal[agents.node_of]
    prices = np.zeros(len(proximal)) + network.spread(price)
    fixed = agents.supply(np.where(agents.lower == agents.upper, x, 0))
    local_demand = np.array(agents.demand)  # d̄, minus the transfers agreed with the neighbours
    while True:
        done = test.passes(x, prices)
        yield Iterate(x, test.prices)
        if done:
            return
        correction = c * network.exchange(prices)
        local_demand -= correction
        target = proximal * prices - correction + local_demand
        x = _respond(agents, x, stiffness, softness * (target - fixed)[agents.node_of])
        prices = (target - agents.supply(x)) / proximal


def _respond(agents: Agents, x: Array, stiffness: Array, offer: Array) -> Array:
    """Minimise f(x) + stiffness x²/2 - offer x within the limits."""
    costs = agents.costs
    if not costs.smooth:
        x = (offer - costs.c1) / (costs.curvature(x) + stiffness)
        return np.minimum(np.maximum(x, agents.lower), agents.upper)
    low, high = agents.lower, agents.upper
    for _ in range(60):  # Newton's method, safeguarded by a bracket
        slope = costs.slope(x) + stiffness * x - offer
        # By convexity, the root is between x and this.
        reach = np.clip(x - slope / stiffness, low, high)
        low, high = np.where(slope < 0, x, reach), np.where(slope < 0, reach, x)
        newton = x - slope / (costs.curvature(x) + stiffness)
        last, x = x, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        if (abs(x - last) <= 1e-14 * abs(x)).all():
            break
    return x


def _scales(agents: Agents, network: Network, x: Array, a: Array) -> tuple[Array, Array]:
    """Return an initial price, and a penalty that matches the units' sensitivity to the price."""
    setup, own = network.setup, agents.costs.slope(x) / a
    room = abs(a) * (agents.upper - agents.lower)
    room = np.where(np.isfinite(room), room, abs(a * x) + abs(agents.demand[agents.node_of]) + 1)
    curvature = agents.costs.curvature(x) / a**2
    columns = (room, room * own, room * abs(own), room**2 * curvature)
    rooms, weighted_prices, size, rise = network.agree(total=[agents.node_sum(c) for c in columns])
    sensitivity = rooms**2 / (size + rise) / setup.population  # MW per unit of price, per node
    penalty = np.where((sensitivity > 0) & (sensitivity < np.inf), sensitivity, 1) / math.sqrt(
        setup.low * setup.high
    )
    return np.nan_to_num(weighted_prices / rooms), penalty
