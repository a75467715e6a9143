"""The exact finish for one balance: Newton steps on the price with the barrier removed.

Curved units respond to the price, linear ones sit at a limit, and those tied with the price
share what is missing. Near the optimum one step is exact. Farther away the steps may fail, and
the barrier takes over again.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.response import Response
from pyomo_dana.methods.dana.scalar import Shares
from pyomo_dana.methods.dana.survey import Survey
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask


class Finish:
    def __init__(self, agents: Agents, mixer: Mixer, tol: float) -> None:
        self.agents, self.mixer, self.tol = agents, mixer, tol
        self.response = Response(agents)
        groups = len(mixer.population)
        self.done = np.zeros(groups, dtype=bool)
        self.x, self.price = np.zeros(len(agents.lower)), np.zeros(groups)
        self.extremes: list[Array] = []  # those of `response`, once a flood has carried them
        # Prices that were seen to be too low and too high. A step beyond them has failed.
        self._low, self._high = np.full(groups, -np.inf), np.full(groups, np.inf)

    def accept(self, at: Iterate, groups: Mask) -> None:
        groups = groups & ~self.done
        self.x = at.x if groups.all() else np.where(self.agents.part.spread(groups), at.x, self.x)
        self.price = np.where(groups, at.prices, self.price)
        self.done = self.done | groups

    def merged(self, x: Array, price: Array, phase: str) -> Iterate:
        """An iterate in which the groups that are done have their results."""
        if self.done.all():
            x, price = self.x, self.price
        elif self.done.any():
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
        while trying.any():
            answer = response.to(spread(price), x)
            if shares is None or self.mixer.exact:
                shares = Shares.fresh(agents, answer.x)
            else:
                moved = agents.supply(answer.x - x)
                shares = Shares(shares.values - moved, np.maximum(shares.largest, abs(moved)))
            riders = [] if self.extremes else response.extremes
            survey = Survey(agents, self.mixer, answer, shares, riders)
            if riders:
                self.extremes = survey.riders
                valid = (price >= self.extremes[0]) & (price <= -self.extremes[1])
                if not (trying := trying & valid).any():
                    return
            x, sums, plan = answer.x, survey.sums, survey.plan(price, self.tol)
            while (worst := plan.shortfall[trying].max()) > 1 and sums.refine(min(3 * worst, 1e9)):
                plan = survey.plan(price, self.tol)

            final = trying & plan.final & (plan.shortfall <= 1)
            again = final & plan.doubtful
            if final.any():
                dx = answer.slope * spread(plan.dprice)
                if response.any_flat:
                    dx += spread(plan.fraction) * np.where(spread(plan.rising), *answer.rooms)
                last = np.minimum(np.maximum(x + dx, agents.lower), agents.upper)
                self.accept(Iterate(last, plan.price), final & ~again)
            yield self.merged(x, price, "finish")

            going = trying & ~plan.final
            self._low = np.where(going & plan.rising, np.maximum(price, self._low), self._low)
            self._high = np.where(going & ~plan.rising, np.minimum(price, self._high), self._high)
            going &= (plan.price > self._low) & (plan.price < self._high)
            strikes += np.where(again, 0.3, ~(abs(plan.missing) < best / 2))
            best = np.minimum(best, abs(plan.missing))
            trying = (going | again) & (strikes < patience)
            price = np.where(trying, plan.price, price)
            if again.any():
                x, shares = np.where(spread(again), last, x), None
            elif sums.sweep is not None:
                largest = np.maximum(shares.largest, abs(shares.values))
                shares = Shares(sums.sweep.values[:, 0], largest)
