"""Private areas, one a rank. Only rank 0 sees a whole grid, to cut it and to be the oracle."""

import math
import os
import sys
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import pyomo_dana as dana
from pyomo_dana.comm.mpi import MpiNetwork
from pyomo_dana.engine.mpi import coupled
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import Rows
from tests.support.grids.small_grids import optimum, random_grid, tables

WORLD = MPI.COMM_WORLD
RANK, SIZE = WORLD.rank, WORLD.size


def on_rank_0(function):
    return WORLD.bcast(function() if RANK == 0 else None)


def run_cut(grid, folder, **options):
    return dana.run_area(*on_rank_0(lambda: dana.cut_case(grid, SIZE, folder))[RANK], **options)


def chain(reactance=0.1, load=60.0):
    """This rank's two buses, and its ties to the ranks before and after it."""
    grid = tables([0, load], [1], [10 + 5 * RANK], [200], [(1, 2, reactance, 0)], c2=0.01)
    grid["baseMVA"] = 100
    common = {"x_pu": 0.2, "rating_mw": 40}
    ties = [{"neighbour": RANK - 1, "bus": 1, "far_bus": 2, **common}] * (RANK > 0)
    return grid, ties + [{"neighbour": RANK + 1, "bus": 2, "far_bus": 1, **common}] * (
        RANK < SIZE - 1
    )


def check_central_results(folder):
    runs = [("118_ieee", {}), ("300_ieee", {})]
    runs += [("30_ieee", {"losses": True}), ("14_ieee", {"q": "sweep"})]
    for k, (name, options) in enumerate(runs):
        name = f"pglib_opf_case{name}"
        own = run_cut(name, folder / f"pglib{k}", **options)
        gathered = WORLD.gather((own.status, own.cost, own.own_cost, own.bus_prices, own.ties))
        if RANK == 0:
            whole = dana.run_dispatch(name, line_limits=True, losses="losses" in options)
            statuses, costs, parts, prices, ties = zip(*gathered, strict=True)
            assert set(statuses) == {"optimal"}
            np.testing.assert_allclose([*costs, sum(parts)], whole.cost, rtol=1e-7)
            assert sum(map(len, prices)) == len(whole.bus_prices)
            for some in prices:
                np.testing.assert_allclose(some, whole.bus_prices[some.index], atol=1e-4)
            flows = whole.branches.groupby(["from_bus", "to_bus"]).flow_mw.sum()
            for some in ties:
                for ends, flow in some.groupby(["bus", "far_bus"]).flow_mw.sum().items():
                    central = flows.get(ends, 0) - flows.get(ends[::-1], 0)
                    assert flow == pytest.approx(central, abs=1e-3)


def check_random_grids(folder):
    """Their ties have phase shifts and angle limits."""
    grids = [random_grid(seed) | {"baseMVA": 100} for seed in range(6)]
    costs = on_rank_0(lambda: [optimum(grid)[0] for grid in grids])
    feasible = [k for k, cost in enumerate(costs) if math.isfinite(cost)]
    assert len(feasible) > 1
    for k in feasible[:3]:
        own = run_cut(grids[k], folder / f"random{k}")
        assert (own.status, own.cost) == ("optimal", pytest.approx(costs[k], rel=1e-6))


def check_nets_of_their_own(_):
    """Each has a slack. If all kept their angles, no power could cross a tie."""
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, index=[1, 2])
    pp.create_line_from_parameters(net, 1, 2, 1, 0, 10, 0, 1)
    pp.create_load(net, 2, 60, controllable=False)
    if RANK != 1:  # which has neither a generator nor a slack
        pp.create_ext_grid(net, 1, min_p_mw=0, max_p_mw=200)
        pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=10 + 5 * RANK)
    own = dana.run_area(net, chain()[1][::-1])
    assert own.status == "optimal"
    outputs, exports = [100, 0, 120, 20] if SIZE == 4 else [100, 0, 80], own.ties.flow_mw
    assert own.dispatch.sum() == pytest.approx(outputs[RANK], abs=1e-5)
    assert exports.sum() == pytest.approx(outputs[RANK] - 60, abs=1e-5)
    np.testing.assert_allclose(own.bus_prices, [10, 20, 20, 25][RANK], atol=1e-5)
    if RANK == 1:
        np.testing.assert_allclose(exports, [-20, -40], atol=1e-5)


def check_no_dispatch(_):
    with pytest.warns(dana.DispatchWarning, match="missed by at least 10 MW"):
        own = dana.run_area(*chain(load=250 if RANK == 0 else 60))
    assert own.status == "infeasible"
    assert np.isnan([own.cost, *own.dispatch, *own.bus_prices, *own.ties.flow_mw]).all()
    assert dana.run_area(*chain(), max_iter=1).status == "iteration_limit"
    assert dana.run_area(*chain(), time_limit=0).status == "time_limit"


