"""A unit's cost per hour: a polynomial, or a convex piecewise linear curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from pyomo_dana.errors import InputError

# The relative nonconvexity that is tolerated. Files round their points to a few digits, which can
# make a straight part of a curve slightly concave.
ROUNDING = 1e-7

Point = tuple[float, float]


@dataclass(frozen=True)
class Cost:
    """A cost per hour: a polynomial in the MW, plus the maximum of ``lines`` if there are any."""

    c2: float = 0.0
    c1: float = 0.0
    c0: float = 0.0
    lines: tuple[tuple[float, float], ...] = ()  # slope, intercept
    higher: tuple[float, ...] = ()  # the coefficients of p**3, p**4, ...

    def __call__(self, power: float) -> float:
        """Return the cost per hour at ``power``."""
        curve = max((slope * power + intercept for slope, intercept in self.lines), default=0.0)
        higher = sum(c * power**degree for degree, c in enumerate(self.higher, 3))
        return (self.c2 * power + self.c1) * power + self.c0 + curve + higher

    @property
    def breakpoints(self) -> list[float]:
        """The MW at which each of ``lines`` meets the next."""
        return [(b0 - b1) / (s1 - s0) for (s0, b0), (s1, b1) in pairwise(self.lines)]

    def slope(self, power: float, price: float) -> float:
        """Return the marginal cost at ``power``; at a breakpoint, the one nearest to ``price``."""
        smooth = enumerate((self.c1, self.c2, *self.higher), 1)
        slope = sum(degree * c * power ** (degree - 1) for degree, c in smooth)
        reach = 1e-6 * (abs(power) + 1)
        below, above = (
            max(self.lines, key=lambda line: line[0] * p + line[1], default=(0.0, 0.0))[0]
            for p in (power - reach, power + reach)
        )
        return min(max(price, slope + below), slope + above)

    def mirrored(self) -> Cost:
        """Return the same cost as a function of ``-p``."""
        lines = tuple((-slope, intercept) for slope, intercept in reversed(self.lines))
        higher = tuple(c * (-1) ** degree for degree, c in enumerate(self.higher, 3))
        return Cost(self.c2, -self.c1, self.c0, lines, higher)


def piecewise(key: str, points: Sequence[Point], lower: float, upper: float) -> Cost:
    """Return the piecewise linear cost through ``points`` (MW, cost), extended at both ends.

    It has to be convex only between the unit's limits.
    """
    if not all(math.isfinite(x + y) for x, y in points):
        raise InputError(f"The piecewise cost of {key} has a point that is not a finite number.")
    points = [point for i, point in enumerate(points) if i == 0 or point != points[i - 1]]
    if len(points) == 1 and lower == upper == points[0][0]:  # as for a synchronous condenser
        return Cost(c0=points[0][1])
    if len(points) < 2 or any(a[0] >= b[0] for a, b in pairwise(points)):
        raise InputError(
            f"The piecewise cost of {key} needs two or more points, in order of rising power."
        )
    first = sum(x <= lower for x, _ in points[1:-1])
    last = len(points) - sum(x >= upper for x, _ in points[1:-1])
    hull = _convex_hull(key, points[first : max(last, first + 2)])
    slopes = [_slope(a, b) for a, b in pairwise(hull)]
    lines = tuple((s, y - s * x) for s, (x, y) in zip(slopes, hull, strict=False))
    return Cost(0.0, *lines[0]) if len(lines) == 1 else Cost(lines=lines)


def check_convex(key: str, cost: Cost, lower: float, upper: float) -> None:
    """Refuse a polynomial whose second derivative is negative somewhere between the limits."""
    curvature = Polynomial([0, 0, cost.c2, *cost.higher]).trim().deriv(2)
    # Beyond all its roots a polynomial keeps its sign, so one point there stands for infinity.
    reach = 1 + np.abs(curvature.roots()).max(initial=0)
    points = np.clip([-reach, reach, *curvature.deriv().roots().real], lower, upper)
    size = Polynomial(np.abs(curvature.coef))(abs(points))
    for power in points[curvature(points) < -ROUNDING * size]:
        raise InputError(
            f"The cost of {key} is not convex near {power:.4g} MW. Correct its coefficients, or "
            "narrow its limits."
        )


def _slope(a: Point, b: Point) -> float:
    return (b[1] - a[1]) / (b[0] - a[0])


def _convex_hull(key: str, points: Sequence[Point]) -> list[Point]:
    """Return the curve's vertices. A point above the chord of its neighbours is an error."""
    slack = ROUNDING * max(abs(y) for _, y in points)
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            (x0, y0), corner = hull[-2], hull.pop()
            if corner[1] - y0 - _slope((x0, y0), point) * (corner[0] - x0) > slack:
                raise InputError(
                    f"The piecewise cost of {key} is not convex: its slope falls from "
                    f"{_slope((x0, y0), corner):.7g} to {_slope(corner, point):.7g} at "
                    f"{corner[0]:g} MW. Give it slopes that never fall."
                )
        hull.append(point)
    return hull
