"""Sums over a group: exact ones, or estimates by a sweep (Chebyshev-accelerated averaging)."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_dana.comm.among import Among
from pyomo_dana.comm.base import Network
from pyomo_dana.comm.groupwise import Each, each, some, where
from pyomo_dana.comm.sweep import MOST_REDUCTION, Sweep
from pyomo_dana.linalg.arrays import Array, Mask

# With n nodes, a reduction of this many times n keeps every averaging weight within 3% of 1/n.
CONSULT_REDUCTION = 30


class Mixer:
    """Chooses between sweeps and exact sums, according to the option `q` and the graph.

    A numeric `q` is the degree of the series, which a sweep repeats. Otherwise the degree is
    unbounded.
    """

    def __init__(self, network: Network, q: int | str) -> None:
        self.network = network
        self.population = network.setup.population
        self.everyone: Mask = np.ones(len(self.population), dtype=bool)
        self.exact = q == "exact" or network.setup.complete
        self._degree = math.inf if isinstance(q, str) else max(q, 1)

    def sweep(self, columns: Sequence[Array], reduction: Each, groups: Each = None) -> Sweep:
        """Sweep in `groups`, by default all, each to its own `reduction`."""
        groups = self.everyone if groups is None else groups
        sweep = Sweep(self.network, np.column_stack(columns), self._degree)
        sweep.reach(where(each(groups), each(reduction), 1.0))
        return sweep

    def consult(self, columns: Sequence[Array], shares: Array) -> tuple[list[Array], Array]:
        """Estimate sums for vector agents, all with the same weights, and average `shares`."""
        if self.exact:
            return self.network.agree(total=columns), shares
        means, shares = self.network.consult(self._consulted, columns, shares)
        return [mean * self.population[:, None] for mean in means], shares

    def _consulted(self, values: Array) -> Array:
        return self.sweep([values], CONSULT_REDUCTION * self.population).values


class Sums:
    """Each column's sum in each of `groups`, with a bound on its error that `refine` lowers.

    A sweep preserves sums, so the least and the greatest of the nodes' values bracket the mean. A
    flood (min/max consensus) finds both, along with the minima of `least` and the maxima of `most`.
    `value` and `error` have one row per column, and one entry per group.
    """

    def __init__(
        self,
        mixer: Mixer,
        columns: Sequence[Array],
        reduction: Each,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        groups: Each = None,
    ) -> None:
        groups = mixer.everyone if groups is None else groups
        self._network, self._population = Among(mixer.network, groups), mixer.population
        self.sweep = None if mixer.exact else mixer.sweep(columns, reduction, groups)
        extremes = len(least) + len(most)
        if self.sweep is None:
            agreed = self._network.agree(least=least, most=most, total=columns)
            rows = np.concatenate([sums.T for sums in agreed[extremes:]])
            self.value = rows.reshape(-1, len(self._population))
            self.error = np.zeros(self.value.shape)
        else:
            self._live = list(range(self.sweep.values.shape[1]))
            self.value, self.error = np.empty((2, len(self._live), len(self._population)))
            agreed = self._flood(self.sweep.values, least, most)
        self.least, self.most = agreed[: len(least)], agreed[len(least) : extremes]

    def refine(self, factor: Each, columns: list[int] | None = None) -> bool:
        """Divide each group's errors by about its `factor`, if that is above 1.

        Return False if no group can be refined. If `columns` is given, the other columns are no
        longer sent, and keep their errors.
        """
        if self.sweep is None:
            return False
        reduction, factor = self.sweep.reduction, each(factor)
        groups = (factor > 1) & (reduction > 1) & (reduction < MOST_REDUCTION)
        if not some(groups):
            return False
        if columns is not None:
            self.sweep.keep([k for k, column in enumerate(self._live) if column in columns])
            self._live = [column for column in self._live if column in columns]
        self.sweep.reach(where(groups, reduction * factor, 1.0))
        self._flood(self.sweep.values, (), ())
        return True

    def _flood(self, swept: Array, least: Sequence[Array], most: Sequence[Array]) -> list[Array]:
        low, *extremes, high = self._network.agree(least=[swept, *least], most=[*most, swept])
        half = self._population / 2
        self.value[self._live], self.error[self._live] = (
            (high + low).T * half,
            (high - low).T * half,
        )
        return extremes
