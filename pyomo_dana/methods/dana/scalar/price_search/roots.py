"""A smooth cost's best response: each agent solves f'(x) = paid for its own variables."""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.agents import Agents

EPSILON = float(np.finfo(float).eps)
# A slope within this share of `paid` is as close as its own rounding lets it come: a few
# operations, each off by up to an epsilon.
SLOPE_TOLERANCE = 4.5 * EPSILON
# A step spans at most this many times |x|, or 1, so that a steep cost cannot overflow.
MOST_GROWTH = 4
# A Newton step that is not this much shorter than the last gives way to halving the bracket.
# So two steps gain at least what one halving does: 0.7² < 1/2.
LEAST_CONTRACTION = 0.7
# Enough to grow to 1e30, and then to halve a bracket down to the last bit twice over.
MOST_STEPS = 200


def where_slope_is(paid: Array, agents: Agents, x: Array, searching: Mask) -> Array:
    """Newton's method from `x` for the variables in `searching`, kept inside a bracket."""
    costs, low, high = agents.costs, agents.lower, agents.upper
    last_step = np.full(len(x), np.inf)
    for _ in range(MOST_STEPS):
        excess, curvature = costs.slope(x) - paid, costs.curvature(x)
        searching = searching & ~(abs(excess) <= SLOPE_TOLERANCE * abs(paid))
        low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
        reach = MOST_GROWTH * np.maximum(abs(x), 1)
        floor, ceiling = np.maximum(low, x - reach), np.minimum(high, x + reach)
        trial = x - excess / curvature
        searching &= (trial != x) | np.isinf(curvature)
        contracts = abs(trial - x) < LEAST_CONTRACTION * last_step
        useful = (trial > floor) & (trial < ceiling) & contracts
        trial = np.where(useful, trial, (floor + ceiling) / 2)
        last_step = abs(trial - x)
        searching &= last_step > EPSILON * abs(x)
        if not searching.any():
            break
        x = np.where(searching, trial, x)
    return x
