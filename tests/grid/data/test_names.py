"""Elements go by the user's names, wherever a key does."""

import json

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from matpowercaseframes import CaseFrames
from scipy.io import savemat

import pyomo_dana as dana
from pyomo_dana.cli import main
from pyomo_dana.errors import suggest_element
from tests.support.grids import small_grids
from tests.support.grids.named import valley, with_wind
from tests.support.grids.nets import network

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")

NAMES = {"gen_name": ["Hydro", "O'Neil"], "bus_name": ["Up", "Down"]}
NAME_LISTS = """
mpc.gen_name = {
    'Hydro'  'HY'  'Water';  % name, type and fuel
    'O''Neil'  'CT'  'Oil';
};
mpc.bus_name = {'Up', 'Down'}';
"""


@pytest.mark.parametrize("header", ["Moor Wind", "moor_wind", "Moor Wind (MW)", "sgen 0"])
def test_a_profile_column_named_after_a_unit_is_its_maximum(header):
    result = dana.run_dispatch(with_wind(valley(), "Moor Wind"), profile={header: [55.0, 15.0]})
    assert result.cost == pytest.approx(10 * (35 + 75)) and not result.warnings


def test_a_profile_column_named_after_a_load_is_its_power():
    assert dana.run_dispatch(valley(), profile={"Homes (%)": [50, 100]}).cost == pytest.approx(1350)


def test_ramps_links_graphs_storage_and_areas_take_names():
    day = {"factor": [0.5, 1]}
    assert dana.run_dispatch(valley(), profile=day, ramp={"Dam": 20}).cost == pytest.approx(2350)
    links = pd.DataFrame({"from": ["Dam"], "to": ["Diesel"]})
    assert list(dana.from_pandapower(valley(), links=links).unit_graph.edges) == [
        ("ext_grid 0", "gen 0")
    ]
    assert dana.run_dispatch(valley(), graph=[("Dam", "gen 0")]).cost == pytest.approx(900)
    store = pd.DataFrame({"bus": ["Town"], "power": [30], "energy": [30]})
    stored = dana.run_dispatch(valley([70]), profile=day, storage=store, line_limits=True)
    assert stored.cost == pytest.approx(1350)
    for areas in (
        {"Gorge": "a", "Town": "b"},
        pd.DataFrame({"bus": ["Gorge", 1], "area": list("ab")}),
    ):
        result = dana.run_dispatch(valley(), line_limits=True, areas=areas)
        assert result.bus_areas.to_dict() == {0: "a", 1: "b"}


def test_a_key_wins_over_a_name_with_a_warning():
    result = dana.run_dispatch(with_wind(valley(), "sgen 1", "x"), profile={"sgen 1": [7.0]})
    assert result.dispatch.loc[0, "sgen 1"] <= 7 + 1e-6 < result.dispatch.loc[0, "sgen 0"]
    assert "also the name of sgen 0" in result.warnings[0]


def test_an_exact_name_wins_over_a_key_that_is_spelt_otherwise():
    result = dana.run_dispatch(with_wind(valley(), "SGen 1", "SGen 2"), profile={"SGen 1": [7.0]})
    assert result.dispatch.loc[0, "sgen 0"] == pytest.approx(7)
    assert "also spelt like the key sgen 1" in result.warnings[0]


@pytest.mark.parametrize("name", ["HE", "Day", "Load (north)"])
def test_a_name_that_begins_like_a_keyword_is_still_a_name(name):
    net = valley()
    net.load["name"] = name
    result = dana.run_dispatch(net, profile={name: [50, 60], "Diesel": [9, 9]})
    assert result.cost == pytest.approx(1100) and not result.warnings


@pytest.mark.parametrize(
    "keywords",
    [
        {"profile": {"Twin": [5, 6]}},
        {"profile": [1, 1], "ramp": {"Twin": 5}},
        {"links": pd.DataFrame({"from": ["Twin"], "to": ["Dam"]})},
    ],
)
def test_a_name_that_is_not_unique_is_an_error(keywords):
    with pytest.raises(dana.InputError, match="'Twin' fits 'sgen 0', 'sgen 1'"):
        dana.run_dispatch(with_wind(valley(), "Twin", "Twin"), **keywords)


def test_numbers_are_never_read_partly_as_keys_and_partly_as_names():
    with pytest.raises(dana.InputError, match="can only be names"):
        dana.run_dispatch(with_wind(valley(), "0", "1"), profile={"0": [5, 5], "1": [6, 6]})
    net = valley()
    net.bus["name"] = [1, 2]
    with pytest.raises(dana.InputError, match="2 is only the name of a bus"):
        dana.run_dispatch(net, line_limits=True, areas={1: "a", 2: "b"})
    net.bus["name"] = [101, 102]
    result = dana.run_dispatch(net, line_limits=True, areas={101: "a", 102: "b"})
    assert result.bus_areas.to_dict() == {0: "a", 1: "b"}


def test_a_lone_column_that_is_taken_for_the_demand_gets_a_warning():
    with pytest.warns(dana.DispatchWarning, match="'Actual' names no element"):
        assert dana.run_dispatch(valley(), profile={"Actual": [60, 70]}).cost == pytest.approx(1300)
    assert not dana.run_dispatch(
        valley(), profile={"Actual": [60]}, demand_column="Actual"
    ).warnings


