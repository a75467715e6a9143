"""A centred start, from two floods that tell every agent the scales of power and of price."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.network.base import Network
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array

# A range this many times the whole group's power, such as 0 to 1e9, only stands for "no limit".
UNLIMITED_RANGE = 100
# μ starts at this share of the range of prices times the widest range of power: enough for the
# multipliers of all limits to reach their final values in a few steps.
FIRST_MU = 0.1
# Where all units have about the same slope, this share of it stands in for the range of prices.
LEAST_PRICE_RANGE = 1e-3
# A restart takes this many times the power that was reached, so that it is seldom needed twice.
RESTART_MARGIN = 10


@dataclass(frozen=True, eq=False)
class Start:
    barrier: Barrier
    price: Array  # a middling one, for each group
    mu: Array  # μ
    stiffness: Array  # the range of prices over the widest range of power
    floors: tuple[Array, Array]  # the power and cost that count as the scale of all zeros


def typical_power(agents: Agents, network: Network, gain: Array | float, needs: Array) -> Array:
    """One agent's power in each group. `gain` turns a variable into power; `needs` are a node's."""
    width = (agents.upper - agents.lower) * np.abs(gain)
    if np.isinf(width).any():  # one limit alone tells a scale too
        ends = abs(np.nan_to_num([agents.lower, agents.upper], posinf=0, neginf=0)).max(axis=0)
        width = np.where(np.isinf(width), ends * np.abs(gain), width)
    forced = abs(np.clip(0.0, agents.lower, agents.upper) * gain)
    narrowest, power = network.agree(
        least=[agents.node_min(np.where(width > 0, width, np.inf))],
        most=[np.maximum(agents.node_max(forced), needs)],
    )
    return np.where(power > 0, power, np.where(np.isfinite(narrowest), narrowest, 1.0))


def centred_start(agents: Agents, network: Network, gain: Array | float, power: Array) -> Start:
    lower, upper, part, weight = agents.lower, agents.upper, agents.part, np.abs(gain)
    span = (upper - lower) / 2
    x, moves = lower + span, span > 0
    typical = part.spread(power) / weight
    unlimited = span > part.spread(UNLIMITED_RANGE * network.setup.population) * typical
    if agents.costs.smooth:  # half way along its range, an exponential may be astronomical
        unlimited |= agents.costs.is_smooth & (span > typical)
    span = np.where(unlimited | ~moves, typical, span)
    if unlimited.any():
        x = np.where(unlimited, np.clip(0.0, lower + span, upper - span), x)

    price, rise = agents.costs.slope(x) / gain, agents.costs.curvature(x) * span / weight
    rate = abs(price) + rise
    cheapest, gentlest, dearest, widest = network.agree(
        least=[
            agents.node_min(np.where(moves, price - rise, np.inf)),
            agents.node_min(np.where(rate > 0, rate, np.inf)),
        ],
        most=[
            agents.node_max(np.where(moves, price + rise, -np.inf)),
            agents.node_max(span * weight * moves),
        ],
    )
    middle, widest = np.nan_to_num((cheapest + dearest) / 2), np.where(widest > 0, widest, power)
    # One balance's price takes up a slope that all units share; several rows may not.
    prices = np.maximum(
        (dearest - cheapest) / 2, abs(middle) * (LEAST_PRICE_RANGE if agents.rows is None else 1)
    )
    prices = np.where(prices > 0, prices, 1.0)
    mu = FIRST_MU * prices * widest
    barrier = Barrier(agents, x, part.spread(mu), span, unlimited)
    floors = 1e-7 * power, 1e-7 * power * np.minimum(gentlest, prices)
    return Start(barrier, middle, mu, prices / widest, floors)


def reach(barrier: Barrier, gain: Array | float) -> Array:
    """Each node's largest power, where a variable is free to outgrow the start's scale."""
    if barrier.regularisation is None:
        return np.zeros(len(barrier.agents.shares))
    return barrier.agents.node_max(abs(barrier.x * gain) * (barrier.regularisation > 0))


def outgrown(power: Array, reached: Array, network: Network) -> Array:
    """The power to start again with. A barrier crawls once it has left its start far behind."""
    return np.where(
        reached > UNLIMITED_RANGE * network.setup.population * power,
        RESTART_MARGIN * reached,
        power,
    )
