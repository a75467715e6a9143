"""The Newton step for one balance: Δλ = Σ(a·D·g + share) / Σa²D, and Δx = D·(a·Δλ - g)."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.methods.dana.barrier import Barrier, Direction
from pyomo_dana.methods.dana.mixing import MOST_REDUCTION, Mixer
from pyomo_dana.methods.dana.newton import Newton, barrier_target, corrector_weight
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array

# How far the nodes' estimates of Σa²D may differ: what a sweep aims at, and what it may leave.
AIMED_BLUR, MOST_BLUR = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Shares:
    """Each node's share of the mismatch, which sweeps even out while they keep the sum."""

    values: Array
    largest: Array  # of the terms that went into them, which bounds their rounding errors

    @classmethod
    def fresh(cls, agents: Agents, x: Array) -> "Shares":
        return cls(agents.shares - agents.supply(x), np.zeros(len(agents.shares)))


class ScalarNewton(Newton):
    """With exact sums."""

    shares: Shares | None = None

    def predict(self, products: Array) -> tuple[Array, Array]:
        mismatch = self.agents.shares - self.agents.supply(self.barrier.x)
        self._total, self._wanted, products, limits = self.network.agree(
            total=[*self._linearise(mismatch), products, self.limits]
        )
        return self._move(self._wanted)[0], products / limits

    def correct(self, force: Array) -> tuple[Array, Array]:
        force *= self.inverse_hessian
        (pushed,) = self.network.agree(total=[self.agents.supply(force)])
        dx, dprice = self._move(self._wanted - pushed)
        dx += force
        return dx, dprice

    def follow(self, direction: Direction, length: Array) -> None:
        self.price = self.price + length * direction.dprice

    def refresh(self, tol: float) -> None:
        """Rid the shares of the rounding errors that they have gathered."""

    def _linearise(self, shares: Array) -> tuple[Array, Array]:
        """Each node's terms of Δλ's denominator and numerator."""
        agents = self.agents
        self.inverse_hessian = self.barrier.inverse_hessian()
        self._yield = agents.weighted(self.inverse_hessian)  # a·D
        self._drift = self.barrier.slope()  # D·g
        self._drift -= agents.weighted(agents.part.spread(self.price))
        self._drift *= self.inverse_hessian
        return agents.supply(self._yield), agents.supply(self._drift) + shares

    def _move(self, wanted: Array) -> tuple[Array, Array]:
        dprice = _ratio(wanted, self._total)
        dx = self._yield * self.agents.part.spread(dprice)
        dx -= self._drift
        return dx, dprice


class SweptNewton(ScalarNewton):
    """With one sweep for the predictor and the corrector together.

    The step is linear in the barrier target, and quadratic in the predictor's Δλ, so the sweep
    carries those coefficients, and the two values are put in afterwards.
    """

    shares: Shares

    def __init__(self, agents: Agents, mixer: Mixer, barrier: Barrier, price: Array) -> None:
        super().__init__(agents, mixer, barrier, price)
        self.shares = Shares.fresh(agents, barrier.x)

    def direction(self) -> Direction:
        agents, barrier, spread = self.agents, self.barrier, self.agents.part.spread
        total, wanted = self._linearise(self.shares.values)
        # The predictor has Δs/s = gain·Δλ - offset; its second-order term is s·z·Δs/s·(1 + Δs/s).
        gain, offset = barrier.inverse_slack * self._yield, barrier.inverse_slack * self._drift
        push = barrier.complementarity * gain
        powers = push * offset * (offset - 1), push * gain * (1 - 2 * offset), push * gain * gain
        columns = [total, wanted]
        columns += [agents.node_sum(t[0] + t[1]) for t in (gain, *powers, barrier.complementarity)]
        columns.append(self.shares.values)
        if agents.node is not None:
            columns.append(self.limits)
        mixed, (predicted, per_target, per_trust, mean), strain = self._agree(columns, gain, offset)

        goal, weight = barrier_target(mean, strain), corrector_weight(strain)
        dprice = predicted - goal * per_target - weight * per_trust
        aim = barrier.complementarity_target(
            spread(goal), gain * spread(predicted) - offset, spread(weight)
        )
        dx = self._yield * spread(dprice) - self._drift + self.inverse_hessian * barrier.force(aim)

        # What the full step leaves of each share is a sum of the columns, so it is swept too.
        factors = [-dprice, np.ones_like(goal), -goal, *(-weight * predicted**k for k in range(3))]
        each = np.array([self.network.spread(factor) for factor in factors])
        self._left = Shares((each * mixed.T[:6]).sum(axis=0), abs(each * columns[:6]).sum(axis=0))
        self.shares = Shares(mixed[:, 7], self.shares.largest)
        return barrier.direction(dx, dprice, aim, mean, goal)

    def follow(self, direction: Direction, length: Array) -> None:
        super().follow(direction, length)
        length, old, new = self.network.spread(length), self.shares, self._left
        self.shares = Shares(
            np.where(length > 0, old.values + length * (new.values - old.values), old.values),
            np.fmax(old.largest, length * new.largest),
        )

    def refresh(self, tol: float) -> None:
        fresh = Shares.fresh(self.agents, self.barrier.x)
        swept = self.mixer.sweep([fresh.values], self.mixer.population.max() / tol)
        self.shares = Shares(swept.values[:, 0], abs(fresh.values))

    def _agree(
        self, columns: list[Array], gain: Array, offset: Array
    ) -> tuple[Array, Array, Array]:
        """Sweep until the nodes' estimates are close, and take the midpoints of their ranges."""
        node = self.agents.node
        sweep = self.mixer.sweep(columns, self.mixer.reduction)
        while True:
            total, wanted, centring, c0, c1, c2, products, _, *limits = sweep.values.T
            own = _ratio(wanted, total)
            ratios = own, _ratio(centring, total), _ratio(c0 + own * (c1 + own * c2), total)
            guesses = np.column_stack([total, *ratios, products / (limits[0] if limits else 2)])
            slack = gain * (own if node is None else own[node.of]) - offset
            low, high, strain = self.network.agree(
                least=[guesses], most=[guesses, self.barrier.inverse_affine_step(slack)]
            )
            middle, apart = (high + low).T / 2, (high - low).T / 2
            # An error in Δλ must be small beside Δλ, or else move no unit far across its slack.
            scale = np.maximum(abs(middle[1]), np.sqrt(20 * middle[-1] / middle[0]))
            blurs = _ratio(apart[[0, 1, -1]], abs(np.array([middle[0], scale, 2 * middle[-1]])))
            blur = float(np.fmax.reduce(blurs[:, self.active], axis=None, initial=0.0))
            if blur <= MOST_BLUR or sweep.reduction >= MOST_REDUCTION:
                break
            sweep.reach(sweep.reduction * min(blur, 3) / AIMED_BLUR)
        self.mixer.reduction = max(sweep.reduction * min(blur, 1) / AIMED_BLUR, 10)
        return sweep.values, middle[1:], strain


def _ratio(top: Array, bottom: Array) -> Array:
    return np.where(bottom != 0, top / bottom, 0.0)
