"""Each variable's best response to a price, with no barrier. All of it is local."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.tolerances import NEAR_INFINITY


@dataclass(frozen=True, eq=False)
class Answer:
    x: Array
    paid: Array  # for one unit of each variable
    slope: Array  # ∂x/∂price
    rooms: tuple[Array, Array]  # the moves that take a tied unit to its most and its least supply
    # The next prices at which a variable starts to move, jumps, and stops; ±inf for none.
    above: tuple[Array, Array, Array]
    below: tuple[Array, Array, Array]


class Response:
    """A variable supplies least below the price `enter`, and most above the price `leave`."""

    def __init__(self, agents: Agents) -> None:
        self.agents = agents
        costs, lower, upper, a = agents.costs, agents.lower, agents.upper, agents.coefficient
        # A variable in no balance answers the price 0.
        self.gain: Array | float = 1.0 if a is None else np.where(a == 0, 1.0, a)
        self.least, self.most = lower, upper  # the values of x at which it supplies so
        if a is not None:
            self.least, self.most = np.where(a < 0, upper, lower), np.where(a < 0, lower, upper)
        enter, leave = (
            costs.slope(end.clip(-NEAR_INFINITY, NEAR_INFINITY)) for end in (self.least, self.most)
        )
        if a is not None:
            enter, leave = enter / self.gain, leave / self.gain
        fixed = lower == upper
        self.flat: Mask = (leave - enter <= 1e-14 * abs(enter)) & np.isfinite(enter) & ~fixed
        self.any_flat = bool(self.flat.any())
        self.tie = enter.copy() if self.any_flat else enter  # the price of a flat variable
        self._flat_only = only(self.flat) if self.any_flat else np.inf

        floor = ceiling = self._none = np.broadcast_to(-np.inf, lower.shape)
        bottomless, topless = np.isinf(self.least), np.isinf(self.most)
        if a is not None or bottomless.any() or topless.any():
            floor, ceiling = np.where(bottomless, enter, floor), np.where(topless, -leave, ceiling)
            if a is not None:
                floor[a == 0] = ceiling[a == 0] = 0
        enter[bottomless | np.isnan(enter)] = -np.inf
        leave[topless | np.isnan(leave)] = np.inf
        first = -enter
        first[fixed] = enter[fixed] = leave[fixed] = -np.inf
        self.enter, self.leave = enter, leave
        # Each node's part in `sensible`, in a form whose maxima can be flooded.
        self.extremes = [agents.node_max(values) for values in (floor, ceiling, first, leave)]

    @staticmethod
    def sensible(price: Array, extremes: list[Array]) -> Array:
        """The nearest price at which some unit reacts, and none goes to infinity."""
        floor, ceiling, first, last = extremes
        price = np.where(-first <= last, np.clip(price, -first, last), 0.0)
        return np.clip(price, floor, -ceiling)

    def to(self, price: Array, x: Array) -> Answer:
        """Units that are tied with the price keep their `x`."""
        agents, costs = self.agents, self.agents.costs
        entered, left = price >= self.enter, price > self.leave
        free = entered & ~left
        paid = price * self.gain
        best = (paid - costs.c1) / (2 * costs.c2)
        if costs.smooth:
            searching = costs.is_smooth & free & ~self.flat
            best = np.where(costs.is_smooth, self._search(paid, x, searching), best)
        if self.any_flat or costs.smooth:
            best = np.where(self.flat, x, best)
            best = np.where(left, self.most, np.where(entered, best, self.least))
        x = np.fmin(np.fmax(best, agents.lower), agents.upper)

        curved, curvature = free & ~self.flat, costs.curvature(x)
        slope = np.divide(self.gain, curvature, out=np.zeros(len(x)), where=curvature > 0)
        slope *= curved
        still = np.zeros(len(x))
        rooms = still, still
        rise, fall = np.maximum(self.enter, only(~entered)), np.minimum(self.leave, only(~left))
        jumps = -self._none, self._none
        if self.any_flat:
            tied = free & self.flat
            up, down = ((end - x).clip(-1e50, 1e50) * tied for end in (self.most, self.least))
            rooms = up, down
            jumps = np.maximum(rise, self._flat_only), np.minimum(fall, -self._flat_only)
        moving = only(curved)
        top, bottom = np.maximum(self.leave, moving), np.minimum(self.enter, -moving)
        if costs.smooth:  # which bends at every price
            top[curved & costs.is_smooth], bottom[curved & costs.is_smooth] = -np.inf, np.inf
        return Answer(x, paid, slope, rooms, (rise, jumps[0], top), (fall, jumps[1], bottom))

    def _search(self, paid: Array, x: Array, searching: Mask) -> Array:
        """Solve each f'(x) = paid by Newton's method, kept inside a bracket."""
        costs, low, high = self.agents.costs, self.agents.lower, self.agents.upper
        last = np.full(len(x), np.inf)
        for _ in range(200):
            slope = costs.slope(x)
            excess = slope - paid
            searching = searching & ~(abs(excess) <= 1e-15 * abs(paid))
            low, high = np.where(excess < 0, x, low), np.where(excess > 0, x, high)
            reach = 4 * np.maximum(abs(x), 1)
            floor, ceiling = np.maximum(low, x - reach), np.minimum(high, x + reach)
            trial = x - excess / costs.curvature(x)
            searching &= (trial != x) | np.isinf(costs.curvature(x))
            useful = (trial > floor) & (trial < ceiling) & (abs(trial - x) < 0.7 * last)
            trial = np.where(useful, trial, (floor + ceiling) / 2)
            last = abs(trial - x)
            searching &= last > 2e-16 * abs(x)
            if not searching.any():
                break
            x = np.where(searching, trial, x)
        return x


def only(mask: Mask) -> Array:
    """-inf in `mask` and +inf outside: a maximum with it is several times faster than `where`."""
    return (0.5 - mask) * np.inf
