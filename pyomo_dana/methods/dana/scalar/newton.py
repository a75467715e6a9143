"""The interior-point Newton step for one balance.

Δλ = Σ(a·D·g + share) / Σa²D and Δx = D·(a·Δλ - g). The sums are exact, or are estimated by a sweep
(Chebyshev-accelerated averaging) and agreed by a flood (min/max consensus).
"""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.among import Among
from pyomo_dana.comm.sweep import MOST_REDUCTION
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.newton import Newton, barrier_target, corrector_weight
from pyomo_dana.methods.dana.scalar.shares import Shares
from pyomo_dana.problem.agents import Agents

# The disagreement is the relative half-range of the nodes' estimates. A sweep aims at the first
# value, at which an inexact Newton step still gains a digit. It may leave at most the second, at
# which the step still descends.
AIMED_DISAGREEMENT, MOST_DISAGREEMENT = 0.1, 0.5
# A disagreement above this shows only that the sweep was too short, and not by how much.
SATURATED_DISAGREEMENT = 3
# The first sweep's reduction suits terms that differ threefold from their mean. Later reductions
# adapt to the disagreement, down to the one that suits terms that differ by as much as their mean.
FIRST_REDUCTION, LEAST_REDUCTION = 3 / AIMED_DISAGREEMENT, 1 / AIMED_DISAGREEMENT
# A price error e moves a unit by at most the fraction e·√(a²D/μ) of its slack, so errors well below
# √(μ / mean a²D) are harmless. This factor under the root gave the fewest rounds on the test grids.
HARMLESS_ERROR = 20


class ScalarNewton(Newton[Agents]):
    """The Newton step with exact sums: one for the predictor, and one for the corrector."""

    shares: Shares | None = None  # not stored when sums are exact
    reduction: Array | float = FIRST_REDUCTION  # the reduction of each group's next sweep

    def predict(self, complementarity: Array) -> tuple[Array, Array]:
        mismatch = self.agents.demand - self.agents.supply(self.barrier.x)
        self._denominator, self._numerator, complementarity, limits = self.network.agree(
            total=[*self._linearise(mismatch), complementarity, self.limits]
        )
        return self._dx(_ratio(self._numerator, self._denominator)), complementarity / limits

    def correct(self, force: Array) -> tuple[Array, Array]:
        """Return Δx and Δλ. `force` moves x by D·force, so Δλ's numerator loses Σa·D·force."""
        force *= self.inverse_hessian
        (supplied,) = self.network.agree(total=[self.agents.supply(force)])
        dprice = _ratio(self._numerator - supplied, self._denominator)
        force += self._dx(dprice)
        return force, dprice

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        self.price = self.price + primal * direction.dprice

    def refresh(self, groups: Mask, tol: float) -> None:
        """Remove the rounding errors that the shares have accumulated. Exact sums have none."""

    def _linearise(self, shares: Array) -> tuple[Array, Array]:
        """Return each node's terms of Δλ's denominator and numerator, for the target 0."""
        agents = self.agents
        self.inverse_hessian = self.barrier.inverse_hessian()
        self._dx_per_dprice = agents.weighted(self.inverse_hessian)  # a·D
        self._scaled_gradient = self.barrier.slope()  # D·g
        self._scaled_gradient -= agents.weighted(agents.part.spread(self.price))
        self._scaled_gradient *= self.inverse_hessian
        return agents.supply(self._dx_per_dprice), agents.supply(self._scaled_gradient) + shares

    def _dx(self, dprice: Array) -> Array:
        """Return Δx = a·D·Δλ - D·g, for the target 0."""
        dx = self._dx_per_dprice * self.agents.part.spread(dprice)
        dx -= self._scaled_gradient
        return dx


