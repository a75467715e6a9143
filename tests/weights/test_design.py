"""Every rule gives a valid design, and the optimising ones reach known optima."""

import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import approx_fprime, linprog

import pyomo_dana as dana
from cases.paper.common import random_graph
from cases.paper.printed import basis, printed_epsilon
from pyomo_dana.comm.graph import Graph
from pyomo_dana.weights import spectral, target

RULES = ("auto", "sdp", "spectral", "metropolis", "uniform")


def instance(seed, n=8, links=15):
    rng = np.random.default_rng(seed)
    low = rng.uniform(0.3, 3, n)
    return random_graph(n, links, rng), low, low * rng.uniform(1, 1.5, n)


def true_epsilon(design, low, high):
    reduced = design.laplacian @ null_space(np.ones((1, len(low))))
    return max(abs(1 - np.linalg.eigvalsh(reduced.T * h @ reduced)).max() for h in (low, high))


def ratio(design):
    values = np.linalg.eigvalsh(design.laplacian.toarray())
    return values[-1] / values[1]


def grid_like(n, seed):
    graph = nx.random_labeled_tree(n, seed=seed)
    graph.add_edges_from((u, v) for u, v in list(nx.power(graph, 2).edges)[::3])
    return graph


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("links", [7, 15, 28])
def test_a_design_is_a_connected_laplacian_on_the_graph_with_its_true_epsilon(rule, links):
    graph, low, high = instance(links, links=links)
    graph = nx.relabel_nodes(graph, {k: f"unit {7 - k}" for k in graph})
    design = dana.design_weights(graph, low, high, weights=rule)
    laplacian = design.laplacian.toarray()
    weights = np.diag(laplacian.diagonal()) - laplacian
    assert (weights >= 0).all() and not weights[nx.to_numpy_array(graph) == 0].any()
    assert np.allclose(laplacian, laplacian.T) and np.allclose(laplacian.sum(axis=1), 0)
    assert design.epsilon == pytest.approx(true_epsilon(design, low, high), abs=1e-10)
    assert dana.weight_lower_bound(graph) - 1e-6 <= design.epsilon < 1


@pytest.mark.parametrize("seed", range(3))
def test_solvers_agree_with_the_printed_p4_and_the_search_does_as_well(seed):
    graph, low, high = instance(seed)
    corrected = printed_epsilon(graph, high, low, "clarabel")  # the misprint, undone
    for solver in ("clarabel", "scs"):
        design = dana.design_weights(graph, low, high, sdp_solver=solver)
        assert (design.name, design.sdp_solver) == ("sdp", solver)
        assert design.epsilon == pytest.approx(corrected, abs=2e-4)
    assert dana.design_weights(graph, low, high, weights="spectral").epsilon < corrected + 2e-4


def test_the_papers_basis_is_orthonormal_and_orthogonal_to_one():
    assert np.allclose(basis(6) @ basis(6).T, np.eye(6) - 1 / 6)


def test_global_bounds_hold_for_every_curvature_between_them():
    graph, low, high = instance(4)
    design = dana.design_weights(graph, low.min(), high.max(), weights="sdp")
    local = dana.design_weights(graph, low, high, weights="sdp")
    assert local.epsilon < true_epsilon(design, low, high) <= design.epsilon < 1


@pytest.mark.parametrize("rule", ["sdp", "spectral"])
def test_the_least_ratio_of_a_wheel(rule):
    """With spokes 1 and a rim w, the eigenvalues are n and 1 + w(2 - 2cos(2πk/8))."""
    best = 9 / (1 + 2 * (2 - 2 * np.cos(np.pi / 4)))  # at w = 2 the rim's top reaches 9
    assert ratio(dana.design_weights(nx.wheel_graph(9), weights=rule)) == pytest.approx(best, 2e-3)


def test_gradient_descent_gets_its_own_convex_design():
    graph, low, _ = instance(5)
    sdp, search = (
        dana.design_weights(graph, low, weights=rule, method="dgd") for rule in ("sdp", "spectral")
    )
    rates = np.sort(abs(np.linalg.eigvals(np.eye(8) - sdp.laplacian.toarray() * low)))
    assert sdp.epsilon == pytest.approx(rates[-2])
    assert sdp.epsilon - 1e-6 < search.epsilon < sdp.epsilon + 1e-3


