"""A centred starting point. Two floods (min/max consensus) give the scales of power and price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.problem.agents import Agents

# A range this many times the whole group's power, such as 0 to 1e9, is treated as unlimited.
UNLIMITED_RANGE = 100
# μ starts at this fraction of half the range of prices times the widest span. That is enough for
# the multipliers of all limits to reach their final values in a few steps.
FIRST_MU = 0.1
# If all units have about the same marginal cost, this fraction of it replaces the range of prices.
LEAST_PRICE_RANGE = 1e-3
# A restart uses this many times the power that was reached, so that a second one is seldom needed.
RESTART_MARGIN = 10


@dataclass(frozen=True, eq=False)
class Start:
    """The initial barrier, and each group's initial price and μ."""

    barrier: Barrier
    price: Array  # the middle of the marginal costs
    mu: Array  # μ


def typical_power(
    agents: Agents, network: Network, a: Array | float, extra: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """Return each group's typical power per agent, and the maxima of `extra` from the same flood.

    The typical power is the largest demand of a node, or the largest output that a limit forces. If
    that is 0, it is the narrowest range of a·x, or else 1.
    """
    width = (agents.upper - agents.lower) * np.abs(a)
    if np.isinf(width).any():  # a one-sided limit also gives a scale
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
    # The change in marginal cost over the span.
    change = agents.costs.curvature(x) * span / np.abs(a)
    lowest, highest, widest = network.agree(
        least=[agents.node_min(np.where(moves, marginal - change, np.inf))],
        most=[
            agents.node_max(np.where(moves, marginal + change, -np.inf)),
            agents.node_max(span * np.abs(a) * moves),
        ],
    )
    middle = np.where(np.isfinite(lowest + highest), (lowest + highest) / 2, 0.0)
    deviation = np.maximum((highest - lowest) / 2, LEAST_PRICE_RANGE * abs(middle))
    deviation = np.where(deviation > 0, deviation, 1.0)
    mu = FIRST_MU * deviation * np.where(widest > 0, widest, power)
    barrier = Barrier(agents, x, agents.part.spread(mu), span, unlimited)
    return Start(barrier, middle, mu)


def centre(
    agents: Agents, population: Array, power: Array, a: Array | float
) -> tuple[Array, Array, Mask]:
    """Return each variable's starting value, its span, and whether it counts as unlimited.

    A variable starts midway between its limits, and its span is the distance to them. An unlimited
    variable has the typical power as its span, and starts at the point nearest 0 that is at least
    one span inside its limits.
    """
    lower, upper, typical = agents.lower, agents.upper, agents.part.spread(power) / np.abs(a)
    span = (upper - lower) / 2
    x, unlimited = lower + span, span > agents.part.spread(UNLIMITED_RANGE * population) * typical
    if agents.costs.smooth:  # an exponential cost may be huge at the middle of its range
        unlimited |= agents.costs.is_smooth & (span > typical)
    span = np.where(unlimited | ~(span > 0), typical, span)
    if unlimited.any():
        x = np.where(unlimited, np.clip(0.0, lower + span, upper - span), x)
    return x, span, unlimited


def reach(barrier: Barrier, a: Array | float) -> Array:
    """Return each node's largest power among unlimited variables, which may outgrow the scale."""
    if barrier.regularisation is None:
        return barrier.agents.node_sum(np.zeros(len(barrier.x)))
    return barrier.agents.node_max(abs(barrier.x * a) * (barrier.regularisation > 0))


def outgrown(power: Array, reached: Array, network: Network) -> Array:
    """Return the power scale to restart with, or `power` if no restart is needed.

    The barrier converges slowly once the outputs are far beyond the scale of its start.
    """
    return np.where(
        reached > UNLIMITED_RANGE * network.setup.population * power,
        RESTART_MARGIN * reached,
        power,
    )
