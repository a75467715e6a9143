"""What the agents tell each other at one price, and the step on the price that follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.response import Answer, Kinks
from pyomo_dana.methods.dana.shares import Shares
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.optimality import row_scale, stakes

# A step that is not the last may be off by this share of what it has to make up. It then
# still has the right sign, and the secant's own error is about as large.
STEP_ERROR = 0.5
# The last step may use this share of the allowed mismatch twice: for what it leaves, and for the
# sums' errors.
FINAL_ERROR = 0.5
# A last step that fresh shares must confirm needs only this share of the mismatch, or its rounding.
UNCONFIRMED_ERROR = 0.01
# While an error hides a sum's sign the plan may be the wrong one, so it asks for no more than this.
BLIND_REFINEMENT = 30
# A kink counts as within reach at this many times the error, which is itself an estimate.
SNAP_MARGIN = 2
# The stakes need only be known roughly: they count as at least this share of their estimate.
LEAST_STAKES = 0.1
# No balance is met more closely than this share of its largest term: two float epsilons.
FLOAT_RESOLUTION = 4e-16
# A sweep loses at most this share of a term for each node, and each unit of λn/λ2: 90 epsilons.
SWEEP_ROUNDING = 2e-14


class Totals(NamedTuple):
    """The columns of a survey's sweep; or their sums, or the errors of those."""

    mismatch: Array  # d - Σax
    slope: Array  # of supply against the price: Σa²/f'', over curved variables within their limits
    rise: Array  # of supply, from price - window to price + window, without the tied variables
    room_up: Array  # the supply that tied variables can add,
    room_down: Array  # and minus what they can give up
    stakes: Array  # the money against which a gap is measured


class Sizes(NamedTuple):
    """What the allowed mismatch comes from. Each field is reduced by a maximum."""

    demand: Array  # a node's part d̄ of it
    minus_demand: Array
    flow: Array  # |ax|
    largest_term: Array  # of the shares


@dataclass(frozen=True, eq=False)
class Plan:
    """What each group does next."""

    rising: Mask  # whether supply falls short
    fraction: Array  # of their room, that tied variables take
    missing: Array  # what they leave of the mismatch
    dprice: Array  # Newton's step
    price: Array  # after a final step
    final: Mask  # whether this step meets the balance
    unconfirmed: Mask  # whether rounding may spoil a final step, so that another must confirm it
    error_ratio: Array  # the sums' error, over the error that this plan can bear


