"""The stopping test that the paper's methods and the baselines share. Its rounds are counted."""

import math
from typing import Literal

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.optimality import Extremes, Scales, gap_scale, row_scale, stakes

_MARGIN = 0.9  # of `tol`, so that rounding cannot undo the certificate
_DIVERGED = 1e150  # a spread of prices whose square overflows
# A primal method's prices may differ by this many `tol`: its gap is of second order in them.
_PRICE_SPREAD = 100
# A limit binds where it pulls on a unit this many times harder than the prices still differ.
_BINDING_PULL = 10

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
        low, coefficient, *least, high, pull, sums = network.agree(
            least=[prices, agents.least_coefficient(), *agents.extremes(x)],
            most=[prices, agents.node_sum(curvature * abs(free - x))],
            total=[
                np.column_stack([agents.demand - supply, agents.demand, abs(supply), money, prices])
            ],
        )
        mismatch, demand, flow, money, price_sum = sums.T
        self.prices, spread = price_sum / network.setup.population, high - low
        if not (spread < _DIVERGED).all():
            return True
        scales = Scales.of(Extremes(*least))
        power = row_scale(demand, flow, True, coefficient * scales.size)
        money = gap_scale(money, scales)
        dear = np.maximum(abs(self.prices), money / np.maximum(flow, power))
        if self.kind != "dual" and (spread > _PRICE_SPREAD * tol * dear).any():
            return False
        if (unmet := abs(mismatch) > tol * power).any():
            return self.kind == "relaxed" and bool((unmet & (pull > _BINDING_PULL * spread)).any())
        gaps = agents.position(x, self.prices).gaps(scales.spread(agents.part), tol)
        (lost,) = network.agree(total=[agents.node_sum(gaps)])
        return bool((lost + abs(self.prices * mismatch) <= tol * money).all())
