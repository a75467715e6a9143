"""Each variable's best response to a price, with no barrier. All of it is local."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_dana.methods.dana.roots import where_slope_is
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.tolerances import NEAR_INFINITY, ROUNDING

# Stands in for a tied unit's endless room. A sweep cannot carry inf, and no mismatch comes near it.
ENDLESS_ROOM = 1e50


class Kinks(NamedTuple):
    """The nearest prices on one side at which supply bends; ±inf where there is none."""

    start: Array  # a variable leaves a limit
    jump: Array  # the same, of a flat variable: it goes to its other limit at once
    stop: Array  # a curved variable reaches a limit


class PriceRange(NamedTuple):
    """The prices that can be optimal. Each field is reduced by a maximum, in one flood."""

    floor: Array  # below it, a variable with no limit takes endless supply
    minus_ceiling: Array  # above the ceiling, one gives endless supply
    minus_first: Array  # the least price at which a variable moves
    last: Array  # and the greatest

    def admits(self, price: Array) -> Mask:
        """Whether every response to `price` is finite."""
        return (price >= self.floor) & (price <= -self.minus_ceiling)

    def nearest(self, price: Array) -> Array:
        """The nearest price at which some variable reacts, and none goes to infinity."""
        first, last = -self.minus_first, self.last
        price = np.where(first <= last, np.minimum(np.maximum(price, first), last), 0.0)
        return np.minimum(np.maximum(price, self.floor), -self.minus_ceiling)


@dataclass(frozen=True, eq=False)
class Answer:
    """The variables at one price."""

    x: Array
    paid: Array  # a·λ
    sensitivity: Array  # ∂x/∂λ = a/f'' for a curved variable within its limits, else 0
    rise: Array  # of supply over the window of prices; 0 for a tied variable or a smooth cost
    room_up: Array  # the move that takes a tied variable to its most supply, else 0
    room_down: Array  # and to its least
    above: Kinks
    below: Kinks


class Response:
    """A variable supplies least below the price `enter`, and most above the price `leave`.

    It is flat if the two are one price, as for a linear cost, and else curved. A flat variable is
    tied when the price is its own: any output then suits it.
    """

    def __init__(self, agents: Agents) -> None:
        self.agents = agents
        costs, lower, upper, a = agents.costs, agents.lower, agents.upper, agents.coefficient
        # A variable in no balance is alone in its group, and answers the price 0.
        self.coefficient: Array | float = 1.0 if a is None else np.where(a == 0, 1.0, a)
        self._least, self._most = lower, upper  # the values of x at which it supplies so
        if a is not None:
            self._least, self._most = np.where(a < 0, upper, lower), np.where(a < 0, lower, upper)
        enter, leave = (
            costs.slope(end.clip(-NEAR_INFINITY, NEAR_INFINITY)) / self.coefficient
            for end in (self._least, self._most)
        )
        fixed = lower == upper
        self.flat: Mask = (leave - enter <= ROUNDING * abs(enter)) & np.isfinite(enter) & ~fixed
        self.any_flat = bool(self.flat.any())
        self.flat_price = enter.copy()
        self._unless_flat = excluding(~self.flat)
        self._supply_slope = self.coefficient**2 / abs(2 * costs.c2)
        self._width = np.minimum((upper - lower) * np.abs(self.coefficient), ENDLESS_ROOM)
        if costs.smooth:
            self._width[costs.is_smooth & ~self.flat] = 0
        self.range = self._open_ends(enter, leave, fixed)  # each node's own, until it is flooded
        self._enter, self._leave = enter, leave

    def _open_ends(self, enter: Array, leave: Array, fixed: Mask) -> PriceRange:
        """Move `enter` and `leave` to ∓inf where a limit is missing, and return what they bound.

        A fixed variable has left at every price.
        """
        a = self.agents.coefficient
        bottomless, topless = np.isinf(self._least), np.isinf(self._most)
        floor = np.where(bottomless, enter, -np.inf)
        minus_ceiling = np.where(topless, -leave, -np.inf)
        if a is not None:
            floor[a == 0] = minus_ceiling[a == 0] = 0
        enter[bottomless | np.isnan(enter)] = -np.inf
        leave[topless | np.isnan(leave)] = np.inf
        minus_first = -enter
        minus_first[fixed] = enter[fixed] = leave[fixed] = -np.inf
        return PriceRange(*map(self.agents.node_max, (floor, minus_ceiling, minus_first, leave)))

    def to(self, price: Array, window: Array, x: Array) -> Answer:
        """Minimise f(x) - a·price·x within the limits. Tied variables keep their `x`."""
        entered, left = price >= self._enter, price > self._leave
        inside, paid = entered & ~left, price * self.coefficient
        curved = inside & ~self.flat
        x = self._outputs(paid, x, entered, left)
        curvature = self.agents.costs.curvature(x)
        sensitivity = np.divide(
            self.coefficient, curvature, out=np.zeros(len(x)), where=curvature > 0
        )
        sensitivity *= curved
        tied = inside & self.flat
        rise, rooms = self._rise(price, window, tied), self._rooms(x, tied)
        return Answer(x, paid, sensitivity, rise, *rooms, *self._kinks(entered, left, curved))

    def _rise(self, price: Array, window: Array, tied: Mask) -> Array:
        """a²/f'' times the window's overlap with [enter, leave]; a flat variable's whole width."""
        if not window.any():
            return np.zeros(len(tied))
        rise = np.minimum(price + window, self._leave)
        rise -= np.maximum(price - window, self._enter)
        rise *= (
            self._supply_slope
        )  # 0·inf for a flat variable in the window, which fmin passes over
        np.maximum(np.fmin(rise, self._width, out=rise), 0, out=rise)
        rise *= ~tied & (window > 0)
        return rise

    def _outputs(self, paid: Array, x: Array, entered: Mask, left: Mask) -> Array:
        """Where f'(x) = paid, or else at a limit."""
        agents, costs = self.agents, self.agents.costs
        best = (paid - costs.c1) / (2 * costs.c2)
        if costs.smooth:
            searching = costs.is_smooth & entered & ~left & ~self.flat
            best = np.where(costs.is_smooth, where_slope_is(paid, agents, x, searching), best)
        if self.any_flat or costs.smooth:
            best = np.where(self.flat, x, best)
            best = np.where(left, self._most, np.where(entered, best, self._least))
        return np.fmin(np.fmax(best, agents.lower), agents.upper)

    def _rooms(self, x: Array, tied: Mask) -> tuple[Array, Array]:
        if not tied.any():
            none = np.zeros(len(x))
            return none, none
        up, down = (
            (end - x).clip(-ENDLESS_ROOM, ENDLESS_ROOM) for end in (self._most, self._least)
        )
        return up * tied, down * tied

    def _kinks(self, entered: Mask, left: Mask, curved: Mask) -> tuple[Kinks, Kinks]:
        """Each variable's kinks above the price, and below it."""
        costs, unless_curved = self.agents.costs, excluding(~curved)
        start_above = np.maximum(self._enter, excluding(entered))
        start_below = np.minimum(self._leave, -excluding(~left))
        stop_above = np.maximum(self._leave, unless_curved)
        stop_below = np.minimum(self._enter, -unless_curved)
        if costs.smooth:  # which bends at every price
            bends = curved & costs.is_smooth
            stop_above[bends], stop_below[bends] = -np.inf, np.inf
        return (
            Kinks(start_above, np.maximum(start_above, self._unless_flat), stop_above),
            Kinks(start_below, np.minimum(start_below, -self._unless_flat), stop_below),
        )


def excluding(mask: Mask) -> Array:
    """+inf in `mask` and -inf elsewhere.

    A maximum with it leaves those entries out of a later minimum, and is much faster than `where`.
    """
    return (mask - 0.5) * np.inf
