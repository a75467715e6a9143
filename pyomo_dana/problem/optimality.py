"""The optimality test: its residuals and their scales, term by term.

The certificate adds these terms up centrally, from the original data, and the agents add them up
over the network. The duality gap is the sum of two parts: how far each variable could lower the
Lagrangian at the given duals (its gain from a best response), and the rows' complementarity.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels, Mask
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import Rows
from pyomo_dana.problem.tolerances import (
    DRIFT_RATIO,
    FLOOR_SHARE,
    FLOW_SHARE,
    NO_LIMIT_RATIO,
    ROUNDING,
    ROUNDING_WEIGHT,
)


class Extremes(NamedTuple):
    """The extreme values from which `Scales` are computed.

    Each field is reduced by a minimum, so one flood (min/max consensus) carries them all.
    """

    minus_output: Array  # -|x|
    datum: Array  # the magnitudes of limits and demands, with inf in place of zero
    slope: Array  # the magnitudes of linear cost coefficients, with inf in place of zero
    curvature: Array  # the curvatures of costs with no linear term, with inf in place of zero


def extremes(costs: Costs, limits: tuple[Array, Array], x: Array) -> Extremes:
    """Return the `Extremes` with one entry per variable."""
    datum = np.minimum(positive(limits[0]), positive(limits[1]))
    curvature = np.where(costs.c1 == 0, positive(costs.curvature(x)), np.inf)
    return Extremes(-abs(x), datum, positive(costs.c1), curvature)


def pinned(costs: Costs, limits: tuple[Array, Array], x: Array, rows: Rows) -> Array:
    """Return |x| for each variable that cannot drift, and 0 for the others.

    A variable cannot drift if it has a nonlinear term, or if it has a cost and is at a limit.
    """
    is_pinned = ~costs.is_linear | ((costs.c1 != 0) & ((x <= limits[0]) | (x >= limits[1])))
    if rows.terms is not None:
        is_pinned[rows.terms.column] = True
    return np.where(is_pinned, abs(x), 0.0)


def demands(rows: Rows, is_balance: Mask) -> Array:
    """Return the smaller magnitude of each balance's two bounds, and 0 for the other rows."""
    side = np.minimum(abs(rows.lower), abs(rows.upper))
    return np.where(is_balance & np.isfinite(side), side, 0.0)


def farthest(largest: Array, datum: Array) -> Array:
    """Return the cap on |x| in the scales, given the `largest` of `pinned` and `demands`."""
    return DRIFT_RATIO * np.maximum(largest, np.minimum(datum, 1))


def positive(values: Array) -> Array:
    """Return magnitudes, with inf in place of zero, so that a minimum skips the zeros."""
    return np.where(abs(values) > 0, abs(values), np.inf)


@dataclass(frozen=True, eq=False)
class Scales:
    """Each part's typical size and least marginal cost, which put a floor under the scales."""

    size: Array
    rate: Array

    @classmethod
    def of(cls, least: Extremes) -> "Scales":
        size = np.maximum(-least.minus_output, np.minimum(least.datum, 1))
        rate = np.minimum(least.slope, least.curvature * size)
        return cls(size, np.where(np.isfinite(rate), rate, 1 / size))

    def spread(self, part: Labels) -> "Scales":
        return Scales(part.spread(self.size), part.spread(self.rate))


def signed(duals: Array, rows: Rows) -> Array:
    """Return the duals, with 0 for any whose sign belongs to an infinite bound of its row."""
    return np.where(np.isfinite(np.where(duals > 0, rows.lower, rows.upper)), duals, 0.0)


def row_residuals(activity: Array, flow: Array, rows: Rows, duals: Array) -> tuple[Array, Array]:
    """Return each row's nearest feasible value, and its complementarity: `signed` dual × slack."""
    side = np.where(duals == 0, 0.0, np.where(duals > 0, rows.lower, rows.upper))
    slack = activity - side
    slack *= np.where(abs(slack) <= ROUNDING * flow, ROUNDING_WEIGHT, 1.0)
    return np.minimum(np.maximum(activity, rows.lower), rows.upper), duals * slack


