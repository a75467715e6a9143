"""One iteration of the barrier: Mehrotra's predictor and corrector, and the step's length."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.start import T
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask


def target(mean: Array, strain: Array) -> Array:
    """The next μ: the farther the predictor can go, the lower."""
    return mean * np.maximum((1 - 1 / np.maximum(strain, 1)) ** T.get("k", 2), T.get("smin", 1e-4))


class Newton(ABC):
    """A subclass solves the Newton system of its kind of agent."""

    def __init__(self, agents: Agents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        self.agents, self.mixer, self.network = agents, mixer, mixer.network
        self.barrier, self.price = barrier, price
        self.softness = np.zeros(0)  # D
        self.limits = agents.node_sum(np.full(len(barrier.x), 2.0))  # of each node

    @abstractmethod
    def predict(self, products: Array) -> tuple[Array, Array]:
        """Return Δx for the target 0, and each group's μ from the nodes' sums of s·z."""

    @abstractmethod
    def correct(self, force: Array) -> tuple[Array, Array]:
        """Return Δx and Δλ when the limits push with `force`."""

    @abstractmethod
    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Move the prices and the shares by each group's step lengths."""

    @abstractmethod
    def iterate(self) -> Iterate: ...

    def direction(self) -> Direction:
        barrier = self.barrier
        dx, mean = self.predict(self.agents.node_sum(barrier.product[0] + barrier.product[1]))
        slack = barrier.inverse * dx
        (strain,) = self.network.agree(most=[barrier.affine_strain(slack)])
        aim = self.aim(mean, strain, slack)
        return barrier.direction(*self.correct(barrier.force(aim)), aim, mean)

    def aim(self, mean: Array, strain: Array, slack: Array) -> Array:
        spread = self.agents.part.spread
        return self.barrier.aim(spread(target(mean, strain)), slack, spread(trust(strain)))

    def step(
        self, direction: Direction, active: Mask, riders: Sequence[Array] = ()
    ) -> tuple[Array, list[Array]]:
        """Step in the `active` groups. Return the lengths, and the minima of `riders`."""
        agents, barrier = self.agents, self.barrier
        slack = np.minimum(*direction.slack)
        if agents.costs.smooth:
            slack = np.minimum(slack, -barrier.smooth_strain(direction.dx, self.softness))
        lowest = [agents.node_min(slack), agents.node_min(np.minimum(*direction.multiplier))]
        primal, dual, *agreed = self.network.agree(least=[*lowest, *riders])
        active = active & np.isfinite(primal + dual)
        tau = T.get("tau", 0.995)
        primal, dual = (np.where(active, tau / np.maximum(-k, tau), 0) for k in (primal, dual))
        if T.get("same", 0):
            primal = dual = np.minimum(primal, dual)
        if not active.all():  # what a resting group has worked out may be NaN
            resting = np.broadcast_to(agents.part.spread(~active), direction.dx.shape)
            for array in (direction.dx, direction.slack, direction.multiplier):
                array[..., resting] = 0
            direction.dprice[~active] = 0
        self.follow(direction, primal, dual)
        barrier.advance(direction, agents.part.spread(primal), agents.part.spread(dual))
        return np.minimum(primal, dual), agreed


def trust(strain: Array) -> Array:
    """The second-order term's weight: a predictor that is cut short would blow it up."""
    return np.minimum(1, T.get("trust", 3) / np.maximum(strain, 1)) ** T.get("tk", 1)
