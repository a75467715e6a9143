"""The barrier's start for vector agents: near the least move that meets the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.methods.dana.vector.kkt import KktSystem
from pyomo_dana.methods.dana.vector.scaling import Scaling

# Damps the least-squares move, so that dependent rows do no harm.
LEAST_SQUARES_DAMPING = 1e-10
# A range of more spans than this is as good as none.
WIDE = 100
# μ starts at this share of the most that a move over the widest span could cost.
FIRST_MU = 0.3
# The typical move is a mean over at most this many variables for each one that moves.
MOST_AT_REST = 100


@dataclass(frozen=True, eq=False)
class Start:
    """The barrier, and three scales for each group."""

    barrier: Barrier
    mu: Array
    power: Array  # a typical move
    price: Array  # the dearest marginal cost


def least_squares_start(
    system: KktSystem, scaling: Scaling, moves_inside: float, near: Array | float
) -> Start:
    """Each variable starts `moves_inside` typical moves from its limits, or midway between them.

    The move is from `near`. So a variable is scaled by how far it moves, wherever it sits and
    however far its limits are.
    """
    agents, gain, spread = system.agents, scaling.gain, system.agents.part.spread
    lower, upper, moves = agents.lower, agents.upper, agents.lower < agents.upper
    anchor = np.clip(near, lower, upper)
    damping = LEAST_SQUARES_DAMPING * scaling.row**2
    system.factorise(system.rows.jacobian(anchor), moves / gain**2, damping)
    step, _ = system.solve(np.zeros(len(gain)), system.rows.mismatch(anchor))
    power = _typical_move(system, scaling, step.x)

    typical = moves_inside * spread(power) / gain
    span = np.where(moves, np.minimum((upper - lower) / 2, typical), typical)
    x = np.where(moves, np.clip(anchor + step.x, lower + span, upper - span), lower)
    slope = np.where(moves, abs(agents.costs.slope(x)) + agents.costs.curvature(x) * span, 0)
    price, widest = system.mixer.network.agree(
        most=[agents.node_max(slope / gain), agents.node_max(span * gain * moves)]
    )
    mu = FIRST_MU * np.where(price * widest > 0, price * widest, power)
    barrier = Barrier(agents, x, spread(mu), span, moves & (upper - lower > WIDE * typical))
    return Start(barrier, mu, power, np.where(price > 0, price, 1))


def _typical_move(system: KktSystem, scaling: Scaling, move: Array) -> Array:
    """The root mean square move of variables with a limit; if none moves, their typical range."""
    agents, gain = system.agents, scaling.gain
    width = (agents.upper - agents.lower) * gain
    limited = (width > 0) & (np.isfinite(agents.lower) | np.isfinite(agents.upper))
    boxed = (width > 0) & np.isfinite(width)
    terms: tuple[NDArray[Any], ...] = (
        (move * gain * limited) ** 2,
        (move * gain * limited) ** 4,
        1.0 * limited,
        np.where(boxed, np.log(width), 0),
        1.0 * boxed,
    )
    squares, fourths, movers, logs, boxes = system.sums([agents.node_sum(term) for term in terms])
    # A lone store moves only in its first hours, and a year of rest would dilute that to nothing.
    moving = squares**2 / np.where(fourths > 0, fourths, 1)
    movers = np.minimum(movers, MOST_AT_REST * moving)
    power = np.sqrt(squares / np.maximum(movers, 1))
    return np.where(power > 0, power, np.exp(logs / np.maximum(boxes, 1)))
