"""Each node's share of its balance's mismatch d - Σax."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.agents import Agents


@dataclass(frozen=True, eq=False)
class Shares:
    """The mismatch shares. A sweep equalises them and keeps their sum, to shorten later sweeps."""

    values: Array
    largest_term: Array  # the largest term added to each share, which bounds its rounding error

    @classmethod
    def fresh(cls, agents: Agents, x: Array) -> "Shares":
        """Return the shares d̄ - ax, which are uneven but have no accumulated rounding error."""
        return cls(agents.demand - agents.supply(x), np.zeros(len(agents.demand)))

    def less(self, supplied: Array) -> "Shares":
        """Return the shares after each node has increased its supply by `supplied`."""
        return Shares(self.values - supplied, np.maximum(self.largest_term, abs(supplied)))

    def swept(self, values: Array) -> "Shares":
        """Return the shares after a sweep has turned them into `values`."""
        return Shares(values, np.maximum(self.largest_term, abs(self.values)))

    def where(self, nodes: Mask, others: "Shares") -> "Shares":
        """Return these shares at `nodes`, and `others` elsewhere."""
        return Shares(
            np.where(nodes, self.values, others.values),
            np.where(nodes, self.largest_term, others.largest_term),
        )
