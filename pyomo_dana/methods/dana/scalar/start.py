"""A centred start, from two floods that tell every agent the scales of power and of price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.problem.agents import Agents

# A range this many times the whole group's power, such as 0 to 1e9, only stands for "no limit".
UNLIMITED_RANGE = 100
# μ starts at this share of half the range of prices times the widest span: enough for the
# multipliers of all limits to reach their final values in a few steps.
FIRST_MU = 0.1
# Where all units have about the same slope, this share of it stands in for the range of prices.
LEAST_PRICE_RANGE = 1e-3
# A restart takes this many times the power that was reached, so that it is seldom needed twice.
RESTART_MARGIN = 10


@dataclass(frozen=True, eq=False)
class Start:
    """What each group starts from."""

    barrier: Barrier
    price: Array  # the middle of the marginal costs
    mu: Array  # μ


def typical_power(
    agents: Agents, network: Network, a: Array | float, extra: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """One agent's power in each group: the most that a node needs, or that a limit forces on it.

    Where that is 0, it is the narrowest range of a·x, or else 1. The maxima of `extra` travel in
    the same flood.
    """
    width = (agents.upper - agents.lower) * np.abs(a)
    if np.isinf(width).any():  # one limit alone tells a scale too
        ends = abs(np.nan_to_num([agents.lower, agents.upper], posinf=0, neginf=0)).max(axis=0)
        width = np.where(np.isinf(width), ends * np.abs(a), width)
    forced = np.maximum(agents.lower, -agents.upper) * abs(a)
    narrowest, power, *maxima = network.agree(
        least=[agents.node_min(np.where(width > 0, width, np.inf))],
        most=[np.maximum(agents.node_max(forced), abs(agents.demand)), *extra],
    )
    return np.where(power > 0, power, np.where(np.isfinite(narrowest), narrowest, 1.0)), maxima


def centred_start(agents: Agents, network: Network, a: Array | float, power: Array) -> Start:
    """Start every s·z at μ = FIRST_MU · the deviation of prices · the widest span of power."""
    x, span, unlimited = centre(agents, network.setup.population, power, a)
    moves = agents.lower < agents.upper
    marginal = agents.costs.slope(x) / a
    change = agents.costs.curvature(x) * span / np.abs(a)  # of the marginal cost, over the span
    cheapest, dearest, widest = network.agree(
        least=[agents.node_min(np.where(moves, marginal - change, np.inf))],
        most=[
            agents.node_max(np.where(moves, marginal + change, -np.inf)),
            agents.node_max(span * np.abs(a) * moves),
        ],
    )
    middle = np.where(np.isfinite(cheapest + dearest), (cheapest + dearest) / 2, 0.0)
    deviation = np.maximum((dearest - cheapest) / 2, LEAST_PRICE_RANGE * abs(middle))
    deviation = np.where(deviation > 0, deviation, 1.0)
    mu = FIRST_MU * deviation * np.where(widest > 0, widest, power)
    barrier = Barrier(agents, x, agents.part.spread(mu), span, unlimited)
    return Start(barrier, middle, mu)


def centre(
    agents: Agents, population: Array, power: Array, a: Array | float
) -> tuple[Array, Array, Mask]:
    """Each variable's start, its span, and whether it counts as unlimited.

    It starts half way between its limits, and its span is the way to them. An unlimited one has
    the typical power as its span, and starts as near 0 as is a span inside its limits.
    """
    lower, upper, typical = agents.lower, agents.upper, agents.part.spread(power) / np.abs(a)
    span = (upper - lower) / 2
    x, unlimited = lower + span, span > agents.part.spread(UNLIMITED_RANGE * population) * typical
    if agents.costs.smooth:  # half way along its range, an exponential may be astronomical
        unlimited |= agents.costs.is_smooth & (span > typical)
    span = np.where(unlimited | ~(span > 0), typical, span)
    if unlimited.any():
        x = np.where(unlimited, np.clip(0.0, lower + span, upper - span), x)
    return x, span, unlimited


def reach(barrier: Barrier, a: Array | float) -> Array:
    """Each node's largest power, where a variable is free to outgrow the start's scale."""
    if barrier.regularisation is None:
        return np.zeros(len(barrier.agents.demand))
    return barrier.agents.node_max(abs(barrier.x * a) * (barrier.regularisation > 0))


def outgrown(power: Array, reached: Array, network: Network) -> Array:
    """The power to start again with. A barrier crawls once it has left its start far behind."""
    return np.where(
        reached > UNLIMITED_RANGE * network.setup.population * power,
        RESTART_MARGIN * reached,
        power,
    )
