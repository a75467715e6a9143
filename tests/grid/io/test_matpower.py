import gc

import numpy as np
import pytest
from scipy.io import savemat

import pyomo_dana as dana
from pyomo_dana.grid.io.matpower.script import read_script
from pyomo_dana.grid.io.sources import read_case
from tests.support.grids.matpower_cases import FOLDER, check

# Gen 1 runs at its 60 MW for 600, and gen 2 makes the other 45 MW for 0.1*45**2 + 20*45.
CASE = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3  0 0 0 0 1 1 0 0 1 1.1 0.9;  % baseKV is 0
  5 2 40 0 5 0 1 1 0 0 1 1.1 0.9;
  7 1 60 0 0 0 1 1 0 0 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 0 0 1 100 1  60 0;
  5 0 0 0 0 1 100 1 200 0;
];
mpc.branch = [
  1 5 0 0.1 0 0 0 0 0 0 1;
  5 7 0 0.1 0 0 0 0 0 0 1;
];
mpc.gencost = [
  2 0 0 3 0   10 0;
  2 0 0 3 0.1 20 0;
];
"""
COST = 1702.5


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "tiny.m"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.mark.parametrize(
    "name", ["case9Q", "case30pwl", "case141", "case16ci", "case89pegase", "case4gs", "case300"]
)
def test_packaged_files_agree_with_highs(name):
    check(name)


@pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
def test_rts_gmlc_keeps_the_offset_of_its_curves():
    assert dana.run_dispatch(FOLDER / "case_RTS_GMLC.m").cost == pytest.approx(225806.07, abs=0.01)


def test_case33bw_converts_its_kilowatts():
    assert dana.load_case(FOLDER / "case33bw.m").balance[0].ub == pytest.approx(3.715)


@pytest.mark.parametrize(
    "content",
    [
        CASE.replace("\n", "\r\n").encode("utf-8-sig"),
        CASE.replace("\n", "\r").encode("utf-16"),
        CASE.replace("baseKV", "Süd's ] 100%").encode("cp1252"),
        CASE.replace("2 0 0 3 0.1 20 0;", "2,\t0, 0, 3, ... more\n 1e-1, 40/2, 0"),
        CASE + "%{\nmpc.gen(1, 9) = 0;\n%}\nmpc.bus_name = {'a;%'; 'b]'; 'c'};\nend\n",
        CASE + "off = 0;\nif off\n  mpc.gen(1, 9) = 0;\nend",
    ],
    ids=["windows", "utf-16", "code page", "commas", "comments", "dead branch"],
)
def test_resaved_files_read_the_same(write, content):
    assert dana.run_dispatch(write(content)).cost == pytest.approx(COST)


@pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
@pytest.mark.parametrize(
    ("statement", "cost"),
    [
        ("define_constants; mpc.bus(:, PD) = mpc.bus(:, PD) / 2;", 550),
        ("mpc.gen(1, 8) = 0;", 0.1 * 105**2 + 2100),
        ("mpc.gen(1, :) = []; mpc.gencost(1, :) = [];", 0.1 * 105**2 + 2100),
        ("mpc.gen(mpc.gen(:, 1) == 1, [9 10]) = [55 55];", 550 + 250 + 1000),
        ("mpc.bus(end, 2) = 4;", 450),
        ("mpc.branch(1, 11) = 0;", 0.1 * 105**2 + 2100),
        ("mpc.gencost = [2 0 0 1 7; 2 0 0 2 3 1];", 7 + 3 * 45 + 1),
        ("mpc.gencost = [mpc.gencost; mpc.gencost * 1];", COST),
        ("mpc.gencost = [1 0 0 3 0 5 50 505 60 905; 1 0 0 2 0 0 200 4000];", 505 + 55 * 20),
        ("mpc.gen(2, 9:10) = [0 -30]; mpc.gen(1, 9) = 500;", 1350 + 90 - 600),
    ],
)
def test_statements_are_applied(write, statement, cost):
    assert dana.run_dispatch(write(CASE + statement)).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = myload(mpc);",
        "for i = 1:2",
        "mpc.gen(9, 9) = 1;",
        "eval('mpc.gen(1, 9) = 0')",
        "x = 1:1e12;",
        "mpc.gen = [1 2 3; 4 5];",
        "mpc.gen = [1 2 3",
    ],
)
def test_other_statements_are_refused_by_line(write, statement):
    with pytest.raises(dana.InputError, match=r"tiny\.m: line 21: "):
        read_case(write(CASE + statement))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.gen(2, 1) = 6;", "Row 2 of mpc.gen is at bus 6"),
        ("mpc.gen(2, 9) = NaN;", "Row 2 of mpc.gen has NaN for PMAX"),
        ("mpc.gen(2, 10) = 300;", "gen 2 has a minimum of 300"),
        ("mpc.gencost(2, 5) = -1;", "gen 2 has a concave cost"),
        ("mpc.gencost(2, 4) = 5;", "gen 2 has NCOST 5"),
        ("mpc.gencost(2, :) = [];", "1 rows for 2 generators"),
        ("mpc.gencost = [1 0 0 3 0 0 9 90 60 99; 2 0 0 1 0];", "gen 1 is not convex"),
        ("mpc.gen(:, 8) = 0;", "no generator in service"),
        ("mpc.bus(2, 1) = 1;", "distinct whole bus numbers"),
    ],
)
def test_bad_tables_are_named(write, statement, message):
    with pytest.raises(dana.InputError, match=message):
        dana.load_case(write(CASE + statement))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc.bus(3, 2) = 4;", "60 MW of load is left out: bus 7"),
        ("mpc.branch(2, 11) = 0;", "left out with 60 MW of load: bus 7"),
        ("mpc.reserves.req = 10;", "left out: mpc.reserves"),
        ("mpc.branch(2, 6) = 50;", r"branch 2 \(5-7\) with 60 MW on a limit of 50"),
    ],
)
def test_nothing_is_dropped_in_silence(write, statement, message):
    with pytest.warns(dana.DispatchWarning, match=message):
        dana.run_dispatch(write(CASE + statement))


def test_a_dc_line_feeds_another_island(write):
    line = "mpc.branch(2, 11) = 0; mpc.dcline = [5 7 1 0 0 0 0 1 1 0 99 0 0 0 0 4 0.2];"
    with pytest.warns(dana.DispatchWarning, match="no slack"):
        result = dana.run_dispatch(write(CASE + line))
    assert result.dispatch["dcline 1"] == pytest.approx((60 + 4) / 0.8)
    assert result.prices == pytest.approx([33, 33 / 0.8], rel=1e-5)


def test_the_drawn_units_have_their_marginal_costs(write):
    curves = "mpc.gencost = [1 0 0 3 0 0 50 500 60 1500; 2 0 0 3 0.1 20 0];"
    top, bottom = dana.plot_dispatch(dana.run_dispatch(write(CASE + curves))).axes
    assert [label.get_text() for label in bottom.get_xticklabels()] == ["gen 1", "gen 2"]
    assert top.lines[0].get_ydata() == pytest.approx([50, 55], abs=1e-4)
    assert bottom.lines[0].get_ydata() == pytest.approx([31, 31], abs=1e-4)


def test_a_result_outlives_its_model_and_starts_the_next_run():
    first = dana.run_dispatch(FOLDER / "case30pwl.m")
    gc.collect()
    assert first.problem.name(0) == "p[gen 1]"
    again = dana.run_dispatch(FOLDER / "case30pwl.m", start=first)
    assert again.cost == pytest.approx(first.cost) and again.rounds < first.rounds


def test_a_cubic_cost(write):
    # 2p³ + 3p² + 4p + 5 has the slope 664 at p = 10.
    result = dana.run_dispatch(write(CASE + "mpc.gencost = [2 0 0 4 2 3 4 5; 2 0 0 2 664 0];"))
    assert result.cost == pytest.approx(2345 + 95 * 664)


@pytest.mark.parametrize("as_struct", [True, False])
def test_mat_files(tmp_path, as_struct):
    fields, path = read_script(CASE) | {"version": "2"}, tmp_path / "tiny.mat"
    savemat(path, {"mpc": fields} if as_struct else fields, do_compression=as_struct)
    assert dana.run_dispatch(path).cost == pytest.approx(COST)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(dana.InputError, match=r"tiny\.mat"):
        read_case(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^-1 * 4", [[2]]),
        ("[1 -2, 1 - 2]", [[1, -2, -1]]),
        ("(1:2:6)'", [[1], [3], [5]]),
        ("[1 2; 3 4] .* [2 3]", [[2, 6], [6, 12]]),
        ("1 + (2 > 1 & 1d1 == 10)", [[2]]),
    ],
)
def test_arithmetic_follows_matlab(text, value):
    np.testing.assert_array_equal(read_script(f"mpc.x = {text};")["x"], value)


@pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")
def test_damaged_text_never_crashes(write):
    rng = np.random.default_rng(0)
    text = CASE + "if 1, mpc.gen(1:end, [9]) = mpc.gen(:, 9) * 2; else x = 1; end"
    refused = 0
    for _ in range(300):
        at = rng.integers(len(text))
        junk = rng.choice(["", "[", "]", "(", "'", "=", "-", ";", ":", "e", "Inf", "...", "end"])
        try:
            dana.load_case(write(text[:at] + junk + text[at + rng.integers(4) :]))
        except dana.InputError:
            refused += 1
    assert 100 < refused < 300


def test_a_condenser_pays_the_cost_of_its_one_point(write):
    condenser = "mpc.gen(2, 9) = 0; mpc.gen(1, 9) = 200;"
    curves = "mpc.gencost = [1 0 0 2 0 0 80 960; 1 0 0 2 0 4 0 4];"
    assert dana.run_dispatch(write(CASE + condenser + curves)).cost == pytest.approx(105 * 12 + 4)


def test_a_cubic_cost_must_be_convex_between_its_limits(write):
    # p³ - 30p² is convex from 10 MW on.
    cubic = "mpc.gencost = [2 0 0 4 1 -30 0 0; 2 0 0 2 0 0 0 0];"
    with pytest.raises(dana.InputError, match="gen 1 is not convex near 0 MW"):
        dana.run_dispatch(write(CASE + cubic))
    assert dana.run_dispatch(write(CASE + cubic + "mpc.gen(1, 10) = 10;")).cost == pytest.approx(
        -4000
    )
