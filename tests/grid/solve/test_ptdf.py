"""The PTDF form: its answers, its certificate, and when angles take its place."""

import json
import pickle

import numpy as np
import pandapower as pp
import pytest

import pyomo_dana as dana
from pyomo_dana.engine import table
from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.solve import ptdf_form, screening, windows
from pyomo_dana.grid.solve.monitoring import Monitor
from tests.support.grids import random_studies
from tests.support.grids.nets import network
from tests.support.grids.random_studies import random_study, satisfies_angle_model
from tests.support.grids.small_grids import five_buses, optimum, random_grid

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")


def run(case=None, **keywords):
    case = {"baseMVA": 100.0, "version": "2"} | case if case else "case5"
    return dana.run_dispatch(case, **{"line_limits": True} | keywords)


# 204, 252 and 886 are hard for the angle form, and 33 to 119 are degenerate.
@pytest.mark.parametrize("seed", [*range(25), 33, 42, 44, 49, 100, 119, 204, 252, 886])
def test_both_forms_agree_on_random_studies(seed):
    result, fault = random_studies.compare(seed)
    assert fault is None and (result.formulation == "ptdf" or not result.solved)


@pytest.mark.parametrize("seed", range(6))
def test_costs_agree_with_an_independent_model(seed):
    priced = {"shed_price": 500, "overload_price": 20} if seed % 2 else {"shed_price": 500}
    result = run(random_grid(seed), formulation="ptdf", **priced)
    assert result.formulation == "ptdf"
    assert result.cost == pytest.approx(optimum(random_grid(seed), **priced)[0], rel=1e-6)


def test_every_result_is_there_in_both_forms():
    keywords = {"profile": [0.8, 1.0, 0.9], "ramp": "20%", "contingencies": "all", "shed_price": 90}
    ours, theirs = (run(five_buses(), **keywords, formulation=f) for f in ("auto", "angles"))
    assert (ours.formulation, theirs.formulation) == ("ptdf", "angles")
    assert ours.ties.index.equals(theirs.ties.index) and ours.bus_areas.equals(theirs.bus_areas)
    assert ours.areas.cost.sum() == pytest.approx(theirs.cost)
    assert ours.security_cost == pytest.approx(theirs.security_cost, rel=1e-6)
    assert list(ours.variables) == list(theirs.variables)
    for name, values in ours.variables.items():
        assert values.to_numpy() == pytest.approx(theirs.variables[name].to_numpy(), abs=1e-3)
    assert ours.problem.size == theirs.problem.size == len(ours.raw.x)
    assert len(ours.local_duals) == len(ours.problem.rows) - len(ours.problem.balances)
    assert json.loads(ours.to_json()).keys() == json.loads(theirs.to_json()).keys()
    assert satisfies_angle_model(pickle.loads(pickle.dumps(ours)))


@pytest.mark.parametrize(
    "keywords",
    [{"areas": 2}, {"losses": True}, {"q": "sweep"}, {"method": "admm"}, {"faults": "loss=0.1"}],
    ids=str,
)
def test_auto_keeps_angles_for_what_concerns_areas(keywords):
    assert run(**keywords).formulation == "angles"


def test_a_ptdf_result_warm_starts_the_angle_form():
    assert run(start=run()).iterations < run(formulation="angles").iterations


def test_auto_changes_to_angles_when_too_many_limits_are_monitored(monkeypatch):
    expected = run(contingencies="all")
    monkeypatch.setattr(ptdf_form, "MOST_WORK", 0)
    monkeypatch.setattr(ptdf_form, "LEAST_WORK", 30)
    changed, forced = (run(contingencies="all", formulation=f) for f in ("auto", "ptdf"))
    assert (changed.formulation, forced.formulation) == ("angles", "ptdf")
    assert changed.cost == pytest.approx(expected.cost) and changed.warnings == expected.warnings
    assert changed.security_cost == pytest.approx(expected.security_cost)


def test_windows_may_differ_in_their_form(monkeypatch):
    factors = [0.2, 0.2, 1.0, 0.2]
    expected = run(profile=factors)
    monkeypatch.setattr(windows, "WINDOW", 11)
    monkeypatch.setattr(ptdf_form, "MOST_WORK", 0)
    monkeypatch.setattr(ptdf_form, "LEAST_WORK", 10)
    result = run(profile=factors)
    assert result.formulation == "mixed" and result.cost == pytest.approx(expected.cost)
    assert result.bus_prices.to_numpy() == pytest.approx(expected.bus_prices.to_numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"formulation": "shift factors"}, "Give 'auto', 'ptdf' or 'angles'"),
        ({"formulation": "ptdf", "losses": True}, "no losses"),
        ({"formulation": "ptdf", "line_limits": False}, "Set line_limits"),
        ({"formulation": "ptdf", "method": "admm"}, "does not take method"),
    ],
)
def test_contradictions_are_refused(keywords, message):
    with pytest.raises(dana.InputError, match=message):
        run(**keywords)


