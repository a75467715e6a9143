"""pandapower nets: what they mean, and what is written back."""

import copy
import math

import cvxpy as cp
import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from pandapower import control, timeseries

import pyomo_dana as dana
from tests.support.grids import random_nets
from tests.support.grids.marks import needs_pandapower_3_3
from tests.support.grids.nets import assert_same_results, network, rundcopp

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")


def small_net():
    """A grid connection at 10 a MWh, and 50 MW of load at the end of a line."""
    net = network("empty")
    pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 10, 1.0)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_load(net, 1, 50)
    return net


@needs_pandapower_3_3
def test_random_nets_agree_with_rundcopp():
    seeds = [*range(10), 248, 840]  # the last two have an island with no slack
    counts = random_nets.tally(random_nets.check, seeds)
    assert counts["compared"] == len(seeds)
    assert counts["optimal"] >= 9 and counts["infeasible"] >= 2 and counts["pandapower"] >= 8


def test_results_are_rundcopps_and_inputs_stay():
    net, peer = network("case14"), network("case14")
    before = copy.deepcopy(net)
    result = dana.run_dispatch(net)
    assert rundcopp(peer)
    assert_same_results(net, peer)
    assert net.res_cost == result.cost == pytest.approx(peer.res_cost)
    for name, table in before.items():
        if isinstance(table, pd.DataFrame) and not name.startswith("res_"):
            pd.testing.assert_frame_equal(net[name], table)


def test_the_cost_of_a_unit_out_of_service_goes_with_it():
    net = network("case5")
    net.gen.loc[1, "in_service"] = False
    assert dana.run_dispatch(net).cost == pytest.approx(16710)
    assert net.res_gen.p_mw[1] == 0


def test_a_controllable_load_costs_what_the_documentation_says():
    net = small_net()
    load = pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, load, "load", -30, cp0_eur=7, cp2_eur_per_mw2=0.5)
    # 10 (50 + p) + 0.5 p² - 30 p + 7 is least at p = 20.
    assert dana.run_dispatch(net).cost == pytest.approx(307)
    assert net.res_load.p_mw[load] == pytest.approx(20, abs=1e-3)


def test_piecewise_and_quadratic_costs_mix():
    net = small_net()
    load = pp.create_load(net, 1, 0, controllable=True, min_p_mw=0, max_p_mw=100)
    pp.create_pwl_cost(net, load, "load", [[0, 30, -25], [30, 100, -5]])
    gen = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100)
    pp.create_poly_cost(net, gen, "gen", 0, cp0_eur=3, cp2_eur_per_mw2=0.25)
    assert dana.run_dispatch(net).cost == pytest.approx(600 + 103 - 750)
    assert net.res_load.p_mw[load] == pytest.approx(30, abs=1e-4)


def test_a_missing_minimum_is_no_limit():
    net = small_net()
    net.ext_grid["min_p_mw"] = math.nan
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=80)
    assert dana.run_dispatch(net).cost == pytest.approx(-300)


def test_a_failed_run_leaves_no_old_results():
    net = small_net()
    dana.run_dispatch(net)
    net.load["p_mw"] = 900.0
    with pytest.warns(dana.DispatchWarning, match="No dispatch was found.*900"):
        assert dana.run_dispatch(net).status == "infeasible"
    assert net.res_ext_grid.empty and "res_cost" not in net and not net.OPF_converged


def set_cell(table, column, value):
    def change(net):
        net[table][column] = [value]

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (set_cell("line", "max_i_ka", 0.1), "overload 1 branch: line 0 with 50 MW .* 19.05"),
        (set_cell("line", "in_service", False), "left out with 50 MW of load: load 0"),
        (set_cell("line", "x_ohm_per_km", math.nan), "not checked .* line 0"),
        (lambda net: pp.create_poly_cost(net, 0, "load", 5), "load 0 are ignored"),
        (lambda net: net.poly_cost.drop(0, inplace=True), "no costs"),
        (set_cell("poly_cost", "cq1_eur_per_mvar", 1.0), "reactive power costs of ext_grid 0"),
        (lambda net: pp.create_asymmetric_load(net, 1, 1), "left out: asymmetric_load 0"),
    ],
)
def test_nothing_is_dropped_in_silence(change, message):
    net = small_net()
    change(net)
    with pytest.warns(dana.DispatchWarning, match=message):
        assert dana.run_dispatch(net).status == "optimal"


def dented_curve(net):
    gen = pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=20)
    pp.create_pwl_cost(net, gen, "gen", [[0, 10, 30], [10, 20, 5]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (set_cell("load", "p_mw", math.nan), "power of load 0"),
        (set_cell("load", "p_mw", "much"), "load 0 has p_mw 'much'"),
        (set_cell("load", "bus", 9), "load 0 has bus 9"),
        (set_cell("poly_cost", "cp1_eur_per_mw", math.nan), "ext_grid 0 has a cost"),
        (set_cell("poly_cost", "cp2_eur_per_mw2", -1.0), "ext_grid 0 has a concave cost"),
        (set_cell("ext_grid", "min_p_mw", 300.0), "ext_grid 0 has a minimum of 300"),
        (set_cell("ext_grid", "in_service", False), "no generator in service"),
        (lambda net: pp.create_poly_cost(net, 0, "ext_grid", 5, check=False), "two cost rows"),
        (dented_curve, "gen 0 is not convex"),
    ],
)
def test_bad_nets_name_the_element(change, message):
    net = small_net()
    change(net)
    with pytest.raises(dana.InputError, match=message):
        dana.run_dispatch(net)
    assert net.res_bus.empty


