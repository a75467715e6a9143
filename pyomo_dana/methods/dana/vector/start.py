"""The starting point for vector agents, near the least-squares move that satisfies the rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana.barrier import Barrier
from pyomo_dana.methods.dana.vector.kkt import KktSystem
from pyomo_dana.methods.dana.vector.scaling import Scaling

# Regularises the least-squares problem, so that dependent rows do no harm.
LEAST_SQUARES_DAMPING = 1e-10
MOVES_INSIDE = 10  # the start's distance from the limits, in typical moves
# A variable whose range exceeds this many spans is treated as unlimited.
WIDE = 100
# μ starts at this fraction of the largest cost that a move over the widest span could have.
FIRST_MU = 0.3
# The typical move is averaged over at most this many variables per variable that moves.
MOST_AT_REST = 100
# A move below this fraction of the point's norm comes from the damping alone, as in an island with
# no load whose reference angle is not zero.
NO_MOVE = LEAST_SQUARES_DAMPING


@dataclass(frozen=True, eq=False)
class Start:
    """The initial barrier, and four scales for each group."""

    barrier: Barrier
    mu: Array
    power: Array  # a typical move
    size: Array  # the norm of the point that satisfies the rows
    price: Array  # the highest marginal cost


def least_squares_start(system: KktSystem, scaling: Scaling) -> Start:
    """Start each variable `MOVES_INSIDE` typical moves from its limits, or midway between them.

    The least-squares move is measured from the point within the limits that is nearest to zero. A
    variable is thus scaled by how far it moves, and not by the distance to its limits.
    """
    agents, gain, spread = system.agents, scaling.gain, system.agents.part.spread
    lower, upper, moves = agents.lower, agents.upper, agents.lower < agents.upper
    anchor = np.clip(0.0, lower, upper)
    damping = LEAST_SQUARES_DAMPING * scaling.row**2
    system.factorise(system.rows.jacobian(anchor), moves / gain**2, damping)
    step, _ = system.solve(np.zeros(len(gain)), system.rows.mismatch(anchor))
    power, size = _move_and_size(system, scaling, anchor, step.x)

    typical = MOVES_INSIDE * spread(power) / gain
    span = np.where(moves, np.minimum((upper - lower) / 2, typical), typical)
    x = np.where(moves, np.clip(anchor + step.x, lower + span, upper - span), lower)
    slope = np.where(moves, abs(agents.costs.slope(x)) + agents.costs.curvature(x) * span, 0)
    price, widest = system.mixer.network.agree(
        most=[agents.node_max(slope / gain), agents.node_max(span * gain * moves)]
    )
    mu = FIRST_MU * np.where(price * widest > 0, price * widest, power)
    barrier = Barrier(agents, x, spread(mu), span, moves & (upper - lower > WIDE * typical))
    return Start(barrier, mu, power, size, np.where(price > 0, price, 1))


def _move_and_size(
    system: KktSystem, scaling: Scaling, anchor: Array, move: Array
) -> tuple[Array, Array]:
    """Return each group's typical move, and the norm of the point after the move.

    The typical move is the RMS move of the variables with a limit. If that is only rounding, it is
    their typical range.
    """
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
        ((anchor + move) * gain) ** 2,
    )
    squares, fourths, movers, logs, boxes, norm = system.sums(
        [agents.node_sum(term) for term in terms]
    )
    # A single storage unit moves only in its first hours, and a year of idle hours would dilute the
    # mean to nothing.
    moving = squares**2 / np.where(fourths > 0, fourths, 1)
    movers = np.minimum(movers, MOST_AT_REST * moving)
    power = np.sqrt(squares / np.maximum(movers, 1))
    size = np.sqrt(norm)
    return np.where(power > NO_MOVE * size, power, np.exp(logs / np.maximum(boxes, 1))), size
