"""Dispatches that stay within their ratings after any one outage."""

import copy

import numpy as np
import pandapower as pp
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.grid.solve import screening, windows
from tests.support.grids import random_nets, random_networks, small_grids
from tests.support.grids.marks import needs_pandapower_3_3
from tests.support.grids.nets import network
from tests.support.grids.small_grids import five_buses, optimum, random_grid, two_buses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")


@pytest.fixture
def run(tmp_path):
    def run(mpc, **keywords):
        path = small_grids.write(mpc, tmp_path)
        return dana.run_dispatch(path, **{"contingencies": "all"} | keywords)

    return run


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_agree_with_a_copy_of_the_network_for_each_outage(run, seed, monkeypatch):
    monkeypatch.setattr(screening, "BLOCK", 40)
    priced = [{}, {"shed_price": 500}, {"shed_price": 500, "overload_price": 20}][seed % 3]
    mpc = random_grid(seed)
    result, (best, prices) = run(mpc, **priced), optimum(mpc, secure=True, **priced)
    assert result.status == ("infeasible" if prices is None else "optimal")
    if result.solved:
        assert result.cost == pytest.approx(best, rel=1e-6)
        plain = optimum(mpc, **priced)[0]
        assert result.security_cost == pytest.approx(best - plain, abs=1e-6 * best)


@needs_pandapower_3_3
def test_pandapower_finds_no_overload_after_any_outage():
    seeds = [1, 2, 3, 6, 8]
    counts = random_nets.tally(random_networks.check_outages, seeds)
    assert counts["compared"] == len(seeds)
    assert counts["optimal"] >= 4 and counts["congested"] >= 1 and counts["infeasible"] >= 1
    assert counts["pandapower"] == counts["optimal"]


def test_prices_include_security(run):
    mpc = five_buses()
    mpc["gencost"][:, 4] = 0.01
    result, plain = run(mpc), run(mpc, contingencies=None, line_limits=True)
    assert result.bus_prices.to_numpy() == pytest.approx(optimum(mpc, secure=True)[1], rel=1e-4)
    assert result.rounds > plain.rounds and result.history[-1].rounds <= result.rounds
    assert abs(result.outages.flow_mw).tolist() == pytest.approx(result.outages.limit_mw.tolist())
    mpc["branch"][5, 7] = 240.1
    saved = result.outages.query("branch == 'branch 6 (4-5)'").shadow_price.sum()
    assert (result.cost - run(mpc).cost) / 0.1 == pytest.approx(saved, rel=1e-2)


def two_feeds():
    """100 MW of load, a dear unit beside it, and a cheap one at bus 0."""
    net = network("empty")
    pp.create_buses(net, 3, [110.0, 110.0, 20.0])
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=200)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=200)
    pp.create_poly_costs(net, [0, 0], ["ext_grid", "gen"], [10, 50])
    pp.create_load(net, 1, 100)
    amperes = 30 / (110 * np.sqrt(3))  # 30 MW a circuit
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, amperes, max_loading_percent=100)
    return net


def test_parallel_circuits_lose_one():
    net = two_feeds()
    net.line["parallel"] = 3
    result = dana.run_dispatch(net, contingencies="all")
    assert result.dispatch.tolist() == pytest.approx([60, 40], abs=1e-4)
    assert result.outages.iloc[0].tolist() == pytest.approx(["line 0", "line 0", 60, 60, 40])


def test_a_three_winding_transformer_goes_out_whole():
    net = two_feeds()
    sizes, percents = (110, 110, 20, 500, 500, 500), (1, 1, 1, 0, 0, 0, 0, 0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *sizes, *percents)
    assert dana.run_dispatch(net, contingencies="all").skipped_outages == ("trafo3w 0",)
    pp.create_transformer_from_parameters(net, 1, 2, 500, 110, 20, 0, 1, 0, 0)
    result = dana.run_dispatch(net, contingencies=[("trafo3w", 0)])
    assert result.dispatch.tolist() == pytest.approx([30, 70], abs=1e-4)
    assert result.outages.outage.tolist() == ["trafo3w 0"]
    assert "trafo3w 0 mv" in result.branches.index


def test_outages_that_split_an_island_get_one_warning(run):
    result = run(two_buses(rating=10))
    assert result.skipped_outages == ("branch 1 (1-2)",) and result.cost == pytest.approx(4600)
    assert result.warnings == ("Skipped 1 outage that would split an island: branch 1 (1-2).",)


def test_an_infeasible_case_names_the_outage_and_the_branch(run):
    mpc = two_buses(rating=60)
    mpc["gen"][1, 8], mpc["branch"] = 15, np.tile(mpc["branch"], (2, 1))
    result = run(mpc, contingencies=["branch 2"])
    assert result.status == "infeasible"
    assert "branch 1 (1-2) by 25 MW after the loss of branch 2 (1-2)" in result.message
    assert "shed_price or overload_price" in result.message
    paid = run(mpc, contingencies=[2], overload_price=100)
    assert paid.cost == pytest.approx(850 + 750 + 2500)
    assert "85 MW on a limit of 60 without branch 2" in paid.warnings[0]


def test_a_file_lists_outages_and_an_unknown_one_gets_a_hint(run, tmp_path):
    (path := tmp_path / "outages.csv").write_text("outage\n# spring\nBranch 3\nbranch 2 (1-4)\n")
    assert run(five_buses(), contingencies=str(path)).cost == pytest.approx(22869.596)
    assert run(five_buses(), contingencies=[]).cost == pytest.approx(17479.897)
    with pytest.raises(dana.InputError, match="Did you mean 'branch 3'"):
        run(five_buses(), contingencies=["brnach 3"])
    with pytest.raises(dana.InputError, match="No such file"):
        run(five_buses(), contingencies=str(tmp_path / "other.csv"))


@pytest.mark.parametrize("window", [11, 1000])
def test_each_period_of_a_horizon_is_secure(run, window, monkeypatch):
    monkeypatch.setattr(windows, "WINDOW", window)
    mpc, lighter = five_buses(), copy.deepcopy(five_buses())
    lighter["bus"][:, 2] *= 0.8
    result = run(mpc, profile=[0.8, 1])
    assert result.cost == pytest.approx(run(mpc).cost + run(lighter).cost)
    assert set(result.outages.period) == {0, 1}
    assert abs(result.outages.flow_mw).tolist() == pytest.approx(result.outages.limit_mw.tolist())


@pytest.mark.parametrize("profile", [None, [0.8, 1]])
def test_the_model_has_the_same_optimum(profile):
    net = network("case5")
    model = dana.from_pandapower(net, contingencies="all", profile=profile)
    pyo.SolverFactory("highs").solve(model)
    result = dana.run_dispatch(net, contingencies="all", profile=profile)
    assert pyo.value(model.cost) == pytest.approx(result.cost) and result.security_cost > 1000
