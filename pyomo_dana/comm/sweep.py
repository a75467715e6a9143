"""Sweeps: Chebyshev-accelerated averaging, which brings columns close to their groups' means."""

import math

import numpy as np

from pyomo_dana.comm.among import Among
from pyomo_dana.comm.base import Network
from pyomo_dana.comm.groupwise import Each, each, every, lesser, some, where
from pyomo_dana.linalg.arrays import Array

# Beyond this reduction, a sweep's remaining error is all rounding.
MOST_REDUCTION = 1e18
# If λ2 = λn, one round is exact. This replaces the spectrum's zero width, to keep c finite.
_LEAST_WIDTH = 1e-15


class Sweep:
    """Applies M = T_q(c - 2L/(λn - λ2)) / T_q(c) to columns, and can continue to a higher q.

    M preserves each column's sum, and divides its distance from its mean by T_q(c), the reduction.
    Each group has its own q. With a finite `degree`, the series of that degree is repeated.
    """

    def __init__(self, network: Network, columns: Array, degree: float = math.inf) -> None:
        self.network, self.values, self._degree = network, columns, degree
        low, high = network.setup.low, network.setup.high
        self._step = 2 / (high + low)
        self._width = max((high - low) / (high + low), _LEAST_WIDTH)  # 1/c
        self._rate = math.acosh(1 / self._width)
        self._change = np.zeros(columns.shape)
        self._rounds = each(np.zeros(len(network.setup.population)))

    @property
    def reduction(self) -> Each:
        """The reduction that each group has reached so far: T_q(c) = cosh(q·acosh c)."""
        if self._degree == math.inf:
            return np.cosh(self._rounds * self._rate)
        return np.exp(self._log_reduction_of_series() * self._rounds / self._degree)

    def keep(self, columns: list[int]) -> None:
        """Drop all columns except `columns`."""
        self.values, self._change = (v.take(columns, axis=1) for v in (self.values, self._change))

    def reach(self, reduction: Each) -> None:
        """Sweep each group to its `reduction`. A group idles once there, or if its value is NaN."""
        reduction = each(reduction)
        reduction = where(reduction > 1, lesser(reduction, MOST_REDUCTION), 1.0)
        if self._degree == math.inf:
            rounds = np.ceil(np.arccosh(reduction) / self._rate)
        else:
            rounds = self._degree * np.ceil(np.log(reduction) / self._log_reduction_of_series())
        while some(groups := self._rounds < rounds):
            self._advance(groups, int(where(groups, rounds - self._rounds, np.inf).min()))

    def _advance(self, groups: Each, rounds: int) -> None:
        """Run the three-term recurrence Δv ← (ω - 1)·Δv - ω·2Lv/(λn + λ2), v ← v + Δv."""
        network, values, change = Among(self.network, groups), self.values, self._change
        omegas, group = self._omega(self._rounds + np.arange(rounds)[:, None]), self.network.group
        moving = None if every(groups) else groups[group, None]
        for omega in omegas[:, 0].tolist() if omegas.shape[1] == 1 else omegas[:, :, None]:
            own = omega if omegas.shape[1] == 1 else omega[group]
            heard = network.exchange(values)
            heard *= own * self._step
            change *= own - 1 if moving is None else np.where(moving, own - 1, 1.0)
            change -= heard
            values += change if moving is None else np.where(moving, change, 0.0)
        self._rounds = self._rounds + rounds * groups

    def _omega(self, earlier: Array) -> Array:
        """Return ω = 2c·T_k(c)/T_{k+1}(c) after k rounds of a series, and 1 in its first round."""
        k = earlier % self._degree
        decay = np.exp(-2 * self._rate * k)  # this form avoids overflow in T_k
        shrink = math.exp(-self._rate)
        return np.where(k > 0, 2 * shrink / self._width * (1 + decay) / (1 + decay * shrink**2), 1)

    def _log_reduction_of_series(self) -> float:
        angle = self._degree * self._rate
        return math.log(math.cosh(min(angle, math.acosh(MOST_REDUCTION))))
