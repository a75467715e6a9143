"""The paper's view of a problem: one unit per node, and Σx = d in each group."""

import numpy as np

from pyomo_dana.comm.base import Network
from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.assumptions import is_constant
from pyomo_dana.methods.base import Iterate
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents


class Units:
    """The paper's operations, on arrays with one entry per node.

    x is a node's contribution to its balance, including any fixed supply.
    """

    def __init__(self, agents: Agents, network: Network) -> None:
        self.agents, self.network, self.exchange = agents, network, network.exchange
        ends = agents.supply(agents.lower), agents.supply(agents.upper)
        self.lower, self.upper = np.minimum(*ends), np.maximum(*ends)
        self._constant = is_constant(agents)
        self._fixed = agents.supply(np.where(self._constant, agents.lower, 0))
        self.epsilon = network.setup.epsilon or 0.0

    def variables(self, x: Array) -> Array:
        """Return `x` in the order and with the signs of the problem's variables."""
        agents = self.agents
        if agents.node is None:
            return agents.weighted(x)
        own = agents.weighted((x - self._fixed)[agents.node_of])
        return np.where(self._constant, agents.lower, own)

    def slope(self, x: Array) -> Array:
        return self.agents.supply(self.agents.costs.slope(self.variables(x)))

    def curvature(self, x: Array) -> Array:
        return self.agents.node_sum(self.agents.costs.curvature(self.variables(x)))

    def begin(self, start: Iterate | None, balanced: bool = True) -> Array:
        """Return the user's start, or equal shares. `balanced` shifts it to meet Assumption 2."""
        agents, network = self.agents, self.network
        x = np.array(agents.demand) if start is None else agents.supply(start.x)
        x = np.where(np.isfinite(x), x, agents.demand)
        own_units = agents.node_sum((~self._constant).astype(float))
        mismatch, units = network.agree(total=[agents.demand - x, own_units])
        if (units < network.setup.population).any():
            raise InputError(
                "The graph links units of different balances, which would have to relay each "
                "other's messages. Give each balance its own connected component, or use the "
                "method 'dana'."
            )
        return x + network.spread(mismatch / units) if balanced else x

    def series(self, gradient: Array, curvature: Array, q: int) -> Array:
        """Return A_q y = Σ (I - LHL)^p y for p = 0..q, in 2q rounds: Algorithm 1's inner loop."""
        term = total = gradient
        for _ in range(q):
            term = term - self.exchange(curvature * self.exchange(term))
            total = total + term
        return total

    def newton(self, prices: Array, curvature: Array, q: int | None) -> Array:
        """Return the direction (11), -L A_q L `prices`, in 2q + 2 rounds. q=None is q → ∞."""
        if q is not None:
            return -self.exchange(self.series(self.exchange(prices), curvature, q))
        weighted_prices, sensitivity = self.network.agree(total=[prices / curvature, 1 / curvature])
        return (self.network.spread(weighted_prices / sensitivity) - prices) / curvature

    def rounds(self, q: int | None) -> int:
        """Return the number of rounds that `newton` takes."""
        return max(2 * self.network.setup.radius, 1) if q is None else 2 * q + 2

    def gain(self, q: int | None) -> float:
        """Return the greatest eigenvalue that A_q LHL can have: 1 - η^(q+1), for |η| ≤ ε."""
        return 1.0 if q is None or q % 2 else 1 + self.epsilon ** (q + 1)

    def terms(self, options: Options, least: int) -> int | None:
        """Return the option `q` as a number, or None for `exact`.

        If ε is near 1, the total rounds hardly depend on q, so `auto` raises q to save iterations.
        """
        if options.q in ("auto", "sweep"):
            return least + 2 * int(0.005 / max(1 - self.epsilon, 5e-4))
        return None if isinstance(options.q, str) else options.q
