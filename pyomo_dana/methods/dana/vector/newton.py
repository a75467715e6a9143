"""The interior-point Newton step for vector agents, and the polish of its solution."""

from collections.abc import Sequence

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.newton import Newton
from pyomo_dana.methods.dana.vector.infeasibility import farkas_terms
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.regularisation import Regularisation
from pyomo_dana.methods.dana.vector.scaling import Scaling
from pyomo_dana.methods.dana.vector.start import least_squares_start
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import gap_scale_terms
from pyomo_dana.problem.tolerances import ROUNDING

# A row's damping is at least the first fraction of its diagonal, which is the rounding level. A
# sweep's error is far larger, and dependent balances would amplify it, so sweeps use the second
# fraction, which shrinks with μ.
DAMPING, SWEEP_DAMPING = 1e-15, 1e-8
# The polish takes a few proximal steps with one factorisation. It has no barrier, so ρ is larger.
POLISH_STEPS, POLISH_STIFFNESS, POLISH_SWEEP_DAMPING = 3, 10, 1e-10
SWEPT_POLISH_STEPS = 5  # each step also corrects most of the previous sweep's error
# Values below this fraction of a typical move become 0, so that an all-zero optimum is exact.
ZERO_OUTPUT = 1e-12
# Duals below this fraction of a typical price become 0, or the gap would multiply their noise by
# the distance to a limit such as 1e9.
ZERO_DUAL = 1e-11
WARM = 0.01  # the weight of the cold start in a warm start
# Within this fraction of a typical move from a limit, a variable is computed from its slack.
NEAR_LIMIT = 1e-3


