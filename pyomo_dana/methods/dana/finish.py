"""The exact finish for one balance: Newton steps on the price with the barrier removed.

Curved units respond to the price, linear ones sit at a limit, and those tied with the price
share what is missing. Near the optimum one step is exact. Farther away the steps may fail, and
the barrier takes over again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.response import Response
from pyomo_dana.methods.dana.scalar import Shares
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask
from pyomo_dana.problem.certificate import FLOW_SHARE


@dataclass(frozen=True, eq=False)
class _Plan:
    """What each group does next."""

    rising: Mask  # whether supply falls short
    fraction: Array  # of their room, that tied units take
    dprice: Array
    missing: Array  # what the tied units leave of the mismatch
    final: Mask  # whether the step passes no kink, and so is exact
    shortfall: Array  # the sums' error over the error that this plan can bear
    doubtful: Mask  # whether a final step needs another, from fresh shares, to confirm it


class Finish:
    def __init__(self, agents: Agents, mixer: Mixer, tol: float) -> None:
        self.agents, self.mixer, self.tol = agents, mixer, tol
        self.response = Response(agents)
        groups = len(mixer.population)
        self.done = np.zeros(groups, dtype=bool)
        self.x, self.price = np.zeros(len(agents.lower)), np.zeros(groups)
        # Prices that were seen to be too low and too high.
        self._low, self._high = np.full(groups, -np.inf), np.full(groups, np.inf)

    def accept(self, at: Iterate, groups: Mask) -> None:
        groups = groups & ~self.done
        self.x = np.where(self.agents.part.spread(groups), at.x, self.x)
        self.price = np.where(groups, at.prices, self.price)
        self.done = self.done | groups

    def merged(self, x: Array, price: Array, phase: str) -> Iterate:
        """An iterate in which the groups that are done have their results."""
        if self.done.any():
            x = np.where(self.agents.part.spread(self.done), self.x, x)
            price = np.where(self.done, self.price, price)
        return Iterate(x, price, phase=phase)

    def attempt(
        self, x: Array, price: Array, shares: Shares | None, patience: int
    ) -> Iterator[Iterate]:
        """Step until each group is done, or has made `patience` steps without progress."""
        agents, response, spread = self.agents, self.response, self.agents.part.spread
        trying, strikes = ~self.done, np.zeros(len(price))
        best = np.full(len(price), np.inf)
        reduction = 1000 * self.mixer.reduction  # the first step is often the last
        while trying.any():
            before = x
            x, below, above = response.to(spread(price), x)
            if shares is None or self.mixer.exact:
                shares = Shares.fresh(agents, x)
            else:
                moved = agents.supply(x - before)
                shares = Shares(shares.values - moved, np.maximum(shares.largest, abs(moved)))
            free = ~(below | above)
            curvature = agents.costs.curvature(x)
            softness = np.where(free & response.curved & (curvature > 0), 1 / curvature, 0.0)
            rooms = self._rooms(x, free)
            sums = self._survey(x, shares, softness, rooms, (below, above), reduction)
            plan = self._plan(sums, price)
            while (worst := plan.shortfall[trying].max()) > 1 and sums.refine(min(3 * worst, 1e9)):
                plan = self._plan(sums, price)

            final = trying & plan.final & (plan.shortfall <= 1)
            if final.any():
                room = np.where(spread(plan.rising), *rooms)
                dx = spread(plan.fraction) * room + agents.weighted(softness) * spread(plan.dprice)
                last = np.clip(x + dx, agents.lower, agents.upper)
                settled = self._settled(sums, price + plan.dprice)
                self.accept(Iterate(last, settled), final & ~plan.doubtful)
            yield self.merged(x, price, "finish")

            following = self._next_price(sums, plan, price, trying & ~plan.final)
            missing, again = abs(plan.missing), final & plan.doubtful
            strikes += np.where(again, 0.3, ~(missing < best / 2))
            best = np.minimum(best, missing)
            trying = trying & ~plan.final & (following > self._low) & (following < self._high)
            trying = (trying | again) & (strikes < patience)
            price = np.where(trying, following, price)
            if again.any():
                x, price = np.where(spread(again), last, x), np.where(again, settled, price)
                shares = None
            elif sums.sweep is not None:
                largest = np.maximum(shares.largest, abs(shares.values))
                shares = Shares(sums.sweep.values[:, 0], largest)
                reduction = 3 * self.mixer.reduction

    def _rooms(self, x: Array, free: Mask) -> tuple[Array, Array]:
        """The moves that take each tied unit to its most and to its least supply."""
        response = self.response
        if not response.any_flat:
            return (np.zeros(len(x)),) * 2
        tied = free & response.flat
        up, down = (np.clip(end - x, -1e50, 1e50) * tied for end in (response.most, response.least))
        return up, down

    def _survey(
        self,
        x: Array,
        shares: Shares,
        softness: Array,
        rooms: tuple[Array, Array],
        outside: tuple[Mask, Mask],
        reduction: float,
    ) -> Sums:
        agents, response = self.agents, self.response
        below, above = outside
        columns = [
            shares.values,
            agents.supply(agents.weighted(softness)),
            *map(agents.supply, rooms),
        ]
        columns.append(agents.node_sum(abs(agents.costs.value(x))))
        enter = np.where(below, response.enter, np.inf)
        leave = np.where(above, response.leave, -np.inf)
        soft = softness > 0
        kinks = [np.where(soft, response.leave, np.inf), np.where(soft, response.enter, -np.inf)]
        if agents.costs.smooth:  # a smooth cost bends at every price
            bends = soft & agents.costs.is_smooth
            kinks = [np.where(bends, -np.inf, kinks[0]), np.where(bends, np.inf, kinks[1])]
        least = [enter, np.where(response.flat, enter, np.inf), kinks[0]]
        most = [leave, np.where(response.flat, leave, -np.inf), kinks[1], abs(agents.weighted(x))]
        return Sums(
            self.mixer,
            columns,
            reduction,
            [*map(agents.node_min, least), agents.shares],
            [*map(agents.node_max, most), agents.shares, shares.largest],
        )

    def _plan(self, sums: Sums, price: Array) -> _Plan:
        mismatch, softness, up, down, money = sums.value
        error, softness_error, up_error, down_error, money_error = sums.error
        enter, _, top, least_share = sums.least
        leave, _, bottom, flow, most_share, largest = sums.most
        demand = self.mixer.population * np.maximum(np.maximum(least_share, -most_share), 0)
        money = np.maximum(money - money_error, money / 10)
        # The certificate's tests of the balance, and of the gap that the mismatch makes.
        allowed = self.tol * np.fmin(np.maximum(demand, FLOW_SHARE * flow), money / abs(price))
        allowed = np.maximum(allowed, 4e-16 * np.maximum(demand, flow))
        # A long step changes that scale, and sweeps round off a little of what they carry.
        setup = self.mixer.network.setup
        rounding = 2e-14 * (setup.population + setup.high / setup.low) * (not self.mixer.exact)
        doubt = np.maximum(rounding * largest, np.maximum(rounding, 2 * self.tol) * abs(mismatch))
        doubtful = doubt > allowed

        rising = mismatch > 0
        room = np.where(rising, up, -down)
        fraction = np.where(room > 0, np.minimum(abs(mismatch) / room, 1), 0.0)
        missing = np.where(room >= abs(mismatch), 0, mismatch - np.copysign(room, mismatch))
        dprice = np.where(softness > 0, missing / softness, 0.0)
        reached = price + dprice
        inside = (reached <= np.minimum(enter, top)) & (reached >= np.maximum(leave, bottom))
        exact = (missing == 0) | (inside & (softness > 0))
        final = exact | (abs(missing) <= allowed / 2)
        dprice = np.where(final & ~exact, 0.0, dprice)

        error = error + np.where(room > 0, fraction, 1) * np.where(rising, up_error, down_error)
        error += np.where(softness > 0, abs(dprice) * softness_error, 0)
        bearable = np.where(doubtful, 0.01 * np.maximum(abs(mismatch), doubt), 0.0)
        bearable = np.where(final, np.maximum(bearable, allowed / 2), 0.2 * abs(missing))
        shortfall = np.where(error > 0, error / bearable, 0.0)
        # Until a sum stands clear of its error, the plan may be the wrong one.
        unclear = (error > abs(mismatch)) | (softness_error > softness)
        shortfall = np.where(unclear & (shortfall > 1), np.minimum(shortfall, 30), shortfall)
        return _Plan(rising, fraction, dprice, missing, final, shortfall, doubtful)

    def _next_price(self, sums: Sums, plan: _Plan, price: Array, going: Mask) -> Array:
        """Newton's price, stopped at the first linear unit; with no slope, the nearest unit's."""
        self._low = np.where(going & plan.rising, np.maximum(price, self._low), self._low)
        self._high = np.where(going & ~plan.rising, np.minimum(price, self._high), self._high)
        nearest = np.where(plan.rising, sums.least[0], sums.most[0])
        newton = np.clip(price + plan.dprice, sums.most[1], sums.least[1])
        return np.where(sums.value[1] > 0, newton, nearest)

    @staticmethod
    def _settled(sums: Sums, price: Array) -> Array:
        """With every unit at its maximum any high price is valid: take the last unit's."""
        enter, leave = sums.least[0], sums.most[0]
        idle = ~sums.value[1:4].any(axis=0) & np.isinf(enter - leave)
        end = np.where(np.isfinite(enter), enter, np.where(np.isfinite(leave), leave, 0.0))
        return np.where(idle, end, price)
