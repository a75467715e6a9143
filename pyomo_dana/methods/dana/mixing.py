"""Means over a group, by the series in the Laplacian that stands in for the inverse Hessian."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dana.network.base import Network
from pyomo_dana.problem.arrays import Array

# Past this reduction a sweep only stirs its own rounding errors.
MOST_REDUCTION = 1e18


class Sweep:
    """Applies M = T_q(c - 2L/(λn - λ2)) / T_q(c) to columns, and can go on to a higher q.

    M keeps each column's sum, and divides its distance from its mean by T_q(c), the reduction.
    """

    def __init__(self, network: Network, columns: Array, degree: float) -> None:
        self.network, self.values, self.degree = network, columns, degree
        low, high = network.setup.low, network.setup.high
        self._gain = 2 / (high + low)
        self._radius = max((high - low) / (high + low), 1e-15)
        self._rate = math.acosh(1 / self._radius)
        self._change = np.zeros_like(columns)
        self._terms, self._weight, self._earlier = 0, 1.0, 1.0

    @property
    def reduction(self) -> float:
        return self._earlier * math.cosh(self._terms * self._rate)

    def reach(self, reduction: float) -> None:
        while self.reduction < min(reduction, MOST_REDUCTION):
            self._add_term()
            while self._terms and self.degree < math.inf:
                self._add_term()

    def _add_term(self) -> None:
        """One round of the three-term recurrence."""
        if self._terms:
            self._weight = 1 / (1 - self._radius**2 * self._weight / (4 if self._terms > 1 else 2))
        push = self.network.exchange(self.values)
        push *= self._weight * self._gain
        self._change *= self._weight - 1
        self._change -= push
        self.values += self._change
        self._terms += 1
        if self._terms >= self.degree:  # a series of fixed length starts over
            self._terms, self._weight, self._earlier = 0, 1.0, self.reduction


class Mixer:
    """Chooses between sweeps and exact sums, and learns how long a sweep has to be."""

    def __init__(self, network: Network, q: int | str) -> None:
        self.network = network
        self.population = network.setup.population
        self.exact = q == "exact" or network.setup.complete
        self._degree = math.inf if isinstance(q, str) else max(q, 1)
        self.reduction = 30.0  # of the next Newton step's sweep

    def sweep(self, columns: Sequence[Array], reduction: float) -> Sweep:
        sweep = Sweep(self.network, np.column_stack(columns), self._degree)
        sweep.reach(reduction)
        return sweep

    def consult(self, columns: Sequence[Array], shares: Array) -> tuple[list[Array], Array]:
        """Estimate the columns' sums, all with the same positive weights, and even out `shares`."""
        if self.exact:
            return self.network.agree(total=columns), shares
        reduction = 30 * self.population.max()  # which keeps every weight within 3% of 1/n
        means, shares = self.network.consult(
            lambda values: self.sweep([values], reduction).values, columns, shares
        )
        return [mean * self.population[:, None] for mean in means], shares


class Sums:
    """Each column's sum in each group, with a bound on its error that `refine` lowers.

    A sweep keeps sums, so the least and the greatest of the nodes' values bracket the mean.
    The extremes of `least` and `most` travel in the same flood.
    """

    def __init__(
        self,
        mixer: Mixer,
        columns: Sequence[Array],
        reduction: float,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
    ) -> None:
        self.mixer, self.sweep = mixer, None
        if mixer.exact:
            agreed = mixer.network.agree(least=least, most=most, total=columns)
            self.value = np.column_stack(agreed[len(least) + len(most) :]).T
            self.error = np.zeros_like(self.value)
        else:
            self.sweep = mixer.sweep(columns, reduction)
            agreed = self._flood(self.sweep.values, least, most)
        self.least, self.most = agreed[: len(least)], agreed[len(least) : len(least) + len(most)]

    def refine(self, factor: float) -> bool:
        """Divide the errors by about `factor`. False where that cannot be done."""
        if self.sweep is None or self.sweep.reduction >= MOST_REDUCTION:
            return False
        self.sweep.reach(self.sweep.reduction * factor)
        self._flood(self.sweep.values, (), ())
        return True

    def _flood(self, mixed: Array, least: Sequence[Array], most: Sequence[Array]) -> list[Array]:
        low, *rest, high = self.mixer.network.agree(least=[mixed, *least], most=[*most, mixed])
        half = self.mixer.population / 2
        self.value, self.error = (high + low).T * half, (high - low).T * half
        return rest
