"""The data means what its own tool means, and what is ignored gets a warning."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from matpowercaseframes import CaseFrames
from pandapower.control import ConstControl, SplineCharacteristic
from pandapower.control.run_control import prepare_run_ctrl, run_control

import pyomo_dana as dana
from pyomo_dana.grid.io.sources import read_case
from tests.support.grids import small_grids
from tests.support.grids.marks import needs_pandapower_3_3
from tests.support.grids.named import valley
from tests.support.grids.nets import TIGHT, network

pytestmark = pytest.mark.filterwarnings(
    "ignore::pyomo_dana.DispatchWarning", "ignore::DeprecationWarning"
)


def two_buses(**keywords):
    return small_grids.two_buses(**keywords) | {"baseMVA": 100.0}


def beside_pandapower(net, **keywords):
    peer = copy.deepcopy(net)
    pp.rundcopp(peer, **keywords, **TIGHT)
    result = dana.rundcopp(net, **keywords)
    assert net.res_cost == pytest.approx(peer.res_cost, rel=1e-6)
    return result, peer


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
def test_the_rating_after_an_outage(column):
    net = valley()
    net.line[column] = [np.nan, 140]
    assert dana.run_dispatch(net, contingencies=[0]).cost == pytest.approx(4500 - 40 * 70)
    assert dana.run_dispatch(net, contingencies=[1]).cost == pytest.approx(4500 - 40 * 50)


@pytest.mark.parametrize("column", ["max_i_ka", "df", "max_loading_percent"])
def test_a_negative_rating_is_never_taken_for_no_limit(column):
    net = valley()
    net.line.loc[1, column] = -1
    with pytest.raises(dana.InputError, match=f"line 1 has {column} -1"):
        dana.rundcopp(net)
    assert f"line 1 has {column} -1" in dana.run_dispatch(net).warnings[0]
    with pytest.raises(dana.InputError, match=r"branch 1 \(1-2\) has RATE_A -5"):
        dana.run_dispatch(two_buses(rating=-5), line_limits=True)


@needs_pandapower_3_3
def test_an_impedance_is_limited_by_its_rated_power_alone():
    net = valley(())
    pp.create_impedance(net, 0, 1, 0.01, 0.05, 60)
    net.impedance["max_loading_percent"] = 50.0
    result, _ = beside_pandapower(net)
    assert result.cost == pytest.approx(4500 - 40 * 60)
    assert result.warnings == (
        "As in rundcopp, the max_loading_percent of impedance 0 is ignored.",
    )


def with_old_spline():
    net = valley(())
    for _ in range(2):
        pp.create_transformer_from_parameters(net, 0, 1, 50, 110, 110, 0, 10, 0, 0, tap_pos=2)
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    curve = SplineCharacteristic(net, [-2, 0, 2, 4], [5, 10, 20, 35])
    net.trafo["max_loading_percent"], net.trafo["tap_dependent_impedance"] = 100.0, [True, False]
    net.trafo["vk_percent_characteristic"] = [curve.index, np.nan]
    return net


def test_the_splines_of_pandapower_2_set_the_impedance(tmp_path):
    """At twice the reactance, the first transformer carries 25 MW when the second is full."""
    result = dana.rundcopp(net := with_old_spline())
    assert result.cost == pytest.approx(4500 - 40 * 75) and not result.warnings
    pp.to_json(net, str(path := tmp_path / "old.json"))
    assert "tap_dependent_impedance of trafo 0 is ignored" in dana.run_dispatch(path).warnings[0]


@pytest.mark.parametrize("keywords", [{}, {"line_limits": True}, {"contingencies": "all"}])
def test_stranded_load_counts_as_shed(keywords):
    net = valley((200, 200))
    pp.create_load(net, pp.create_bus(net, 110), 20)
    day = {"profile": [1, 0.5], "period_hours": 2, "shed_price": 300, **keywords}
    result = dana.run_dispatch(net, **day)
    assert result.shed[2].tolist() == pytest.approx([20, 10])
    assert result.cost == pytest.approx(3 * (900 + 20 * 300)) == pyo.value(result.model.cost)
    assert "counted as shed with 20 MW" in result.warnings[0]
    dana.run_dispatch(net, shed_price=300, **keywords)
    assert net.res_load.p_mw.tolist() == pytest.approx([90, 0])


@pytest.mark.parametrize("head", ["", "mpc.version = '1';", "tables"])
def test_the_results_in_a_case_of_version_1_are_no_angle_limits(head, tmp_path):
    mpc = small_grids.two_buses(rating=150)
    mpc["branch"] = np.hstack([mpc["branch"][:, :11], [[100, 0, -100, 0]]])
    text = small_grids.write(mpc, tmp_path).read_text()
    if head == "tables":
        outputs = "[baseMVA, bus, gen, branch, areas, gencost] ="
        text = text.replace("mpc =", outputs).replace("mpc.", "")
    (path := tmp_path / "old.m").write_text(text + ("" if head == "tables" else head))
    assert dana.run_dispatch(path, line_limits=True).cost == pytest.approx(1000)


def with_dc_line(least, most):
    """From the load's bus, so it serves the load in reverse. It loses 2 MW and 10% of PF."""
    mpc = two_buses(rating=10)
    return mpc | {
        "dcline": np.array([[2, 1, 1, 0, 0, 0, 0, 1, 1, least, most, 0, 0, 0, 0, 2, 0.1]])
    }