def test_a_load_named_like_the_total_gets_a_warning():
    net = valley()
    net.load["name"] = "Load"
    assert "also names load 0" in dana.run_dispatch(net, profile={"Load": [60]}).warnings[0]


@pytest.mark.parametrize("text", ["sgen 1", "Old Mill"])
def test_a_unit_that_is_out_of_service_is_called_so(text):
    net = with_wind(with_wind(valley(), "New Mill"), "Old Mill", in_service=False)
    for keywords in ({"profile": {text: [20, 30]}}, {"profile": [1, 1], "ramp": {text: 5}}):
        with pytest.raises(
            dana.InputError, match=r"sgen 1 \(Old Mill\) is out of service"
        ) as error:
            dana.run_dispatch(net, **keywords)
        assert "Did you mean" not in str(error.value)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        *[(text, None) for text in ("gen 55", "sgen 54", "Wind South", "Unit B", "Block XIII")],
        ("gen54", "gen 54"),
        ("Wnid North", "Wind North"),
        ("laod 3", "load 3"),
    ],
)
def test_a_hint_mends_a_typing_error_and_never_points_to_another_element(text, hint):
    known = ["gen 54", "load 3", "Wind North", "Unit A", "Block VIII"]
    assert suggest_element(text, known) == (f" Did you mean {hint!r}?" if hint else "")


def test_all_unknown_names_are_listed_at_once():
    with pytest.raises(dana.InputError, match=r"'Coal', 'Deisel'\. Did you mean 'Diesel'"):
        dana.run_dispatch(valley(), profile=[1, 1], ramp={"Coal": 1, "Dam": 1, "Deisel": 1})
    with pytest.raises(dana.InputError, match="columns 'load 7', 'gen 9' name nothing"):
        dana.run_dispatch(valley(), profile={"load 7": [1], "Homes": [1], "gen 9": [1]})


@pytest.mark.parametrize("form", ["dict", "m", "mat", "xlsx"])
def test_matpowers_names(form, tmp_path):
    mpc, path = small_grids.two_buses() | {"baseMVA": 100.0}, tmp_path / f"named.{form}"
    script = small_grids.write(small_grids.two_buses(), tmp_path)
    if form == "m":
        path.write_text(script.read_text() + NAME_LISTS)
    elif form == "mat":
        cells = {name: np.array(texts, object)[:, None] for name, texts in NAMES.items()}
        savemat(path, {"mpc": mpc | cells})
    elif form == "xlsx":
        frames = CaseFrames(mpc | {"version": "2"})
        for name, texts in NAMES.items():
            frames.set_attribute(name, pd.Index(texts, name=name))
        frames.to_excel(path)
    profile = {"Hydro": [30.0], "Down": [80.0]}
    result = dana.run_dispatch(mpc | NAMES if form == "dict" else path, profile=profile)
    assert result.cost == pytest.approx(30 * 10 + 50 * 50)
    assert result.names["gen 2"] == "O'Neil" and not result.warnings


def test_names_follow_the_rows_that_a_script_deletes_or_else_are_dropped(tmp_path):
    path = small_grids.write(small_grids.two_buses(), tmp_path)
    text = path.read_text() + NAME_LISTS + "mpc.gen(1, :) = []; mpc.gencost(1, :) = [];"
    path.write_text(text + "mpc.gen_name(1, :) = [];")
    assert dana.run_dispatch(path).names["gen 1"] == "O'Neil"
    path.write_text(text)
    result = dana.run_dispatch(path)
    assert "gen 1" not in result.names and "mpc.gen_name is ignored" in result.warnings[0]


def test_results_show_the_names_beside_the_keys():
    result = dana.run_dispatch(valley(), contingencies=["Ridge East"], areas={0: "a", 1: "b"})
    assert result.branches["name"].tolist() == result.ties["name"].tolist()
    assert result.branches["name"].to_dict() == {"line 0": "Ridge East", "line 1": "Ridge West"}
    assert result.outages.iloc[0, -2:].tolist() == ["Ridge East", "Ridge West"]
    assert "line 0 (Ridge East) with 90 MW" in dana.run_dispatch(valley([50])).warnings[0]
    assert "name" not in dana.run_dispatch(network("case5"), line_limits=True).branches
    texts = [text.get_text() for text in dana.plot_grid(result).axes[0].texts]
    assert "bus 1 (Town): 50.00" in texts
    day = dana.plot_horizon(dana.run_dispatch(valley(), profile=[1, 1]))
    assert " gen 0 (Diesel)" in [text.get_text() for text in day.axes[0].get_legend().texts]


def test_the_command_shows_the_names(tmp_path, capsys):
    path = tmp_path / "valley.json"
    pp.to_json(valley([50]), str(path))
    words = ["solve", str(path), "--line-limits"]
    assert main([*words, "--output", str(tmp_path / "out.xlsx")]) == 0
    assert "Ridge East" in capsys.readouterr().out
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert [row[-1] for row in book["bus_prices"].values] == ["name", "Gorge", "Town"]
    main([*words, "--json"])
    record = json.loads(capsys.readouterr().out)
    assert (record["names"]["gen 0"], record["branches"]["line 0"]["name"]) == (
        "Diesel",
        "Ridge East",
    )
