"""The price step that follows from a survey. Every agent computes the same step."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, each, finite, greater, lesser, some, where
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.survey import Survey, Totals
from pyomo_dana.problem.optimality import row_scale

# A step that is not the last may be wrong by this fraction of the mismatch that it must remove. The
# step then still has the right sign, and the error bound is far above the true error.
STEP_ERROR = 0.9
# The last step may use this fraction of the allowed mismatch twice: once for the mismatch that it
# leaves, and once for the sums' errors.
FINAL_ERROR = 0.5
# A last step, which is confirmed with recomputed mismatch shares, may be wrong by this fraction of
# the mismatch, or of its rounding error. The exact value matters little.
UNCONFIRMED_ERROR = 0.01
# While an error hides a sum's sign, the plan may be wrong, so it asks for a refinement by at most
# this factor. The exact value matters little.
BLIND_REFINEMENT = 30.0
# A kink counts as reachable within this many times the error, which is itself an estimate.
SNAP_MARGIN = 2
# The scale of the relative duality gap need only be known roughly. It counts as at least this
# fraction of its estimate. The exact value matters little.
LEAST_COST_SCALE = 0.1
# No balance can be met more closely than this fraction of its largest term: two machine epsilons.
FLOAT_RESOLUTION = 4e-16
# A sweep's rounding error is taken as this fraction of a term per node and per unit of λn/λ2. At 90
# epsilons it is generous: too large a value only costs a confirmation step, whereas too small a
# value can fail the certificate.
SWEEP_ROUNDING = 2e-14


class Plan(NamedTuple):
    """The next step of each group."""

    rising: Each  # whether supply falls short
    fraction: Each  # the fraction of their room that tied variables use
    missing: Each  # the mismatch that remains after the tied variables have moved
    dprice: Each  # Newton's step on the price
    price: Each  # the price after a final step
    final: Each  # whether this step meets the balance
    unconfirmed: Each  # whether rounding may spoil a final step, so that another must confirm it
    error_ratio: Each  # the sums' error, divided by the error that this plan tolerates


def plan_step(survey: Survey, price: Each, overview: Overview, mixer: Mixer, tol: float) -> Plan:
    """Meet the mismatch by fraction·room + Δλ·slope, and check that the sums are accurate."""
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

    # A room estimated at 0 or less may really be positive, so its whole error counts.
    left = _left_by_errors(error, rising, where(room > 0, fraction, 1.0), dprice)
    tolerable = where(final, FINAL_ERROR * allowed, STEP_ERROR * abs(missing))
    if some(unconfirmed := final & (rounding > allowed)):
        reach = where(unconfirmed, SNAP_MARGIN * (left + rounding), 0.0)
        fraction, onward = _snap(survey, fraction, room, onward, reach)
        rough = UNCONFIRMED_ERROR * greater(abs(total.mismatch), rounding)
        tolerable = where(unconfirmed, greater(tolerable, rough), tolerable)
    ratio = _error_ratio(left, tolerable, total, error)
    return Plan(rising, fraction, missing, dprice, onward, final, unconfirmed, ratio)


def _allowed_mismatch(survey: Survey, demand: Each, price: Each, tol: float) -> Each:
    """Return the mismatch that the certificate allows in the balance and the gap |λ·mismatch|.

    The scales are bounded from below: the `demand` by n times its smallest part, if all parts have
    one sign, and the flow by its largest term.
    """
    cost_scale = survey.total.cost_scale
    by_gap = greater(cost_scale - survey.error.cost_scale, LEAST_COST_SCALE * cost_scale) / abs(
        price
    )
    by_balance = row_scale(demand, survey.flow, True, 0.0)
    scale = where(by_gap < by_balance, by_gap, by_balance)
    return greater(tol * scale, FLOAT_RESOLUTION * greater(demand, survey.flow))


def _rounding(survey: Survey, mixer: Mixer, tol: float) -> Each:
    """Return how far a final step could be wrong even if the sums had fully converged.

    Sweeps add rounding errors to the values that they carry. Also, a step of more than half the
    scale changes that scale. So a step counts as wrong by 2·tol·mismatch, which exceeds the allowed
    tol·scale in exactly that case.
    """
    setup, mismatch = mixer.network.setup, abs(survey.total.mismatch)
    if mixer.exact:
        return 2 * tol * mismatch
    share = SWEEP_ROUNDING * (each(setup.population) + setup.high / setup.low)
    return greater(greater(share, 2 * tol) * mismatch, share * survey.largest_term)


def _share_among_tied(mismatch: Each, room: Each) -> tuple[Each, Each]:
    """Return the fraction of their `room` that tied variables use, and the remaining mismatch.

    A negative estimate of the room is pure error, and so is its contribution to the remainder.
    """
    fraction = where(room > 0, lesser(abs(mismatch) / room, 1.0), 0.0)
    taken = where(mismatch > 0, abs(room), -abs(room))
    return fraction, where(room >= abs(mismatch), 0.0, mismatch - taken)


def _newton_step(survey: Survey, price: Each, missing: Each) -> tuple[Each, Each]:
    """Return Δλ = missing/slope, and whether it is exact, as it is up to the next kink."""
    above, below, slope = survey.above, survey.below, survey.total.slope
    dprice = where(slope > 0, missing / slope, 0.0)
    reached = price + dprice
    linear = reached <= lesser(above.start, above.stop)
    linear &= reached >= greater(below.start, below.stop)
    return dprice, (missing == 0) | (linear & (slope > 0))


def _final_price(survey: Survey, reached: Each) -> Each:
    """Return the price `reached`, unless no variable responds and one side has no kink.

    In that case every price on that side is valid, as with all units at their maximum. Return the
    nearest kink on the other side, which is the last unit's marginal cost, or 0 if there is none.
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

    An all-zero optimum gives no scale for a relative error, so it must be reached exactly.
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
    """Return the mismatch that a step would leave if every sum were off by its full error."""
    room = where(rising, error.room_up, error.room_down)
    return error.mismatch + fraction * room + abs(dprice) * error.slope


def _error_ratio(left: Each, tolerable: Each, total: Totals, error: Totals) -> Each:
    """Return left/tolerable. If above 1, it is the further reduction that the sweep needs."""
    ratio = where(left > 0, left / tolerable, 0.0)
    blind = (left > abs(total.mismatch)) | (error.slope > total.slope)
    return where(blind, lesser(ratio, BLIND_REFINEMENT), ratio)
