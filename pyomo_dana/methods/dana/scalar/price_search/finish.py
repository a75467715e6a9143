"""The exact finish for one balance: Newton steps on the price with the barrier removed.

Curved units respond to the price, linear units sit at a limit, and linear units whose cost equals
the price share the mismatch. Near the optimum one step is exact. Farther away the steps may fail,
and the interior-point (barrier) method takes over.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_dana.comm.groupwise import Each, each, greater, lesser, some, where
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar.price_search.overview import Overview
from pyomo_dana.methods.dana.scalar.price_search.plan import Plan, plan_step
from pyomo_dana.methods.dana.scalar.price_search.response import Answer, Response
from pyomo_dana.methods.dana.scalar.price_search.search import Search
from pyomo_dana.methods.dana.scalar.price_search.survey import Survey
from pyomo_dana.methods.dana.scalar.progress import Progress
from pyomo_dana.methods.dana.scalar.shares import Shares
from pyomo_dana.problem.agents import Agents

# A sweep aims at this many times the reduction that it needs, since falling short costs a flood.
SWEEP_MARGIN = 3
# One refinement gains at most nine digits, because the plan may have changed by then.
MOST_REFINEMENT = 1e9
# A step makes progress if it leaves at most this fraction of the least mismatch so far. The exact
# value matters little.
PROGRESS = 0.5
# A step that only confirms another counts as this fraction of a step without progress. The exact
# value matters little.
CONFIRMATION = 0.3


class Finish:
    """Runs the price search, and records its iterates in `progress`."""

    def __init__(self, agents: Agents, mixer: Mixer, progress: Progress, tol: float) -> None:
        self.agents, self.mixer, self.progress, self.tol = agents, mixer, progress, tol
        self.response = Response(agents)
        self.overview: Overview | None = None  # set once a flood has carried it

    def attempt(
        self, groups: Each, search: Search, shares: Shares | None, reduction: Each, patience: int
    ) -> Iterator[Iterate]:
        """Step until each of `groups` is done, or has made `patience` steps without progress.

        Each step computes the best responses to the price, sums them with a sweep of `reduction`,
        and plans the next price. A final step that rounding may have spoilt is repeated from fresh
        shares.
        """
        agents, x, groups = self.agents, self.progress.x, each(groups)
        setbacks, least_missing, first = 0.0, np.inf, each(reduction)
        while some(groups):
            answer = self.response.to(search.price, search.window, x, self.overview)
            shares = self._shares(shares, x, answer.x)
            survey, groups = self._survey(groups, search.price, answer, shares, reduction)
            if not some(groups):
                return
            plan = self._plan(survey, groups, search.price)
            if (swept := survey.swept_shares()) is not None:
                shares = shares.swept(swept)
            reduction = greater(first, self._next_reduction(survey))
            x, again = self._take(groups, search.price, answer, plan)
            if some(again):
                shares = Shares.fresh(agents, x).where(self.mixer.network.spread(again), shares)
            yield self.progress.iterate("finish")

            if some(going := groups & ~plan.final):
                assert self.overview is not None
                going = search.step(going, survey, plan, self.overview)
            gained = abs(plan.missing) < PROGRESS * least_missing
            setbacks = setbacks + where(again, CONFIRMATION, where(gained, 0.0, 1.0))
            least_missing = lesser(least_missing, abs(plan.missing))
            groups = (going | again) & (setbacks < patience)
            search.price = where(again, plan.price, search.price)

    def _next_reduction(self, survey: Survey) -> Each:
        """Return the reduction that this survey needed, without the margin that `_survey` adds.

        Starting from it saves refinements. It is capped at the number of nodes, since only a last
        step needs more.
        """
        return lesser(survey.reduction / SWEEP_MARGIN, each(self.mixer.population))

    def _shares(self, shares: Shares | None, before: Array, x: Array) -> Shares:
        """Return the shares at `x`. Swept shares are reused, since they are nearly equal."""
        if shares is None or self.mixer.exact:
            return Shares.fresh(self.agents, x)
        return shares.less(self.agents.supply(x - before))

    def _survey(
        self, groups: Each, price: Each, answer: Answer, shares: Shares, reduction: Each
    ) -> tuple[Survey, Each]:
        """Return a survey at `price`, and the groups that continue.

        The first survey of a warm start also carries the overview, and drops the groups in which a
        response to the price is infinite.
        """
        extra = () if self.overview else self.response.overview()
        reduction = SWEEP_MARGIN * each(reduction)
        survey = Survey(self.agents, self.mixer, groups, answer, shares, reduction, extra)
        if self.overview is None:
            self.overview = Overview(*survey.extra)
            groups = groups & self.overview.admits(price)
        return survey, groups

    def _plan(self, survey: Survey, groups: Each, price: Each) -> Plan:
        """Refine each group's sums until their errors are small enough for its plan."""
        assert self.overview is not None
        while True:
            plan = plan_step(survey, price, self.overview, self.mixer, self.tol)
            factor = lesser(SWEEP_MARGIN * plan.error_ratio, MOST_REFINEMENT)
            if not survey.refine(where(groups & (plan.error_ratio > 1), factor, 1.0), plan.final):
                return plan

    def _take(self, groups: Each, price: Each, answer: Answer, plan: Plan) -> tuple[Array, Each]:
        """Take the final steps. Return the outputs, and the groups that must confirm theirs."""
        progress = self.progress
        progress.move(groups, answer.x, price)
        final = groups & plan.final & (plan.error_ratio <= 1)
        again = final & plan.unconfirmed
        if not some(final):
            return answer.x, again
        balanced = self._balanced(answer, plan)
        progress.move(final & ~again, balanced, plan.price)
        progress.done = progress.done | (final & ~again)
        return np.where(self.agents.part.spread(again), balanced, answer.x), again

    def _balanced(self, answer: Answer, plan: Plan) -> Array:
        """Return the outputs after a final step: x + Δλ·∂x/∂λ + fraction·room."""
        agents, spread = self.agents, self.agents.part.spread
        dx = 0.0 if answer.sensitivity is None else answer.sensitivity * spread(plan.dprice)
        if answer.room_up is not None:
            dx += spread(plan.fraction) * where(
                spread(plan.rising), answer.room_up, answer.room_down
            )
        return np.minimum(np.maximum(answer.x + dx, agents.lower), agents.upper)