@pytest.mark.parametrize("most", [50, -20])
def test_a_negative_limit_of_a_dc_line_holds_at_its_far_end(most):
    result = dana.run_dispatch(with_dc_line(-47, most), line_limits=True)
    assert result.dispatch.tolist() == pytest.approx([10 + 47, 40, -50], abs=1e-4)


def test_the_files_of_areas_are_cases_that_matpower_accepts(tmp_path):
    net = network("case9")
    for case, _ in dana.cut_case(net, 2, tmp_path):
        tables = CaseFrames(str(case), allow_any_keys=False)
        kinds = tables.bus.set_index("BUS_I").BUS_TYPE
        assert kinds.index.min() > 0 and (kinds == 3).any()
        assert kinds[tables.gen.query("GEN_STATUS > 0").GEN_BUS].isin([2, 3]).all()


@pytest.mark.parametrize("grid", [valley([50]), with_dc_line(-47, 50)], ids=["net", "dcline"])
def test_the_file_of_an_area_keeps_numbers_names_and_limits(grid, tmp_path):
    ((case, _),) = dana.cut_case(grid, 1, tmp_path)
    whole, written = (dana.run_dispatch(source, line_limits=True) for source in (grid, case))
    assert written.cost == pytest.approx(whole.cost)
    pd.testing.assert_series_equal(written.bus_prices, whole.bus_prices, atol=1e-5)
    assert set(written.names) == set(whole.names) - {"Homes"}
    assert ("toggle_dcline" in case.read_text()) == ("dcline 1" in whole.dispatch)


def test_a_switch_gets_a_reactance_for_matpower_and_has_none_for_us(tmp_path):
    net = valley([50])
    pp.create_switch(net, 0, 1, "b")
    ((case, _),) = dana.cut_case(net, 1, tmp_path)
    assert (CaseFrames(str(case)).branch.BR_X > 0).all()
    assert read_case(case).branches.reactance[1] == 0


def test_a_note_on_renumbering_from_a_later_release_is_refused(tmp_path):
    ((case, _),) = dana.cut_case(valley(), 1, tmp_path)
    case.write_text(case.read_text().replace("dana.version = 1", "dana.version = 2"))
    with pytest.raises(dana.InputError, match="later release"):
        dana.run_dispatch(case)


@pytest.mark.parametrize(
    ("keywords", "cost"),
    [
        ({"check_connectivity": False}, 90 * 30),
        ({"delta": 4.0}, 500 + 44 * 30 - 4 * 50),
        ({"algorithm": "nr", "enforce_q_lims": True}, 500 + 40 * 30),
    ],
)
@needs_pandapower_3_3
def test_the_keywords_of_rundcopp(keywords, cost):
    net = valley([50])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1, min_p_mw=0, max_p_mw=100), "ext_grid", 30)
    before = net.gen.copy()
    assert beside_pandapower(net, **keywords)[0].cost == pytest.approx(cost)
    pd.testing.assert_frame_equal(net.gen, before)


@pytest.mark.parametrize("run", [dana.rundcopp, dana.run_dispatch])
def test_pandapowers_control_loop(run):
    net = valley()
    ConstControl(net, "load", "p_mw", [0])
    run_control(net, ctrl_variables=prepare_run_ctrl(net, None, run=run))
    assert net.res_cost == pytest.approx(900)


@needs_pandapower_3_3
def test_the_currents_in_switches():
    net = valley()
    low = pp.create_bus(net, 20)
    pp.create_load(net, low, 8)
    pp.create_transformer(net, 1, low, "40 MVA 110/20 kV")
    for bus, element, kind, closed in [
        (0, 0, "l", 1),
        (1, 1, "l", 0),
        (1, 0, "t", 1),
        (2, 0, "t", 1),
    ]:
        pp.create_switch(net, bus, element, kind, closed=bool(closed), in_ka=0.5)
    _, peer = beside_pandapower(net)
    columns = ["i_ka", "loading_percent"]
    assert (net.res_switch.i_ka > 0).tolist() == [True, False, True, True]
    np.testing.assert_allclose(net.res_switch[columns], peer.res_switch[columns], rtol=1e-4)


def test_advice_is_given_only_where_it_helps():
    mpc = two_buses()
    mpc["branch"][0, 11:13], mpc["gen"][0, 9] = (-2, 2), 70
    message = dana.run_dispatch(mpc, line_limits=True).message
    assert "at its angle limit" in message and "Set " not in message and "Widen" in message
    mpc["branch"][0, 11:13], mpc["branch"][0, 5] = 0, 30
    assert "Set overload_price to" in dana.run_dispatch(mpc, line_limits=True).message
