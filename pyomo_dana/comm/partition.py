"""Partitions the agents evenly over ranks, with few links between ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.comm.local import Topology

# The budget of link visits per level of bisection. Set-up is serial, so a huge graph gets few
# passes.
_EFFORT = 5_000_000


def agent_links(topology: Topology, cliques: bool = False) -> sparse.csr_array:
    """Return a symmetric matrix whose off-diagonal pattern is the links between agents.

    The links of complete groups are built only with `cliques`.
    """
    laplacian, nodes = topology.laplacian, len(topology.group)
    if laplacian is not None and topology.agent is None:
        return laplacian
    agent = np.arange(nodes) if topology.agent is None else topology.agent
    shape = (int(agent.max()) + 1,) * 2
    if laplacian is not None:
        entries = laplacian.tocoo()
        ends = agent[entries.row], agent[entries.col]
        return sparse.csr_array((np.ones(entries.nnz), ends), shape=shape)
    if not cliques:
        return sparse.csr_array(shape)
    members = sparse.csr_array((np.ones(nodes), (topology.group, agent)))
    return sparse.csr_array(members.T @ members)


def active_agents(topology: Topology) -> int:
    """Return the number of agents that have a node, which is the most ranks that can have work."""
    return len(topology.group if topology.agent is None else np.unique(topology.agent))


def partition(topology: Topology, ranks: int) -> NDArray[Any]:
    """Return each node's rank. No agent is split, and a rank is empty only if agents run out."""
    links, agent = agent_links(topology), topology.agent
    if agent is not None:
        active, agent = np.unique(agent, return_inverse=True)
        links = links[active][:, active]
    pattern = sparse.csr_array((np.ones(links.nnz), links.indices, links.indptr), shape=links.shape)
    rank = split_graph(pattern, ranks)
    return rank if agent is None else rank[agent]


def split_graph(links: sparse.csr_array, parts: int) -> NDArray[Any]:
    """Return each node's part, for a graph given as a symmetric pattern of ones."""
    return _split(links, min(parts, links.shape[0]), _EFFORT // max(links.nnz, 1000))


def _split(links: sparse.csr_array, ranks: int, passes: int) -> NDArray[Any]:
    """Assign the nodes to `ranks` ranks by recursive bisection."""
    size, half = links.shape[0], ranks // 2
    if ranks in (1, size) or not links.nnz:
        return (np.arange(size) * ranks // size).astype(np.int32)
    rank = np.zeros(size, dtype=np.int32)
    first = _bisect(links, size * half // ranks, passes)
    rank[~first] = half
    for side, count in ((first, half), (~first, ranks - half)):
        if count > 1:
            rank[side] += _split(links[side][:, side], count, passes)
    return rank


def _bisect(links: sparse.csr_array, count: int, passes: int) -> NDArray[np.bool_]:
    """Choose `count` agents: grow a side breadth first from the periphery, then refine the cut."""
    size = links.shape[0]
    sides = [np.where(np.arange(size) < count, 1.0, -1.0)]  # users often number agents by region
    source = 0
    for _ in range(min(1 + passes, 4)):
        order = _search(links, source)
        sides.append(np.full(size, -1.0))
        sides[-1][order[:count]] = 1
        source = int(order[-1])
    traded = [_trade(links, side, min(passes // len(sides), 20)) for side in sides]
    return max(traded, key=lambda side: side @ (links @ side)) > 0


def _search(links: sparse.csr_array, source: int) -> NDArray[Any]:
    """Order all agents breadth first from `source`, followed by the other components in turn."""
    order = csgraph.breadth_first_order(links, source, return_predecessors=False)
    if len(order) == links.shape[0]:
        return order
    piece = csgraph.connected_components(links, directed=False)[1]
    rest = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True)
    return np.append(order, rest[piece[rest] != piece[source]])


def _trade(links: sparse.csr_array, side: NDArray[Any], passes: int) -> NDArray[Any]:
    """Swap the agents with the highest gains across the cut, as long as the cut shrinks."""
    loops, most = links.diagonal() if passes else 0, len(side)
    for _ in range(passes):
        pull = links @ side - loops * side  # towards the side +1
        gain = np.where(side > 0, -pull, -np.inf)
        most = min(most, max(int((gain >= 0).sum()), 1))
        trial = side.copy()
        trial[np.argsort(-gain, kind="stable")[:most]] = -1
        gain = np.where(trial < 0, links @ trial - loops * trial, -np.inf)
        trial[np.argsort(-gain, kind="stable")[:most]] = 1
        if trial @ (links @ trial - loops * trial) > side @ pull:
            side = trial
        elif not (most := most // 2):
            break
    return side
