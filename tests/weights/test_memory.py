"""Weights that are kept between solves are those that a first solve would make."""

import networkx as nx
import numpy as np

import pyomo_dana as dana
from pyomo_dana.weights import memory
from tests.support.mpi.problems import convex

PROBLEM = dana.DispatchProblem.quadratic(**convex(12))


def forget():
    memory._graph.cache_clear()
    memory._design.cache_clear()


def test_each_graph_and_rule_has_its_own_weights():
    graphs = [nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=seed) for seed in range(2)]
    runs = [(graph, rule) for graph in graphs for rule in memory.PLAIN_RULES]
    fresh = []
    for graph, rule in runs:
        forget()
        fresh.append(dana.solve(PROBLEM, graph, weights=rule))
    forget()
    for (graph, rule), first in zip(2 * runs, 2 * fresh, strict=True):
        later = dana.solve(PROBLEM, graph, weights=rule)
        assert (later.rounds, later.weights) == (first.rounds, first.weights)
        np.testing.assert_array_equal(later.x, first.x)
    assert memory._design.cache_info().hits == len(runs)


def test_a_graph_that_was_changed_is_read_again():
    graph = nx.path_graph(12)
    path = dana.solve(PROBLEM, graph)
    graph.add_edge(0, 11)
    assert dana.solve(PROBLEM, graph).rounds == dana.solve(PROBLEM, "ring").rounds < path.rounds