def test_wrong_arguments():
    with pytest.raises(dana.InputError, match="use load_case"):
        dana.from_pandapower("case9")
    with pytest.raises(dana.InputError, match="use from_pandapower"):
        dana.load_case(small_net())
    with pytest.raises(dana.InputError, match="Did you mean 'demand'"):
        dana.run_dispatch(small_net(), demnad=3)


def test_the_model_is_plain_pyomo_and_carries_its_graph():
    model = dana.from_pandapower(network("case30")).clone()
    assert set(model.unit_graph) == set(model.p) and nx.is_connected(model.unit_graph)
    own, given, complete = (
        pyo.SolverFactory("dana").solve(model.clone(), options=options).solver.rounds
        for options in ({}, {"graph": model.unit_graph}, {"graph": "complete"})
    )
    assert own == given != complete
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(565.205966)


def test_the_unit_graph_follows_the_wires():
    net = network("empty")
    pp.create_buses(net, 7, 110.0)
    pp.create_lines_from_parameters(net, list(range(6)), list(range(1, 7)), 1, 0.1, 0.4, 0, 1)
    pp.create_gens(net, [6, 0, 3, 3], 0, slack=True)
    links = sorted(map(sorted, dana.from_pandapower(net).unit_graph.edges))
    assert links == [["gen 0", "gen 2"], ["gen 1", "gen 2"], ["gen 2", "gen 3"]]


@pytest.mark.parametrize("graph", [None, "complete"], ids=["sparse", "complete"])
@pytest.mark.parametrize("curved", [[1] * 8, [0] * 8, [1, 0] * 4], ids=["quad", "linear", "mixed"])
@pytest.mark.parametrize("most", [15, 500], ids=["full", "free"])
def test_two_islands_joined_by_a_dc_line(graph, curved, most):
    c2 = np.array(curved) * np.linspace(0.02, 0.1, 8)
    c1 = np.array([10, 14, 19, 23, 21, 28, 33, 40.0])
    net = network("empty")
    pp.create_buses(net, 8, 110.0)
    pp.create_lines_from_parameters(net, [0, 1, 2, 4, 5, 6], [1, 2, 3, 5, 6, 7], 1, 0.1, 0.4, 0, 9)
    pp.create_gens(net, range(8), 0, min_p_mw=0, max_p_mw=60, slack=[True, False, False, False] * 2)
    pp.create_poly_costs(net, range(8), "gen", c1, cp2_eur_per_mw2=c2)
    pp.create_loads(net, [1, 6], [70, 170])
    pp.create_dcline(net, 3, 4, 1, 4, 0.5, 1, 1, max_p_mw=most)
    result = dana.run_dispatch(net, graph=graph)

    p, sent = cp.Variable(8, bounds=[0, 60]), cp.Variable(bounds=[0.5, most])
    rows = [cp.sum(p[:4]) - sent == 70, cp.sum(p[4:]) + (sent - 0.5) / 1.04 == 170]
    best = cp.Problem(cp.Minimize(c2 @ p**2 + c1 @ p), rows).solve(solver="CLARABEL")
    assert result.cost == pytest.approx(best, rel=1e-7)
    prices = np.repeat([-row.dual_value for row in rows], 4)
    assert net.res_bus.lam_p.to_numpy() == pytest.approx(prices, rel=1e-4)
    assert net.res_dcline.p_from_mw[0] == pytest.approx(sent.value, abs=1e-2)


@pytest.mark.parametrize(("percent", "warned"), [(0, True), (40, True), (100, False)])
def test_a_store_that_delivers_more_than_it_holds_is_named(percent, warned):
    net = small_net()
    limits = {"min_p_mw": -5, "max_p_mw": 5, "controllable": True}
    pp.create_storage(net, 1, 0, 10, soc_percent=percent, **limits)
    assert ("storage 0 delivers 5 MW" in "".join(dana.run_dispatch(net).warnings)) == warned


def test_the_rating_of_a_switch_is_checked():
    net = small_net()
    net.load["bus"] = pp.create_bus(net, 110.0)
    pp.create_switch(net, 1, 2, "b", in_ka=0.1)
    (overload,) = dana.run_dispatch(net).overloads
    assert (overload.branch, overload.flow_mw) == ("switch 0", pytest.approx(50))


@pytest.mark.parametrize("run", ["run_dispatch", "rundcopp"])
def test_pandapowers_time_series_can_run_it(run):
    net = small_net()
    loads = timeseries.DFData(pd.DataFrame({"mw": [20.0, 900.0, 30.0]}))
    control.ConstControl(net, "load", "p_mw", [0], ["mw"], loads)
    writer = timeseries.OutputWriter(net, log_variables=[("res_ext_grid", "p_mw")])
    timeseries.run_timeseries(
        net, range(3), continue_on_divergence=True, verbose=False, run=getattr(dana, run)
    )
    assert writer.output["res_ext_grid.p_mw"][0][[0, 2]].tolist() == pytest.approx([20, 30])
    assert writer.output["Parameters"].powerflow_failed.tolist() == [False, True, False]


def test_coordinates_come_from_the_net():
    net = small_net()
    net.bus["geo"] = ['{"coordinates": [3.5, 4], "type": "Point"}', "nowhere"]
    found = dana.run_dispatch(net).study.case.coordinates()
    np.testing.assert_array_equal(found, [[3.5, 4], [np.nan, np.nan]])
