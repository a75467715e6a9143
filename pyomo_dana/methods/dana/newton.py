"""One iteration of the barrier: Mehrotra's predictor and corrector, and the step's length."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask


def target(mean: Array, strain: Array) -> Array:
    """The next μ, by Mehrotra's rule: the farther the predictor can go, the lower."""
    return mean * np.maximum((1 - 1 / np.maximum(strain, 1)) ** 3, 1e-4)


def trust(strain: Array) -> Array:
    """The second-order term's weight: a predictor that is cut short would blow it up."""
    return np.minimum(1, 4 / np.maximum(strain, 1)) ** 2


class Newton(ABC):
    """A subclass solves the Newton system of its kind of agent."""

    def __init__(self, agents: Agents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        self.agents, self.mixer, self.network = agents, mixer, mixer.network
        self.barrier, self.price = barrier, price
        self.softness = np.zeros(0)  # D
        self.active: Mask = np.ones(len(price), dtype=bool)  # the groups that still step
        self.limits = agents.node_sum(np.full(len(barrier.x), 2.0))  # of each node

    @abstractmethod
    def predict(self, products: Array) -> tuple[Array, Array]:
        """Return Δx for the target 0, and each group's μ from the nodes' sums of s·z."""

    @abstractmethod
    def correct(self, force: Array) -> tuple[Array, Array]:
        """Return Δx and Δλ when the limits push with `force`."""

    @abstractmethod
    def follow(self, direction: Direction, length: Array) -> None:
        """Move the prices and the shares by each group's step length."""

    def direction(self) -> Direction:
        barrier = self.barrier
        dx, mean = self.predict(self.agents.node_sum(barrier.product[0] + barrier.product[1]))
        slack = barrier.inverse * dx
        (strain,) = self.network.agree(most=[barrier.affine_strain(slack)])
        goal, spread = target(mean, strain), self.agents.part.spread
        aim = barrier.aim(spread(goal), slack, spread(trust(strain)))
        return barrier.direction(*self.correct(barrier.force(aim)), aim, mean, goal)

    def step(self, direction: Direction, riders: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Step in the active groups. Return the lengths, and the maxima of `riders`."""
        agents, barrier = self.agents, self.barrier
        lowest = [np.minimum(*direction.slack), np.minimum(*direction.multiplier)]
        if agents.costs.smooth:
            strain = barrier.smooth_strain(direction.dx, self.softness)
            lowest = [np.minimum(change, -strain) for change in lowest]
        lowest = [agents.node_min(change) for change in lowest]
        primal, dual, *agreed = self.network.agree(least=lowest, most=riders)
        active = self.active & np.isfinite(primal + dual)
        # How much of the way to the boundary: nearly all, once the target falls fast.
        most = np.clip(1 - direction.target / direction.mean, 0.97, 0.999)
        primal, dual = (np.where(active, most / np.maximum(-k, most), 0) for k in (primal, dual))
        if not active.all():  # what a resting group has worked out may be NaN
            resting = np.broadcast_to(agents.part.spread(~active), direction.dx.shape)
            for array in (direction.dx, direction.slack, direction.multiplier):
                array[..., resting] = 0
            direction.dprice[~active] = 0
        self.follow(direction, primal)
        barrier.advance(direction, agents.part.spread(primal), agents.part.spread(dual))
        return np.minimum(primal, dual), agreed