class VectorNewton(Newton[Agents]):
    """The regularised predictor-corrector iteration on a `KktSystem`."""

    def __init__(
        self, system: KktSystem, scaling: Scaling, largest_dual: Array | float, tol: float
    ) -> None:
        self.start = start = least_squares_start(system, scaling)
        super().__init__(system.agents, system.mixer, start.barrier, np.zeros(len(start.mu)))
        self.system, self.rows, self.scaling, self._tol = system, system.rows, scaling, tol
        self.y = np.zeros(len(self.rows.row))
        self.gap = self.cost_scale = self.mu = start.mu
        self.is_infeasible = np.zeros(len(start.mu), bool)
        self.ray = self.y  # the duals that passed the Farkas test, in the infeasible groups
        self._regularisation = Regularisation(system, scaling, start, largest_dual)
        self._typical = self.agents.part.spread(start.power) / scaling.gain
        self._scale = self.agents.part.spread(np.maximum(start.size, start.power)) / scaling.gain
        self._binds = np.zeros((2, len(start.barrier.x)), bool)
        terms = self.rows.own.terms
        self._bends = terms.bends(self.agents.lower, self.agents.upper) if terms else np.zeros(0)

    @property
    def point(self) -> Point:
        return Point(self.barrier.x, self.y)

    def resume(self, earlier: Iterate) -> None:
        """Start near an earlier solution, in which missing values are NaN."""
        agents, barrier = self.agents, self.barrier
        assert earlier.duals is not None
        x = np.where(np.isnan(earlier.x), barrier.x, earlier.x).clip(agents.lower, agents.upper)
        self.y = np.nan_to_num(earlier.duals)
        reduced = agents.costs.slope(x) - self.y @ self.rows.jacobian(x)
        barrier.approach(x, np.where(np.isfinite(reduced), reduced, 0.0), WARM)

    def predict(self, complementarity: Array) -> tuple[Array, Array]:
        agents, barrier, system, rows = self.agents, self.barrier, self.system, self.rows
        x = barrier.x
        self._add_curvature_of_rows()
        self.inverse_hessian = 1 / (barrier.hessian() + self._regularisation.rho)
        share: Array | float = DAMPING
        if not system.is_exact:
            fading = np.maximum(SWEEP_DAMPING * np.fmin(self.mu / self.start.mu, 1), DAMPING)
            share = np.where(rows.slot < 0, DAMPING, fading[rows.group])
        self._factorise(x, self.inverse_hessian, share)
        paid = by_column(self.y, system.jacobian)
        self._gradient = np.where(barrier.moves, agents.costs.slope(x) - paid, 0)
        self._mismatch = rows.mismatch(x)
        cost_scale = agents.node_sum(gap_scale_terms(agents.costs.value(x), x, paid))
        self._predictor, (self.gap, limits, cost_scale) = system.solve(
            self._gradient, self._mismatch, [complementarity, self.limits, cost_scale]
        )
        self.mu, self.cost_scale = (
            self.gap / limits,
            np.maximum(cost_scale, ROUNDING * self.start.mu),
        )
        return self._predictor.x, self.mu

    def correct(self, force: Array) -> tuple[Array, Array]:
        """Solve for the corrector. Its messages also test the duals and their step as rays."""
        rays, system, group = (self.y, self._predictor.y), self.system, self.rows.group
        at = self.barrier.x, self._scale, self._mismatch
        terms = [farkas_terms(system, *at, ray, self._tol) for ray in rays]
        self._step, sums = system.solve(self._gradient - force, self._mismatch, terms)
        for ray, total in zip(rays, sums, strict=True):
            if (found := self.active & (total > 0)).any():
                self.ray = np.where(found[group], ray, self.ray)
                self.is_infeasible |= found
        self.active = self.active & ~self.is_infeasible
        return self._step.x, np.zeros(len(self.mu))

    def step(self, direction: Direction, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        result = super().step(direction, extra)
        self.barrier.snap_to_slacks(NEAR_LIMIT * self._typical)
        return result

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        next_mu = self.mu + primal * (direction.target - self.mu)
        self._regularisation.adapt(
            self.point, self._step, next_mu, self._cost_per_limit, self.active
        )
        # The rows' duals move as far as the limits' multipliers, so the dual residual shrinks.
        length = dual[self.rows.group]
        self.y = np.where(length > 0, self.y + length * self._step.y, self.y)
        # A slack that falls faster than its multiplier belongs to a limit that binds (Tapia).
        binds = (direction.slack < direction.multiplier) & (self.barrier.inverse_slack != 0)
        self._binds = np.where(self.agents.part.spread(self.active), binds, self._binds)

    def polish(self) -> Point:
        """Fix the variables at the limits that bind, and solve for the rest with no barrier."""
        agents, system, barrier, binds = self.agents, self.system, self.barrier, self._binds
        x = np.where(binds[0], agents.lower, np.where(binds[1], agents.upper, barrier.x))
        held, y = binds.any(axis=0) | ~barrier.moves, self.y
        hessian = barrier.costs.curvature(x) + POLISH_STIFFNESS * self._regularisation.rho
        share = DAMPING if system.is_exact else POLISH_SWEEP_DAMPING
        self._factorise(x, np.where(held, 0.0, 1 / hessian), share)
        for _ in range(POLISH_STEPS if system.is_exact else SWEPT_POLISH_STEPS):
            gradient = np.where(held, 0.0, agents.costs.slope(x) - y @ self.rows.jacobian(x))
            step, _ = system.solve(gradient, self.rows.mismatch(x))
            x, y = x + step.x, y + step.y
        negligible = abs(x) * self.scaling.gain < agents.part.spread(ZERO_OUTPUT * self.start.power)
        price = self._cost_per_limit / self.start.power
        y = np.where(abs(y) * self.scaling.row < ZERO_DUAL * price[self.rows.group], 0.0, y)
        return Point(np.clip(np.where(negligible, 0.0, x), agents.lower, agents.upper), y)

    @property
    def _cost_per_limit(self) -> Array:
        return self.cost_scale / self.gap * self.mu

    def _add_curvature_of_rows(self) -> None:
        """Add the rows' curvature to H, except for terms that their duals make concave."""
        if (terms := self.rows.own.terms) is not None:
            weight = -self.y[terms.row]
            convex = np.where(weight * self._bends > 0, weight, 0.0)
            self.barrier.costs = terms.added_to(self.agents.costs, convex)

    def _factorise(self, x: Array, inverse_hessian: Array, share: Array | float) -> None:
        """Factorise with the dual regularisation δ, plus `share` of each row's diagonal."""
        rows, jacobian = self.rows, self.rows.jacobian(x)
        terms = jacobian.data**2 * inverse_hessian[jacobian.indices]
        diagonal = np.bincount(rows.own.row_of_entry, terms, len(rows.row))
        delta = self._regularisation.delta(Point(x, self.y), self.mu)
        self.system.factorise(jacobian, inverse_hessian, share * diagonal + delta)