class Survey:
    """One sweep and one flood, in `groups`. The maxima of `extra` travel in the same flood."""

    def __init__(
        self,
        agents: Agents,
        mixer: Mixer,
        groups: Mask,
        answer: Answer,
        shares: Shares,
        reduction: Array | float,
        extra: Sequence[Array],
    ) -> None:
        terms = Totals(
            mismatch=shares.values,
            slope=agents.supply(answer.sensitivity),
            rise=agents.node_sum(answer.rise),
            room_up=agents.supply(answer.room_up),
            room_down=agents.supply(answer.room_down),
            stakes=agents.node_sum(stakes(agents.costs.value(answer.x), answer.x, answer.paid)),
        )
        flow = agents.node_max(abs(agents.weighted(answer.x)))
        sizes = Sizes(agents.shares, -agents.shares, flow, shares.largest_term)
        above, below = map(agents.node_min, answer.above), map(agents.node_max, answer.below)
        self.sums = Sums(mixer, terms, reduction, [*above], [*below, *sizes, *extra], groups)
        maxima = iter(self.sums.most)
        self.above = Kinks(*self.sums.least)
        self.below = Kinks(*(next(maxima) for _ in Kinks._fields))
        self._sizes = Sizes(*(next(maxima) for _ in Sizes._fields))
        self.extra, self._mixer = list(maxima), mixer

    @property
    def total(self) -> Totals:
        return Totals(*self.sums.value)

    @property
    def error(self) -> Totals:
        return Totals(*self.sums.error)

    def swept_shares(self) -> Array | None:
        """Each node's share after the sweep, if there was one."""
        return None if self.sums.sweep is None else Totals(*self.sums.sweep.values.T).mismatch

    def plan(self, price: Array, tol: float) -> Plan:
        """Meet the mismatch by fraction·room + Δλ·slope, and judge if the sums suffice for that."""
        total, error = self.total, self.error
        allowed, rounding = self._allowed_mismatch(total, error, price, tol), self._rounding(tol)
        rising = total.mismatch > 0
        room = np.where(rising, total.room_up, -total.room_down)
        fraction, missing = _share_among_tied(total.mismatch, room)
        dprice, exact = self._newton_step(price, missing, total.slope)
        final = exact | (abs(missing) <= np.maximum(FINAL_ERROR * allowed, rounding))
        dprice = np.where(final & ~exact, 0.0, dprice)
        onward = self._final_price(price + dprice, total)

        left = _left_by_errors(error, rising, np.where(room > 0, fraction, 1), dprice)
        bearable = np.where(final, FINAL_ERROR * allowed, STEP_ERROR * abs(missing))
        if (unconfirmed := final & (rounding > allowed)).any():
            reach = np.where(unconfirmed, SNAP_MARGIN * (left + rounding), 0.0)
            fraction, onward = self._snap(fraction, room, onward, total, reach)
            rough = UNCONFIRMED_ERROR * np.maximum(abs(total.mismatch), rounding)
            bearable = np.where(unconfirmed, np.maximum(bearable, rough), bearable)
        ratio = _error_ratio(left, bearable, total, error)
        return Plan(rising, fraction, missing, dprice, onward, final, unconfirmed, ratio)

    def _newton_step(self, price: Array, missing: Array, slope: Array) -> tuple[Array, Mask]:
        """Δλ = missing/slope, and whether it is exact: supply is linear up to the next kink."""
        above, below = self.above, self.below
        dprice = np.where(slope > 0, missing / slope, 0.0)
        reached = price + dprice
        linear = reached <= np.minimum(above.start, above.stop)
        linear &= reached >= np.maximum(below.start, below.stop)
        return dprice, (missing == 0) | (linear & (slope > 0))

    def _final_price(self, reached: Array, total: Totals) -> Array:
        """With every unit at its maximum any high price is valid: take the last unit's."""
        above, below = self.above.start, self.below.start
        still = (total.slope == 0) & (total.room_up == 0) & (total.room_down == 0)
        at_an_end = still & np.isinf(above - below) & (self.above.stop == np.inf)
        end = np.where(np.isfinite(above), above, np.where(np.isfinite(below), below, 0.0))
        return np.where(at_an_end, end, reached)

    def _snap(
        self, fraction: Array, room: Array, price: Array, total: Totals, reach: Array
    ) -> tuple[Array, Array]:
        """Round the fraction and the price to a limit that is within `reach` of supply.

        An optimum of all zeros has no scale to be close on, so it must be hit exactly.
        """
        fraction = np.where(fraction * room <= reach, 0.0, fraction)
        fraction = np.where((1 - fraction) * room <= reach, np.ceil(fraction), fraction)
        untied = total.room_up == total.room_down
        for kink in (self.above.stop, self.below.stop):
            near = (total.slope > 0) & (abs(price - kink) * total.slope < reach)
            no_jump = (kink >= self.below.jump) & (kink <= self.above.jump)
            price = np.where(near & untied & no_jump, kink, price)
        return fraction, price

    def _allowed_mismatch(self, total: Totals, error: Totals, price: Array, tol: float) -> Array:
        """What the certificate allows, for the balance and for the gap |λ·mismatch|.

        The scales are bounded from below: the demand by n times the least part of it, if all parts
        have one sign, and the flow by its largest term.
        """
        sizes = self._sizes
        least_part = np.maximum(-np.minimum(sizes.demand, sizes.minus_demand), 0)
        demand = self._mixer.population * least_part
        money = np.maximum(total.stakes - error.stakes, LEAST_STAKES * total.stakes)
        scale = np.fmin(row_scale(demand, sizes.flow, True, 0 * demand), money / abs(price))
        return np.maximum(tol * scale, FLOAT_RESOLUTION * np.maximum(demand, sizes.flow))

    def _rounding(self, tol: float) -> Array:
        """How far a final step could be off, though the sums have no error left.

        Sweeps round off a little of what they carry. And a step that is over half of the scale
        changes that scale, so it counts as off by more than `tol` of it.
        """
        setup, mismatch = self._mixer.network.setup, abs(self.total.mismatch)
        if self._mixer.exact:
            return 2 * tol * mismatch
        share = SWEEP_ROUNDING * (setup.population + setup.high / setup.low)
        return np.maximum(np.maximum(share, 2 * tol) * mismatch, share * self._sizes.largest_term)


def _share_among_tied(mismatch: Array, room: Array) -> tuple[Array, Array]:
    """The fraction of their `room` that tied variables take, and the mismatch that they leave."""
    fraction = np.where(room > 0, np.minimum(abs(mismatch) / room, 1), 0.0)
    return fraction, np.where(room >= abs(mismatch), 0, mismatch - np.copysign(room, mismatch))


def _left_by_errors(error: Totals, rising: Mask, fraction: Array, dprice: Array) -> Array:
    """The mismatch that a step would leave, if every sum were off by its whole error."""
    room = np.where(rising, error.room_up, error.room_down)
    return error.mismatch + fraction * room + abs(dprice) * error.slope


def _error_ratio(left: Array, bearable: Array, total: Totals, error: Totals) -> Array:
    """left/bearable: how much farther the sweep must go, if above 1."""
    ratio = np.where(left > 0, left / bearable, 0.0)
    blind = (left > abs(total.mismatch)) | (error.slope > total.slope)
    return np.where(blind, np.minimum(ratio, BLIND_REFINEMENT), ratio)
