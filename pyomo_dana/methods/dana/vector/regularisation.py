"""The primal regularisation ρ and the dual regularisation δ of the Newton system.

ρ is added to the Hessian, and bounds the step where the set of optima is unbounded. δ is added to
J·D·Jᵀ, and bounds the duals where the rows leave no interior. Both are proximal terms about the
current point, so they change the steps but not the optimum.

Each variable has its own ρ, which its agent adapts with no message. It is small enough not to hold
the variable back, but large enough that rounding in J·D·Jᵀ does not hide its rows' mismatch.
"""

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.scaling import Scaling
from pyomo_dana.methods.dana.vector.start import Start

# By default, ρ·(typical move)² is this fraction of μ.
RHO_OF_MU = 1e-6
# The default stops falling at the first fraction of the initial μ, or free angles would lose a
# large grid's last mismatch. A penalty inflates the initial μ, so the second fraction, of the cost
# per limit, also applies.
RHO_OF_FIRST_MU, RHO_OF_COST = 1e-12, 1e-4
# The proximal force ρ·Δx is at most this fraction of a barrier's force, μ / (distance travelled).
# A larger force would stay in the dual residual while μ went to zero.
MOST_FORCE = 0.1
# For that, ρ falls by at most the first factor per step, and recovers by at most the second.
RHO_FALL, RHO_RECOVERY = 1e3, 10
# Rounding changes a row's step by about this fraction of (its diagonal in J·D·Jᵀ) × Δy. ρ rises
# until that is within the error that the row tolerates, by at most the second factor per step.
STEP_ROUNDING, RHO_RISE = 1e-14, 1e3
# A dual that outgrows its expected size is damped only beyond this multiple of itself. The duals of
# an infeasible problem then diverge quickly, and become its proof.
DUAL_GROWTH = 3.0
# With the duals at their largest, δ lets a row be violated by this fraction of its terms' sizes.
ROW_VIOLATION = 1e-12


class Regularisation:
    """The ρ of each variable and the δ of each held row, over one run of the barrier."""

    def __init__(
        self, system: KktSystem, scaling: Scaling, start: Start, largest_dual: Array | float
    ) -> None:
        """δ damps the duals beyond `largest_dual` times the highest marginal cost."""
        self._system, self._gain, self._start = system, scaling.gain, start
        self._spread, self._origin = system.agents.part.spread, start.barrier.x
        self._largest_dual = (largest_dual * start.price)[system.rows.group] / scaling.row
        self.rho = self._default_rho(start.mu, start.mu)

    def delta(self, at: Point, mu: Array) -> Array:
        """Return δ, which is the curvature of a barrier on the largest duals."""
        rows, largest = self._system.rows, self._largest_dual
        reach = np.maximum(largest, DUAL_GROWTH * abs(at.y))
        return (
            rows.weight * mu[rows.group] / reach**2 + ROW_VIOLATION * rows.own.flow(at.x) / largest
        )

    def adapt(self, at: Point, step: Point, mu: Array, cost_per_limit: Array, groups: Mask) -> None:
        """Set the next ρ in `groups`, from the last Newton `step` and the next `mu`."""
        move, typical = abs(step.x), self._spread(self._start.power) / self._gain
        travelled = np.maximum(np.maximum(abs(at.x - self._origin), move), typical)
        most = np.fmax(MOST_FORCE * self._spread(mu) / (move * travelled), self.rho / RHO_FALL)
        least = np.fmin(self._accurate_rho(at, step, mu), RHO_RISE * self.rho)
        rho = np.fmin(self._default_rho(mu, cost_per_limit), RHO_RECOVERY * self.rho)
        self.rho = np.where(self._spread(groups), np.fmax(np.fmin(rho, most), least), self.rho)

    def _default_rho(self, mu: Array, cost_per_limit: Array) -> Array:
        floor = np.fmin(RHO_OF_FIRST_MU * self._start.mu, RHO_OF_COST * (mu + cost_per_limit))
        return (
            self._spread(np.maximum(RHO_OF_MU * mu, floor) / self._start.power**2) * self._gain**2
        )

    def _accurate_rho(self, at: Point, step: Point, mu: Array) -> Array:
        """Return the least ρ for which rounding keeps each row within its tolerated error.

        A row tolerates the error that adds μ to the duality gap, plus its own rounding error.
        """
        rows, jacobian, change = self._system.rows, self._system.jacobian, abs(step.y)
        tolerated = mu[rows.group] / np.maximum(abs(at.y), change)
        tolerated += STEP_ROUNDING * rows.own.flow(at.x)
        squares = jacobian.data**2, jacobian.indices, jacobian.indptr
        weights = STEP_ROUNDING * np.nan_to_num(change / tolerated)
        return by_column(weights, sparse.csr_array(squares, jacobian.shape))