def check_bad_input(_):
    grid, ties = chain()
    faults = [
        ({"x_pu": 0.3}, {}, "bus 2 of rank 0 and bus 1 of rank 1 has x_pu=0.2 at rank 0, but 0.3"),
        ({"rating_mw": None}, {}, "rating_mw=40 at rank 0, but inf"),
        ({"shift_degree": 5}, {}, "shift_degree=0 at rank 0, but -5"),
        ({"far_bus": 1}, {}, "rank 0 lists 0 and rank 1 lists 1"),
        ({"bus": 9}, {}, "Rank 1: A tie starts at bus 9"),
        ({"neighbour": 7}, {}, "Rank 1 has a tie to rank 7"),
        ({}, {"losses": True}, "Rank 1 has losses=True"),
        ({}, {"ranks": 2}, "Rank 1: run_area does not take ranks"),
        ({}, {"profile": [1]}, "Rank 1: run_area does not take profile"),
    ]
    for change, options, message in faults:
        given = ([ties[0] | change, *ties[1:]], options) if RANK == 1 else (ties, {})
        with pytest.raises(dana.InputError, match=message) as caught:
            dana.run_area(grid, given[0], **given[1])
        assert len(set(WORLD.allgather(str(caught.value)))) == 1
    with pytest.raises(dana.InputError, match="No ties lead from rank 0 to rank 1"):
        dana.run_area(grid, [])


def check_certificate(_):
    """One rank's wrong value, which its own rows may not show, fails the test on all."""
    certify, tried = coupled.certify_coupled, []

    def spy(problem, network, partner, x, duals, tol):
        def holds(x, duals):
            return certify(problem, network, partner, x, duals, tol).holds(tol)

        names, wrong = [problem.name(k) for k in range(len(x))], 1e-3 * (RANK == SIZE - 1)
        angles = np.char.startswith(names, "angle")
        tried.extend([holds(x, duals), holds(x + wrong * angles, duals)])
        tried.extend(
            [holds(x, duals * (1 + 50 * wrong)), holds(x * (np.nan if wrong else 1), duals)]
        )
        # p + u - v = 10 and u = v, where u and v have drifted far.
        matrix, sides = sparse.csr_array([[1.0, 1, -1], [0, 1, -1]]), np.array([10.0, 0])
        limits = np.array([0, -np.inf, -np.inf]), np.array([100, np.inf, np.inf])
        costs = Costs(np.zeros(3), np.array([1.0, 0, 0]), 0.0)
        loose = dana.DispatchProblem(costs, *limits, Rows(matrix, sides, sides))
        for p in (10, 10 - 500 * wrong):
            point = np.array([p, 1e12, 1e12]), np.array([1.0, -1])
            tried.append(certify(loose, network, partner[:0], *point, tol).balance <= tol)
        return certify(problem, network, partner, x, duals, tol)

    with patch.object(coupled, "certify_coupled", spy):
        dana.run_area(*chain())
    assert tried == [True, False, False, False, True, False]


def transcript(**change):
    """All that this rank hands to the network, with the rounds that have passed by then."""
    said, send, agree = [], MpiNetwork._send, MpiNetwork.agree

    def sending(network, sender, receiver, message):
        tree = network.routes.tree
        way = -1 if receiver == tree.parent[sender] else 1
        said.append((network.rounds + tree.height + way * tree.depth[sender], message.copy()))
        send(network, sender, receiver, message)

    def agreeing(network, **arrays):
        columns = [column for listed in arrays.values() for column in listed]
        said.append((network.rounds, np.concatenate(columns, None)))
        return agree(network, **arrays)

    with patch.object(MpiNetwork, "_send", sending), patch.object(MpiNetwork, "agree", agreeing):
        dana.run_area(*chain(**(change if RANK == 0 else {})))
    return said


def check_news_takes_a_round_a_hop(_):
    before = transcript()
    for change in ({"reactance": 30.0}, {"load": 70.0}):
        pairs = zip(before, transcript(**change), strict=False)
        heard = WORLD.allgather(min(t for (t, a), (_, b) in pairs if not np.array_equal(a, b)))
        assert all(rounds >= heard[0] + hops for hops, rounds in enumerate(heard)), heard


def get_into_trouble(folder, trouble):
    """In the middle of a solve, rank 1 raises, or waits to be killed."""
    agree = MpiNetwork.agree

    def troubled(network, **arrays):
        if network.rounds > 10:
            (folder / f"{RANK}-{os.getpid()}.rank").touch()
            if RANK == 1 and trouble == "raise":
                raise ZeroDivisionError("the meter is broken")
            time.sleep(60 * (RANK == 1))
        return agree(network, **arrays)

    with patch.object(MpiNetwork, "agree", troubled):
        dana.run_area(*chain())


if __name__ == "__main__":
    warnings.simplefilter("ignore", dana.DispatchWarning)
    if sys.argv[2:]:
        get_into_trouble(Path(sys.argv[1]), sys.argv[2])
    for check in [value for name, value in globals().items() if name.startswith("check_")]:
        check(Path(sys.argv[1]))
    print("passed")
