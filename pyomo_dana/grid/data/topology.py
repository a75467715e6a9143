"""The grid's topology: islands, bridges, and the units' communication graph."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.deferred import nx
from pyomo_dana.grid.data.case import Case
from pyomo_dana.linalg.arrays import Array, Index, Mask


def adjacency(case: Case, used: Mask) -> sparse.csr_matrix:
    """Return the buses' adjacency matrix, with one entry per ``used`` branch, source to target."""
    size, branches = len(case.buses), case.branches
    ends = branches.source[used], branches.target[used]
    return sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(size, size))


def components(wires: sparse.csr_matrix) -> Index:
    """Return the label of each bus's connected component."""
    return np.asarray(csgraph.connected_components(wires, directed=False)[1], dtype=np.intp)


def live_branches(case: Case, island: Index) -> Mask:
    """Return the closed branches of the supplied islands, except switches from a bus to itself."""
    branches = case.branches
    void = (branches.source == branches.target) & (branches.reactance == 0)
    return branches.closed & (island[branches.source] >= 0) & ~void


def sum_by(label: Index, values: Array, count: int) -> Array:
    """Add up the columns of ``values`` that share a label, row by row."""
    place = label + count * np.arange(len(values))[:, None]
    sums = np.bincount(place.ravel(), values.ravel(), count * len(values))
    return sums.astype(float, copy=False).reshape(len(values), count)


def bridges(source: Index, target: Index) -> Mask:
    """Return which of these branches are the only path between their ends."""
    ends = list(
        zip(np.minimum(source, target).tolist(), np.maximum(source, target).tolist(), strict=True)
    )
    count = Counter(ends)
    alone = {(min(pair), max(pair)) for pair in nx.bridges(nx.Graph(list(count)))}
    return np.array([count[pair] == 1 and pair in alone for pair in ends], bool)


def nearest(wires: sparse.csr_matrix, buses: list[int]) -> Index:
    """Return each bus's nearest of ``buses`` in hops; negative where none can be reached."""
    return csgraph.dijkstra(
        wires,
        directed=False,
        indices=buses,
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )[2]


def unit_links(case: Case, wires: sparse.csr_matrix) -> list[tuple[str, str]]:
    """Link units whose regions touch; a bus is in the region of the nearest bus with a unit.

    Units on one bus link to the first of them. A DC line sits on both of its buses, and so
    joins the graphs of two islands.
    """
    first: dict[int, str] = {}
    links = [
        (first.setdefault(bus, unit.key), unit.key) for unit in case.units for bus, _ in unit.taps
    ]
    region = nearest(wires, sorted(first))
    closed = case.branches.closed
    near, far = region[case.branches.source[closed]], region[case.branches.target[closed]]
    border = near != far
    pairs = zip(near[border].tolist(), far[border].tolist(), strict=True)
    links += [(first[a], first[b]) for a, b in pairs]
    return [link for link in links if link[0] != link[1]]
