"""One interior-point iteration: Mehrotra's predictor and corrector, and the step length."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.methods.dana.barrier import Barrier, Direction, Holders
from pyomo_dana.methods.dana.mixing import Mixer

AnyAgents = TypeVar("AnyAgents", bound=Holders)

# μ falls by at most this factor in a step: a lower target would leave the central path.
LEAST_CENTRING = 1e-4
# The corrector has its full weight if the predictor's step length is at least this. The exact value
# matters little.
TRUSTED_STEP = 0.25
# A step goes the fraction 1 - t/μ of the way to the boundary, clipped to this range. That is far
# enough to gain more than one digit, and no slack shrinks by more than three digits at once.
TO_BOUNDARY = 0.97, 0.999


def barrier_target(mu: Array, inverse_step: Array) -> Array:
    """Return Mehrotra's target t = μ(1 - α)³, where α is the predictor's step length."""
    return mu * np.maximum((1 - 1 / np.maximum(inverse_step, 1)) ** 3, LEAST_CENTRING)


def corrector_weight(inverse_step: Array) -> Array:
    """Return w = min(1, α/TRUSTED_STEP)², since Δs·Δz is quadratic in the step length α."""
    return np.minimum(1, 1 / TRUSTED_STEP / np.maximum(inverse_step, 1)) ** 2


class Newton(ABC, Generic[AnyAgents]):
    """The predictor-corrector iteration. A subclass solves the Newton system for its agents."""

    def __init__(self, agents: AnyAgents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        self.agents, self.mixer, self.network = agents, mixer, mixer.network
        self.barrier, self.price = barrier, price
        self.inverse_hessian = np.zeros(0)  # D
        self.active: Mask = np.ones(len(mixer.population), dtype=bool)  # groups that still step
        self.limits = agents.node_sum(np.full(barrier.x.shape, 2.0))  # the count per node

    @abstractmethod
    def predict(self, complementarity: Array) -> tuple[Array, Array]:
        """Return Δx for the target 0, and each group's μ from the nodes' sums of s·z."""

    @abstractmethod
    def correct(self, force: Array) -> tuple[Array, Array]:
        """Return Δx and Δλ, given the barrier's contribution `force` to the negative gradient."""

    @abstractmethod
    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        """Update the prices and the mismatch shares, given each group's two step lengths."""

    def direction(self) -> Direction:
        """Return the predictor-corrector direction."""
        barrier, spread = self.barrier, self.agents.part.spread
        dx, mu = self.predict(self.agents.node_sum(np.add(*barrier.complementarity)))
        slack = barrier.inverse_slack * dx
        (inverse_step,) = self.network.agree(most=[barrier.inverse_affine_step(slack)])
        target, weight = barrier_target(mu, inverse_step), corrector_weight(inverse_step)
        targets = barrier.complementarity_target(spread(target), slack, spread(weight))
        return barrier.direction(*self.correct(barrier.force(targets)), targets, mu, target)

    def step(self, direction: Direction, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        """Step in the active groups. Return the step lengths, and the maxima of `extra`.

        The primal length is min(1, fraction / max(-Δs/s)), and the dual one the same with Δz/z.
        """
        agents, barrier = self.agents, self.barrier
        falls = [np.minimum(*direction.slack), np.minimum(*direction.multiplier)]
        if barrier.costs.smooth:
            inverse_step = barrier.inverse_model_step(direction.dx, self.inverse_hessian)
            falls = [np.minimum(fall, -inverse_step) for fall in falls]
        falls = [agents.node_min(fall) for fall in falls]
        primal, dual, *maxima = self.network.agree(least=falls, most=extra)
        active = self.active & np.isfinite(primal + dual)
        fraction = np.clip(1 - direction.target / direction.mu, *TO_BOUNDARY)
        primal, dual = (
            np.where(active, fraction / np.maximum(-k, fraction), 0) for k in (primal, dual)
        )
        if not active.all():  # an idle group's direction may be NaN
            idle = agents.part.spread(~active)
            for array in (direction.dx, direction.slack, direction.multiplier):
                np.copyto(array, 0, where=idle)
            direction.dprice[~active] = 0
        self.follow(direction, primal, dual)
        barrier.advance(direction, agents.part.spread(primal), agents.part.spread(dual))
        return np.minimum(primal, dual), maxima
