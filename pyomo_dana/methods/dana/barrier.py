"""The primal-dual barrier: what each variable keeps about its limits. All of it is local."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.agents import Agents

# With no limit near, a linear variable has no curvature, so it gets this share of μ/span².
# It fades with μ, and lets the variable move a thousand spans in a step.
PRIMAL_REGULARISATION = 1e-6
# A smooth cost's least curvature, in μ/span² at the start. Where a flat stretch defeats the exact
# finish, a larger inverse Hessian would drown the shares in rounding.
LEAST_CURVATURE = 1e-9
# A secant counts only if the slope rises by this share: a millionfold its rounding.
CLEAR_RISE = 1e-10
# A secant spans the last step, but no less than this share of the last secant: it may shrink as
# fast as Newton's steps do, a digit each, while one short step cannot hide a steep stretch.
SECANT_DECAY = 0.1
SECANT_REACH = 0.5  # of the way to a limit at most, since a slope may be infinite there
# A step is halved until a cost's slope overshoots its quadratic model by at most this share of
# the model's rise, so that the step still descends; or by its rounding.
MOST_OVERSHOOT, SLOPE_ROUNDING = 0.9, 1e-12
MOST_HALVINGS = 60  # after which a step is lost in the rounding of x
INSIDE = 0.99  # of the way to a limit, where a cost is still sure to be defined


@dataclass(frozen=True, eq=False)
class Direction:
    dx: Array
    dprice: Array
    slack: Array  # Δs/s, for each limit
    multiplier: Array  # Δz/z
    mu: Array  # the mean s·z of each group, before the step
    target: Array  # and what the full step aims at


class Barrier:
    """In arrays with two rows, the first is for the lower limits and the second for the upper.

    A limit has the signed slack s = x - limit and a multiplier z of the same sign. They are kept
    as 1/s and s·z, apart from x: x - limit would cancel to zero near the end, and a missing limit
    is simply 1/s = 0.
    """

    def __init__(self, agents: Agents, x: Array, mu: Array, span: Array, unlimited: Mask) -> None:
        """Start every s·z at `mu`. `span` is how far a variable may be expected to move."""
        self.agents, self.x, self._secant_span = agents, x, span
        self.costs = costs = agents.costs
        self.complementarity = np.empty((2, len(x)))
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
        """Vector agents' warm start (Skajaa, Andersen and Ye, 2013).

        Go all but `rest` of the way to the earlier solution `x`, whose `reduced` costs f' - aλ
        are the multipliers of its limits.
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
        """H = f'' + Σ z/s, and inf for a fixed variable."""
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
        """D = 1/H."""
        total = self.hessian()
        return np.reciprocal(total, out=total)

    def _curvature(self) -> Array:
        """A smooth cost may be flat here and steep a step away, so its secants count too."""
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
        slope = self.costs.slope(self.x)
        return slope if self._all_move else np.where(self.moves, slope, 0.0)

    def inverse_affine_step(self, slack: Array) -> Array:
        """For each node, the inverse of the longest step along the predictor Δs/s."""
        # Δz/z = -1 - Δs/s, so the multipliers stop the step as the slacks grow.
        return self.agents.node_max(np.maximum(1 + np.maximum(*slack), -np.minimum(*slack)))

    def complementarity_target(self, target: Array, slack: Array, weight: Array) -> Array:
        """t - w·Δs·Δz: the barrier target t, with Mehrotra's second-order term of weight w."""
        result = slack + 1
        result *= slack
        result *= self.complementarity
        result *= weight
        result += target
        return result

    def force(self, targets: Array) -> Array:
        """Σ t/s: what the limits add to minus the gradient."""
        both = targets * self.inverse_slack
        return both[0] + both[1]

    def direction(
        self, dx: Array, dprice: Array, targets: Array, mu: Array, target: Array
    ) -> Direction:
        """Δz/z = t/(s·z) - Δs/s - 1. This uses up `targets`."""
        slack = self.inverse_slack * dx
        targets /= self.complementarity
        targets -= slack
        targets -= 1
        return Direction(dx, dprice, slack, targets, mu, target)

    def advance(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Step by each variable's lengths. This uses up `direction`."""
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

    def inverse_model_step(self, dx: Array, inverse_hessian: Array) -> Array:
        """The inverse of the longest step over which each cost's quadratic model holds, or 0."""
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
