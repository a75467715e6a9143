"""Contingencies, areas and ties, in the forms that users have at hand."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.grid.io.sources import read_grid
from pyomo_dana.grid.io.tables.contingencies import read_contingencies
from pyomo_dana.grid.private.tie_table import read_ties
from pyomo_dana.grid.private.ties import Tie
from tests.support.grids.named import valley
from tests.support.grids.small_grids import five_buses

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")

# Its branches are 1-2, 1-4, 1-5, 2-3, 3-4 and 4-5.
PJM = five_buses() | {"baseMVA": 100.0}
TIE = {"neighbour": 1, "bus": 3, "far_bus": 4, "x_pu": 0.1}


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "list.csv").write_text(text, encoding="utf-8")
        return path

    return write


def outages(grid, given):
    return [key.partition(" (")[0] for key in read_contingencies(given, read_grid(grid))[0]]


def with_transformer():
    net = valley()
    pp.create_transformer(net, 1, pp.create_bus(net, 20), "40 MVA 110/20 kV", name="T 110/20")
    return net


@pytest.mark.parametrize(
    "text",
    [
        "3\n5\n",
        "branch\n------\n3\n5\n",
        "branch 3,branch 5\n",
        "# spring\nbranch 3\n\n5\n#branch 1\n",
        "1,branch 3\n2,branch 5\n",
        ",0\n0,branch 3\n1,branch 5\n",
        "Outages, spring 2026\n\nNo;Branch;Remarks\n1;3;storm, ice\n2;5;\n",
        "#,branch\n1,3\n2,5\n",
        "contingency\tbranch\nC1\t3\nC2\t5\n",
        "from_bus,to_bus\n5,1\n3,4\n",
        "name,from,to\nNorth,1,5\nSouth,3,4\n",
        "branch,fbus,tbus\n3,1,5\n5,3,4\nTotal,,\n",
        "outage\nbranch 3 (1-5),BRANCH_5\n",
    ],
)
def test_files(text, file):
    assert outages(PJM, file(text)) == ["branch 3", "branch 5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n", "could be a branch, a bus or the number of the row"),
        ("1,5\n3,4\n", "could be a branch, a bus"),
        ("2,3,1\n", "could be a branch, a bus"),
        ("4,branch 2\n", "could be a branch, a bus"),
        ("branch 3,storm\n", "no branch is named 'storm'.*put the header branch"),
        ("branch\n9\nbranch 3\nx\n", "no branch is named 'branch 9', 'x'"),
        ("branch,from,to\n3,1,2\n", r"branch 3 \(1-5\) does not join the buses 1 and 2"),
        ("outage,branch\nbranch 1,branch 2\n", "has both"),
        ("outage,probability\n1,0.1\n2,0.2\n", "name it branch"),
        ("id,branch\n1,3\n2,\n", "line 3 has no branch"),
        ("from,to\n1,3\n", "no branch is named '1-3'"),
        ("branch\n3\n#N/A\n#REF!\n", "no branch is named '#N/A', '#REF!'"),
        ("branch\n", "It lists no branch"),
    ],
)
def test_a_cell_whose_meaning_is_unclear_is_a_question(text, message, file):
    with pytest.raises(dana.InputError, match=message):
        outages(PJM, file(text))


def test_every_sheet_of_a_workbook_counts(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "list.xlsx") as book:
        pd.DataFrame({"branch": [3]}).to_excel(book, sheet_name="north")
        pd.DataFrame({"branch": ["branch 5"]}).to_excel(book, sheet_name="south", index=False)
    assert outages(PJM, path) == ["branch 3", "branch 5"]


@pytest.mark.parametrize(
    "given",
    [
        lambda net: net.line.index[1:],
        lambda net: net.line.name[1:],
        lambda net: net.line[1:],
        lambda net: net.line[1:].reset_index(),
        lambda net: dana.run_dispatch(net) and net.res_line[1:],
        lambda net: pd.DataFrame({"element": ["line"], "index": [1]}),
        lambda net: pd.DataFrame({"et": ["l"], "element": [1]}),
        lambda net: np.array([1]),
        lambda net: {"line": {"index": [1]}, "trafo": {"index": []}},
        lambda net: {"line": 1},
        lambda net: [("line", np.int64(1))],
        lambda net: "ridge west",
        lambda net: pd.DataFrame({"element_type": ["line"], "element": [1]}),
        lambda net: pd.DataFrame({"Leitung": ["Ridge West"]}),
        lambda net: dana.run_dispatch(net, line_limits=True).branches[1:2],
    ],
)
def test_what_users_of_pandapower_have_at_hand(given):
    net = with_transformer()
    assert outages(net, given(net)) == ["line 1"]


def test_an_index_that_fits_two_tables_is_a_question():
    net = with_transformer()
    with pytest.raises(dana.InputError, match=r"indices of net\.line or indices of net\.trafo"):
        outages(net, net.trafo.index)
    for given in (net.trafo, net.trafo.index.rename("trafo"), "T 110/20"):
        assert outages(net, given) == ["trafo 0"]
    assert outages(net, pd.concat([net.line[1:], net.trafo])) == ["line 1", "trafo 0"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([(0, 1)], "Several branches join the buses 0 and 1"),
        ([True, False], "named 'True', 'False'"),
        ({"line": {"index": [-1, 7]}}, "named 'line -1', 'line 7'"),
        (["line 2", "Ridge North"], r"named 'line 2', 'Ridge North'\. Use a name"),
        (5, "is not valid"),
        (valley().line[1:].reset_index(drop=True), "may be another branch"),
        (valley().line[1:].reset_index(drop=True).assign(name=None), "may be another branch"),
        (pd.DataFrame({"name": [None, None]}), "All its rows are blank"),
        ({1: "line 0"}, "is unclear"),
        ({"line 0": True, "line 1": False}, "is unclear"),
        (pd.Series([0, 0, 1]), "as a mask does"),
        ([pd.Index([0, 1])], "holds an Index"),
    ],
)
def test_bad_lists(given, message):
    with pytest.raises(dana.InputError, match=message):
        outages(valley(), given)


def test_only_the_listed_outage_is_studied(file):
    """The row's number, 1, would be the line whose loss leaves 30 MW."""
    result = dana.run_dispatch(valley((30, 80)), contingencies=file("1,Ridge East\n"))
    assert result.cost == pytest.approx(4500 - 40 * 60)