class SweepColumns(NamedTuple):
    """The columns of a barrier step's sweep.

    With the predictor's price step p, the target t and the corrector's weight w,
    Δλ = (numerator - t·centring - w·(constant + p·linear + p²·quadratic)) / denominator.
    """

    denominator: Array  # a²D
    numerator: Array  # a·D·g + share
    centring: Array  # a·D·Σ1/s
    constant: Array  # these three are a·D·Σ(-Δs·Δz/s) of the predictor, by powers of p
    linear: Array
    quadratic: Array
    complementarity: Array  # Σs·z
    share: Array
    limits: Array | float = 2.0  # limits per node; sent only if nodes can have several variables

    def second_order(self, p: Array) -> Array:
        return self.constant + p * (self.linear + p * self.quadratic)


class Estimates(NamedTuple):
    """A node's estimates from its swept columns. A flood finds their minima and maxima."""

    denominator: Array  # the mean of a²D
    predictor: Array  # p
    per_target: Array  # the decrease in Δλ per unit of t
    per_weight: Array  # the decrease in Δλ per unit of w
    mu: Array

    @classmethod
    def of(cls, swept: SweepColumns) -> "Estimates":
        p = _ratio(swept.numerator, swept.denominator)
        return cls(
            swept.denominator,
            p,
            _ratio(swept.centring, swept.denominator),
            _ratio(swept.second_order(p), swept.denominator),
            swept.complementarity / swept.limits,
        )


