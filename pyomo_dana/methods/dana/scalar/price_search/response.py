"""Each variable's best response to a price, with no barrier. It needs no messages."""

from typing import Any, NamedTuple

import numpy as np

from pyomo_dana.comm.groupwise import Each, some
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.roots import where_slope_is
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.tolerances import NEAR_INFINITY, ROUNDING

# Replaces a tied unit's infinite headroom, since a sweep cannot average inf. No mismatch is as
# large.
UNLIMITED_ROOM = 1e50


class Kinks(NamedTuple):
    """The nearest breakpoints of supply on one side of a price; +inf above or -inf below if none.

    A smooth cost's supply is nonlinear everywhere. Its `stop` is the opposite infinity, so no step
    counts as exact.
    """

    start: Any  # a variable leaves a limit
    jump: Any  # a flat variable leaves a limit, and jumps to its other limit
    stop: Any  # a curved variable reaches a limit


class Answer(NamedTuple):
    """The best responses to one price. A field is None if no group has a variable that needs it."""

    x: Array
    paid: Each  # a·λ
    sensitivity: Array | None  # ∂x/∂λ = a/f'' for a curved variable within its limits, else 0
    rise: Array | None  # the rise of supply over the window; 0 for a tied variable or a smooth cost
    room_up: Array | None  # the move that takes a tied variable to its greatest supply, else 0
    room_down: Array | None  # the move that takes a tied variable to its least supply, else 0
    above: Kinks
    below: Kinks


