"""Each variable's best response to a price, with no barrier. All of it is local."""

import numpy as np

from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask

_FAR = 1e30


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
        self.enter, self.leave = (
            costs.slope(np.clip(end, -_FAR, _FAR)) / self.gain for end in (self.least, self.most)
        )
        moves = lower < upper
        self.flat: Mask = moves & (self.leave - self.enter <= 1e-14 * abs(self.enter))
        self.flat &= np.isfinite(self.enter)
        self.curved: Mask = moves & ~self.flat
        self.any_flat = bool(self.flat.any())
        self.tie = np.where(self.flat, self.enter, np.nan)

        bottomless, topless = np.isinf(self.least), np.isinf(self.most)
        floor = np.where(bottomless, self.enter, -np.inf)
        ceiling = np.where(topless, self.leave, np.inf)
        self.enter[bottomless | np.isnan(self.enter)] = -np.inf
        self.leave[topless | np.isnan(self.leave)] = np.inf
        first, last = np.where(moves, self.enter, np.inf), np.where(moves, self.leave, -np.inf)
        self.enter[~moves] = self.leave[~moves] = -np.inf
        if a is not None:
            floor[a == 0] = ceiling[a == 0] = 0
        # Each node's part in `sensible`, in a form whose maxima can be flooded.
        self.extremes = [agents.node_max(v) for v in (floor, -ceiling, -first, last)]

    @staticmethod
    def sensible(price: Array, extremes: list[Array]) -> Array:
        """The nearest price at which some unit reacts, and none goes to infinity."""
        floor, ceiling, first, last = extremes
        price = np.where(-first <= last, np.clip(price, -first, last), 0.0)
        return np.clip(price, floor, -ceiling)

    def to(self, price: Array, x: Array) -> tuple[Array, Mask, Mask]:
        """Return the responses, and who is below `enter` and above `leave`. Ties keep `x`."""
        agents, costs = self.agents, self.agents.costs
        below, above = price < self.enter, price > self.leave
        paid = price * self.gain
        best = (paid - costs.c1) / (2 * costs.c2)
        if costs.smooth:
            searching = costs.is_smooth & self.curved & ~below & ~above
            best = np.where(costs.is_smooth, self._search(paid, x, searching), best)
        if self.any_flat or costs.smooth:
            best = np.where(self.flat, x, best)
            best = np.where(below, self.least, np.where(above, self.most, best))
        return np.fmin(np.fmax(best, agents.lower), agents.upper), below, above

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
