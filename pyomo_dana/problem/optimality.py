"""The one optimality test: its residuals and their scales, term by term.

The certificate adds these terms up centrally, from the original data, and the agents add them up
over the network. By weak duality, the gap is what all variables would gain by their best
responses to the duals, plus what the duals pay for rows that are not tight.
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
    """What the scales come from. Each field is reduced by a minimum, so one flood carries all."""

    minus_output: Array  # -|x|
    datum: Array  # the sizes of limits and demands, with inf for zero
    slope: Array  # the sizes of linear cost coefficients, likewise
    curvature: Array  # of costs that have no linear term, likewise


def extremes(costs: Costs, limits: tuple[Array, Array], x: Array) -> Extremes:
    """One entry a variable."""
    datum = np.minimum(positive(limits[0]), positive(limits[1]))
    curvature = np.where(costs.c1 == 0, positive(costs.curvature(x)), np.inf)
    return Extremes(-abs(x), datum, positive(costs.c1), curvature)


def pinned(costs: Costs, limits: tuple[Array, Array], x: Array, rows: Rows) -> Array:
    """The sizes of the variables that a curve, or a cost and a limit, keep from drifting."""
    is_pinned = ~costs.is_linear | ((costs.c1 != 0) & ((x <= limits[0]) | (x >= limits[1])))
    if rows.terms is not None:
        is_pinned[rows.terms.column] = True
    return np.where(is_pinned, abs(x), 0.0)


def demands(rows: Rows, is_balance: Mask) -> Array:
    """The size of the lesser side of each balance, with 0 for other rows."""
    side = np.minimum(abs(rows.lower), abs(rows.upper))
    return np.where(is_balance & np.isfinite(side), side, 0.0)


def farthest(largest: Array, datum: Array) -> Array:
    """The most that a variable counts for, from the `largest` of `pinned` and `demands`."""
    return DRIFT_RATIO * np.maximum(largest, np.minimum(datum, 1))


def positive(values: Array) -> Array:
    """Sizes, with inf for zero, so that a minimum finds the least that is not zero."""
    return np.where(abs(values) > 0, abs(values), np.inf)


@dataclass(frozen=True, eq=False)
class Scales:
    """Each part's typical size and least marginal cost. They matter where all else is zero."""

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
    """A dual of the wrong sign would price a side that the row does not have."""
    return np.where(np.isfinite(np.where(duals > 0, rows.lower, rows.upper)), duals, 0.0)


def row_residuals(activity: Array, flow: Array, rows: Rows, duals: Array) -> tuple[Array, Array]:
    """The nearest value that each row allows, and what its `signed` dual pays for its slack."""
    side = np.where(duals == 0, 0.0, np.where(duals > 0, rows.lower, rows.upper))
    slack = activity - side
    slack *= np.where(abs(slack) <= ROUNDING * flow, ROUNDING_WEIGHT, 1.0)
    return np.minimum(np.maximum(activity, rows.lower), rows.upper), duals * slack


def row_scale(
    side: Array, flow: Array, is_balance: Mask | bool, typical_term: Array | float
) -> Array:
    """What a row's violation is measured against. `flow` is the sum of its terms' sizes."""
    flow = flow * np.where(is_balance, FLOW_SHARE, 1.0)
    return np.maximum(np.maximum(abs(side), flow), FLOOR_SHARE * typical_term)


def gap_scale(money: Array, scales: Scales) -> Array:
    """What a part's gap is measured against. `money` is the sum of its `stakes`."""
    return np.maximum(money, FLOOR_SHARE * scales.rate * scales.size)


def gap_scale_terms(values: Array, x: Array, paid: Array) -> Array:
    """The money against which a gap is measured: each variable's cost, or its pay if less.

    A penalty w (x - t)², multiplied out, costs -w t² at its target. That must not hide a gap.
    """
    return np.fmin(abs(values), abs(paid * x))


@dataclass(frozen=True, eq=False)
class Position:
    """Variables at `x`, which their rows pay `paid` a unit: a sum of terms of `paid_size`."""

    costs: Costs
    limits: tuple[Array, Array]
    x: Array
    paid: Array
    paid_size: Array

    @classmethod
    def of(
        cls, costs: Costs, limits: tuple[Array, Array], x: Array, rows: Rows, duals: Array
    ) -> "Position":
        """What nonlinear terms are paid goes into the costs, which are then the Lagrangian's."""
        paid_size, terms = by_column(abs(duals), rows.magnitudes), rows.terms
        if terms is not None:
            costs = terms.added_to(costs, -duals[terms.row])
            paid_size += np.bincount(terms.column, abs(duals[terms.row] * terms.slopes(x)), len(x))
        return cls(costs, limits, x, by_column(duals, rows.matrix), paid_size)

    def regret(self) -> Array:
        """At most what each variable would gain by its best response, if its cost is convex.

        Exact for quadratics. A smooth cost is bounded by its tangent, which convexity allows.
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
        """Each variable's part of the gap, with `scales` spread over the variables.

        With no limit in the way, any reduced cost gains without end. As in every solver, one
        within `tol` of its terms passes, and is charged for a move of the variable's own size.
        """
        slope = self.costs.slope(self.x)
        reduced = abs(slope - self.paid)
        terms = np.maximum(abs(slope) + self.paid_size, scales.rate)
        room = abs(np.where(slope > self.paid, *self.limits) - self.x)
        passes = (room > NO_LIMIT_RATIO * scales.size) & (reduced <= tol * terms)
        return np.minimum(self.regret(), np.where(passes, reduced * abs(self.x), np.inf))
