"""Separable convex costs: a quadratic for each variable, plus any smooth terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Mask

Function = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Smooth:
    """One vectorised term, added to the costs of the distinct variables `index`."""

    index: Index
    value: Function
    slope: Function
    curvature: Function


@dataclass(frozen=True, eq=False)
class Costs:
    """Variable j costs `c2[j] x² + c1[j] x` plus its smooth terms; `constant` is added once."""

    c2: Array
    c1: Array
    constant: float = 0.0
    smooth: tuple[Smooth, ...] = ()
    # The paper's curvature bounds δ and Δ, if the user gave them.
    curvature_bounds: tuple[Array, Array] | None = None

    def value(self, x: Array) -> Array:
        result = self.c2 * x
        result += self.c1
        result *= x
        for term in self.smooth:
            result[term.index] += term.value(x[term.index])
        return result

    def slope(self, x: Array) -> Array:
        result = self._hessian * x
        result += self.c1
        for term in self.smooth:
            result[term.index] += term.slope(x[term.index])
        return result

    def curvature(self, x: Array) -> Array:
        """Return the second derivatives. If they are constant, the array is shared, not copied."""
        if not self.smooth:
            return self._hessian
        result = self._hessian.copy()
        for term in self.smooth:
            result[term.index] += term.curvature(x[term.index])
        return result

    def total(self, x: Array) -> float:
        return float(self.value(x).sum()) + self.constant

    @cached_property
    def is_smooth(self) -> Mask:
        """Which variables have a term that is not quadratic."""
        mask = np.zeros(self.c1.shape, dtype=bool)
        for term in self.smooth:
            mask[term.index] = True
        return mask

    @cached_property
    def is_linear(self) -> Mask:
        return (self.c2 == 0) & ~self.is_smooth

    @cached_property
    def _hessian(self) -> Array:
        return 2 * self.c2

    def padded(self, count: int) -> "Costs":
        """Return the same costs with `count` more variables, whose cost is zero."""
        if not count:
            return self
        c2, c1 = (np.append(c, np.zeros(count)) for c in (self.c2, self.c1))
        return replace(self, c2=c2, c1=c1, curvature_bounds=None)

    def take(self, index: Index, inside: Array) -> "Costs":
        """Return the costs of the variables `index`, without the constant.

        A smooth term is a function of all its variables at once, so those left out are held at
        `inside`, a point where every cost is defined.
        """
        position = np.full(len(self.c1), -1)
        position[index] = np.arange(len(index))
        smooth = []
        for term in self.smooth:
            kept = position[term.index] >= 0
            if kept.any():
                functions = (term.value, term.slope, term.curvature)
                parts = (partial(_part_of, f, inside[term.index], kept) for f in functions)
                smooth.append(Smooth(position[term.index[kept]], *parts))
        known = self.curvature_bounds
        bounds = None if known is None else (known[0][index], known[1][index])
        return Costs(self.c2[index], self.c1[index], 0.0, tuple(smooth), bounds)


def _part_of(function: Function, rest: Array, kept: Mask, x: Array) -> Array:
    whole = rest.copy()
    whole[kept] = x
    return np.broadcast_to(function(whole), whole.shape)[kept]


def sample_points(lower: Array, upper: Array, fraction: float) -> Array:
    """Return the point at `fraction` (strictly between 0 and 1) of each range, finite or not."""
    reach = np.tan(fraction * np.pi / 2) ** 2
    with np.errstate(invalid="ignore"):
        return np.select(
            [np.isfinite(upper - lower), np.isfinite(lower), np.isfinite(upper)],
            [
                lower + fraction * (upper - lower),
                lower + reach * np.maximum(1, abs(lower)),
                upper - np.maximum(1, abs(upper)) / reach,
            ],
            10 * np.tan((fraction - 0.5) * np.pi),
        )


def curvature_range(costs: Costs, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return each cost's least and greatest curvature: the user's bounds, or else sampled."""
    if costs.curvature_bounds is not None:
        return costs.curvature_bounds
    return sampled_curvature(costs, lower, upper)


def sampled_curvature(costs: Costs, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return each cost's least and greatest sampled curvature, which is exact for a quadratic."""
    low, high = np.full(len(lower), np.inf), np.full(len(lower), -np.inf)
    samples = 256 if costs.smooth else 1
    with np.errstate(all="ignore"):
        for k in range(samples):
            curvature = costs.curvature(sample_points(lower, upper, (k + 0.5) / samples))
            low, high = np.fmin(low, curvature), np.fmax(high, curvature)
    return low, high
