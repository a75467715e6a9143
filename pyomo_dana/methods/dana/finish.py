"""The exact finish for one balance: Newton steps on the price with the barrier removed.

Curved units respond to the price, linear ones sit at a limit, and those tied with the price
share what is missing. Near the optimum one step is exact. Farther away the steps may fail, and
the barrier takes over.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.progress import Progress
from pyomo_dana.methods.dana.response import Answer, PriceRange, Response
from pyomo_dana.methods.dana.search import Search
from pyomo_dana.methods.dana.shares import Shares
from pyomo_dana.methods.dana.survey import Plan, Survey
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask

# A sweep goes this many times farther than its error asks, since falling short costs a flood.
SWEEP_MARGIN = 3
# One refinement gains at most nine digits; after them the plan may be another one.
MOST_REFINEMENT = 1e9
# A step makes progress if it leaves at most this share of the least mismatch so far.
PROGRESS = 0.5
# A step that only confirms another counts as this much of a step without progress.
CONFIRMATION = 0.3


class Finish:
    def __init__(self, agents: Agents, mixer: Mixer, progress: Progress, tol: float) -> None:
        self.agents, self.mixer, self.progress, self.tol = agents, mixer, progress, tol
        self.response = Response(agents)
        self.range: PriceRange | None = None  # of each group, once a flood has carried it

    def attempt(
        self,
        groups: Mask,
        search: Search,
        shares: Shares | None,
        reduction: Array | float,
        patience: int,
    ) -> Iterator[Iterate]:
        """Step until each of `groups` is done, or has made `patience` steps without progress.

        Each step answers the price, surveys the answers with a sweep of `reduction`, and plans.
        A final step that rounding may have spoilt is taken `again`, from fresh shares.
        """
        agents, progress, x = self.agents, self.progress, self.progress.x
        spread = agents.part.spread
        setbacks, least_missing = np.zeros(len(groups)), np.full(len(groups), np.inf)
        while groups.any():
            price = search.price
            answer = self.response.to(spread(price), spread(search.window), x)
            if shares is None or self.mixer.exact:
                shares = Shares.fresh(agents, answer.x)
            else:
                shares = shares.less(agents.supply(answer.x - x))
            extra = () if self.range else self.response.range
            survey = Survey(
                agents, self.mixer, groups, answer, shares, SWEEP_MARGIN * reduction, extra
            )
            if self.range is None:
                self.range = PriceRange(*survey.extra)
                if not (groups := groups & self.range.admits(price)).any():
                    return
            plan = self._plan(survey, groups, price)
            progress.move(groups, x := answer.x, price)
            if (swept := survey.swept_shares()) is not None:
                shares = shares.swept(swept)

            final = groups & plan.final & (plan.error_ratio <= 1)
            again = final & plan.unconfirmed
            if final.any():
                balanced = self._balanced(answer, plan)
                progress.move(final & ~again, balanced, plan.price)
                progress.done = progress.done | (final & ~again)
            if again.any():
                x = np.where(spread(again), balanced, x)
                shares = Shares.fresh(agents, x).where(self.mixer.network.spread(again), shares)
            yield progress.iterate("finish")

            if (going := groups & ~plan.final).any():
                going = search.step(going, survey, plan, self.range)
            setbacks += np.where(
                again, CONFIRMATION, ~(abs(plan.missing) < PROGRESS * least_missing)
            )
            least_missing = np.minimum(least_missing, abs(plan.missing))
            groups = (going | again) & (setbacks < patience)
            search.price = np.where(again, plan.price, search.price)

    def _plan(self, survey: Survey, groups: Mask, price: Array) -> Plan:
        """Refine each group's sums until its plan can bear their errors."""
        while True:
            plan = survey.plan(price, self.tol)
            factor = np.minimum(SWEEP_MARGIN * plan.error_ratio, MOST_REFINEMENT)
            if not survey.sums.refine(np.where(groups & (plan.error_ratio > 1), factor, 1.0)):
                return plan

    def _balanced(self, answer: Answer, plan: Plan) -> Array:
        """The outputs after a final step: x + Δλ·∂x/∂λ + fraction·room."""
        agents, spread = self.agents, self.agents.part.spread
        dx = answer.sensitivity * spread(plan.dprice)
        if self.response.any_flat:
            room = np.where(spread(plan.rising), answer.room_up, answer.room_down)
            dx += spread(plan.fraction) * room
        return np.minimum(np.maximum(answer.x + dx, agents.lower), agents.upper)
