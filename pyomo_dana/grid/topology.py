"""Islands, and the graph over which the units talk."""

from __future__ import annotations

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.grid.case import Case, Flags, Ints


def adjacency(case: Case, used: Flags) -> sparse.csr_matrix:
    """The buses' adjacency over the ``used`` branches, one direction of each."""
    size, branches = len(case.buses), case.branches
    ends = branches.source[used], branches.target[used]
    return sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(size, size))


def components(wires: sparse.csr_matrix) -> Ints:
    """A label for each bus, the same for buses that ``wires`` connects."""
    return np.asarray(csgraph.connected_components(wires, directed=False)[1], dtype=np.intp)


def unit_graph(case: Case, wires: sparse.csr_matrix) -> nx.Graph:
    """Link units whose regions touch; a bus is in the region of the nearest bus with a unit.

    Units on one bus link to the first of them. A DC line sits on both of its buses, and so
    joins the graphs of two islands.
    """
    graph = nx.Graph()
    graph.add_nodes_from(unit.key for unit in case.units)
    first: dict[int, str] = {}
    links = [
        (first.setdefault(bus, unit.key), unit.key) for unit in case.units for bus, _ in unit.taps
    ]
    region = csgraph.dijkstra(
        wires,
        directed=False,
        indices=sorted(first),
        unweighted=True,
        min_only=True,
        return_predecessors=True,
    )[2]
    closed = case.branches.closed
    near, far = region[case.branches.source[closed]], region[case.branches.target[closed]]
    border = near != far
    pairs = zip(near[border].tolist(), far[border].tolist(), strict=True)
    links += [(first[a], first[b]) for a, b in pairs]
    graph.add_edges_from(link for link in links if link[0] != link[1])
    return graph
