"""ADMM by areas."""

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse

import pyomo_dana as dana
from pyomo_dana.methods.admm import areas
from pyomo_dana.methods.admm.subproblem import Subproblem
from tests.support.grids.matpower_cases import FOLDER
from tests.support.grids.nets import network

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
CASE5, CASE9 = FOLDER / "case5.m", FOLDER / "case9.m"
COST5, PRICES5 = 17479.8969, [16.9774, 26.3845, 30.0, 39.9427, 10.0]


def admm(case, **keywords):
    return dana.run_dispatch(case, line_limits=True, method="admm", **keywords)


@pytest.mark.parametrize("count", [1, 2])
def test_it_finds_the_cost_and_prices_of_a_congested_grid(count):
    result = admm(CASE5, areas=count)
    assert result.status == "optimal" and result.cost == pytest.approx(COST5, rel=1e-7)
    assert result.bus_prices.tolist() == pytest.approx(PRICES5, abs=1e-3)
    assert (result.rounds > result.iterations) == (count > 1)


@pytest.mark.parametrize(
    "keywords",
    [
        {"q": "exact", "weights": "uniform"},
        {"graph": nx.path_graph(3)},  # the areas form a ring, so one tie needs a relay
        {"profile": [0.8, 0.9], "ramp": "10%"},
        {"contingencies": "all"},
    ],
)
def test_graphs_horizons_and_outages(keywords):
    central = dana.run_dispatch(CASE9, line_limits=True, areas=3, **keywords)
    result = admm(CASE9, areas=3, **keywords)
    assert result.status == "optimal" and result.cost == pytest.approx(central.cost, rel=1e-7)


def test_ranks_take_the_same_steps():
    pytest.importorskip("mpi4py")
    alone, ranked = (admm(CASE9, areas=3, ranks=ranks) for ranks in (None, 2))
    assert ranked.status == "optimal" and ranked.cost == pytest.approx(alone.cost, rel=1e-10)
    assert (ranked.rounds, ranked.numbers) == (alone.rounds, alone.numbers)


def test_an_iteration_is_one_round_with_a_number_each_way_for_each_shared_row():
    three, four = (admm(CASE5, areas=2, max_iter=count) for count in (2, 3))
    assert four.rounds - three.rounds == 1
    assert four.numbers - three.numbers == 2 * len(four.problem.balances)


def test_lost_messages_cost_rounds_and_change_no_step():
    sound, lossy = (admm(CASE9, areas=3, faults=faults) for faults in (None, "loss=0.3,seed=1"))
    assert (lossy.cost, lossy.iterations) == (sound.cost, sound.iterations)
    assert lossy.rounds > sound.rounds


def test_a_change_travels_one_area_an_iteration():
    chain = {8: 0, 7: 1, 1: 1, 3: 1, 0: 1, 6: 2, 4: 2, 5: 3, 2: 3}
    runs = []
    for load in (125, 100):
        net = network("case9")
        net.load.loc[net.load.bus == 8, "p_mw"] = load
        runs.append(admm(net, areas=chain, step=10, max_iter=6, trace=True).raw)
    one, other = (np.array([record.x for record in run.history]) for run in runs)
    agent = runs[0].problem.agent
    felt = [int((one != other)[:, agent == area].any(axis=1).argmax()) for area in range(4)]
    assert felt[0] >= 1 and np.diff(felt)[1:].tolist() == [1, 1] and felt[3] >= 3


def test_what_it_cannot_solve_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(areas, "MOST_ITERATIONS", 400)
    net = network("case5")
    net.load["p_mw"] *= 1.5
    assert admm(net, areas=2).status == "infeasible"
    assert admm(CASE5, areas=2, max_iter=20).status == "iteration_limit"
    with pytest.raises(dana.InputError, match="admm needs linear rows"):
        admm(CASE5, losses=True)


@pytest.mark.parametrize("seed", range(5))
def test_a_subproblem_follows_its_right_hand_side(seed):
    """Its duals must give the linear program that HiGHS solves the same optimum."""
    rng = np.random.default_rng(seed)
    matrix, cost, give = rng.normal(size=(4, 9)), rng.normal(size=9), np.array([0, 0, 0.5, 2])
    limits = np.array([-np.ones(9), np.ones(9)])
    program = Subproblem(np.zeros(9), cost, limits, sparse.csr_array(matrix), give)
    for rhs in np.cumsum(rng.normal(scale=0.2, size=(8, 4)), axis=0):
        x, y = program.solve(rhs)
        assert matrix @ x + give * y == pytest.approx(rhs, abs=1e-8) and abs(x).max() < 1 + 1e-8
        reduced = cost - y[2:] @ matrix[2:]
        best = optimize.linprog(reduced, A_eq=matrix[:2], b_eq=rhs[:2], bounds=(-1, 1))
        assert reduced @ x == pytest.approx(best.fun, abs=1e-8)
    assert program.solve(np.full(4, 100.0)) is None