@pytest.mark.parametrize("keywords", [{}, {"faults": "loss=0.1"}, {"ramp": "5%"}], ids=str)
def test_too_large_a_table_gets_a_remedy(monkeypatch, keywords):
    monkeypatch.setattr(table, "MOST_ENTRIES", 20)
    with pytest.raises(dana.InputError, match="Split the profile"):
        run(formulation="ptdf", profile=[1, 0.9] * 5, **keywords)


def test_several_fixed_angles_take_the_angle_form_with_a_warning():
    mpc = five_buses()
    mpc["bus"][:2, 1] = 3
    result = run(mpc, formulation="ptdf", shed_price=1000, overload_price=100)
    assert result.formulation == "angles" and "several buses with a fixed" in result.warnings[0]


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 0}, "time_limit")]
)
def test_a_users_limit_ends_the_run(limit, status):
    result = run(**limit)
    assert (result.status, result.formulation) == (status, "ptdf")
    assert result.bus_prices.isna().all() and result.problem.size == len(result.raw.x)


def test_a_stopped_run_reports_its_last_iterate():
    result = run(max_iter=3)
    assert result.cost > 0 and "reached max_iter=3 (gap" in result.message


@pytest.mark.parametrize("limit", [np.nan, 1e9])
def test_only_the_branches_may_bound_the_cost(limit):
    net = network("case5")
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1), "ext_grid", 5)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -limit, limit
    ours, theirs = (dana.rundcopp(net, formulation=f) for f in ("ptdf", "angles"))
    assert ours.formulation == "ptdf" and ours.cost == pytest.approx(theirs.cost)


def test_trade_with_no_fixed_load():
    net = network("case5")
    net.ext_grid["min_p_mw"], net.load["p_mw"] = -500.0, 0.0
    ours, theirs = (dana.rundcopp(net, formulation=f) for f in ("ptdf", "angles"))
    assert ours.formulation == "ptdf" and ours.cost == pytest.approx(theirs.cost)


def test_a_loose_tolerance_still_balances():
    result = dana.run_dispatch("case118", line_limits=True, tol=0.1)
    assert result.dispatch.sum() == pytest.approx(4242, abs=0.01)


def test_faults_cost_rounds_but_change_no_value():
    ideal, lossy = run(), run(formulation="ptdf", faults="loss=0.2,seed=1")
    assert lossy.formulation == "ptdf" and lossy.iterations == ideal.iterations
    assert lossy.rounds > ideal.rounds and lossy.cost == pytest.approx(ideal.cost, rel=1e-12)


def _wrong_ptdf(patch):
    patch.setattr(DcPowerFlow, "ptdf", lambda *a, ptdf=DcPowerFlow.ptdf: 1.001 * ptdf(*a))


def _wrong_power_flow(patch):
    def solve(*arguments, solve=DcPowerFlow.solve):
        angle, flow = solve(*arguments)
        return 1.001 * angle, flow

    patch.setattr(DcPowerFlow, "solve", solve)


def _missed_limit(patch):
    def violated(self, periods, flow, *rest, violated=Monitor.violated):
        return violated(self, periods, 0 * flow, *rest)

    patch.setattr(Monitor, "violated", violated)


def _wrong_prices(patch):
    def run_table(*arguments, run_table=ptdf_form.Runner.run_table):
        solution, found = run_table(*arguments)
        return solution, found._replace(duals=1.001 * found.duals)

    patch.setattr(ptdf_form.Runner, "run_table", run_table)


@pytest.mark.parametrize("fault", [_wrong_ptdf, _wrong_power_flow, _missed_limit, _wrong_prices])
def test_the_certificate_catches_a_planted_fault(monkeypatch, fault):
    fault(monkeypatch)
    result = run(formulation="ptdf")
    assert result.formulation == "angles" and "fails the certificate" in result.warnings[0]
    assert result.cost == pytest.approx(17479.8969)


@pytest.mark.parametrize("seed", [7, 100, 119])
def test_screening_by_significant_lodfs_misses_nothing(monkeypatch, seed):
    case, keywords = random_study(seed)
    study = run(case, **keywords | {"max_iter": 0}).study
    rng, quick, whole = np.random.default_rng(seed), *(screening.Screen(study) for _ in range(2))
    output = np.zeros((4, len(study.case.units)))
    for size in (5, 30, 10, 90):  # growing flows make it look at the LODFs again
        flow = rng.normal(0, size, (4, len(study.live)))
        found = quick.violated(study, flow, output, 0 * flow)
        with monkeypatch.context() as patch:
            patch.setattr(whole, "_doubtful", lambda power, _: np.ones(power.shape, bool))
            assert found.identities() == whole.violated(study, flow, output, 0 * flow).identities()
    assert len(found) > 0
