"""The interior-point loop for one balance: when to step, to try the exact finish, and to stop."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Direction
from pyomo_dana.methods.dana.scalar.newton import ScalarNewton, SweptNewton
from pyomo_dana.methods.dana.scalar.price_search.finish import Finish
from pyomo_dana.methods.dana.scalar.price_search.search import Search
from pyomo_dana.methods.dana.scalar.start import centred_start, outgrown, reach
from pyomo_dana.methods.dana.stopping import audit

# The finish is tried each time that μ has fallen to this fraction, which takes two good steps. With
# exact sums a failed attempt costs no sweep, so the first attempt can come after one step.
TRY_AFTER, EXACT_TRY_AFTER = 0.03, 0.1
# Once μ has fallen by this further factor, the finish is tried even if the flat variables' prices
# still differ. The exact value matters little.
OVERDUE = 1e-6
# Until μ is next summed, it is estimated as (1 - α)·μ after a step of length α, but as at least
# this fraction of μ. The exact value matters little.
LEAST_MU_LEFT = 0.1
# Below this fraction of its start, μ has fallen by machine precision squared, and no step helps.
EXHAUSTED = 1e-30
# A variable approaches a limit if the step would remove this fraction of its slack. The fraction
# tends to 1 for a limit that binds at the optimum, and to 0 for one that does not.
NEARING = 0.5
# The number of finish steps without progress after which the barrier resumes. The exact value
# matters little.
PATIENCE = 2


class StepMaxima(NamedTuple):
    """The values sent in the flood for the step length. Each field is a maximum over agents."""

    highest: Array  # the highest price of a flat variable that approaches no limit
    minus_lowest: Array  # minus the lowest such price
    power: Array  # the largest power of a variable that has no limit nearby


class Descent:
    """One run of the barrier from a centred start, on the scale of each group's `power`.

    A group that is due for the finish is idle until all groups are, so that they share its rounds.
    """

    def __init__(self, finish: Finish, power: Array) -> None:
        self.finish, self.progress, self._first_power = finish, finish.progress, power
        self.power = power  # grows in the groups that have to start again
        agents, mixer = finish.agents, finish.mixer
        start = centred_start(agents, mixer.network, finish.response.coefficient, power)
        kind = ScalarNewton if mixer.exact else SweptNewton
        self.newton = kind(agents, mixer, start.barrier, start.price)
        self._first_mu = start.mu
        self._summed_mu = start.mu  # μ before the last step
        self._mu = start.mu  # an estimate of μ after the last step
        self._try_at = (EXACT_TRY_AFTER if mixer.exact else TRY_AFTER) * start.mu
        self._tied_price = np.full(len(power), np.nan)  # the undecided flat variables' common price
        self._exhausted = np.zeros(len(power), dtype=bool)

    @property
    def outgrown(self) -> Mask:
        return self.power > self._first_power

    def run(self, groups: Mask) -> Iterator[Iterate]:
        """Iterate until each of `groups` is done, or has outgrown its scale."""
        self._show(groups)
        yield self.progress.iterate("start")
        while groups.any():
            due = np.zeros_like(groups)
            while (stepping := groups & ~due & ~self.outgrown).any():
                due |= self._step(stepping)
                yield self.progress.iterate("barrier")
            if due.any():
                yield from self._try_finish(due)
                yield from self._try_stopping(due & ~self.progress.done & ~self.outgrown)
            groups = groups & ~self.progress.done & ~self.outgrown

    def _step(self, groups: Mask) -> Mask:
        """Take one barrier step, and return the groups that are now due for the finish.

        A group is due once μ has fallen to `_try_at` and the flat variables that approach no limit
        share one price. It is also due once μ has fallen much farther, or when steps no longer
        help.
        """
        newton = self.newton
        newton.active = groups
        direction = newton.direction()
        length, maxima = newton.step(direction, self._own_maxima(direction))
        extremes = StepMaxima(*maxima)
        self._show(groups)

        mu = direction.mu * np.maximum(1 - length, LEAST_MU_LEFT)
        tied = np.where(extremes.highest == -extremes.minus_lowest, extremes.highest, np.nan)
        self._mu = np.where(groups, mu, self._mu)
        self._summed_mu = np.where(groups, direction.mu, self._summed_mu)
        self._tied_price = np.where(groups, tied, self._tied_price)
        self._exhausted |= groups & ~((mu > EXHAUSTED * self._first_mu) & (length > 0))
        self.power = np.where(
            groups, outgrown(self.power, extremes.power, newton.network), self.power
        )
        ready = (mu <= self._try_at) & (extremes.highest <= -extremes.minus_lowest)
        return groups & (ready | self._exhausted | (mu < OVERDUE * self._try_at))

    def _own_maxima(self, direction: Direction) -> StepMaxima:
        agents, response = self.finish.agents, self.finish.response
        undecided = response.flat & (np.minimum(*direction.slack) > -NEARING)
        return StepMaxima(
            agents.node_max(np.where(undecided, response.flat_price, -np.inf)),
            agents.node_max(np.where(undecided, -response.flat_price, -np.inf)),
            reach(self.newton.barrier, response.coefficient),
        )

    def _try_finish(self, groups: Mask) -> Iterator[Iterate]:
        """Try the finish from the tied variables' price, if any, or else from the barrier's."""
        newton = self.newton
        price = np.where(np.isnan(self._tied_price), newton.price, self._tied_price)
        assert self.finish.overview is not None
        search = Search(self.finish.overview.nearest(price), np.zeros_like(price))
        yield from self.finish.attempt(groups, search, newton.shares, newton.reduction, PATIENCE)
        self._try_at = np.where(groups, TRY_AFTER * self._summed_mu, self._try_at)

    def _try_stopping(self, groups: Mask) -> Iterator[Iterate]:
        """Test the barrier's point once μ is small, as a cost may be too flat for the finish."""
        finish, progress = self.finish, self.progress
        late = groups & (self._exhausted | (self._mu < finish.tol * self._first_mu))
        if not late.any():
            return
        self._show(late)
        at = progress.iterate("barrier")
        passes = audit(finish.agents, finish.mixer, late, finish.tol, at) <= 1
        progress.done = progress.done | (late & (passes | self._exhausted))
        yield at
        if (failed := late & ~progress.done).any():
            self.newton.refresh(failed, finish.tol)

    def _show(self, groups: Mask) -> None:
        """Make the barrier's point the latest iterate of `groups`."""
        self.progress.move(groups, self.newton.barrier.x, self.newton.price)