@pytest.mark.parametrize("two_sided", [False, True])
def test_the_search_has_the_right_gradient(two_sided):
    graph, low, high = instance(6)
    rest = Graph.from_pairs(8, np.array(graph.edges)), target.Target(low, high, two_sided), 10
    roots = np.random.default_rng(0).uniform(0.5, 1, 15)
    expected = approx_fprime(roots, lambda r: spectral.soft_ratio(r, *rest)[0])
    assert spectral.soft_ratio(roots, *rest)[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("n", [40, 200])
def test_auto_beats_metropolis_every_time_alike_and_the_search_beats_auto(n):
    graph = grid_like(n, seed=n)
    plain, auto, again, search = (
        dana.design_weights(graph, weights=w) for w in ("metropolis", "auto", "auto", "spectral")
    )
    assert auto.name == "flow" and (auto.laplacian != again.laplacian).nnz == 0
    assert ratio(search) < 0.99 * ratio(auto) < 0.9 * ratio(plain)


def test_auto_is_never_worse_than_metropolis():
    for graph in (nx.petersen_graph(), nx.grid_2d_graph(4, 5), nx.random_regular_graph(6, 150, 1)):
        plain = dana.design_weights(graph, weights="metropolis")
        assert ratio(dana.design_weights(graph)) <= ratio(plain) * (1 + 1e-9)


def test_beyond_dense_sizes_epsilon_is_a_safe_bound(monkeypatch):
    monkeypatch.setattr(target, "DENSE_SIZE", 4)
    graph, low, high = instance(7)
    design = dana.design_weights(graph, low, high, weights="metropolis")
    assert true_epsilon(design, low, high) <= design.epsilon < 1


@pytest.mark.parametrize("method", ["dana", "dana-c", "dgd", "admm"])
def test_a_design_is_matched_by_name_and_rescaled_for_the_problem(method):
    graph, low, _ = instance(8)
    names = [f"g{k}" for k in range(8)]
    design = dana.design_weights(nx.relabel_nodes(graph, dict(enumerate(names))), low)
    problem = dana.DispatchProblem.quadratic(c2=50 * low[::-1], demand=9, names=names[::-1])
    solution = dana.solve(problem, weights=design, method=method)
    assert (solution.status, solution.weights) == ("optimal", "spectral")
    assert solution.x[::-1] == pytest.approx(9 / low / np.sum(1 / low), rel=1e-4)


def test_the_lower_bound_on_graphs_where_it_is_known():
    assert dana.weight_lower_bound(nx.star_graph(5)) == 0  # two hops reach everyone
    low = 2 - 2 * np.cos(2 * np.pi / 8)  # by symmetry a ring's best weights are equal
    ring = nx.cycle_graph(8)
    assert dana.weight_lower_bound(ring, hops=1) == pytest.approx((4 - low) / (4 + low), abs=1e-6)
    # Two hops give A the eigenvalues a(1 - cos θ) + b(1 - cos 2θ): a linear program.
    angles = 2 * np.pi * np.arange(1, 8) / 8
    modes, ones = 1 - np.cos(np.outer(angles, [1, 2])), np.ones((7, 1))
    rows = np.block([[modes, -ones], [-modes, -ones]])
    best = linprog([0, 0, 1], rows, np.repeat([1, -1], 7), bounds=(None, None)).fun
    assert dana.weight_lower_bound(ring) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("graph", "arguments", "said"),
    [
        ([("a", "b"), ("c", "d")], {}, "no path leads from 'a' to 'c'"),
        ("ring", {}, "number of nodes"),
        (nx.empty_graph(1), {}, "two nodes or more"),
        ([("a", "b")], {"curvature_low": [1, 0]}, "Node 'b' has a curvature_low of 0"),
        ([("a", "b")], {"curvature_high": [1, np.nan]}, "Node 'b' has a curvature_high of nan"),
        ([("a", "b")], {"curvature_low": [1, 2, 3]}, "3 values for 2 nodes"),
        ([("a", "b")], {"curvature_low": 2, "curvature_high": 1}, "Swap"),
        ([("a", "b")], {"curvature_low": [1, 2], "method": "dana"}, "do not depend on curvature"),
        ([("a", "b")], {"weights": "spectrl"}, "Did you mean 'spectral'"),
    ],
)
def test_bad_input_is_named(graph, arguments, said):
    with pytest.raises(dana.InputError, match=said):
        dana.design_weights(graph, **arguments)


def test_only_an_sdp_imports_cvxpy():
    script = """
import sys, pyomo_dana as dana
problem = dana.DispatchProblem.quadratic(c2=range(1, 21), demand=5)
assert dana.solve(problem, "random").status == "optimal"
assert dana.solve(problem, "random", weights="spectral").status == "optimal"
assert not {"cvxpy", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
