"""All agents in one process."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dana.network.base import Array, Network, Setup


@dataclass(frozen=True, eq=False)
class Topology:
    """The whole weighted network. Nodes are numbered group by group."""

    setup: Setup
    laplacian: sparse.csr_array | None  # None: each group is complete, and λ2 = λn
    weights: str  # the rule that gave the weights

    @property
    def group(self) -> np.ndarray:
        sizes = self.setup.population.astype(int)
        if len(sizes) == 1:
            return np.broadcast_to(np.intp(0), sizes[0])
        return np.repeat(np.arange(len(sizes)), sizes)


class LocalNetwork(Network):
    def __init__(self, topology: Topology) -> None:
        setup, group = topology.setup, topology.group
        self.laplacian = topology.laplacian
        if self.laplacian is None:
            own = setup.high * (1 - 1 / setup.population)
            degree = np.broadcast_to(own if len(own) == 1 else own[group], group.shape)
        else:
            degree = self.laplacian.diagonal()
        super().__init__(setup, group, degree)
        self._starts = (np.cumsum(setup.population) - setup.population).astype(int)

    def exchange(self, values: Array) -> Array:
        self.check_clock()
        self.count(1, math.prod(values.shape[1:]))
        if self.laplacian is not None:
            return self.laplacian @ values
        means = (self._reduce(np.add, values).T / self.setup.population).T
        return self.setup.high * (values - self.spread(means))

    def agree(
        self,
        *,
        least: Sequence[Array] = (),
        most: Sequence[Array] = (),
        total: Sequence[Array] = (),
    ) -> list[Array]:
        self.check_clock()
        results = [self._reduce(np.minimum, values) for values in least]
        results += [self._reduce(np.maximum, values) for values in most]
        results += [self._reduce(np.add, values) for values in total]
        self.count_agreement(sum([r.size for r in results]) // len(self._starts), bool(total))
        return results

    def observe(self, values: Array) -> Array:
        return values

    def _reduce(self, operation: np.ufunc, values: Array) -> Array:
        if len(self._starts) == 1:
            return operation.reduce(values, axis=0, keepdims=True)
        return operation.reduceat(values, self._starts, axis=0)
