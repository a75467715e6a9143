"""The stopping test that the paper's methods and the baselines share. Its rounds are counted."""

import math
from typing import Literal

import numpy as np

from pyomo_dana.network.base import Network
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array
from pyomo_dana.problem.certificate import FLOOR_SHARE, FLOW_SHARE, regret, stakes

_MARGIN = 0.9  # of `tol`, so that rounding cannot undo the certificate

# A dual method's balance shows its error. A primal one may hold the balance all along, and its gap
# is only of second order, so its prices must agree too. A relaxed one also ignores the limits.
Kind = Literal["dual", "primal", "relaxed"]


class StoppingTest:
    """Now and then the agents add up the certificate's terms, and agree on a price."""

    def __init__(
        self, agents: Agents, network: Network, tol: float, rounds: int, kind: Kind
    ) -> None:
        """An iteration takes `rounds` rounds."""
        self.agents, self.network, self.kind = agents, network, kind
        self.tol = _MARGIN * tol
        self.prices = np.full(len(network.setup.population), np.nan)
        self._cost = max(2 * network.setup.radius, 1) / rounds  # of a test, in iterations
        self._iteration = self._due = 0

    def passes(self, x: Array, prices: Array) -> bool:
        """Call it once an iteration, with each node's own price. Divergence ends a run too."""
        self._iteration += 1
        if self._iteration < self._due:
            return False
        # This spacing makes the rounds spent on tests equal to those lost by testing late.
        self._due = self._iteration + math.ceil(math.sqrt(2 * self._cost * self._iteration))
        return self._test(x, prices)

    def _test(self, free: Array, prices: Array) -> bool:
        agents, network, tol = self.agents, self.network, self.tol
        x = np.clip(free, agents.lower, agents.upper)
        supply, curvature = agents.supply(x), agents.costs.curvature(x)
        paid = agents.weighted(prices[agents.node_of])
        money = agents.node_sum(stakes(agents.costs.value(x), x, paid))
        low, size, dearness, high, pull, sums = network.agree(
            least=[prices, *self._least_data(curvature)],
            most=[prices, agents.node_sum(curvature * abs(free - x))],
            total=[
                np.column_stack([agents.shares - supply, agents.shares, abs(supply), money, prices])
            ],
        )
        mismatch, demand, flow, money, price_sum = sums.T
        self.prices, spread = price_sum / network.setup.population, high - low
        if not (spread < 1e150).all():
            return True
        # The certificate's scales, with floors that are no higher than its own.
        power = np.maximum(np.maximum(abs(demand), FLOW_SHARE * flow), FLOOR_SHARE * size)
        money = np.maximum(money, FLOOR_SHARE * np.nan_to_num(dearness, posinf=1) * size**2)
        dear = np.maximum(abs(self.prices), money / np.maximum(flow, power))
        if self.kind != "dual" and (spread > 100 * tol * dear).any():
            return False
        if (unmet := abs(mismatch) > tol * power).any():
            # A limit binds where a unit lies farther beyond it than it has left to move.
            return self.kind == "relaxed" and bool((unmet & (pull > 10 * spread)).any())
        (lost,) = network.agree(total=[agents.node_sum(self._regrets(x))])
        return bool((lost + abs(self.prices * mismatch) <= tol * money).all())

    def _least_data(self, curvature: Array) -> list[Array]:
        """Each node's smallest datum and cost rate: the scales where all else is zero."""
        agents = self.agents

        def positive(values: Array) -> Array:
            return np.where(values > 0, values, np.inf)

        coefficient = agents.weighted(np.ones(len(curvature)))
        limit = np.minimum(positive(abs(agents.lower)), positive(abs(agents.upper)))
        size = np.minimum(agents.node_min(limit), positive(abs(agents.shares)))
        size = np.minimum(size, 1) * agents.node_min(np.minimum(positive(abs(coefficient)), 1))
        return [size, agents.node_min(positive(abs(agents.costs.c1) + curvature))]

    def _regrets(self, x: Array) -> Array:
        agents = self.agents
        paid = agents.weighted(np.broadcast_to(agents.part.spread(self.prices), x.shape))
        regrets = regret(agents.costs, (agents.lower, agents.upper), x, paid, abs(paid))
        # With no limit in its way, a unit passes once its reduced cost is within the tolerance.
        slope = agents.costs.slope(x)
        reduced = abs(slope - paid)
        settled = np.isinf(regrets) & (reduced <= self.tol * (abs(slope) + abs(paid)))
        return np.where(settled, reduced * abs(x), regrets)
