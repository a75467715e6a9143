"""Each variable's local state in the primal-dual interior-point (barrier) method."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels, Mask
from pyomo_dana.problem.costs import Costs

# A linear variable with no limit nearby has no curvature, so it is regularised by this fraction of
# μ/span². The term vanishes with μ, and lets the variable move a thousand spans in one step.
PRIMAL_REGULARISATION = 1e-6
# The least curvature of a smooth cost, in units of the initial μ/span². If a flat stretch makes the
# exact finish fail, a larger inverse Hessian would swamp the mismatch shares with rounding errors.
LEAST_CURVATURE = 1e-9
# A secant is used only if the slope rises by this fraction, a million times its rounding error.
CLEAR_RISE = 1e-10
# A secant spans the last step, but at least this fraction of the previous secant. It can then
# shrink as fast as Newton steps do, one digit per step, but one short step cannot hide a steep
# stretch.
SECANT_DECAY = 0.1
SECANT_REACH = 0.5  # the largest fraction of the way to a limit, where a slope may be infinite
# A step is halved until a cost's slope exceeds its quadratic model by at most the first fraction of
# the model's rise, so that the step still descends. The second fraction allows for rounding.
MOST_OVERSHOOT, SLOPE_ROUNDING = 0.9, 1e-12
MOST_HALVINGS = 60  # after this many, a step is below the rounding error of x
INSIDE = 0.99  # the fraction of the way to a limit within which a cost is surely defined


class Holders(Protocol):
    """What the barrier needs of the agents: their variables' data, and reductions by node."""

    @property
    def costs(self) -> Costs: ...
    @property
    def lower(self) -> Array: ...
    @property
    def upper(self) -> Array: ...
    @property
    def part(self) -> Labels: ...
    def node_sum(self, values: Array) -> Array: ...
    def node_min(self, values: Array) -> Array: ...
    def node_max(self, values: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Direction:
    """A primal-dual search direction."""

    dx: Array
    dprice: Array
    slack: Array  # Δs/s, for each limit
    multiplier: Array  # Δz/z
    mu: Array  # the mean s·z of each group, before the step
    target: Array  # the μ that a full step aims at


class Barrier:
    """The variables, and the slacks and multipliers of their limits.

    In arrays with two rows, the first is for the lower limits and the second for the upper limits.
    A limit has the signed slack s = x - limit and a multiplier z of the same sign. They are stored
    as 1/s and s·z, separately from x: x - limit would cancel to zero near the optimum, and a
    missing limit is simply 1/s = 0.
    """

    def __init__(self, agents: Holders, x: Array, mu: Array, span: Array, unlimited: Mask) -> None:
        """Start every s·z at `mu`. `span` is how far a variable may be expected to move."""
        self.agents, self.x, self._secant_span = agents, x, span
        self.costs = costs = agents.costs
        self.complementarity = np.empty((2, *x.shape))
        self.complementarity[:] = mu
        self._least_curvature = (
            LEAST_CURVATURE * mu / span**2 * costs.is_smooth if costs.smooth else 0.0
        )
        self.regularisation = (
            np.where(unlimited, PRIMAL_REGULARISATION / span**2, 0.0) if unlimited.any() else None
        )
        self.moves = agents.lower < agents.upper
        self._all_move = bool(self.moves.all())
        self.inverse_slack = 1 / (x - np.array([agents.lower, agents.upper]))
        if not self._all_move:
            self.inverse_slack[:, ~self.moves] = 0

    def approach(self, x: Array, reduced: Array, rest: float) -> None:
        """Warm-start vector agents (Skajaa, Andersen and Ye, 2013).

        Move the fraction 1 - `rest` of the way to the earlier solution `x`, whose `reduced` costs
        f' - aλ are the multipliers of its limits.
        """
        z = self.complementarity * self.inverse_slack
        z = rest * z + (1 - rest) * np.array([reduced.clip(min=0), reduced.clip(max=0)])
        growth = 1 + (1 - rest) * (x - self.x) * self.inverse_slack
        self.x = self.x + (1 - rest) * (x - self.x)
        self.inverse_slack /= growth
        self.complementarity = np.where(
            self.inverse_slack != 0, z / self.inverse_slack, rest * self.complementarity
        )

    def hessian(self) -> Array:
        """Return H = f'' + Σ z/s, with inf for a fixed variable."""
        of_limits = self.inverse_slack * self.inverse_slack
        of_limits *= self.complementarity
        total = of_limits[0] + of_limits[1]
        total += self._curvature()
        if self.regularisation is not None:
            total += self.regularisation * np.minimum(*self.complementarity)
        if not self._all_move:
            total[~self.moves] = np.inf
        return total

    def inverse_hessian(self) -> Array:
        """Return D = 1/H."""
        total = self.hessian()
        return np.reciprocal(total, out=total)

    def _curvature(self) -> Array:
        """Return f'', or a smooth cost's secant if larger, since it may be steep one step away."""
        costs, x = self.costs, self.x
        curvature = costs.curvature(x)
        if costs.smooth:
            slope = costs.slope(x)
            curvature = np.maximum(curvature, self._least_curvature)
            for sign, inverse in zip((-1, 1), self.inverse_slack, strict=True):
                probe = sign * np.minimum(self._secant_span, SECANT_REACH / abs(inverse))
                rise = costs.slope(x + probe) - slope
                clear = costs.is_smooth & (abs(rise) > CLEAR_RISE * abs(slope)) & np.isfinite(rise)
                curvature = np.where(clear, np.fmax(curvature, rise / probe), curvature)
        return curvature

    def slope(self) -> Array:
        """Return f', with 0 for a fixed variable."""
        slope = self.costs.slope(self.x)
        return slope if self._all_move else np.where(self.moves, slope, 0.0)

    def inverse_affine_step(self, slack: Array) -> Array:
        """Return each node's inverse of the longest step length along the predictor Δs/s."""
        # Δz/z = -1 - Δs/s, so a growing slack limits the step through its multiplier.
        return self.agents.node_max(np.maximum(1 + np.maximum(*slack), -np.minimum(*slack)))

    def complementarity_target(self, target: Array, slack: Array, weight: Array) -> Array:
        """Return t - w·Δs·Δz: the target t with Mehrotra's second-order term of weight w."""
        result = slack + 1
        result *= slack
        result *= self.complementarity
        result *= weight
        result += target
        return result

    def force(self, targets: Array) -> Array:
        """Return Σ t/s, the barrier's contribution to the negative gradient."""
        both = targets * self.inverse_slack
        return both[0] + both[1]

    def direction(
        self, dx: Array, dprice: Array, targets: Array, mu: Array, target: Array
    ) -> Direction:
        """Complete the direction with Δz/z = t/(s·z) - Δs/s - 1. This overwrites `targets`."""
        slack = self.inverse_slack * dx
        targets /= self.complementarity
        targets -= slack
        targets -= 1
        return Direction(dx, dprice, slack, targets, mu, target)

    def advance(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Step by each variable's primal and dual step length. This overwrites `direction`."""
        slack, multiplier = direction.slack, direction.multiplier
        self.x = self.x + primal * direction.dx
        if self.costs.smooth:
            least = np.where(primal > 0, SECANT_DECAY, 1) * self._secant_span
            self._secant_span = np.maximum(abs(primal * direction.dx), least)
        slack *= primal
        slack += 1
        multiplier *= dual
        multiplier += 1
        self.inverse_slack /= slack
        self.complementarity *= slack
        self.complementarity *= multiplier

    def snap_to_slacks(self, distance: Array) -> None:
        """Recompute x from its slack, where that is less than `distance`.

        Otherwise the rounding errors of early, long steps would keep x off its limit, and a large
        penalty would turn that error into a duality gap.
        """
        lower, upper = self.inverse_slack
        nearer = np.where(lower >= -upper, lower, upper)
        exact = np.where(nearer > 0, self.agents.lower, self.agents.upper) + 1 / nearer
        self.x = np.where((abs(nearer) * distance > 1) & np.isfinite(exact), exact, self.x)

    def inverse_model_step(self, dx: Array, inverse_hessian: Array) -> Array:
        """Return the inverse of the longest step for which each cost's quadratic model holds.

        The result is 0 where the model does not restrict the step.
        """
        agents, costs, x = self.agents, self.costs, self.x
        slope, curvature = costs.slope(x), costs.curvature(x)
        inverse = np.maximum(-(self.inverse_slack * dx).min(axis=0) / INSIDE, 1.0)
        by_limits = inverse.copy()
        for _ in range(MOST_HALVINGS):
            move = dx / inverse
            reached = costs.slope(np.clip(x + move, agents.lower, agents.upper))
            overshoot = (reached - slope - curvature * move) * np.sign(move)
            allowed = MOST_OVERSHOOT * abs(move) / inverse_hessian + SLOPE_ROUNDING * abs(slope)
            wrong = ~(overshoot <= allowed) & costs.is_smooth & (move != 0)
            if not wrong.any():
                break
            inverse[wrong] *= 2
        return np.where(inverse > by_limits, inverse, 0.0)
