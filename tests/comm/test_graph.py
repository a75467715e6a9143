import networkx as nx
import numpy as np
import pytest

from pyomo_dana.comm import local
from pyomo_dana.comm.base import Network, Setup
from pyomo_dana.comm.graph import Graph
from pyomo_dana.comm.local import LocalNetwork, Topology
from pyomo_dana.comm.spectrum import spectrum
from pyomo_dana.methods.dana.mixing import Mixer

GRAPHS = {
    "path": nx.path_graph(400),
    "ring": nx.cycle_graph(41),
    "star": nx.star_graph(350),
    "tree": nx.random_labeled_tree(500, seed=1),
    "small world": nx.connected_watts_strogatz_graph(450, 4, 0.1, seed=2),
    "lollipop": nx.lollipop_graph(20, 30),
}


def ours(name):
    return Graph.from_pairs(len(GRAPHS[name]), np.array(GRAPHS[name].edges))


def network_on(graph):
    setup = Setup(
        np.array([graph.size], dtype=float),
        *spectrum(graph.laplacian),
        *graph.extent,
        graph.links,
        graph.links,
    )
    return LocalNetwork(Topology(setup, graph.laplacian, "uniform"))


@pytest.mark.parametrize("name", GRAPHS)
def test_a_flood_is_never_charged_less_than_the_diameter(name):
    diameter, radius = ours(name).extent
    hops = nx.eccentricity(GRAPHS[name]).values()
    assert max(hops) <= diameter <= 2 * max(hops)
    assert min(hops) <= radius <= max(hops)


@pytest.mark.parametrize("seed", range(40))
def test_a_small_graph_is_measured_exactly(seed):
    theirs = nx.gnm_random_graph(2 + 2 * seed, 1 + 5 * seed, seed)
    graph = Graph.from_pairs(len(theirs), np.array(theirs.edges))
    assert graph.components[0] == nx.number_connected_components(theirs)
    for laplacian in (graph.dense_laplacian, graph.laplacian.toarray()):
        np.testing.assert_array_equal(laplacian, nx.laplacian_matrix(theirs).toarray())
    if nx.is_connected(theirs):
        assert graph.extent == (nx.diameter(theirs), nx.radius(theirs))


@pytest.mark.parametrize("name", GRAPHS)
def test_spectrum(name):
    exact = nx.laplacian_spectrum(GRAPHS[name])
    assert spectrum(ours(name).laplacian) == pytest.approx((exact[1], exact[-1]), rel=0.04)


@pytest.mark.parametrize("name", GRAPHS)
def test_a_sweep_keeps_sums_and_reaches_its_reduction(name):
    graph = ours(name)
    values = np.random.default_rng(0).normal(size=graph.size)
    mixed = Mixer(network_on(graph), "auto").sweep([values], 1e4).values[:, 0]
    assert mixed.sum() == pytest.approx(values.sum(), abs=1e-8)
    assert mixed.std() <= 1.1e-4 * values.std()


@pytest.mark.parametrize("dense_nodes", [0, 100])
def test_the_shortcut_in_consult_changes_neither_values_nor_counts(monkeypatch, dense_nodes):
    monkeypatch.setattr(local, "DENSE_NODES", dense_nodes)
    heard, kept = np.random.default_rng(0).normal(size=(2, 50, 3))
    results = []
    for consult in (Network.consult, LocalNetwork.consult):
        network, own = network_on(ours("lollipop")), kept
        mixer = Mixer(network, "auto")
        short, long = (lambda v, m=mixer, r=r: m.sweep([v], r).values for r in (9, 90))
        for sweep in (long, short, short):
            said, own = consult(network, sweep, [heard, own], own)
        results.append(
            [*np.ravel(said), *own.ravel(), network.rounds, network.messages, network.numbers]
        )
    assert results[0] == pytest.approx(results[1], rel=1e-9)
