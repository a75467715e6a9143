"""The one factorisation beside the agents' own elimination, and the size of its factor."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.comm.fronts import Fronts
from pyomo_dana.comm.local import LocalNetwork
from pyomo_dana.comm.tree import Routes, Tree
from pyomo_dana.linalg import factor
from pyomo_dana.methods.dana.vector import choice
from tests.support.arrays.horizons import fault, random_horizon


@pytest.fixture
def sparse_path(monkeypatch):
    monkeypatch.setattr(choice, "DENSE_ENTRIES_PER_SPARSE", -np.inf)


def horizon(seed):
    return random_horizon(seed, ["ramps", "battery", "zones"], 0, units=9, periods=12, load=0.6)[0]


def literal(network, pattern, row, node):
    return Fronts(network, network.routes, pattern, row, node)


def assert_same_run(one, other):
    assert one.status == other.status == "optimal"
    assert one.q == other.q == "exact"
    for count in ("iterations", "rounds", "messages", "numbers"):
        assert getattr(one, count) == getattr(other, count)
    for mine, theirs in zip(one.history, other.history, strict=True):
        assert mine.rounds == theirs.rounds
        assert mine.x == pytest.approx(theirs.x, abs=1e-4)


@pytest.mark.parametrize("graph", ["complete", "ring", "path", "star"])
@pytest.mark.parametrize("seed", range(2))
def test_the_factorisation_takes_the_agents_own_steps_and_counts(
    sparse_path, monkeypatch, graph, seed
):
    problem = horizon(seed)
    shortcut = dana.solve(problem, graph=graph, trace=True)
    assert fault(problem, shortcut) is None
    monkeypatch.setattr(LocalNetwork, "elimination", literal)
    assert_same_run(shortcut, dana.solve(problem, graph=graph, trace=True))


def test_the_supernodal_factorisation_takes_them_too(sparse_path, monkeypatch):
    problem, options = horizon(0), {"graph": "ring", "trace": True}
    with monkeypatch.context() as patch:
        for name in ("SMALL", "SUPERNODAL_WORK_PER_ROW", "DISSECTION_WORK_PER_ENTRY"):
            patch.setattr(factor, name, 0)
        shortcut = dana.solve(problem, **options)
    monkeypatch.setattr(LocalNetwork, "elimination", literal)
    assert_same_run(shortcut, dana.solve(problem, **options))


def test_ranks_take_the_same_steps_and_counts(sparse_path):
    pytest.importorskip("mpi4py")
    problem, options = horizon(0), {"graph": "ring", "trace": True}
    assert_same_run(dana.solve(problem, **options), dana.solve(problem, ranks=2, **options))


def test_lost_messages_cost_rounds_and_change_nothing_else(sparse_path):
    sound = dana.solve(horizon(0), graph="ring")
    lossy = dana.solve(horizon(0), graph="ring", faults={"loss": 0.3, "seed": 1})
    assert lossy.status == "optimal"
    assert lossy.x == pytest.approx(sound.x, abs=1e-9)
    assert lossy.rounds > sound.rounds


def test_a_row_is_open_only_between_its_holders():
    path = Tree(np.array([-1, 0, 1, 2, 1]), np.array([0, 1, 2, 3, 2]))
    routes = Routes.of(path, node=np.array([3, 4, 0, 1, 2]), row=np.array([0, 0, 1, 1, 2]))
    assert [routes.open_rows(node).tolist() for node in range(5)] == [[], [1], [0], [0], [0]]


def test_the_time_limit_stops_the_sparse_path(sparse_path):
    assert dana.solve(horizon(0), time_limit=0).status == "time_limit"
