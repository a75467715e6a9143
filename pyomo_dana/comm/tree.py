"""A spanning tree of each group, and the rows that are sent along each of its links.

A row that several nodes hold is open on the links between those nodes. It closes at the lowest node
whose subtree contains all its holders. Like the weights, this is computed before the run.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.linalg.arrays import Index

_SEARCHES = 24  # breadth-first searches for each group's centre; then the best root so far is used


@dataclass(frozen=True, eq=False)
class Tree:
    """A spanning forest with one tree per group."""

    parent: Index  # the parent of each node; -1 for a root
    depth: Index

    @classmethod
    def spanning(cls, population: Index, laplacian: sparse.csr_array | None, radius: int) -> "Tree":
        """Build a breadth-first tree from each group's centre, or a star for complete groups."""
        sizes = population.astype(int)
        starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        if laplacian is None:
            parent = starts[group]
            parent[starts] = -1
            return cls(parent, (parent >= 0).astype(int))
        links = sparse.csr_array((np.ones(laplacian.nnz), laplacian.indices, laplacian.indptr))

        def search(roots: Index) -> tuple[Index, Index]:
            found = csgraph.dijkstra(links, indices=roots, min_only=True, return_predecessors=True)
            return found[0].astype(int), np.maximum(found[1], -1)

        # Each search bounds every node's eccentricity from below (Takes and Kosters, 2011).
        low, ties = np.zeros(len(group), dtype=int), -np.diff(laplacian.indptr)
        roots, best = starts, np.full(len(sizes), len(group))
        for _ in range(_SEARCHES):
            central = np.lexsort((ties, low, group))[starts]
            hops, _ = search(central)
            height = np.maximum.reduceat(hops, starts)
            roots, best = np.where(height < best, central, roots), np.minimum(height, best)
            if best.max() <= radius:
                break
            from_rim, _ = search(np.lexsort((-hops, group))[starts])
            low = np.maximum.reduce([low, hops, height[group] - hops, from_rim])
        depth, parent = search(roots)
        return cls(parent.astype(int), depth)

    @cached_property
    def height(self) -> int:
        return int(self.depth.max(initial=0))

    @cached_property
    def branches(self) -> int:
        return int((self.parent >= 0).sum())

    @cached_property
    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.parent]
        for child, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                children[parent].append(child)
        return children


@dataclass(frozen=True, eq=False)
class Routes:
    """A spanning tree, and the rows that are open on each of its links."""

    tree: Tree
    # A nodes-by-rows pattern of the rows that are open on the link to each node's parent.
    open: sparse.csr_array

    @classmethod
    def of(cls, tree: Tree, node: Index, row: Index) -> "Routes":
        """Find the open rows, given that node `node[k]` holds a term of the row `row[k]`."""
        holders, nodes = np.bincount(row, minlength=1), len(tree.parent)
        shared = np.flatnonzero(holders[row] > 1)
        shared = shared[np.argsort(tree.depth[node[shared]], kind="stable")]
        levels = np.searchsorted(tree.depth[node[shared]], np.arange(tree.height + 2))
        at = rows = count = np.zeros(0, dtype=np.int64)
        found = [(at, rows)]
        for depth in range(tree.height, 0, -1):
            here = shared[levels[depth] : levels[depth + 1]]
            keys = np.append(at, node[here]) * len(holders) + np.append(rows, row[here])
            keys, which = np.unique(keys, return_inverse=True)
            count = np.bincount(which, np.append(count, np.ones(len(here))), len(keys))
            at, rows = np.divmod(keys, len(holders))
            still = count < holders[rows]
            found.append((at[still], rows[still]))
            at, rows, count = tree.parent[at[still]], rows[still], count[still]
        at, rows = map(np.concatenate, zip(*found, strict=True))
        pattern = np.ones(len(at), dtype=bool), (at, rows)
        return cls(tree, sparse.csr_array(pattern, shape=(nodes, len(holders))))

    def open_rows(self, node: int) -> Index:
        """Return the rows that are open on the link from `node` to its parent."""
        return self.open.indices[self.open.indptr[node] : self.open.indptr[node + 1]]

    @cached_property
    def widths(self) -> Index:
        """The number of rows that are open on the link from each node to its parent."""
        return np.diff(self.open.indptr).astype(np.int64)
