"""The extra duality gap where a nonlinear equality's dual makes the Lagrangian concave.

Losses under a negative price are an example. A stationary point is then not proved optimal.
"""

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.optimality import Position
from pyomo_dana.problem.terms import Terms


def gain_at_limits(position: Position, terms: Terms, duals: Array) -> Array:
    """Bound how far each variable with a concave term can lower the Lagrangian; 0 for the rest.

    Once the convex terms of a smooth cost are replaced by their tangent, the variable's whole term
    is concave, so its minimum lies at a limit.
    """
    costs, x, weight = position.costs, position.x, -duals[terms.row]
    is_concave, gain = weight * terms.bends(*position.limits) < 0, np.zeros(len(x))
    if not is_concave.any():
        return gain
    concave = terms.added_to(Costs(0 * gain, 0 * gain), weight * is_concave)
    reduced = costs.slope(x) - position.paid
    for limit in position.limits:
        end = np.where(np.isfinite(limit), limit, x)
        move = end - x
        bend = concave.value(end) - concave.value(x) - concave.slope(x) * move
        change = reduced * move + np.where(costs.is_smooth, bend, costs.c2 * move**2)
        gain = np.maximum(gain, np.where(np.isfinite(limit + change), -change, np.inf))
    has_concave = np.bincount(terms.column, is_concave, len(x)) > 0
    return np.where(has_concave & (costs.is_smooth | (costs.c2 < 0)), gain, 0.0)