class SweptNewton(ScalarNewton):
    """The Newton step with one sweep for the predictor and the corrector together.

    Δλ is a polynomial in t, w and p, so the sweep carries its coefficients, and the three values
    are substituted afterwards.
    """

    shares: Shares

    def __init__(self, agents: Agents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        super().__init__(agents, mixer, barrier, price)
        self.shares = Shares.fresh(agents, barrier.x)

    def direction(self) -> Direction:
        barrier, per_variable = self.barrier, self.agents.part.spread
        terms = self._terms()
        swept, agreed, inverse_step = self._agree(terms)
        p, target = agreed.predictor, barrier_target(agreed.mu, inverse_step)
        weight = corrector_weight(inverse_step)
        dprice = p - target * agreed.per_target - weight * agreed.per_weight
        slack = self._predicted_slack(per_variable(p))
        targets = barrier.complementarity_target(per_variable(target), slack, per_variable(weight))
        dx = self._dx(dprice) + self.inverse_hessian * barrier.force(targets)
        self.shares = Shares(swept.share, self.shares.largest_term)
        self._left = self._left_by_full_step(terms, swept, dprice, p, target, weight)
        return barrier.direction(dx, dprice, targets, agreed.mu, target)

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Move the price, and move each share the fraction `primal` towards its full-step value."""
        super().follow(direction, primal, dual)
        length, old, new = self.network.spread(primal), self.shares, self._left
        values = old.values + length * (new.values - old.values)
        moved = Shares(values, np.fmax(old.largest_term, length * new.largest_term))
        self.shares = moved.where(length > 0, old)

    def refresh(self, groups: Mask, tol: float) -> None:
        """Recompute the shares, and sweep until they are equal to within `tol` of their sum."""
        fresh = Shares.fresh(self.agents, self.barrier.x)
        (values,) = self.mixer.sweep([fresh.values], self.mixer.population / tol, groups).values.T
        self.shares = fresh.swept(values).where(self.network.spread(groups), self.shares)

    def _predicted_slack(self, p: Array) -> Array:
        """Return the predictor's Δs/s = u·p - v, with u = a·D/s and v = D·g/s."""
        return self.barrier.inverse_slack * (self._dx_per_dprice * p - self._scaled_gradient)

    def _terms(self) -> SweepColumns:
        """Return the columns, by expanding the predictor's -Δs·Δz = s·z·(u·p - v)(1 + u·p - v)."""
        agents, barrier = self.agents, self.barrier
        denominator, numerator = self._linearise(self.shares.values)
        u = barrier.inverse_slack * self._dx_per_dprice
        v = barrier.inverse_slack * self._scaled_gradient
        factor = barrier.complementarity * u

        def over_limits(values: Array) -> Array:
            return agents.node_sum(np.add(*values))

        return SweepColumns(
            denominator,
            numerator,
            centring=over_limits(u),
            constant=over_limits(factor * v * (v - 1)),
            linear=over_limits(factor * u * (1 - 2 * v)),
            quadratic=over_limits(factor * u * u),
            complementarity=over_limits(barrier.complementarity),
            share=self.shares.values,
        )

    def _agree(self, terms: SweepColumns) -> tuple[SweepColumns, Estimates, Array]:
        """Sweep until the nodes' estimates are close.

        The disagreement is inversely proportional to the reduction. So a sweep that has not settled
        continues to reduction·disagreement/AIMED_DISAGREEMENT, and the next sweep starts with that
        value. For the next sweep the disagreement is capped at 1, since a larger one means that
        this sweep reached `MOST_REDUCTION`.

        Return the swept columns, the estimates' midpoints, and the predictor's inverse step length.
        """
        *columns, _ = terms
        columns += [] if self.agents.node is None else [self.limits]
        sweep = self.mixer.sweep(columns, self.reduction, self.active)
        while True:
            swept = SweepColumns(*sweep.values.T)
            agreed, disagreement, inverse_step = self._flood(Estimates.of(swept))
            unsettled = (disagreement > MOST_DISAGREEMENT) & (sweep.reduction < MOST_REDUCTION)
            if not unsettled.any():
                break
            needed = (
                sweep.reduction
                * np.minimum(disagreement, SATURATED_DISAGREEMENT)
                / AIMED_DISAGREEMENT
            )
            sweep.reach(np.where(unsettled, needed, 1.0))
        aimed = np.maximum(
            sweep.reduction * np.minimum(disagreement, 1) / AIMED_DISAGREEMENT, LEAST_REDUCTION
        )
        self.reduction = np.where(self.active, aimed, self.reduction)
        return swept, agreed, inverse_step

    def _flood(self, own: Estimates) -> tuple[Estimates, Array, Array]:
        """Return the estimates' midpoints, their disagreement, and the predictor's inverse step."""
        estimates = np.column_stack(own)
        slack = self._predicted_slack(own.predictor[self.agents.node_of])
        low, high, inverse_step = Among(self.network, self.active).agree(
            least=[estimates],
            most=[estimates, self.barrier.inverse_affine_step(slack)],
        )
        middle, error = Estimates(*(high + low).T / 2), Estimates(*(high - low).T / 2)
        harmless = np.sqrt(HARMLESS_ERROR * middle.mu / middle.denominator)
        disagreements = [
            _ratio(error.denominator, abs(middle.denominator)),
            _ratio(error.predictor, np.maximum(abs(middle.predictor), harmless)),
            _ratio(error.mu, 2 * abs(middle.mu)),  # μ only sets the target, so it counts half
        ]
        return middle, np.fmax.reduce(disagreements, initial=0.0), inverse_step

    def _left_by_full_step(
        self, terms: SweepColumns, swept: SweepColumns, dprice: Array, p: Array, t: Array, w: Array
    ) -> Shares:
        """Return the shares after a full step.

        share - a·Δx is a linear combination of the columns, so its swept value needs no extra
        rounds.
        """
        dprice, p, t, w = map(self.network.spread, (dprice, p, t, w))

        def summands(of: SweepColumns) -> list[Array]:
            second_order = [-w * of.constant, -w * p * of.linear, -w * p * p * of.quadratic]
            return [-dprice * of.denominator, of.numerator, -t * of.centring, *second_order]

        return Shares(np.sum(summands(swept), axis=0), np.abs(summands(terms)).sum(axis=0))


def _ratio(top: Array, bottom: Array) -> Array:
    """Return top/bottom, or 0 in a group where no variable can move."""
    return np.where(bottom != 0, top / bottom, 0.0)
