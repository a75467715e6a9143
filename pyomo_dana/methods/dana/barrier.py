"""The primal-dual barrier: what each variable keeps about its limits. All of it is local."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask


@dataclass(frozen=True, eq=False)
class Direction:
    dx: Array
    dprice: Array
    slack: Array  # Δs/s, for each limit
    multiplier: Array  # Δz/z
    mean: Array  # μ of each group, before the step
    target: Array  # and what the full step aims at


class Barrier:
    """Row 0 of `inverse` and `product` is for the lower limits, and row 1 for the upper ones.

    A limit has the signed slack s = x - limit and a multiplier z of the same sign. They are kept
    as 1/s and s·z, apart from x: x - limit would cancel to zero near the end, and a missing limit
    is simply 1/s = 0.
    """

    def __init__(self, agents: Agents, x: Array, mean: Array, span: Array, roomy: Mask) -> None:
        """Start every s·z at `mean`. `span` is how far a variable may be expected to move."""
        self.agents, self.x, self._stride, costs = agents, x, span, agents.costs
        self.product = np.empty((2, len(x)))
        self.product[:] = mean
        # Where a flat stretch defeats the exact finish, D must not drown the shares in rounding.
        self._least_curvature = 1e-9 * mean / span**2 * costs.is_smooth if costs.smooth else 0.0
        # With no limit near, a linear variable needs a spring to keep it in reach. It fades with μ.
        self.spring = np.where(roomy, 1e-6 / span**2, 0.0) if roomy.any() else None
        self.moves = agents.lower < agents.upper
        self._all_move = bool(self.moves.all())
        self.inverse = 1 / (x - np.array([agents.lower, agents.upper]))
        if not self._all_move:
            self.inverse[:, ~self.moves] = 0

    def approach(self, x: Array, reduced: Array, rest: float) -> None:
        """Go all but `rest` of the way to an earlier solution (Skajaa, Andersen and Ye, 2013)."""
        z = self.product * self.inverse
        z = rest * z + (1 - rest) * np.array([reduced.clip(min=0), reduced.clip(max=0)])
        slack = 1 + (1 - rest) * (x - self.x) * self.inverse  # over what it was
        self.x = self.x + (1 - rest) * (x - self.x)
        self.inverse /= slack
        self.product = np.where(self.inverse != 0, z / self.inverse, rest * self.product)

    def softness(self) -> Array:
        """D = 1 / (f'' + Σ z/s), and 0 for a fixed variable."""
        stiff = self.inverse * self.inverse
        stiff *= self.product
        total = stiff[0] + stiff[1]
        total += self._curvature()
        if self.spring is not None:
            total += self.spring * np.minimum(self.product[0], self.product[1])
        np.reciprocal(total, out=total)
        if not self._all_move:
            total[~self.moves] = 0
        return total

    def _curvature(self) -> Array:
        """A smooth cost may be flat here and steep a step away, so its secants count too."""
        costs, x = self.agents.costs, self.x
        curvature = costs.curvature(x)
        if costs.smooth:
            slope = costs.slope(x)
            curvature = np.maximum(curvature, self._least_curvature)
            for sign, inverse in zip((-1, 1), self.inverse, strict=True):
                probe = sign * np.minimum(self._stride, 0.5 / abs(inverse))
                rise = costs.slope(x + probe) - slope
                clear = costs.is_smooth & (abs(rise) > 1e-10 * abs(slope)) & np.isfinite(rise)
                curvature = np.where(clear, np.fmax(curvature, rise / probe), curvature)
        return curvature

    def slope(self) -> Array:
        slope = self.agents.costs.slope(self.x)
        return slope if self._all_move else np.where(self.moves, slope, 0.0)

    def affine_strain(self, slack: Array) -> Array:
        """For each node, the inverse of the longest step along the predictor Δs/s."""
        # Δz/z = -1 - Δs/s, so the multipliers stop the step as the slacks grow.
        return self.agents.node_max(np.maximum(1 + np.maximum(*slack), -np.minimum(*slack)))

    def aim(self, target: Array, slack: Array, trust: Array) -> Array:
        """What the step aims s·z at: the barrier target, with Mehrotra's second-order term."""
        aim = slack + 1
        aim *= slack
        aim *= self.product
        aim *= trust
        aim += target
        return aim

    def force(self, aim: Array) -> Array:
        both = aim * self.inverse
        return both[0] + both[1]

    def direction(self, dx: Array, dprice: Array, aim: Array, *means: Array) -> Direction:
        slack = self.inverse * dx
        aim /= self.product
        aim -= slack
        aim -= 1
        return Direction(dx, dprice, slack, aim, *means)

    def advance(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Step by each variable's lengths. This uses up `direction`."""
        slack, multiplier = direction.slack, direction.multiplier
        self.x = self.x + primal * direction.dx
        if self.agents.costs.smooth:
            self._stride = np.maximum(abs(primal * direction.dx), 0.1 * self._stride)
        slack *= primal
        slack += 1
        multiplier *= dual
        multiplier += 1
        self.inverse /= slack
        self.product *= slack
        self.product *= multiplier

    def smooth_strain(self, dx: Array, softness: Array) -> Array:
        """The inverse of the longest step over which each cost's quadratic model holds."""
        agents, costs, x = self.agents, self.agents.costs, self.x
        slope, curvature = costs.slope(x), costs.curvature(x)
        strain = np.maximum(-(self.inverse * dx).min(axis=0) / 0.99, 1.0)
        longest = strain.copy()
        for _ in range(60):
            move = dx / strain
            reached = costs.slope(np.clip(x + move, agents.lower, agents.upper))
            overshoot = (reached - slope - curvature * move) * np.sign(move)
            holds = overshoot <= 0.9 * abs(move) / softness + 1e-12 * abs(slope)
            wrong = ~holds & costs.is_smooth & (move != 0)
            if not wrong.any():
                break
            strain[wrong] *= 2
        return np.where(strain > longest, strain, 0.0)
