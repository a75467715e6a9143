"""What the duality gap gains where a nonlinear equality's dual makes the Lagrangian concave.

That happens to losses under a negative price. A stationary point is then not proved optimal.
"""

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.optimality import Position
from pyomo_dana.problem.terms import Terms


def gain_at_limits(position: Position, terms: Terms, duals: Array) -> Array:
    """At most what each variable with a concave term would gain by its best response, else 0.

    With the convex terms of a smooth cost bounded by their tangent, the whole is concave, and so
    is least at a limit.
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
