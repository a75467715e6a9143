"""The barrier's Newton step for vector agents, and its polish.

The step is regularised on both sides, with ρ added to H and δ to J·D·Jᵀ. ρ keeps an optimum that
is an unbounded set from swamping the rest, and δ does that for rows that leave no interior.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.newton import Newton
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.methods.dana.vector.scaling import Scaling
from pyomo_dana.methods.dana.vector.start import least_squares_start
from pyomo_dana.problem.optimality import stakes
from pyomo_dana.problem.tolerances import ROUNDING

# ρ starts at this share of μ over a typical move squared, and grows at most so much in a step.
FIRST_RHO, RHO_GROWTH = 1e-8, 1e3
# ρ stays above this share of its first value; else the D of free angles grows until rounding hides
# a large grid's last mismatch. Where a penalty set that value, the share of a stake is the lower.
LEAST_OF_FIRST, LEAST_OF_STAKE = 0.1, 1e-4
# δ is at least this share of its row's diagonal, which is rounding. A sweep's own error is far
# larger, and dependent balances would amplify it: there the share is the second, fading with μ.
DAMPING, SWEEP_DAMPING = 1e-16, 1e-8
# With duals at their largest, δ leaves a row unmet by this share of what flows through it.
ROW_SLIP = 1e-13
# The polish takes a few proximal steps with one factor, and a stiffer ρ, as it has no barrier.
POLISH_STEPS, POLISH_STIFFNESS, POLISH_SWEEP_DAMPING = 3, 10, 1e-10
SWEPT_POLISH_STEPS = 5  # each also takes back most of the last sweep's error
DUST = 1e-12  # of a typical move. An optimum of all zeros has to be hit exactly.
DUAL_DUST = 1e-11  # of a typical price. Noise would be paid for all the way to a limit of 1e9.
WARM = 0.01  # the share of the cold start in a warm one


class Tactic(NamedTuple):
    """The choices that no one value suits on every model."""

    moves_inside: float  # how far from its limits a variable starts
    rho_of_mu: float  # ρ·|Δx|², the work done against ρ, is at most this share of μ
    rho_of_gap: float  # and ρ·|Δx·x|, what it adds to the gap, at most this share of that
    rho_of_stake: float  # ρ times a typical move squared is at most this share of a typical stake
    largest_dual: float  # δ holds back duals beyond this many times the dearest marginal cost
    from_best: bool = False  # whether to start near the best point so far
    has_floor: bool = True  # whether ρ has one


class VectorNewton(Newton):
    def __init__(
        self, system: KktSystem, scaling: Scaling, tactic: Tactic, near: Array | float
    ) -> None:
        self.start = start = least_squares_start(system, scaling, tactic.moves_inside, near)
        super().__init__(system.agents, system.mixer, start.barrier, np.zeros(len(start.mu)))
        self.system, self.rows, self.scaling, self.tactic = system, system.rows, scaling, tactic
        self.y = np.zeros(len(self.rows.row))
        self.gap = self.money = self.mu = start.mu
        self._rho = self._first_rho = FIRST_RHO * start.mu / start.power**2
        self._binds = np.zeros((2, len(start.barrier.x)), bool)
        terms = self.rows.own.terms
        self._bends = terms.bends(self.agents.lower, self.agents.upper) if terms else np.zeros(0)

    @property
    def point(self) -> Point:
        return Point(self.barrier.x, self.y)

    def resume(self, earlier: Iterate) -> None:
        """Start near an earlier solution. What it lacks is NaN."""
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
        self.inverse_hessian = 1 / (barrier.hessian() + self._primal_regularisation())
        share: Array | float = DAMPING
        if not system.is_exact:
            fading = np.maximum(SWEEP_DAMPING * np.fmin(self.mu / self.start.mu, 1), DAMPING)
            share = np.where(rows.slot < 0, DAMPING, fading[rows.group])
        self._factorise(x, self.inverse_hessian, share)
        paid = by_column(self.y, system.jacobian)
        self._gradient = np.where(barrier.moves, agents.costs.slope(x) - paid, 0)
        self._mismatch = rows.mismatch(x)
        money = agents.node_sum(stakes(agents.costs.value(x), x, paid))
        self._predictor, (self.gap, limits, money) = system.solve(
            self._gradient, self._mismatch, [complementarity, self.limits, money]
        )
        self.mu, self.money = self.gap / limits, np.maximum(money, ROUNDING * self.start.mu)
        return self._predictor.x, self.mu

    def correct(self, force: Array) -> tuple[Array, Array]:
        """The predictor's size travels along, and sets the next ρ."""
        dx, tactic = self._predictor.x, self.tactic
        pull = self.scaling.gain**2 * dx
        sizes = [self.agents.node_sum(abs(pull * other)) for other in (dx, self.barrier.x)]
        self._step, (work, error) = self.system.solve(self._gradient - force, self._mismatch, sizes)
        self._allowed_rho = np.fmin(
            tactic.rho_of_mu * self.mu / work, tactic.rho_of_gap * self.gap / error
        )
        return self._step.x, np.zeros(len(self.mu))

    def follow(self, direction: Direction, length: Array) -> None:
        self._update_rho(self.mu + length * (direction.target - self.mu))
        length = length[self.rows.group]
        self.y = np.where(length > 0, self.y + length * self._step.y, self.y)
        # A slack that falls faster than its multiplier belongs to a limit that binds (Tapia).
        binds = (direction.slack < direction.multiplier) & (self.barrier.inverse_slack != 0)
        self._binds = np.where(self.agents.part.spread(self.active), binds, self._binds)

    def polish(self) -> Point:
        """Put the variables that near a limit on it, and solve for the rest with no barrier."""
        agents, system, barrier, binds = self.agents, self.system, self.barrier, self._binds
        x = np.where(binds[0], agents.lower, np.where(binds[1], agents.upper, barrier.x))
        held, y = binds.any(axis=0) | ~barrier.moves, self.y
        hessian = barrier.costs.curvature(x) + POLISH_STIFFNESS * self._primal_regularisation()
        share = DAMPING if system.is_exact else POLISH_SWEEP_DAMPING
        self._factorise(x, np.where(held, 0.0, 1 / hessian), share)
        for _ in range(POLISH_STEPS if system.is_exact else SWEPT_POLISH_STEPS):
            gradient = np.where(held, 0.0, agents.costs.slope(x) - y @ self.rows.jacobian(x))
            step, _ = system.solve(gradient, self.rows.mismatch(x))
            x, y = x + step.x, y + step.y
        dust = abs(x) * self.scaling.gain < agents.part.spread(DUST * self.start.power)
        price = self._money_per_limit / self.start.power
        y = np.where(abs(y) * self.scaling.row < DUAL_DUST * price[self.rows.group], 0.0, y)
        return Point(np.clip(np.where(dust, 0.0, x), agents.lower, agents.upper), y)

    def _update_rho(self, next_mu: Array) -> None:
        """ρ follows μ down. A stiff ρ would leave the duals behind while the barrier closed."""
        stiffness = (next_mu + self._money_per_limit) / self.start.power**2
        most = np.fmin(self.tactic.rho_of_stake * stiffness, RHO_GROWTH * self._rho)
        least = np.fmin(LEAST_OF_FIRST * self._first_rho, LEAST_OF_STAKE * stiffness)
        rho = np.fmax(np.fmin(self._allowed_rho, most), least * self.tactic.has_floor)
        self._rho = np.where(self.active, rho, self._rho)

    @property
    def _money_per_limit(self) -> Array:
        return self.money / self.gap * self.mu

    def _add_curvature_of_rows(self) -> None:
        """H is the Lagrangian's, without the terms whose duals make them concave."""
        if (terms := self.rows.own.terms) is not None:
            weight = -self.y[terms.row]
            convex = np.where(weight * self._bends > 0, weight, 0.0)
            self.barrier.costs = terms.added_to(self.agents.costs, convex)

    def _primal_regularisation(self) -> Array:
        return self.agents.part.spread(self._rho) * self.scaling.gain**2

    def _factorise(self, x: Array, inverse_hessian: Array, share: Array | float) -> None:
        """δ is `share` of the diagonal, plus the curvature of a barrier on the largest duals."""
        rows, jacobian = self.rows, self.rows.jacobian(x)
        terms = jacobian.data**2 * inverse_hessian[jacobian.indices]
        diagonal = np.bincount(rows.own.row_of_entry, terms, len(rows.row))
        largest = self.tactic.largest_dual * self.start.price[rows.group] / self.scaling.row
        slip = rows.weight * self.mu[rows.group] / largest + ROW_SLIP * rows.own.flow(x)
        self.system.factorise(jacobian, inverse_hessian, share * diagonal + slip / largest)
