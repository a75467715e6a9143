"""All agents in one process."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.network.base import Array, Network, Setup
from pyomo_dana.network.elimination import Elimination, OneFactorisation
from pyomo_dana.network.tree import Index, Routes, Tree
from pyomo_dana.problem.arrays import Labels, repeated

# Up to this many nodes a dense product is quicker than SciPy's dispatch of a sparse one.
DENSE_NODES = 100


@dataclass(frozen=True, eq=False)
class Topology:
    """The whole weighted network. Nodes are numbered group by group."""

    setup: Setup
    laplacian: sparse.csr_array | None  # None: each group is complete, and λ2 = λn
    weights: str  # the rule that gave the weights
    agent: np.ndarray | None = None  # of each node; None: node i is agent i
    routes: Routes | None = None

    def routed(self, node: Index, row: Index) -> "Topology":
        """The same, with a tree along which the rows that the nodes hold are eliminated."""
        tree = Tree.spanning(self.setup.population, self.laplacian, self.setup.radius)
        return replace(self, routes=Routes.of(tree, node, row))

    @cached_property
    def group(self) -> np.ndarray:
        sizes = self.setup.population.astype(int)
        if len(sizes) == 1:
            return Labels.single(sizes[0]).of
        return np.repeat(np.arange(len(sizes)), sizes)


class LocalNetwork(Network):
    def __init__(self, topology: Topology) -> None:
        setup, group = topology.setup, topology.group
        self.laplacian = self._product = topology.laplacian
        if self._product is None:
            own = setup.high * (1 - 1 / setup.population)
            degree = repeated(own, len(group)) if len(own) == 1 else own[group]
        else:
            # With several groups it stays sparse, or 0·inf would carry one's overflow to another.
            if len(group) <= DENSE_NODES and len(setup.population) == 1:
                self._product = self._product.toarray()
            degree = self._product.diagonal()
        starts = (setup.population.cumsum() - setup.population).astype(int)
        super().__init__(setup, group, degree, starts)
        self.routes = topology.routes

    def exchange(self, values: Array) -> Array:
        self.check_clock()
        self.count(1, math.prod(values.shape[1:]))
        if self._product is not None:
            return self._product @ values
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
        self.count_agreement(sum([r.size for r in results]) // len(self.first), bool(total))
        return results

    def consult(
        self, sweep: Callable[[Array], Array], heard: Sequence[Array], kept: Array
    ) -> tuple[list[Array], Array]:
        """The same result and counts, for less arithmetic.

        A polynomial in L is symmetric, so sweeping a node's unit vector gives the weights with
        which that node hears all the others.
        """
        unit = np.zeros(len(kept))
        unit[self.first] = 1
        before, width = self.rounds, sum(array.shape[1] for array in heard)
        mixed = sweep(np.column_stack([unit, kept]))
        self.numbers += 2 * (self.rounds - before) * self.setup.channels * (width - 1)
        self.count_agreement(width, summed=False)
        ends = np.append(self.first, len(kept))
        weights = sparse.csr_array((mixed[:, 0], np.arange(len(kept)), ends))
        return [weights @ array for array in heard], mixed[:, 1:].copy()

    def elimination(self, pattern: sparse.csr_array, row: Index, node: Index) -> Elimination:
        assert self.routes is not None
        return OneFactorisation(self, self.routes, pattern, row)

    def observe(self, values: Array) -> Array:
        return values

    def _reduce(self, operation: np.ufunc, values: Array) -> Array:
        if len(self.first) == 1:
            return operation.reduce(values, axis=0, keepdims=True)
        return operation.reduceat(values, self.first, axis=0)
