"""Groups that share no link cannot tell what the others hold, or how long they take."""

from itertools import groupby

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import pyomo_dana as dana
from pyomo_dana.comm.among import Among
from pyomo_dana.comm.base import Setup
from pyomo_dana.comm.local import LocalNetwork, Topology
from pyomo_dana.comm.sweep import Sweep
from pyomo_dana.problem.costs import Costs, Smooth
from pyomo_dana.problem.dispatch import Rows

SIZE = 9
GRAPH = nx.disjoint_union(nx.path_graph(SIZE), nx.path_graph(SIZE))
KINDS = ("quadratic", "linear", "unlimited", "quartic")


def island(kind, seed):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    c2 = 10 ** rng.uniform(-3, 0, SIZE) * (kind != "linear")
    upper = np.full(SIZE, np.inf) if kind == "unlimited" else 10 ** rng.uniform(1, 3, SIZE)
    return c2, rng.uniform(5, 50, SIZE), upper, np.full(SIZE, kind == "quartic")


def joined(one, other, demand=80.0):
    c2, c1, upper, quartic = map(np.concatenate, zip(one, other, strict=True))
    term = Smooth(np.flatnonzero(quartic), lambda x: x**4, lambda x: 4 * x**3, lambda x: 12 * x**2)
    costs = Costs(c2, c1, smooth=(term,) if quartic.any() else ())
    matrix, sides = sparse.csr_array(np.kron(np.eye(2), np.ones(SIZE))), np.full(2, demand)
    return dana.DispatchProblem(costs, np.zeros(2 * SIZE), upper, Rows(matrix, sides, sides))


def first_islands_path(problem, **options):
    """Its iterates, without the repeats during which it rests."""
    solution = dana.solve(problem, GRAPH, trace=True, **options)
    assert solution.status == "optimal"
    path = [tuple(record.x[:SIZE]) for record in solution.history]
    return np.array([x for x, _ in groupby(path)]), solution.prices[0]


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("q", ["auto", 3, "exact"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_islands_iterates_do_not_depend_on_anothers_costs(kind, q, warm):
    paths = []
    for seed, other in enumerate(KINDS):
        islands = island(kind, 0), island(other, seed + 1)
        start = dana.solve(joined(*islands, demand=20.0), GRAPH) if warm else None
        paths.append(first_islands_path(joined(*islands), q=q, start=start))
    for path, price in paths[1:]:
        np.testing.assert_array_equal(path, paths[0][0])
        assert price == paths[0][1]


def two_paths():
    laplacian = sparse.csr_array(nx.laplacian_matrix(GRAPH), dtype=float)
    values = np.linalg.eigvalsh(laplacian.toarray())
    links = 2 * (SIZE - 1)
    setup = Setup(np.full(2, float(SIZE)), values[2], values[-1], SIZE - 1, SIZE // 2, links, links)
    return LocalNetwork(Topology(setup, laplacian, "uniform"))


def test_a_group_that_rests_hears_nothing():
    values, first = np.arange(2.0 * SIZE) ** 2, Among(two_paths(), np.array([True, False]))
    assert first.exchange(values).reshape(2, SIZE).any(axis=1).tolist() == [True, False]
    np.testing.assert_array_equal(first.agree(most=[values]), [[(SIZE - 1) ** 2, np.nan]])


@pytest.mark.parametrize("degree", [np.inf, 4])
def test_each_group_sweeps_as_far_as_it_asks_and_no_farther(degree):
    columns = np.tile(np.random.default_rng(0).normal(size=(SIZE, 1)), (2, 1))
    sweep, at_once = (Sweep(two_paths(), columns.copy(), degree) for _ in range(2))
    sweep.reach(np.array([10, 1e6]))
    before, after = (np.std(values.reshape(2, SIZE), axis=1) for values in (columns, sweep.values))
    assert (after * [10, 1e6] <= before).all()
    assert after[0] * 1e4 > before[0]
    sweep.reach(np.array([1e6, 1e6]))
    at_once.reach(np.array([1e6, 1e6]))
    np.testing.assert_array_equal(sweep.values, at_once.values)
