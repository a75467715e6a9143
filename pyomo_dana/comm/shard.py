"""One rank's part of the network: its rows of the Laplacian, and what it sends to whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_dana.comm.base import Setup
from pyomo_dana.comm.local import Topology
from pyomo_dana.comm.tree import Routes


@dataclass(frozen=True, eq=False)
class Shard:
    """The nodes of one rank, and the values that it exchanges with other ranks."""

    setup: Setup
    group: NDArray[Any]  # the group of each local node, ascending
    first: NDArray[Any]  # the local index of each group's leader, if it is on this rank
    # The columns are the local nodes, then the peers' boundary nodes. None: complete groups.
    laplacian: sparse.csr_array | None
    peers: NDArray[Any]  # the ranks that hold a neighbour, ascending
    sent: NDArray[Any]  # the local indices of the nodes sent to each peer, peer by peer
    sent_counts: NDArray[Any]
    heard_counts: NDArray[Any]
    routes: Routes | None
    rank_of: NDArray[Any] | None  # the rank of every node; set only if there are routes


def shard_of(topology: Topology, rank_of: NDArray[Any], rank: int) -> Shard:
    """Build the shard of `rank`.

    Both sides of a boundary list its nodes in ascending order, so no index has to be sent.
    """
    setup, own = topology.setup, np.flatnonzero(rank_of == rank)
    group = topology.group[own]
    leaders = (np.cumsum(setup.population) - setup.population).astype(int)
    first = np.searchsorted(own, leaders[rank_of[leaders] == rank])
    along_tree = topology.routes, None if topology.routes is None else rank_of
    if topology.laplacian is None:
        none = np.zeros(0, dtype=int)
        return Shard(setup, group, first, None, none, none, none, none, *along_tree)

    rows = topology.laplacian[own]
    is_heard = np.zeros(len(rank_of), dtype=bool)
    is_heard[rows.indices] = True
    is_heard[own] = False
    heard = np.flatnonzero(is_heard)
    heard = heard[np.argsort(rank_of[heard], kind="stable")]
    peers, heard_counts = np.unique(rank_of[heard], return_counts=True)

    column = np.empty(len(rank_of), dtype=np.int32)
    column[np.append(own, heard)] = np.arange(len(own) + len(heard))
    # Each row keeps the order of its entries, so its rounding errors match those in one process.
    shape = len(own), len(own) + len(heard)
    laplacian = sparse.csr_array((rows.data, column[rows.indices], rows.indptr), shape=shape)

    # The pattern is symmetric, so a peer needs the local nodes that neighbour one of its own.
    pattern = sparse.csr_array((np.ones(rows.nnz, bool), laplacian.indices, rows.indptr), shape)
    ends = np.append(np.zeros(len(own), dtype=np.int32), np.arange(len(heard) + 1, dtype=np.int32))
    peer = np.repeat(np.arange(len(peers), dtype=np.int32), heard_counts)
    holders = sparse.csr_array((np.ones(len(heard), bool), peer, ends), (shape[1], len(peers)))
    sent = (pattern @ holders).tocsc()
    sent_counts = np.diff(sent.indptr)
    return Shard(
        setup, group, first, laplacian, peers, sent.indices, sent_counts, heard_counts, *along_tree
    )
