"""A smooth cost's best response: each agent solves f'(x) = paid for its own variables."""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.agents import Agents

EPSILON = float(np.finfo(float).eps)
# A slope within this fraction of `paid` is accurate to its own rounding error, which comes from a
# few operations that are each off by up to one epsilon.
SLOPE_TOLERANCE = 4.5 * EPSILON
# A step spans at most this many times |x|, or 1, so that a steep cost cannot overflow.
MOST_GROWTH = 4
# A Newton step longer than this fraction of the last is replaced by bisection. So two steps gain at
# least as much as one bisection: 0.7² < 1/2.
LEAST_CONTRACTION = 0.7
# This is enough steps to grow to 1e30, and then to bisect to the last bit twice over.
MOST_STEPS = 200


def where_slope_is(paid: Array, agents: Agents, x: Array, searching: Mask) -> Array:
    """Solve f'(x) = `paid` for the variables in `searching`, by bracketed Newton steps from `x`."""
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
