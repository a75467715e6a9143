"""The step on the price that follows from a survey. Every agent works out the same."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, each, finite, greater, lesser, some, where
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.survey import Survey, Totals
from pyomo_dana.problem.optimality import row_scale

# A step that is not the last may be off by this share of what it has to make up. It then
# still has the right sign, and the bound is far above the true error.
STEP_ERROR = 0.9
# The last step may use this share of the allowed mismatch twice: for what it leaves, and for the
# sums' errors.
FINAL_ERROR = 0.5
# A last step that fresh shares must confirm may err by this share of the mismatch, or of its
# rounding (loose).
UNCONFIRMED_ERROR = 0.01
# While an error hides a sum's sign the plan may be the wrong one, so it asks for a refinement of
# no more than this (loose).
BLIND_REFINEMENT = 30.0
# A kink counts as within reach at this many times the error, which is itself an estimate.
SNAP_MARGIN = 2
# The stakes need only be roughly known, and count as at least this share of their estimate (loose).
LEAST_STAKES = 0.1
# No balance is met more closely than this share of its largest term: two float epsilons.
FLOAT_RESOLUTION = 4e-16
# A sweep is taken to lose this share of a term for each node, and each unit of λn/λ2. It is a
# generous guess, of 90 epsilons: too much only costs a confirmation, too little the certificate.
SWEEP_ROUNDING = 2e-14


class Plan(NamedTuple):
    """What each group does next."""

    rising: Each  # whether supply falls short
    fraction: Each  # of their room, that tied variables take
    missing: Each  # what they leave of the mismatch
    dprice: Each  # Newton's step
    price: Each  # after a final step
    final: Each  # whether this step meets the balance
    unconfirmed: Each  # whether rounding may spoil a final step, so that another must confirm it
    error_ratio: Each  # the sums' error, over the error that this plan can bear


def plan_step(survey: Survey, price: Each, overview: Overview, mixer: Mixer, tol: float) -> Plan:
    """Meet the mismatch by fraction·room + Δλ·slope, and judge if the sums suffice for that."""
    total, error = survey.total, survey.error
    demand = each(mixer.population) * greater(-lesser(overview.demand, overview.minus_demand), 0.0)
    allowed, rounding = _allowed_mismatch(survey, demand, price, tol), _rounding(survey, mixer, tol)
    rising = total.mismatch > 0
    room = where(rising, total.room_up, -total.room_down)
    fraction, missing = _share_among_tied(total.mismatch, room)
    dprice, exact = _newton_step(survey, price, missing)
    final = exact | (abs(missing) <= greater(FINAL_ERROR * allowed, rounding))
    dprice = where(final & ~exact, 0.0, dprice)
    onward = _final_price(survey, price + dprice)

    # A room estimated at 0 or less may hide some, so its whole error counts.
    left = _left_by_errors(error, rising, where(room > 0, fraction, 1.0), dprice)
    bearable = where(final, FINAL_ERROR * allowed, STEP_ERROR * abs(missing))
    if some(unconfirmed := final & (rounding > allowed)):
        reach = where(unconfirmed, SNAP_MARGIN * (left + rounding), 0.0)
        fraction, onward = _snap(survey, fraction, room, onward, reach)
        rough = UNCONFIRMED_ERROR * greater(abs(total.mismatch), rounding)
        bearable = where(unconfirmed, greater(bearable, rough), bearable)
    ratio = _error_ratio(left, bearable, total, error)
    return Plan(rising, fraction, missing, dprice, onward, final, unconfirmed, ratio)


def _allowed_mismatch(survey: Survey, demand: Each, price: Each, tol: float) -> Each:
    """What the certificate allows, for the balance and for the gap |λ·mismatch|.

    The scales are bounded from below: the `demand` by n times the least part of it, if all parts
    have one sign, and the flow by its largest term.
    """
    stakes = survey.total.stakes
    by_gap = greater(stakes - survey.error.stakes, LEAST_STAKES * stakes) / abs(price)
    by_balance = row_scale(demand, survey.flow, True, 0.0)
    scale = where(by_gap < by_balance, by_gap, by_balance)
    return greater(tol * scale, FLOAT_RESOLUTION * greater(demand, survey.flow))


def _rounding(survey: Survey, mixer: Mixer, tol: float) -> Each:
    """How far a final step could be off, though the sums have no error left.

    Sweeps round off a little of what they carry. And a step of over half the scale changes that
    scale. So it counts as off by 2·tol·mismatch, which just then exceeds the allowed tol·scale.
    """
    setup, mismatch = mixer.network.setup, abs(survey.total.mismatch)
    if mixer.exact:
        return 2 * tol * mismatch
    share = SWEEP_ROUNDING * (each(setup.population) + setup.high / setup.low)
    return greater(greater(share, 2 * tol) * mismatch, share * survey.largest_term)


def _share_among_tied(mismatch: Each, room: Each) -> tuple[Each, Each]:
    """The fraction of their `room` that tied variables take, and the mismatch that they leave.

    An estimate of the room below 0 is all error, and so is its part in what is left.
    """
    fraction = where(room > 0, lesser(abs(mismatch) / room, 1.0), 0.0)
    taken = where(mismatch > 0, abs(room), -abs(room))
    return fraction, where(room >= abs(mismatch), 0.0, mismatch - taken)


def _newton_step(survey: Survey, price: Each, missing: Each) -> tuple[Each, Each]:
    """Δλ = missing/slope, and whether it is exact: supply is linear up to the next kink."""
    above, below, slope = survey.above, survey.below, survey.total.slope
    dprice = where(slope > 0, missing / slope, 0.0)
    reached = price + dprice
    linear = reached <= lesser(above.start, above.stop)
    linear &= reached >= greater(below.start, below.stop)
    return dprice, (missing == 0) | (linear & (slope > 0))


def _final_price(survey: Survey, reached: Each) -> Each:
    """The price `reached`, unless nothing responds and one side has no kink.

    Then every price on that side is valid, as with all units at their maximum. Take the nearest
    kink on the other side, which is the last unit's marginal cost, or 0 if there is none.
    """
    above, below, total = survey.above.start, survey.below.start, survey.total
    still = (total.slope == 0) & (total.room_up == 0) & (total.room_down == 0)
    at_an_end = still & ~(finite(above) & finite(below)) & (survey.above.stop == np.inf)
    end = where(finite(above), above, where(finite(below), below, 0.0))
    return where(at_an_end, end, reached)


def _snap(
    survey: Survey, fraction: Each, room: Each, price: Each, reach: Each
) -> tuple[Each, Each]:
    """Round the fraction to 0 or 1, and the price to a kink, if supply moves by at most `reach`.

    An optimum of all zeros has no scale to be close on, so it must be hit exactly.
    """
    above, below, total = survey.above, survey.below, survey.total
    fraction = where(fraction * room <= reach, 0.0, fraction)
    fraction = where((1 - fraction) * room <= reach, np.ceil(fraction), fraction)
    untied = (total.room_up == 0) & (total.room_down == 0)
    for kink in (above.stop, below.stop):
        near = (total.slope > 0) & (abs(price - kink) * total.slope < reach)
        no_jump = (kink >= below.jump) & (kink <= above.jump)
        price = where(near & untied & no_jump, kink, price)
    return fraction, price


def _left_by_errors(error: Totals, rising: Each, fraction: Each, dprice: Each) -> Each:
    """The mismatch that a step would leave, if every sum were off by its whole error."""
    room = where(rising, error.room_up, error.room_down)
    return error.mismatch + fraction * room + abs(dprice) * error.slope


def _error_ratio(left: Each, bearable: Each, total: Totals, error: Totals) -> Each:
    """left/bearable: how much farther the sweep must go, if above 1."""
    ratio = where(left > 0, left / bearable, 0.0)
    blind = (left > abs(total.mismatch)) | (error.slope > total.slope)
    return where(blind, lesser(ratio, BLIND_REFINEMENT), ratio)
