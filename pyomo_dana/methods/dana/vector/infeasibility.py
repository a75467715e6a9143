"""The agents' terms of the Farkas test (see `problem/farkas.py`), which runs at every iteration."""

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.methods.dana.vector.kkt import KktSystem
from pyomo_dana.problem.farkas import room
from pyomo_dana.problem.tolerances import FLOOR_SHARE

# A missing limit counts as this many times the variable's size away.
FAR = 1e6
# A sweep weights each node's term by 1 ± 1/30, so each term is first reduced by this fraction.
SWEEP_MARGIN = 0.05


def farkas_terms(
    system: KktSystem, x: Array, size: Array, mismatch: Array, ray: Array, tol: float
) -> Array:
    """Return one term per node. If a group's sum is positive, `ray` shows that it is infeasible.

    `size` is the magnitude of the whole point, in each variable's unit.
    """
    agents, rows, terms = system.agents, system.rows, system.rows.own.terms
    paid, far = by_column(ray, system.jacobian), FAR * np.maximum(abs(x), size)
    distance = room(paid, x, (agents.lower, agents.upper))
    removable = abs(paid) * np.where(np.isinf(distance), far, distance)
    if terms is not None:  # a linearised row proves nothing
        unknown = abs(ray[terms.row]) * (1 + abs(terms.slopes(x))) * far[terms.column]
        removable += np.bincount(terms.column, unknown, len(x))
    least = FLOOR_SHARE * (rows.own.magnitudes @ size)
    allowed = tol * abs(ray) * (rows.own.flow(x) + abs(rows.share) + least)
    violation = np.bincount(rows.node, ray * system.shares(mismatch) - allowed, len(agents.demand))
    total = np.nan_to_num(violation - agents.node_sum(removable), posinf=0, neginf=0)
    return total if system.is_exact else total - SWEEP_MARGIN * abs(total)
