"""The Chebyshev series in the Laplacian, which brings columns close to their groups' means."""

import math

import numpy as np

from pyomo_dana.network.among import Among
from pyomo_dana.network.base import Array, Network

# Past this reduction a sweep only stirs its own rounding errors.
MOST_REDUCTION = 1e18
# Where λ2 = λn one round is exact. This stands in for a spectrum of no width, to keep c finite.
_LEAST_WIDTH = 1e-15


class Sweep:
    """Applies M = T_q(c - 2L/(λn - λ2)) / T_q(c) to columns, and can go on to a higher q.

    M keeps each column's sum, and divides its distance from its mean by T_q(c), the reduction.
    Each group has a q of its own. With a finite `degree`, the series of that degree is repeated.
    """

    def __init__(self, network: Network, columns: Array, degree: float = math.inf) -> None:
        self.network, self.values, self._degree = network, columns, degree
        low, high = network.setup.low, network.setup.high
        self._step = 2 / (high + low)
        self._width = max((high - low) / (high + low), _LEAST_WIDTH)  # 1/c
        self._rate = math.acosh(1 / self._width)
        self._change = np.zeros_like(columns)
        self._rounds = np.zeros(len(network.setup.population))

    @property
    def reduction(self) -> Array:
        """Of each group, so far: T_q(c) = cosh(q·acosh c)."""
        if self._degree == math.inf:
            return np.cosh(self._rounds * self._rate)
        return np.exp(self._log_reduction_of_series() * self._rounds / self._degree)

    def reach(self, reduction: Array) -> None:
        """Go on until each group has its `reduction`. One that has it already, or NaN, rests."""
        reduction = np.minimum(np.fmax(reduction, 1), MOST_REDUCTION)
        if self._degree == math.inf:
            rounds = np.ceil(np.arccosh(reduction) / self._rate)
        else:
            rounds = self._degree * np.ceil(np.log(reduction) / self._log_reduction_of_series())
        while (groups := self._rounds < rounds).any():
            self._advance(groups, int((rounds - self._rounds)[groups].min()))

    def _advance(self, groups: np.ndarray, rounds: int) -> None:
        """The three-term recurrence: Δv ← (ω - 1)·Δv - ω·2Lv/(λn + λ2), and v ← v + Δv."""
        network, values, change = Among(self.network, groups), self.values, self._change
        omegas = self._omega(self._rounds + np.arange(rounds)[:, None])
        moving = True if groups.all() else groups[self.network.group, None]
        for omega in omegas[:, 0].tolist() if len(groups) == 1 else omegas:
            own = omega if len(groups) == 1 else omega[self.network.group, None]
            heard = network.exchange(values)
            heard *= own * self._step
            np.multiply(change, own - 1, out=change, where=moving)
            change -= heard
            np.add(values, change, out=values, where=moving)
        self._rounds += rounds * groups

    def _omega(self, earlier: Array) -> Array:
        """ω = 2c·T_k(c)/T_{k+1}(c) after k rounds of a series, and 1 in its first round."""
        k = earlier % self._degree
        decay = np.exp(-2 * self._rate * k)  # in these terms T_k cannot overflow
        shrink = math.exp(-self._rate)
        return np.where(k > 0, 2 * shrink / self._width * (1 + decay) / (1 + decay * shrink**2), 1)

    def _log_reduction_of_series(self) -> float:
        angle = self._degree * self._rate
        return math.log(math.cosh(min(angle, math.acosh(MOST_REDUCTION))))
