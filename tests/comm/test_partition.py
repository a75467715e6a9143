"""The partition's balance and cut, and the shards against the whole Laplacian."""

import networkx as nx
import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.comm.partition import partition
from pyomo_dana.comm.shard import shard_of
from pyomo_dana.engine.layout import lay_out
from pyomo_dana.options import Options
from pyomo_dana.problem.parts import find_parts
from tests.support.mpi.problems import convex, periods


def shuffled(graph):
    order = np.random.default_rng(0).permutation(len(graph))
    return order[np.array(nx.convert_node_labels_to_integers(graph).edges)]


def laid_out(graph, size, change=lambda case: dana.DispatchProblem.quadratic(**case)):
    problem = change(convex(size))
    options = Options(graph=graph, weights="metropolis")
    return lay_out(problem, find_parts(problem), options, None)[1]


@pytest.mark.parametrize(
    ("graph", "ranks", "most"),
    [
        (nx.path_graph(100), 7, 6),
        (nx.cycle_graph(100), 4, 4),
        (nx.barbell_graph(20, 0), 2, 1),
        (nx.grid_2d_graph(30, 30), 4, 2 * 60),  # two straight cuts are best
        (nx.connected_caveman_graph(8, 10), 8, 3 * 8),
    ],
)
def test_few_links_are_cut(graph, ranks, most):
    edges = shuffled(graph)
    rank = partition(laid_out(edges, len(graph)), ranks)
    assert np.ptp(np.bincount(rank, minlength=ranks)) <= 1
    assert (rank[edges[:, 0]] != rank[edges[:, 1]]).sum() <= most


@pytest.mark.parametrize("graph", ["ring", "complete", "star"])
@pytest.mark.parametrize("ranks", [1, 4, 9, 20])
def test_an_agent_stays_on_one_rank(graph, ranks):
    topology = laid_out(graph, 9, periods)
    rank = partition(topology, ranks)
    assert len(set(zip(topology.agent, rank, strict=True))) == 9
    assert set(rank) == set(range(min(ranks, 9)))


@pytest.mark.parametrize("ranks", [1, 3, 40])
def test_shards_send_only_their_boundaries_and_give_the_whole_product(ranks):
    topology = laid_out("random", 40)
    rank = partition(topology, ranks)
    shards = [shard_of(topology, rank, r) for r in range(ranks)]
    values, graph = np.random.default_rng(0).random(40), nx.Graph(topology.laplacian)
    mail = {}
    for r, shard in enumerate(shards):
        sent = np.split(np.flatnonzero(rank == r)[shard.sent], np.cumsum(shard.sent_counts))
        mail |= {(r, peer): nodes for peer, nodes in zip(shard.peers, sent, strict=False)}
    for r, shard in enumerate(shards):
        own, heard = np.flatnonzero(rank == r), [mail[peer, r] for peer in shard.peers]
        assert list(map(len, heard)) == list(shard.heard_counts)
        known = np.concatenate([own, *heard])
        assert sorted(known[len(own) :]) == sorted(nx.node_boundary(graph, own))
        assert (shard.laplacian @ values[known] == (topology.laplacian @ values)[own]).all()
