"""The proof of infeasibility from a ray of duals (Farkas' lemma).

Weight the rows' violations at x by duals y. If that weighted sum exceeds what the variables could
remove from it by moving to their limits, no point within the limits satisfies the rows.
"""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.optimality import row_scale, signed
from pyomo_dana.problem.parts import Parts


def room(paid: Array, x: Array, limits: tuple[Array, Array]) -> Array:
    """Return each variable's distance to the limit towards which it reduces the weighted sum."""
    return np.where(paid > 0, limits[1] - x, x - limits[0])


def proves_infeasible(
    problem: DispatchProblem, parts: Parts, x: Array, duals: Array, tol: float
) -> bool:
    """Return whether `duals` prove some part infeasible, even with every row relaxed by `tol`.

    As in the optimality test, a variable with no limit on one side may have a price within `tol`
    of zero, relative to the part's largest. Rows with nonlinear terms take no part in the proof.
    """
    rows, y = problem.rows, signed(duals, problem.rows)
    if rows.terms is not None:
        y[rows.terms.row] = 0
    paid = by_column(y, rows.matrix)
    distance = room(paid, x, (problem.lower, problem.upper))
    # Each price is compared per unit of the variable's largest term, so its unit does not matter.
    largest = Labels(rows.row_of_entry, len(rows)).max(abs(rows.matrix.data), 0)
    weight = parts.rows.spread(parts.rows.max(abs(y) * largest)) / np.where(largest, largest, 1)
    is_rounding = np.isinf(distance) & (abs(paid) <= tol * by_column(weight, rows.magnitudes))
    removable = abs(paid) * np.where(is_rounding | (paid == 0), abs(x), distance)
    side = np.where(y == 0, 0.0, np.where(y > 0, rows.lower, rows.upper))
    typical_term = largest * parts.rows.spread(parts.variables.max(abs(x)))
    allowed = tol * row_scale(side, rows.flow(x), False, typical_term)
    violation = y * (side - rows.activity(x)) - abs(y) * allowed
    return bool((parts.rows.sum(violation) > parts.variables.sum(removable)).any())
