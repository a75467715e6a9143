"""The barrier's Newton step for agents that hold vectors, and its polish."""

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.newton import Newton
from pyomo_dana.methods.dana.schur import Point, SchurSystem
from pyomo_dana.methods.dana.start import Start
from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.optimality import stakes

# Proximal terms, which slow a step but do not move its limit. The first two are relative to a
# typical stiffness: they bound D from above, and each row's response from below. The damping
# of each diagonal has only to outweigh its rounding.
STIFFNESS, CUSHION, DAMPING = 1e-8, 1e-11, 1e-14
POLISH_STIFFNESS, POLISH_DAMPING, POLISH_STEPS = 1e-5, 1e-10, 3
WARM = 0.01  # the share of the cold start in a warm one


class VectorNewton(Newton):
    def __init__(self, system: SchurSystem, start: Start, gain: Array) -> None:
        self.system, self.start = system, start
        self.point = system.origin(start.barrier.x)
        super().__init__(system.agents, system.mixer, start.barrier, self.point.prices)
        self._gain = gain
        system.reset_shares(self.point.x)
        self._scale(start.stiffness)
        self.gap = self.money = self._mean = start.mu  # Σ s·z, the stakes and μ of each group

    def _scale(self, stiffness: Array) -> None:
        """`stiffness` is a typical price over a typical power."""
        self._stiffness = self.agents.part.spread(stiffness) * self._gain**2
        self.system.cushion(CUSHION / self._stiffness)

    def resume(self, earlier: Iterate) -> None:
        """Start near an earlier solution. What it lacks is NaN."""
        agents, barrier, system = self.agents, self.barrier, self.system
        assert earlier.local_duals is not None
        x = np.where(np.isnan(earlier.x), barrier.x, earlier.x).clip(agents.lower, agents.upper)
        known = Point(x, np.nan_to_num(earlier.prices), np.nan_to_num(earlier.local_duals))
        reduced = agents.costs.slope(x) - system.paid(known)
        barrier.approach(x, np.where(np.isfinite(reduced), reduced, 0.0), WARM)
        self.point = Point(barrier.x, known.prices, known.duals)
        system.reset_shares(barrier.x)

    def predict(self, products: Array) -> tuple[Array, Array]:
        agents, barrier, system = self.agents, self.barrier, self.system
        self.inverse_hessian = 1 / (1 / barrier.inverse_hessian() + STIFFNESS * self._stiffness)
        damping = np.full(len(self.price), DAMPING)
        if not self.mixer.exact:  # dependent balances would amplify the sweep's error
            damping = np.maximum(damping, 1e-8 * np.fmin(self._mean / self.start.mu, 1))
        system.factorise(self.inverse_hessian, (DAMPING, damping))
        paid = system.paid(self.point)
        self._gradient = barrier.slope() - paid
        money = agents.node_sum(stakes(agents.costs.value(barrier.x), barrier.x, paid))
        power = agents.node_sum(abs(barrier.x) * self._gain)
        step, (self.gap, limits, money, power) = system.solve(
            barrier.x, self._gradient, [products, self.limits, money, power]
        )
        self._mean, self.money = self.gap / limits, np.maximum(money, self.start.floors[1])
        power = np.maximum(power / limits, 1e4 * self.start.floors[0])
        # The start's scale may have come from a penalty or a stand-in for no limit.
        self._next = (self.money + self.gap) / limits / power**2
        return step.x, self._mean

    def correct(self, force: Array) -> tuple[Array, Array]:
        self._step, _ = self.system.solve(self.barrier.x, self._gradient - force)
        return self._step.x, self._step.prices

    def follow(self, direction: Direction, length: Array) -> None:
        self.point = self.system.move(self.point, self._step, length)
        self._scale(self._next)
        # A slack that falls faster than its multiplier belongs to a limit that binds (Tapia).
        self._binds = (direction.slack < direction.multiplier) & (self.barrier.inverse_slack != 0)

    def polish(self) -> Point:
        """Put the variables that near a limit on it, and solve for the rest with no barrier."""
        agents, system, barrier, binds = self.agents, self.system, self.barrier, self._binds
        x = np.where(binds[0], agents.lower, np.where(binds[1], agents.upper, barrier.x))
        held = binds.any(axis=0) | ~barrier.moves
        kept = system.shares
        system.shares = kept - agents.supply(x - barrier.x)
        point, whole = Point(x, self.point.prices, self.point.duals), np.ones(len(self.price))
        stiffness = agents.costs.curvature(x) + POLISH_STIFFNESS * self._stiffness
        dampings = POLISH_DAMPING, POLISH_DAMPING * whole
        system.factorise(np.where(held, 0.0, 1 / stiffness), dampings)
        for _ in range(POLISH_STEPS):
            gradient = np.where(held, 0.0, agents.costs.slope(point.x) - system.paid(point))
            point = system.move(point, system.solve(point.x, gradient)[0], whole)
        system.shares = kept
        dust = abs(point.x) * self._gain < agents.part.spread(1e-3 * self.start.floors[0])
        x = np.where(dust, 0.0, point.x)  # an optimum of all zeros has to be hit exactly
        return Point(np.clip(x, agents.lower, agents.upper), point.prices, point.duals)
