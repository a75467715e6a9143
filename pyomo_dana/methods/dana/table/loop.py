"""The main loop on a star: when each group steps, polishes and stops."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.table.layout import differences
from pyomo_dana.methods.dana.table.newton import Point, TableNewton
from pyomo_dana.methods.dana.table.star import RowTerms, Star
from pyomo_dana.methods.dana.vector.loop import LEAST_GAP, MET, NO_COST, PATIENCE, RETEST
from pyomo_dana.problem.optimality import Position, Scales, gap_scale, gap_scale_terms

# A rough run stops at this relative gap, once no row is violated by this fraction of its scale.
ROUGH = 1e-2
MARGIN = 0.1  # an accurate run aims at this fraction of the tolerance
# Duals of this many times the highest marginal cost suggest that there is no feasible dispatch.
DIVERGED = 1e6
RUNAWAY = 1e3  # an output of this many times the demand suggests an unbounded problem
SLOWEST = 0.8  # within PATIENCE iterations, the mismatch or μ must fall to this fraction


@dataclass(frozen=True)
class Progress:
    """One iterate of a run."""

    point: Point
    phase: str
    is_done: bool = False  # whether every group has passed its stopping test
    ran_away: bool = False  # whether some group seems unbounded, as it may before it has its rows


def run_table(star: Star, tol: float, rough: bool) -> Iterator[Progress]:
    """Yield the iterates. The run ends early if any group stalls or diverges."""
    newton = TableNewton(star)
    yield Progress(newton.point, "start")
    pending, due = newton.active, np.full(len(newton.mu), np.inf)
    recent = np.full((PATIENCE, 2, len(due)), np.inf)
    best = newton.point
    while True:
        direction = newton.direction()
        length, (largest,) = newton.step(direction, [star.node_max(abs(newton.point.x))])
        if (largest > RUNAWAY * newton.size).any():
            yield Progress(newton.point, "barrier", ran_away=True)
            return
        active = newton.active
        gap = newton.gap * (1 - length * (1 - direction.target / direction.mu))
        violation = (abs(newton.mismatch) / star.layout.row_scale).max(axis=0)
        small = (ROUGH if rough else MARGIN * tol) * newton.cost_scale
        ready = gap <= np.minimum(np.maximum(small, NO_COST * newton.first_mu), due)
        ready &= active & (violation <= (ROUGH if rough else MET))
        newton.active = active & ~ready
        yield Progress(newton.point, "barrier", rough and not newton.active.any())

        progress = np.array([np.where(violation > MET, violation, np.inf), direction.mu])
        is_sound = (length > 0) & (progress < SLOWEST * recent[0]).any(axis=0)
        is_sound &= abs(newton.y).max(axis=0) < DIVERGED * newton.slope
        if (newton.active & ~(is_sound & (gap > LEAST_GAP * newton.cost_scale))).any():
            return
        recent = np.where(active, np.concatenate([recent[1:], [progress]]), recent)
        due = np.where(ready, gap / RETEST, due)
        if newton.active.any():
            continue
        if rough:
            return
        for x, y, ramp_duals in (newton.polish(), newton.point):
            point = Point(np.clip(x, star.lower, star.upper), y, ramp_duals)
            passed = pending & _passes(newton, point, tol)
            best, pending = _chosen(passed, point, best), pending & ~passed
            if not pending.any():
                yield Progress(best, "polish", True)
                return
        newton.active = pending


def _chosen(groups: Mask, one: Point, other: Point) -> Point:
    if groups.all() or not groups.any():
        return one if groups.all() else other
    return Point(np.where(groups, one.x, other.x), np.where(groups, one.y, other.y), one.ramp_duals)


def _passes(newton: TableNewton, point: Point, tol: float) -> Mask:
    """Test each group's violation and duality gap, in one trip."""
    star, layout, (x, y, ramp_duals) = newton.star, newton.layout, point
    paid, outputs = layout.paid(y, ramp_duals), layout.outputs(x)
    position = Position(star.costs, (star.lower, star.upper), x, paid, abs(paid))
    gaps = position.gaps(Scales(newton.span, newton.slope), MARGIN * tol)
    (_, ramps, rows), violation = layout.split(x), np.zeros(x.shape)
    ramp_error: Array = abs(ramps - differences(outputs, len(ramps)))
    layout.split(gaps)[1][:] += abs(ramp_duals) * ramp_error
    layout.split(violation)[1][:] = ramp_error / layout.problem.ramp[:, None]
    cost_scale = gap_scale_terms(star.costs.value(x), x, paid)
    agreed = star.agree(
        [RowTerms(rows, outputs)],
        most=[star.node_max(violation)],
        total=[star.node_sum(gaps), star.node_sum(cost_scale)],
    )
    error, (gap, cost_scale) = abs(agreed.rows[0]), agreed.total
    gap = gap + (abs(y) * error).sum(axis=0)
    gap /= gap_scale(cost_scale, Scales(newton.span, np.minimum(newton.slope, 1)))
    worst = np.maximum((error / layout.row_scale).max(axis=0), agreed.most[0])
    return (np.maximum(gap, worst) <= 2 * MARGIN * tol) & (worst <= MET)
