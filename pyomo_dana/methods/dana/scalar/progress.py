"""The current iterate of each group in a run with one balance per group."""

import numpy as np

from pyomo_dana.comm.groupwise import Each, every
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.base import Iterate
from pyomo_dana.problem.agents import Agents


class Progress:
    """Each group's latest outputs and price, which are final once the group is `done`."""

    def __init__(self, agents: Agents) -> None:
        self._part = agents.part
        self.x, self.price = np.zeros(len(agents.lower)), np.zeros(agents.part.count)
        self.done: Mask = np.zeros(agents.part.count, dtype=bool)

    def move(self, groups: Each, x: Array, price: Each) -> None:
        """Set the outputs and prices of `groups`, and leave the other groups unchanged."""
        self.x = x if every(groups) else np.where(self._part.spread(groups), x, self.x)
        self.price = np.where(groups, price, self.price)

    def iterate(self, phase: str) -> Iterate:
        return Iterate(self.x, self.price, phase=phase)
