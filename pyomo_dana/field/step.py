"""One step of an agent: balance first, then optimise, and have a set-point at any moment."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyomo_dana.comm.base import NetworkFailure, OutOfTime
from pyomo_dana.engine.driver import drive
from pyomo_dana.field.designer import Designer
from pyomo_dana.field.files import log
from pyomo_dana.field.membership import Membership
from pyomo_dana.field.network import Changed, FieldNetwork
from pyomo_dana.field.survey import View, survey
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.stopping import MARGIN, audit
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.tolerances import ROUNDING

StepStatus = Literal["optimal", "feasible", "saturated", "held"]


@dataclass(frozen=True)
class Outcome:
    """The best set-point so far."""

    x: Array
    status: StepStatus = "held"
    price: float = math.nan
    shortfall: float = math.nan
    agents: int = 0
    end: float = 0.0  # 1 or -1 if the demand is exactly at the top or the bottom of the range


class Stepper:
    """Carries the set-point, the price and the view of the fleet from one step to the next."""

    def __init__(
        self, name: str, members: Membership, designer: Designer, options: Options
    ) -> None:
        self._name, self._members, self._designer, self._options = name, members, designer, options
        self._view: View | None = None
        self._x: Array | float = 0.0
        self._guess: Array | None = None  # where a primal method was cut short
        self._price = math.inf  # the last price; infinite if there is none

    def step(self, own: Agents, deadline: float) -> Outcome:
        """Take part in one step with this agent's ``own`` data, until the time ``deadline``."""
        best = Outcome(np.clip(self._x, own.lower, own.upper))
        try:
            with np.errstate(all="ignore"):
                self._members.open(deadline)
                network, (best, price) = self._balanced(own, self._start(own, best))
                if best.end:
                    best = self._at_the_end(own, network, best)
                elif best.status == "feasible":
                    best = self._optimised(own, network, best, price)
        except (OutOfTime, NetworkFailure, Changed) as error:
            log.debug("The step ended as %s: %r", best.status, error)
        finally:
            if best.status in ("held", "feasible"):
                self._members.give_up()
        self._x = best.x
        return best

    def _start(self, own: Agents, held: Outcome) -> Array:
        guess, self._guess = self._guess, None
        return held.x if guess is None else np.clip(guess, own.lower, own.upper)

    def _balanced(self, own: Agents, x: Array) -> tuple[FieldNetwork, tuple[Outcome, float]]:
        """Balance on the last view. Its first trip reaches every agent, so it finds any change."""
        members, view, heard = self._members, self._view, None
        if view and view.weights.keys() == members.linked.keys() and not self._designer.has_news:
            try:
                network = FieldNetwork(members, view)
                return network, self._share(own, x, network)
            except Changed as change:
                heard = change.heard
        self._view = None
        self._view = view = survey(members, self._name, self._designer, heard)
        network = FieldNetwork(members, view)
        return network, self._share(own, x, network)

    def _share(self, own: Agents, x: Array, network: FieldNetwork) -> tuple[Outcome, float]:
        """Share the mismatch in proportion to the units' headroom. Also agree on a first price."""
        terms = own.demand - x.sum(), (own.upper - x).sum(), (x - own.lower).sum(), abs(x).sum()
        columns = np.hstack([*terms, abs(own.demand)])[None]
        price, sums = network.agree(least=[np.array([self._price])], total=[columns])
        if not np.isfinite(sums).all():
            raise NetworkFailure("a sum is not finite")
        mismatch, up, down, output, demand = sums[0].tolist()
        limit, room = (own.upper, up) if mismatch > 0 else (own.lower, down)
        agents, excess = int(network.setup.population[0]), abs(mismatch) - room
        if excess > (noise := ROUNDING * agents * (output + demand + room)):
            shortfall = math.copysign(excess, mismatch)
            return Outcome(limit.copy(), "saturated", math.nan, shortfall, agents), math.inf
        for end, limits, left in ((1, own.upper, up - mismatch), (-1, own.lower, down + mismatch)):
            if left <= noise:
                return Outcome(limits.copy(), "feasible", math.nan, 0.0, agents, end), math.inf
        moved = x + (limit - x) * (abs(mismatch) / room if room > 0 else 0)
        x = np.clip(moved, own.lower, own.upper)
        return Outcome(x, "feasible", math.nan, 0.0, agents), float(price[0])

    def _optimised(
        self, own: Agents, network: FieldNetwork, best: Outcome, price: float
    ) -> Outcome:
        """Run the method from the balanced point, and keep its result if the agents certify it."""
        left = max(self._members.deadline - self._members.links.now(), 0)
        options = replace(self._options, time_limit=left)
        start = Iterate(best.x, np.array([price])) if math.isfinite(price) else None
        run = drive(own, network, options, start)
        # Even a search that was cut short gives the next step a better start.
        if run.last is not None and np.isfinite(run.last.prices).all():
            self._price = float(run.last.prices[0])
            if run.stopped and options.method != "dana" and np.isfinite(run.last.x).all():
                self._guess = run.last.x
        if run.stopped or run.last is None:
            return best
        return self._certified(own, network, best, run.last)

    def _at_the_end(self, own: Agents, network: FieldNetwork, best: Outcome) -> Outcome:
        """Price the only feasible dispatch, in which every unit is at a limit."""
        slopes = np.where(own.lower < own.upper, best.end * own.costs.slope(best.x), -np.inf)
        (most,) = network.agree(most=[own.node_max(slopes)])
        price = np.where(np.isfinite(most), best.end * most, 0.0)
        return self._certified(own, network, best, Iterate(best.x, price))

    def _certified(
        self, own: Agents, network: FieldNetwork, best: Outcome, last: Iterate
    ) -> Outcome:
        mixer = Mixer(network, "exact")
        if not audit(own, mixer, mixer.everyone, self._options.tol / MARGIN, last)[0] <= 1:
            return best
        x = np.clip(last.x, own.lower, own.upper)
        if not np.isfinite(x).all():
            return best
        return replace(best, x=x, status="optimal", price=float(last.prices[0]))
