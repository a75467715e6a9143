"""The Newton step for one balance: Δλ = Σ(a·D·g + share) / Σa²D, and Δx = D·(a·Δλ - g)."""

import numpy as np

from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import MOST_REDUCTION, Mixer
from pyomo_dana.methods.dana.newton import Newton, target, trust
from pyomo_dana.methods.dana.start import T
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask


class ScalarNewton(Newton):
    """With exact sums."""

    def predict(self, products: Array) -> tuple[Array, Array]:
        agents = self.agents
        mismatch = agents.shares - agents.supply(self.barrier.x)
        self._total, self._wanted, products, limits = self.network.agree(
            total=[*self._linearise(mismatch), products, self.limits]
        )
        return self._move(self._wanted)[0], products / limits

    def correct(self, force: Array) -> tuple[Array, Array]:
        force *= self.softness
        (pushed,) = self.network.agree(total=[self.agents.supply(force)])
        dx, dprice = self._move(self._wanted - pushed)
        dx += force
        return dx, dprice

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        self.price = self.price + (primal if T.get("lp") else dual) * direction.dprice

    def iterate(self) -> Iterate:
        return Iterate(self.barrier.x, self.price, phase="barrier")

    def _linearise(self, shares: Array) -> tuple[Array, Array]:
        """Each node's terms of Δλ's denominator and numerator."""
        agents = self.agents
        self.softness = self.barrier.softness()
        self._yield = agents.weighted(self.softness)  # a·D
        self._drift = self.barrier.slope()  # D·g
        self._drift -= agents.weighted(agents.part.spread(self.price))
        self._drift *= self.softness
        return agents.supply(self._yield), agents.supply(self._drift) + shares

    def _move(self, wanted: Array) -> tuple[Array, Array]:
        dprice = np.where(self._total > 0, wanted / self._total, 0.0)
        dx = self._yield * self.agents.part.spread(dprice)
        dx -= self._drift
        return dx, dprice


class SweptNewton(ScalarNewton):
    """With one sweep for the predictor and the corrector together.

    The step is linear in the barrier target, and quadratic in the predictor's Δλ, so the sweep
    carries those coefficients, and the two values are put in afterwards.
    """

    def __init__(self, agents: Agents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        super().__init__(agents, mixer, barrier, price)
        self.shares = agents.shares - agents.supply(barrier.x)
        self.active: Mask = np.ones(len(price), dtype=bool)

    def direction(self) -> Direction:
        agents, barrier, network = self.agents, self.barrier, self.network
        total, wanted = self._linearise(self.shares)
        gain, offset = barrier.inverse * self._yield, barrier.inverse * self._drift
        weight = barrier.product * gain
        # Δs/s = gain·Δλ - offset, and the second-order term is s·z·(Δs/s)·(1 + Δs/s).
        terms = gain, weight * offset * (offset - 1), weight * gain * (1 - 2 * offset)
        pushes = [agents.node_sum(t[0] + t[1]) for t in (*terms, weight * gain * gain)]
        products = agents.node_sum(barrier.product[0] + barrier.product[1])
        counts = [] if agents.node is None else [self.limits]
        sweep = self.mixer.sweep([total, wanted, *pushes, products, *counts], self.mixer.reduction)
        while True:
            total, wanted, centring, c0, c1, c2, products, *counts = sweep.values.T
            own = _ratio(wanted, total)
            second = c0 + own * (c1 + own * c2)
            slack = gain * (own if agents.node is None else own[agents.node.of]) - offset
            mean = products / (counts[0] if counts else 2)
            guesses = np.column_stack(
                [total, own, _ratio(centring, total), _ratio(second, total), mean]
            )
            low, high, strain = network.agree(
                least=[guesses], most=[guesses, barrier.affine_strain(slack)]
            )
            middle = (low + high).T / 2
            blur = _ratio(high - low, abs(high + low))[self.active][:, [0, 4]]
            worst = float(np.nan_to_num(blur[:, 0], nan=0.0).max())
            worst = max(worst, float(np.nan_to_num(blur[:, 1], nan=0.0).max()) / 2)
            if worst <= T.get("accept", 0.3) or sweep.reduction >= MOST_REDUCTION:
                break
            sweep.reach(sweep.reduction * min(worst, 3) / T.get("blur", 0.03))
        self.mixer.reduction = max(sweep.reduction * worst / T.get("blur", 0.03), 10)

        _, predicted, per_target, per_trust, mean = middle
        goal, weight = target(mean, strain), trust(strain)
        dprice = predicted - goal * per_target - weight * per_trust
        aim = self.aim(mean, strain, gain * agents.part.spread(predicted) - offset)
        dx = self._yield * agents.part.spread(dprice) - self._drift
        dx += self.softness * barrier.force(aim)
        # What the full step leaves of each share is a sum of the columns, so it is swept too.
        p, goal, weight, change = map(network.spread, (predicted, goal, weight, dprice))
        self._left = wanted - change * total - goal * centring - weight * (c0 + p * (c1 + p * c2))
        return barrier.direction(dx, dprice, aim, mean)

    def follow(self, direction: Direction, primal: Array, dual: Array) -> None:
        super().follow(direction, primal, dual)
        length = self.network.spread(primal)
        self.shares += np.where(length > 0, length * (self._left - self.shares), 0)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.where(bottom != 0, top / bottom, 0.0)
