"""The next price when Newton's step is not yet exact. Every agent computes the same value."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, clipped, each, finite, greater, lesser, where
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.plan import Plan
from pyomo_dana.methods.dana.scalar.price_search.survey import Survey

# The next window is this fraction of the last step, which is about the error of such a step.
WINDOW_SHARE = 0.2
# After a window with no kink, the next is this many times the distance to the nearest kink. The
# exact value matters little.
WINDOW_GROWTH = 4
# A step that is moved back into the bracket stays this fraction of the bracket's width from each
# end, so that the bracket shrinks.
BRACKET_MARGIN = 0.1
# A narrow window may contain only small units, so its secant is trusted for at most this many
# windows. The exact value matters little.
SECANT_REACH = 25


class End(NamedTuple):
    """One end of the bracket."""

    price: Each
    missing: Each  # |mismatch| at that price
    jump: Each  # the nearest jump towards the other end

    def moved(self, groups: Each, to: "End") -> "End":
        return End(*(where(groups, new, old) for new, old in zip(to, self, strict=True)))


class Search:
    """Newton steps on each group's price, with the slope of supply over price ± window.

    Linear units make supply a staircase, whose tangent is uninformative, so a secant is used. A
    window of 0 stays 0: from a price that is already close, the tangent and the kinks work better.
    """

    def __init__(self, price: Each, window: Each) -> None:
        self.price, self.window = each(price), each(window)
        self._low, self._high = End(-np.inf, np.nan, np.nan), End(np.inf, np.nan, np.nan)

    def step(self, groups: Each, survey: Survey, plan: Plan, overview: Overview) -> Each:
        """Update the price and the window of `groups`. Return the groups whose price moved."""
        price, rising, above, below = self.price, plan.rising, survey.above, survey.below
        jump = where(rising, above.jump, below.jump)
        kink = where(
            rising,
            greater(lesser(above.start, above.stop), price),
            lesser(greater(below.start, below.stop), price),
        )
        end = self._end(survey, plan, kink, jump)
        self._low = self._low.moved(groups & rising, end)
        self._high = self._high.moved(groups & ~rising, end)
        onward, on_kink = self._newton(survey, plan, kink, jump)
        low, high = overview.nearest(self._low.price), overview.nearest(self._high.price)
        onward = self._within(low, high, onward, on_kink, rising)

        going = groups & (onward != price) & (onward >= low) & (onward <= high) & finite(onward)
        growth = where(on_kink & ~(survey.total.rise > 0), WINDOW_GROWTH, WINDOW_SHARE)
        window = lesser(growth * abs(onward - price), high - low)
        self.window = where(going & (self.window > 0), window, self.window)
        self.price = where(going, onward, price)
        return going

    def _end(self, survey: Survey, plan: Plan, kink: Each, jump: Each) -> End:
        """Return a bracket end: `kink` if the mismatch surely keeps its sign, else the price."""
        slope, error, missing = greater(survey.total.slope, 0.0), survey.error, abs(plan.missing)
        way = abs(kink - self.price)
        sure = missing - error.mismatch > (slope + error.slope) * way
        return End(where(sure, kink, self.price), missing - where(sure, slope * way, 0.0), jump)

    def _newton(self, survey: Survey, plan: Plan, kink: Each, jump: Each) -> tuple[Each, Each]:
        """Return λ + missing/max(tangent, secant), and whether a kink replaced that value.

        A step goes at least to the next kink. It stops at the next jump if it follows the tangent
        alone, or if the bracket holds no other jump.
        """
        price, missing = self.price, abs(plan.missing)
        tangent = greater(survey.total.slope, 0.0)
        secant = where(survey.total.rise > 0, survey.total.rise / (2 * self.window), 0.0)
        length = missing / greater(tangent, secant)
        length = where(secant > tangent, lesser(length, SECANT_REACH * self.window), length)
        at_jump = abs(jump - price) <= missing / tangent
        at_jump &= ((secant == 0) & (tangent > 0)) | (self._low.jump == self._high.jump)
        at_kink = (length <= abs(kink - price)) | (length == np.inf)
        onward = where(at_kink, kink, price + where(plan.rising, length, -length))
        return where(at_jump, jump, onward), at_jump | at_kink

    def _within(self, low: Each, high: Each, price: Each, on_kink: Each, rising: Each) -> Each:
        """Replace a step beyond the bracket by the chord's root, or by the bracket's midpoint."""
        far = where(rising, high, low)
        beyond = where(rising, price >= far, price <= far) & ~(on_kink & (price == far))
        share = self._low.missing / (self._low.missing + self._high.missing)
        share = clipped(share, BRACKET_MARGIN, 1 - BRACKET_MARGIN)
        inner = where(finite(share), low + share * (high - low), (low + high) / 2)
        return where(beyond, where(finite(inner), inner, far), price)