def row_scale(
    side: Array, flow: Array, is_balance: Mask | bool, typical_term: Array | float
) -> Array:
    """Return the scale of each row's violation. `flow` is the sum of its terms' magnitudes."""
    flow = flow * np.where(is_balance, FLOW_SHARE, 1.0)
    return np.maximum(np.maximum(abs(side), flow), FLOOR_SHARE * typical_term)


def gap_scale(cost_scale: Array, scales: Scales) -> Array:
    """Return the scale of each part's relative duality gap.

    `cost_scale` is the sum of the part's `gap_scale_terms`.
    """
    return np.maximum(cost_scale, FLOOR_SHARE * scales.rate * scales.size)


def gap_scale_terms(values: Array, x: Array, paid: Array) -> Array:
    """Return each variable's term of the gap's scale: the smaller of |cost| and |price × x|.

    The cost alone can be too large: a penalty w (x - t)², expanded and without its constant, costs
    -w t² at its target, which would hide a gap.
    """
    return np.fmin(abs(values), abs(paid * x))


@dataclass(frozen=True, eq=False)
class Position:
    """The variables' terms of the optimality test at the point `x`.

    `paid` is Aᵀλ, the price per unit that the duals put on each variable. `paid_size` is the sum of
    the magnitudes of its terms.
    """

    costs: Costs
    limits: tuple[Array, Array]
    x: Array
    paid: Array
    paid_size: Array

    @classmethod
    def of(
        cls, costs: Costs, limits: tuple[Array, Array], x: Array, rows: Rows, duals: Array
    ) -> "Position":
        """Build the position, with the rows' nonlinear terms in the costs as in the Lagrangian."""
        paid_size, terms = by_column(abs(duals), rows.magnitudes), rows.terms
        if terms is not None:
            costs = terms.added_to(costs, -duals[terms.row])
            paid_size += np.bincount(terms.column, abs(duals[terms.row] * terms.slopes(x)), len(x))
        return cls(costs, limits, x, by_column(duals, rows.matrix), paid_size)

    def best_response_gain(self) -> Array:
        """Bound how far each variable can lower the Lagrangian, provided that its cost is convex.

        The bound is exact for a quadratic. A smooth cost is bounded below by its tangent.
        """
        costs = self.costs
        slope = costs.slope(self.x)
        reduced = slope - self.paid
        pull = abs(reduced)
        noise = np.abs(slope, out=slope)
        noise += self.paid_size
        noise += abs(costs.c1)
        pull *= pull > ROUNDING * noise
        room = abs(np.where(reduced > 0, *self.limits) - self.x)
        c2 = np.maximum(np.where(costs.is_smooth, 0.0, costs.c2) if costs.smooth else costs.c2, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            move = np.fmin(room, pull / abs(2 * c2), out=room)
            gain = move * (pull - np.fmax(c2 * move, 0))
        gain[pull == 0] = 0
        return gain

    def gaps(self, scales: Scales, tol: float) -> Array:
        """Return each variable's term of the gap, given `scales` with one entry per variable.

        For a variable with no limit in its descent direction, any nonzero reduced cost would make
        the gap infinite. As in other solvers, a reduced cost within `tol` of its terms is accepted.
        It then contributes |reduced cost × x|.
        """
        slope = self.costs.slope(self.x)
        reduced = abs(slope - self.paid)
        terms = np.maximum(abs(slope) + self.paid_size, scales.rate)
        room = abs(np.where(slope > self.paid, *self.limits) - self.x)
        negligible = (room > NO_LIMIT_RATIO * scales.size) & (reduced <= tol * terms)
        return np.minimum(
            self.best_response_gain(), np.where(negligible, reduced * abs(self.x), np.inf)
        )
