"""The interior-point Newton step on a star, and the polish of its solution."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.newton import Newton
from pyomo_dana.methods.dana.table.layout import differences
from pyomo_dana.methods.dana.table.response import Response
from pyomo_dana.methods.dana.table.star import RowTerms, Star
from pyomo_dana.methods.dana.vector.regularisation import DUAL_GROWTH
from pyomo_dana.problem.optimality import gap_scale_terms
from pyomo_dana.problem.tolerances import ROUNDING

# A range counts as unlimited beyond this many times the largest island's demand, unless it is
# within the MW that a real plant may have.
WIDEST, REAL_RANGE = 10, 1e4
FIRST_MU = 0.6  # the first μ, as a fraction of the highest marginal cost times the mean span
LARGEST_DUAL = 5.0  # the duals are damped beyond this many times the highest marginal cost
# The proximal term ρ·span² is this fraction of the cost per limit. Without it, rounding in J·D·Jᵀ
# would hide the last mismatch of a degenerate dispatch.
RHO_OF_COST = 1e-6
POLISH_STEPS = 2


class Point(NamedTuple):
    """The variables, the rows' duals and the ramps' duals; or a step in them."""

    x: Array
    y: Array
    ramp_duals: Array


class TableNewton(Newton[Star]):
    """The predictor-corrector iteration. Every agent holds the duals of all rows."""

    def __init__(self, star: Star) -> None:
        self.star, self.layout = star, star.layout
        barrier = self._start()
        super().__init__(star, Mixer(star.network, "exact"), barrier, np.zeros(len(self.mu)))
        _, ramps, rows = self.layout.split(barrier.x)
        self.y, self.ramp_duals = np.zeros(rows.shape), np.zeros(ramps.shape)
        self.first_mu = self.gap = self.cost_scale = self.mu
        self.mismatch = np.full(rows.shape, np.inf)
        self._binds = np.zeros((2, *barrier.x.shape), bool)

    def _start(self) -> Barrier:
        """Start in the middle of each range, or near zero if the range is unlimited."""
        star, layout = self.star, self.layout
        width, size = star.upper - star.lower, np.zeros(star.lower.shape)
        layout.split(size)[2][:] = layout.row_scale * layout.is_balance
        (size,) = star.network.agree(most=[star.node_max(size)])
        unlimited = width > np.maximum(WIDEST * size, REAL_RANGE)
        counted = (width > 0) & ~unlimited
        slope = abs(star.costs.slope(np.clip(size, star.lower, star.upper))) * (width > 0)
        agreed = star.agree(
            most=[star.node_max(slope)],
            total=[star.node_sum(np.where(counted, width / 2, 0)), star.node_sum(1.0 * counted)],
        )
        (slope,), (spans, count) = agreed.most, agreed.total
        self.span = np.where(count > 0, spans / count, size)
        self.size = np.maximum(size, self.span)
        self.slope = np.where(slope > 0, slope, 1.0)
        self.mu = FIRST_MU * self.slope * self.span
        span = np.where(unlimited, np.minimum(self.span, size), width / 2)
        x = np.where(unlimited, np.clip(0, star.lower + span, star.upper - span), star.lower + span)
        return Barrier(star, x, self.mu, np.where(counted, span, size), unlimited)

    @property
    def point(self) -> Point:
        return Point(self.barrier.x, self.y, self.ramp_duals)

    def predict(self, complementarity: Array) -> tuple[Array, Array]:
        star, layout, x = self.star, self.layout, self.barrier.x
        hessian = self.barrier.hessian()
        hessian += RHO_OF_COST * self.cost_scale * self.mu / self.gap / self.span**2
        self.inverse_hessian = np.reciprocal(hessian, out=hessian)
        self._response = Response(layout, self.inverse_hessian)
        paid = layout.paid(self.y, self.ramp_duals)
        self._gradient = self.barrier.slope() - paid
        cost_scale = star.node_sum(gap_scale_terms(star.costs.value(x), x, paid))
        # As for vector agents, δ bounds the duals where the rows leave no interior.
        reach = np.maximum(LARGEST_DUAL * self.slope, DUAL_GROWTH * abs(self.y))
        self._delta = self.mu / reach**2 + layout.is_padding
        now, self._ramp_mismatch = self._mismatches(x)
        move = self._move(self._gradient, self._ramp_mismatch)
        agreed = star.agree(
            [now, move],
            total=[complementarity, self.limits, cost_scale],
            matrix=(self._response, self._delta),
        )
        assert agreed.solve is not None
        self._solve, (self.mismatch, moved) = agreed.solve, agreed.rows
        self.gap, limits, cost_scale = agreed.total
        self.mu = self.gap / limits
        self.cost_scale = np.maximum(cost_scale, ROUNDING * self.first_mu)
        rhs = self.mismatch + moved
        return self._newton_step(self._gradient, self._ramp_mismatch, move, rhs).x, self.mu

    def correct(self, force: Array) -> tuple[Array, Array]:
        gradient = self._gradient - force
        move = self._move(gradient, self._ramp_mismatch)
        rhs = self.mismatch + self.star.agree([move]).rows[0]
        self._step = self._newton_step(gradient, self._ramp_mismatch, move, rhs)
        return self._step.x, np.zeros(len(self.mu))

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        step = np.where(dual > 0, self._step.y, 0)
        self.y = self.y + dual * step
        self.mismatch = self.mismatch + primal * (self._delta * step - self.mismatch)
        if len(self.ramp_duals) and dual[0] > 0:
            self.ramp_duals = self.ramp_duals + dual * self._step.ramp_duals
        # A slack that falls faster than its multiplier belongs to a limit that binds (Tapia).
        np.less(direction.slack, direction.multiplier, out=self._binds, where=self.active)

    def polish(self) -> Point:
        """Put the variables on the limits that bind, and correct the rest with the last factor."""
        star, layout = self.star, self.layout
        low, high = self._binds & (self.barrier.inverse_slack != 0)
        held: Mask = low | high | ~self.barrier.moves
        x, y, ramp_duals = self.point
        x = np.where(low, star.lower, np.where(high, star.upper, x))
        for _ in range(POLISH_STEPS):
            gradient = np.where(held, 0.0, star.costs.slope(x) - layout.paid(y, ramp_duals))
            now, ramp_mismatch = self._mismatches(x)
            move = self._move(gradient, ramp_mismatch)
            rhs = np.add(*star.agree([now, move]).rows)
            step = self._newton_step(gradient, ramp_mismatch, move, rhs)
            x, y = np.where(held, x, x + step.x), y + step.y
            ramp_duals = ramp_duals + step.ramp_duals
        _, ramp_binds, row_binds = layout.split(held)  # type: ignore[arg-type]
        return Point(x, y * row_binds, ramp_duals * ramp_binds)

    def _mismatches(self, x: Array) -> tuple[RowTerms, Array]:
        """Return the terms of the rows' mismatch, and the ramps' mismatch."""
        (_, ramps, rows), outputs = self.layout.split(x), self.layout.outputs(x)
        return RowTerms(rows, outputs), ramps - differences(outputs, len(ramps))

    def _move(self, gradient: Array, ramp_mismatch: Array) -> RowTerms:
        """Return the terms of the change in the rows' mismatch, if their duals do not change."""
        response = self._response
        own = -response.of_rows * self.layout.split(gradient)[2]
        return RowTerms(own, response.at_fixed_prices(gradient, ramp_mismatch))

    def _newton_step(
        self, gradient: Array, ramp_mismatch: Array, move: RowTerms, rhs: Array
    ) -> Point:
        dy = self._solve(rhs)
        change = self._response.to(self.layout.price(dy))
        change += move.outputs
        dx, ramp_step = self._response.completed(gradient, ramp_mismatch, change, dy)
        return Point(dx, dy, ramp_step)
