"""Where the finish goes when Newton's step is not yet exact. Every agent works out the same."""

import numpy as np

from pyomo_dana.methods.dana.response import PriceRange
from pyomo_dana.methods.dana.survey import Plan, Survey
from pyomo_dana.problem.arrays import Array, Mask

# The next window is this share of the last step: about the error that such a step leaves.
WINDOW_SHARE = 0.2
# After a window that held no kink, the next is this many times the way to the nearest one.
WINDOW_GROWTH = 4
# A step that is put back into the bracket stays this share of it from each end, so that it shrinks.
BRACKET_MARGIN = 0.1


class Search:
    """Newton steps on each group's price, with the slope of supply over price ± window.

    Linear units make supply a staircase, whose tangent says nothing. Its secant does. A window of 0
    stays 0: from a price that is already close, the tangent and the kinks do better.
    In arrays with two rows, the first is for the bracket's low end and the second for its high end.
    """

    def __init__(self, price: Array, window: Array) -> None:
        self.price, self.window = price, window
        self._ends = np.full((2, len(price)), [[-np.inf], [np.inf]])
        self._missing = np.full((2, len(price)), np.nan)  # |mismatch| at each end
        self._jumps = np.full((2, len(price)), np.nan)  # the first jump inwards from each end

    def step(self, groups: Mask, survey: Survey, plan: Plan, limits: PriceRange) -> Mask:
        """Move the price and the window of `groups`. Return those that had somewhere to go."""
        price, rising, above, below = self.price, plan.rising, survey.above, survey.below
        jump = np.where(rising, above.jump, below.jump)
        kink = np.where(
            rising,
            np.maximum(np.minimum(above.start, above.stop), price),
            np.minimum(np.maximum(below.start, below.stop), price),
        )
        self._narrow(groups, survey, plan, kink, jump)
        onward, on_kink = self._newton(survey, plan, kink, jump)
        low, high = limits.nearest(self._ends)
        onward = self._within(low, high, onward, on_kink, rising)

        going = groups & (onward != price) & (onward >= low) & (onward <= high)
        going &= np.isfinite(onward)
        share = np.where(on_kink & ~(survey.total.rise > 0), WINDOW_GROWTH, WINDOW_SHARE)
        window = np.minimum(share * abs(onward - price), high - low)
        self.window = np.where(going & (self.window > 0), window, self.window)
        self.price = np.where(going, onward, price)
        return going

    def _narrow(self, groups: Mask, survey: Survey, plan: Plan, kink: Array, jump: Array) -> None:
        """The price is an end of the bracket; or `kink` is, if supply surely cannot do up to it."""
        slope, error, missing = np.maximum(survey.total.slope, 0), survey.error, abs(plan.missing)
        way = abs(kink - self.price)
        sure = missing - error.mismatch > (slope + error.slope) * way
        side = groups & np.array([plan.rising, ~plan.rising])
        self._ends = np.where(side, np.where(sure, kink, self.price), self._ends)
        self._missing = np.where(side, missing - np.where(sure, slope * way, 0), self._missing)
        self._jumps = np.where(side, jump, self._jumps)

    def _newton(self, survey: Survey, plan: Plan, kink: Array, jump: Array) -> tuple[Array, Mask]:
        """λ + missing/max(tangent, secant), and whether a kink took the place of that.

        A step goes at least to the next kink. It stops at the next jump if it follows the tangent
        alone, or if the bracket holds no other jump.
        """
        price, missing = self.price, abs(plan.missing)
        tangent = np.maximum(survey.total.slope, 0)
        secant = np.where(survey.total.rise > 0, survey.total.rise / (2 * self.window), 0.0)
        length = missing / np.maximum(tangent, secant)
        at_jump = abs(jump - price) <= missing / tangent
        at_jump &= ((secant == 0) & (tangent > 0)) | (self._jumps[0] == self._jumps[1])
        at_kink = (length <= abs(kink - price)) | np.isinf(length)
        onward = np.where(at_kink, kink, price + np.where(plan.rising, length, -length))
        return np.where(at_jump, jump, onward), at_jump | at_kink

    def _within(self, low: Array, high: Array, price: Array, on_kink: Mask, rising: Mask) -> Array:
        """A step beyond the bracket gives way to the chord between its ends, or to its middle."""
        far = np.where(rising, high, low)
        beyond = np.where(rising, price >= far, price <= far) & ~(on_kink & (price == far))
        share = self._missing[0] / (self._missing[0] + self._missing[1])
        share = np.minimum(np.maximum(share, BRACKET_MARGIN), 1 - BRACKET_MARGIN)
        inner = np.where(np.isnan(share), (low + high) / 2, low + share * (high - low))
        return np.where(beyond, np.where(np.isfinite(inner), inner, far), price)
