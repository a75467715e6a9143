"""Undirected graphs over agents, and readers for the graphs that users give."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.errors import InputError, listed

SHAPES = ("complete", "ring", "path", "star", "random")
# Up to this many nodes, dense algebra takes less time than SciPy's checks of a sparse matrix.
DENSE_NODES = 100
_SEARCHES = 24  # breadth-first searches for the diameter; then an upper bound is used


@dataclass(frozen=True, eq=False)
class Graph:
    """An undirected graph on the nodes 0 to `size` - 1, with optional edge weights."""

    size: int
    edges: NDArray[Any] | None  # (links, 2), each pair once and ascending; None: complete
    weights: NDArray[np.float64] | None = None  # one per edge

    @classmethod
    def from_pairs(cls, size: int, pairs: NDArray[Any]) -> "Graph":
        """Build a graph from pairs of nodes, dropping self-loops and repeated links."""
        pairs = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
        low, high = np.minimum(*pairs.T), np.maximum(*pairs.T)
        codes = np.sort((low * size + high)[low != high])
        codes = np.concatenate([codes[:1], codes[1:][codes[1:] != codes[:-1]]])
        if len(codes) == size * (size - 1) // 2:
            return cls(size, None)
        return cls(size, np.column_stack(np.divmod(codes, size)))

    @classmethod
    def shaped(cls, shape: str, size: int) -> "Graph":
        """Build the graph on `size` nodes that one of `SHAPES` names."""
        if shape == "complete":
            return cls(size, None)
        nodes = np.arange(size)
        if shape == "star":
            return cls.from_pairs(size, np.column_stack([0 * nodes, nodes]))
        if shape == "path":
            return cls.from_pairs(size, np.column_stack([nodes[:-1], nodes[1:]]))
        # The union of three random cycles is connected, has degree six, and mixes well. The seed is
        # fixed so that counts of rounds are reproducible.
        rng = np.random.default_rng(size)
        cycles = [nodes] if shape == "ring" else [rng.permutation(size) for _ in range(3)]
        return cls.from_pairs(size, np.vstack([np.c_[c, np.roll(c, 1)] for c in cycles]))

    @property
    def links(self) -> int:
        return self.size * (self.size - 1) // 2 if self.edges is None else len(self.edges)

    @property
    def pairs(self) -> NDArray[Any]:
        """The edges as an array, which is built on demand for the complete graph."""
        return np.column_stack(np.triu_indices(self.size, 1)) if self.edges is None else self.edges

    @cached_property
    def degrees(self) -> NDArray[Any]:
        if self.edges is None:
            return np.full(self.size, self.size - 1)
        return np.bincount(self.edges.ravel(), minlength=self.size)

    def weighted(self, weights: NDArray[np.float64]) -> "Graph":
        return Graph(self.size, self.pairs, weights)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        i, j = self.pairs.T
        w = np.ones(len(i)) if self.weights is None else self.weights
        nodes = np.arange(self.size)
        degree = np.bincount(i, w, self.size) + np.bincount(j, w, self.size)
        rows, columns = np.concatenate([i, j, nodes]), np.concatenate([j, i, nodes])
        entries = np.concatenate([-w, -w, degree])
        if self.is_small:
            order = (rows * self.size + columns).argsort()
            ends = rows[order].searchsorted(np.arange(self.size + 1))
            indices = columns[order].astype(np.int32), ends.astype(np.int32)
            return sparse.csr_array((entries[order], *indices), (self.size,) * 2)
        places = rows.astype(np.int32), columns.astype(np.int32)
        return sparse.csr_array((entries, places), shape=(self.size, self.size))

    @property
    def is_small(self) -> bool:
        return self.size <= DENSE_NODES

    @property
    def dense_laplacian(self) -> NDArray[np.float64]:
        matrix, (i, j) = np.zeros((self.size, self.size)), self.pairs.T
        matrix[i, j] = matrix[j, i] = -1.0 if self.weights is None else -self.weights
        matrix.flat[:: self.size + 1] = -matrix.sum(axis=1)
        return matrix

    @cached_property
    def components(self) -> tuple[int, NDArray[Any]]:
        """The number of connected components, and the component of each node."""
        if self.edges is None or (self.is_small and self._eccentricities is not None):
            return 1, np.zeros(self.size, dtype=int)
        return csgraph.connected_components(self._adjacency, directed=False)

    def subgraph(self, members: NDArray[Any]) -> "Graph":
        """Return the subgraph on `members`, which are ascending and have no link to other nodes."""
        if len(members) == self.size:
            return self
        pairs = self.pairs
        kept = np.isin(pairs[:, 0], members)
        edges = np.searchsorted(members, pairs[kept])
        if self.weights is None:
            return Graph.from_pairs(len(members), edges)
        return Graph(len(members), edges, self.weights[kept])

    @cached_property
    def extent(self) -> tuple[int, int]:
        """Upper bounds, usually exact, on a connected graph's diameter and radius.

        Each breadth-first search bounds every node's eccentricity (Takes and Kosters, 2011).
        """
        if self.links == self.size * (self.size - 1) // 2:
            return (min(self.size - 1, 1),) * 2
        if self.is_small and (hops := self._eccentricities) is not None:
            return int(hops.max()), int(hops.min())
        if (self.degrees == 2).all():  # a ring, where all nodes have the same eccentricity
            return (self.size // 2,) * 2
        low, high = np.zeros(self.size), np.full(self.size, np.inf)
        source = int(np.argmax(self.degrees))
        for search in range(_SEARCHES if self.size <= 50_000 else 2):
            hops = self._hops(source)
            low = np.maximum(low, np.maximum(hops, hops.max() - hops))
            high = np.minimum(high, hops.max() + hops)
            if high.max() == low.max():
                break
            central = np.argmin(np.where(low < high, low, np.inf))
            source = int(central if search % 2 else np.argmax(high))
        return int(min(high.max(), self.size - 1)), int(high.min())

    @cached_property
    def _eccentricities(self) -> NDArray[Any] | None:
        """Each node's eccentricity, from all sources at once; None if the graph is disconnected."""
        near, (i, j) = np.eye(self.size, dtype=np.float32), self.pairs.T
        near[i, j] = near[j, i] = 1
        reached, counts = near, [np.ones(self.size), near.sum(axis=1)]
        while (counts[-1] > counts[-2]).any():
            reached = np.minimum(reached @ near, 1)
            counts.append(reached.sum(axis=1))
        lacking = np.array(counts) < self.size
        return None if lacking[-1].any() else lacking.sum(axis=0)

    def _hops(self, source: int) -> NDArray[Any]:
        _, parent = csgraph.breadth_first_order(self._adjacency, source)
        parent[source] = source
        hops = np.ones(self.size, dtype=int)
        hops[source] = 0
        while (parent != source).any():  # pointer doubling
            hops, parent = hops + hops[parent], parent[parent]
        return hops

    @cached_property
    def _adjacency(self) -> sparse.csr_array:
        """The pattern of links, including those of zero weight, which floods still use."""
        pattern = self.laplacian
        return sparse.csr_array(
            (np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape
        )


def nodes_and_links(graph: Any) -> tuple[list[Hashable], list[tuple[Hashable, Hashable]]]:
    """Read a networkx graph, or a list of pairs whose nodes are ordered by first appearance."""
    if hasattr(graph, "is_directed"):
        if graph.is_directed():
            raise InputError(
                "The graph is directed. Links are two-way: pass graph.to_undirected()."
            )
        return list(graph.nodes), list(graph.edges())
    remedy = f"Give a networkx graph, a list of pairs, or one of {', '.join(SHAPES)}."
    if not isinstance(graph, Iterable) or isinstance(graph, str):
        raise InputError(f"graph={graph!r} is not a graph. {remedy}")
    links = []
    for link in graph.tolist() if isinstance(graph, np.ndarray) else graph:
        is_pair = isinstance(link, Sequence) and not isinstance(link, str) and len(link) == 2
        if not is_pair or not all(isinstance(node, Hashable) for node in link):
            raise InputError(f"The graph's link {link!r} is not a pair of nodes. {remedy}")
        links.append((link[0], link[1]))
    return list(dict.fromkeys(node for link in links for node in link)), links


def over_positions(graph: Any, size: int, name: Callable[[int], str]) -> Graph:
    """Read a user's graph whose nodes are the positions, or else the names, of `size` units."""
    if isinstance(graph, np.ndarray) and graph.dtype.kind in "iu" and graph.shape[1:] == (2,):
        inside = graph.size and graph.min() >= 0 and graph.max() < size
        if inside and np.bincount(graph.ravel(), minlength=size).all():
            return Graph.from_pairs(size, graph)
    nodes, links = nodes_and_links(graph)
    position = positions(nodes, size, name)
    return Graph.from_pairs(size, np.array([(position[a], position[b]) for a, b in links]))


def positions(nodes: list[Hashable], size: int, name: Callable[[int], str]) -> dict[Hashable, int]:
    """Map each unit's name or position to its position, and check that `nodes` match them."""
    by_name = any(isinstance(node, str) for node in nodes)
    position: dict[Hashable, int] = {name(i) if by_name else i: i for i in range(size)}
    remedy = f"Its nodes must be the positions 0 to {size - 1}, or the units' names."
    if unknown := [repr(node) for node in nodes if node not in position]:
        raise InputError(f"The graph has nodes that are not units: {listed(unknown)}. {remedy}")
    if len(nodes) < size and size > 1:
        present = {position[node] for node in nodes}
        missing = [name(i) for i in range(size) if i not in present]
        raise InputError(f"The graph lacks {listed(missing)}. Link each unit to another one.")
    return position
