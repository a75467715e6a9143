"""The optimality test for vector agents, with its terms summed over the network."""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.methods.dana.mixing import Sums
from pyomo_dana.methods.dana.stopping import MARGIN, REFINEMENT
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.problem.dispatch import Rows
from pyomo_dana.problem.optimality import (
    Extremes,
    Position,
    Scales,
    demands,
    extremes,
    farthest,
    gap_scale,
    gap_scale_terms,
    pinned,
    positive,
    row_residuals,
    row_scale,
    signed,
)


def audit(system: KktSystem, tol: float, at: Point) -> tuple[Array, Array]:
    """Return each group's error relative to the tolerance, and its worst relative row violation.

    The error is the larger of that violation and the duality gap.
    """
    agents, rows, own = system.agents, system.rows, system.rows.own
    holder, limits = Labels(rows.node, len(agents.demand)), (agents.lower, agents.upper)
    real = ~rows.is_slack  # the certificate has no slack variables
    x, y = np.clip(at.x, *limits) * real, signed(at.y, own)

    scales, most = _agree_on_scales(system, x)
    counted = np.clip(x, -most, most)
    sums, errors = system.totals(_row_terms(own, x, counted, real.astype(float)), tol)
    (activity, flow, counted_flow, entry_sum, entries), activity_error = sums.T, errors[:, 0]

    nearest, slackness = row_residuals(activity, flow, own, y)
    typical_term = entry_sum / entries * scales.size[rows.group]
    violation = abs(activity - nearest) + activity_error
    worst = holder.max(
        violation / row_scale(nearest, counted_flow, rows.slot >= 0, typical_term), 0
    )
    position = Position.of(agents.costs, limits, x, own, y)
    gaps = np.where(real, position.gaps(scales.spread(agents.part), MARGIN * tol), 0.0)
    infinite = ~np.isfinite(gaps)  # a sweep cannot average inf, so the flood carries it
    unbounded = np.where(agents.node_max(1.0 * infinite) > 0, np.inf, 0.0)
    row_gap = holder.sum(rows.weight * (abs(slackness) + abs(y) * activity_error))
    gap = agents.node_sum(np.where(infinite, 0.0, gaps)) + row_gap
    cost_scale = agents.node_sum(
        gap_scale_terms(agents.costs.value(x), counted, y @ rows.jacobian(x))
    )
    totals = Sums(system.mixer, [gap, cost_scale], REFINEMENT, most=[worst, unbounded])
    return _verdict(totals, scales, tol), totals.most[0]


def _row_terms(own: Rows, x: Array, counted: Array, ones: Array) -> Array:
    sizes = own.magnitudes @ ones, own.pattern @ ones
    return np.column_stack([own.activity(x), own.flow(x), own.flow(counted), *sizes])


def _agree_on_scales(system: KktSystem, x: Array) -> tuple[Scales, Array]:
    """Return each group's scales, and the cap on each variable's magnitude in them."""
    agents, rows, own = system.agents, system.rows, system.rows.own
    holder, limits = Labels(rows.node, len(agents.demand)), (agents.lower, agents.upper)
    each = extremes(agents.costs, limits, x)
    least = Extremes(*(agents.node_min(np.where(rows.is_slack, np.inf, field)) for field in each))
    sides = holder.min(np.minimum(positive(own.lower), positive(own.upper)))
    least = least._replace(datum=np.minimum(least.datum, sides))
    largest = agents.node_max(pinned(agents.costs, limits, x, own))
    largest = np.maximum(largest, holder.max(demands(own, rows.slot >= 0)))
    *agreed, largest = system.mixer.network.agree(least=least, most=[largest])
    least = Extremes(*agreed)
    most = farthest(largest, least.datum)
    least = least._replace(minus_output=np.maximum(least.minus_output, -most))
    return Scales.of(least), agents.part.spread(most)


def _verdict(sums: Sums, scales: Scales, tol: float) -> Array:
    def error(sign: int) -> Array:
        """Return the worst result that the sums' errors allow for sign 1, and the best for -1."""
        (gap, cost_scale), (gap_error, scale_error) = sums.value, sign * sums.error
        gap = (gap + gap_error) / gap_scale(cost_scale - scale_error, scales)
        return np.maximum(gap, np.maximum(*sums.most)) / (MARGIN * tol)

    while ((error(1) > 1) & (error(-1) <= 1)).any() and sums.refine(REFINEMENT):
        pass
    return np.nan_to_num(error(1), nan=np.inf, posinf=np.inf)
