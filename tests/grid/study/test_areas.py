"""The agents of a network problem."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.grid.study import areas
from tests.support.grids.matpower_cases import FOLDER
from tests.support.grids.nets import network

CASE30, COST = FOLDER / "case30.m", 565.2059664


@pytest.mark.parametrize("metis", [True, False])
@pytest.mark.parametrize("count", [1, 3, 7, 30])
def test_a_number_gives_balanced_areas(count, metis, monkeypatch):
    if not metis:
        monkeypatch.setattr(areas, "find_spec", lambda name: None)
    result = dana.run_dispatch(CASE30, line_limits=True, areas=count)
    assert result.cost == pytest.approx(COST, rel=1e-7)
    assert len(result.areas) == count and np.ptp(result.areas.buses) <= 3
    assert (result.rounds == 0) == (count == 1)


def test_areas_share_few_rows():
    result = dana.run_dispatch(FOLDER / "case118.m", line_limits=True, areas=4)
    assert len(result.problem.balances) < 2 * len(result.ties) <= 50


def test_the_cases_own_areas_export_what_they_do_not_use():
    result = dana.run_dispatch(CASE30, line_limits=True, areas="case")
    assert result.areas.buses.to_dict() == {1: 11, 2: 10, 3: 9}
    made = result.dispatch.groupby(result.bus_areas[[1, 2, 22, 27, 23, 13]].to_numpy()).sum()
    exported = (made - [84.5, 56.2, 48.5]).tolist()
    assert result.areas.net_export_mw.tolist() == pytest.approx(exported, abs=1e-5)
    assert result.areas.cost.sum() == pytest.approx(COST) and len(result.ties) == 7


@pytest.mark.parametrize("form", ["mapping", "series", "file", "zone"])
def test_an_area_may_be_in_pieces_or_have_no_generator(form, tmp_path):
    net = network("case9")
    given = pd.Series(["ends"] * 3 + ["ring"] * 5 + ["load"], name="area").rename_axis("bus")
    net.bus["zone"] = given
    given.to_csv(tmp_path / "areas.csv")
    forms = {
        "mapping": given.to_dict(),
        "series": given,
        "file": tmp_path / "areas.csv",
        "zone": "case",
    }
    result = dana.run_dispatch(net, line_limits=True, areas=forms[form])
    assert result.cost == pytest.approx(5216.0266077)
    pd.testing.assert_series_equal(result.bus_areas, given)
    exports = {"ends": 315, "load": -125, "ring": -190}
    assert result.areas.net_export_mw.to_dict() == pytest.approx(exports)


def test_areas_talk_over_their_ties_unless_a_graph_is_given():
    in_a_row = dict(enumerate(["a", "b", "c", "b", "b", "b", "b", "b", "b"]))
    own, path, complete = (
        dana.run_dispatch(network("case9"), line_limits=True, areas=in_a_row, graph=graph).rounds
        for graph in (None, nx.path_graph("abc"), "complete")
    )
    assert own == path != complete


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "from 1 to the 30"),
        (2.5, "number of areas"),
        ("zones", "number of areas"),
        ({1: "a"}, "No area is given for bus 2"),
        ({99: "a"}, "bus 99"),
    ],
)
def test_bad_areas(given, message):
    with pytest.raises(dana.InputError, match=message):
        dana.run_dispatch(CASE30, line_limits=True, areas=given)


@pytest.mark.parametrize(
    ("options", "step"),
    [({}, "exact"), ({"q": "sweep"}, "sweep"), ({"weights": "sdp"}, "sweep")],
)
@pytest.mark.parametrize("losses", [False, True])
def test_both_forms_of_the_step_run_on_areas(options, step, losses):
    given = {"line_limits": True, "losses": losses, "profile": [0.8, 0.9], "ramp": "10%"}
    alone = dana.run_dispatch(CASE30, areas=1, **given)
    result = dana.run_dispatch(CASE30, areas=3, **given, **options)
    assert result.status == "optimal" and result.q == step
    assert result.cost == pytest.approx(alone.cost, rel=1e-7)