class Response:
    """The supply curve of each variable.

    A variable is marginal between the prices `enter` and `leave`. It supplies least below `enter`,
    and most above `leave`. It is flat if the two prices are equal, as for a linear cost, and curved
    otherwise. A flat variable is tied when the price equals its marginal cost, so that any output
    is optimal for it.
    """

    def __init__(self, agents: Agents) -> None:
        self.agents = agents
        costs, lower, upper, a = agents.costs, agents.lower, agents.upper, agents.coefficient
        # A variable in no balance is alone in its group, and responds to the price 0.
        self.coefficient: Array | float = 1.0 if a is None else np.where(a == 0, 1.0, a)
        self._least, self._most = lower, upper  # the x of least and of greatest supply
        if a is not None:
            self._least, self._most = np.where(a < 0, upper, lower), np.where(a < 0, lower, upper)
        enter, leave = (
            costs.slope(np.minimum(np.maximum(end, -NEAR_INFINITY), NEAR_INFINITY))
            / self.coefficient
            for end in (self._least, self._most)
        )
        fixed = lower == upper
        self.flat: Mask = (leave - enter <= ROUNDING * abs(enter)) & np.isfinite(enter) & ~fixed
        self.flat_price, self._curved = enter.copy(), ~(self.flat | fixed)
        self._inf_if_flat = excluding(self.flat)
        # Whether a·λ - c1 has exactly the sign of λ - enter, for every flat variable.
        self._is_plain = a is None and not costs.smooth and not (costs.c2 * self.flat).any()
        self._hessian = abs(2 * costs.c2) * self._curved
        self._supply_slope = self.coefficient**2 / self._hessian
        self._sensitivity = self.coefficient / np.maximum(self._hessian, excluding(~self._curved))
        self._width = np.minimum((upper - lower) * np.abs(self.coefficient), UNLIMITED_ROOM)
        if costs.smooth:
            self._width[costs.is_smooth & ~self.flat] = 0
        self._open_ends = self._opened(enter, leave, fixed)
        self._enter, self._leave = enter, leave

    def overview(self) -> Overview:
        """Return each node's own `Overview`, to be reduced by a flood."""
        agents, (floor, minus_ceiling, minus_first) = self.agents, self._open_ends
        prices = map(agents.node_max, (floor, minus_ceiling, minus_first, self._leave))
        kinds = self.flat, self._curved, agents.costs.is_smooth
        flags = (agents.node_max(kind.astype(float)) for kind in kinds)
        return Overview._make([*prices, agents.demand, -agents.demand, *flags])

    def _opened(self, enter: Array, leave: Array, fixed: Mask) -> tuple[Array, Array, Array]:
        """Move `enter` and `leave` to ∓inf where a limit is missing.

        Return each variable's `floor`, `minus_ceiling` and `minus_first`, as in `Overview`. For a
        fixed variable, `enter` and `leave` are both -inf.
        """
        a = self.agents.coefficient
        unbounded_below, unbounded_above = np.isinf(self._least), np.isinf(self._most)
        floor = np.where(unbounded_below, enter, -np.inf)
        minus_ceiling = np.where(unbounded_above, -leave, -np.inf)
        if a is not None:
            floor[a == 0] = minus_ceiling[a == 0] = 0
        enter[unbounded_below | np.isnan(enter)] = -np.inf
        leave[unbounded_above | np.isnan(leave)] = np.inf
        minus_first = -enter
        minus_first[fixed] = enter[fixed] = leave[fixed] = -np.inf
        return floor, minus_ceiling, minus_first

    def to(self, price: Each, window: Each, x: Array, known: Overview | None) -> Answer:
        """Minimise f(x) - a·price·x within the limits. Tied variables keep their `x`.

        `price` and `window` have one value per group. Until the overview is `known`, every kind of
        cost is assumed to occur.
        """
        any_flat = known is None or some(known.flat > 0)
        any_curved = known is None or some(known.curved > 0)
        any_window, spread = some(window > 0), self.agents.part.spread
        price, window = spread(price), spread(window)
        entered, left = price >= self._enter, price > self._leave
        inside, paid = entered & ~left, price * self.coefficient
        curved, tied = inside & self._curved, (inside & self.flat).nonzero()[0]
        x = self._outputs(price, x, entered, left, tied)
        up, down = self._rooms(x, tied) if any_flat else (None, None)
        return Answer(
            x,
            paid,
            self._sensitivities(x, curved) if any_curved else None,
            self._rise(price, window, tied) if any_window else None,
            up,
            down,
            *self._kinks(entered, left, curved if any_curved else None, any_flat),
        )

    def _outputs(self, price: Each, x: Array, entered: Mask, left: Mask, tied: Any) -> Array:
        """Solve f'(x) = a·price within the limits. A flat variable divides by 0 and is clipped."""
        agents, costs = self.agents, self.agents.costs
        paid = price * self.coefficient
        best = (paid - costs.c1) / self._hessian
        if costs.smooth:
            searching = costs.is_smooth & entered & ~left & ~self.flat
            best = np.where(costs.is_smooth, where_slope_is(paid, agents, x, searching), best)
        if not self._is_plain:
            best = np.where(left, self._most, np.where(entered, best, self._least))
        best[tied] = x[tied]
        return np.fmin(np.fmax(best, agents.lower, out=best), agents.upper, out=best)

    def _sensitivities(self, x: Array, curved: Mask) -> Array:
        if not self.agents.costs.smooth:
            return self._sensitivity * curved
        curvature = self.agents.costs.curvature(x)
        return np.where(curved & (curvature > 0), self.coefficient / curvature, 0.0)

    def _rise(self, price: Each, window: Each, tied: Any) -> Array:
        """Return a²/f'' times the window's overlap with [enter, leave]; the full range if flat."""
        rise = np.minimum(price + window, self._leave)
        rise -= np.maximum(price - window, self._enter)
        rise *= self._supply_slope  # 0·inf for a flat variable in the window: fmin ignores the NaN
        np.maximum(np.fmin(rise, self._width, out=rise), 0, out=rise)
        rise[tied] = 0
        return rise * (window > 0) if np.ndim(window) else rise

    def _rooms(self, x: Array, tied: Any) -> tuple[Array, Array]:
        up, down = np.zeros((2, len(x)))
        if len(tied):
            up[tied] = (self._most[tied] - x[tied]).clip(-UNLIMITED_ROOM, UNLIMITED_ROOM)
            down[tied] = (self._least[tied] - x[tied]).clip(-UNLIMITED_ROOM, UNLIMITED_ROOM)
        return up, down

    def _kinks(
        self, entered: Mask, left: Mask, curved: Mask | None, any_flat: bool
    ) -> tuple[Kinks, Kinks]:
        """Return each variable's kinks above the price, and below it."""
        start_above = np.maximum(self._enter, excluding(entered))
        start_below = np.minimum(self._leave, excluding(left))
        if curved is None:  # every start is a jump
            return Kinks(None, start_above, None), Kinks(None, start_below, None)
        costs, if_curved = self.agents.costs, excluding(curved)
        stop_above = np.maximum(self._leave, -if_curved)
        stop_below = np.minimum(self._enter, if_curved, out=if_curved)
        if costs.smooth:  # a smooth cost's supply is nonlinear at every price
            bends = curved & costs.is_smooth
            stop_above[bends], stop_below[bends] = -np.inf, np.inf
        jump_above = np.maximum(start_above, -self._inf_if_flat) if any_flat else None
        jump_below = np.minimum(start_below, self._inf_if_flat) if any_flat else None
        return Kinks(start_above, jump_above, stop_above), Kinks(
            start_below, jump_below, stop_below
        )


def excluding(mask: Mask) -> Array:
    """Return +inf in `mask` and -inf elsewhere.

    A maximum with this array excludes the masked entries from a later minimum, and is much faster
    than `where`.
    """
    signs = mask.astype(float)
    signs -= 0.5
    signs *= np.inf
    return signs