def test_areas_that_differ_only_in_spelling_get_a_warning(file):
    table = file("bus,area\n0,North\n1,NORTH\n")
    result = dana.run_dispatch(valley(), line_limits=True, areas=table)
    assert result.warnings == (
        "'NORTH' and 'North' are separate areas. If they are one, spell them alike.",
    )


@pytest.mark.parametrize(
    "text",
    [
        "neighbour;bus;far_bus;x_pu;rating_mw\n1;3;4;0,1;50\n",
        "NEIGHBOUR\tBUS\tFAR_BUS\tX_PU\tRATING_MW\n1\t3\t4\t0.1\t50\n",
        "Our ties\nNeighbor,Bus,Far bus,X (p.u.),Rating (kW),Shift (deg)\n1,3,4,0.1,50000,\n",
    ],
)
def test_ties_are_read_as_every_other_table(text, file):
    assert read_ties(file(text)) == ([Tie(1, 3, 4, 0.1, 50)], [])


def test_an_extra_column_of_ties_gets_a_warning():
    notes = ["Columns that are not used: 'b_pu'."]
    assert read_ties([TIE | {"b_pu": 1, "Rating (MVA)": 9}]) == ([Tie(1, 3, 4, 0.1, 9)], notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([TIE | {"ratnig_mw": 5}], "no column 'ratnig_mw'. Did you mean 'rating_mw'"),
        ([TIE | {"max_flow": 5}], "Did you mean 'rating_mw'"),
        ([TIE | {"r (ohm)": 5}], "in per unit on 100 MVA"),
        ([TIE | {"shift": 0.1}], "in degrees"),
        (pd.DataFrame([TIE | {"x_pu": None}]), "Tie 1 has no x_pu"),
        ([TIE, TIE | {"bus": 1.5}], "Tie 2 has bus=1.5. Give a whole number"),
        ([TIE | {"x_pu": "inf"}], "Give a finite number"),
        ([TIE | {"rating_mw": 0}], "positive rating_mw"),
        ([TIE | {"rating_mw": 1, "min_angle_degree": 20}], "No flow on tie 1"),
        ("no such file.csv", "No such file"),
        (TIE, "a list of dicts"),
    ],
)
def test_bad_ties(given, message):
    with pytest.raises(dana.InputError, match=message):
        read_ties(given)
