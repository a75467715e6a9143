"""Each node's share of its balance's mismatch d - Σax."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.problem.agents import Agents


@dataclass(frozen=True, eq=False)
class Shares:
    """Sweeps even the shares out and keep their sum, so the next sweep has less to do."""

    values: Array
    largest_term: Array  # that has gone into each share, which bounds its rounding error

    @classmethod
    def fresh(cls, agents: Agents, x: Array) -> "Shares":
        """d̄ - ax: uneven, but free of rounding errors."""
        return cls(agents.demand - agents.supply(x), np.zeros(len(agents.demand)))

    def less(self, supplied: Array) -> "Shares":
        """After each node has supplied this much more."""
        return Shares(self.values - supplied, np.maximum(self.largest_term, abs(supplied)))

    def swept(self, values: Array) -> "Shares":
        """After a sweep has turned the shares into `values`."""
        return Shares(values, np.maximum(self.largest_term, abs(self.values)))

    def where(self, nodes: Mask, others: "Shares") -> "Shares":
        """These shares at `nodes`, and `others` elsewhere."""
        return Shares(
            np.where(nodes, self.values, others.values),
            np.where(nodes, self.largest_term, others.largest_term),
        )
