import csv
import json
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

from cases.day_ahead import DATA
from tests.support.grids.matpower_cases import FOLDER

UNITS = DATA / "units.csv"
NAMES = ["=1+1", "@sum", "007", "$x^{$ \x1b[31m", "Süd"]


def test_the_table(command):
    run = command("solve", "case14")
    assert (run.status, run.err) == (0, "")
    for part in ("ext_grid 0", "220.968", "7642.59", "39.0162", "rounds", "losses are left out"):
        assert part in run.out


def test_json_is_all_that_is_printed(command):
    run = command("solve", UNITS, "--demand", 850, "--json", "--tee", "--graph", "ring")
    record = json.loads(run.out)
    assert (record["status"], record["cost"]) == ("optimal", pytest.approx(8194.356121))
    assert record["price"] == pytest.approx(9.148, abs=1e-3)
    assert record["dispatch"]["coal"] == pytest.approx(393.2, abs=0.1)
    assert record["rounds"] > 0 and run.err


def test_overloads_are_reported(command):
    run = command("solve", FOLDER / "case5.m")
    assert run.status == 0
    assert "1 branch overloaded" in run.out and "branch 6 (4-5)" in run.err


def test_an_infeasible_case_writes_nothing(command):
    Path("out.csv").write_text("old")
    run = command("solve", UNITS, "--demand", 2000, "--output", "out.csv", "--json")
    record = json.loads(run.out)
    assert (run.status, record["status"], record["dispatch"]) == (1, "infeasible", None)
    assert "800" in record["message"]
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["case1180"], "Did you mean 'case118'"),
        ([UNITS], "--demand"),
        ([UNITS, "--demand", "850", "--tol", "tiny"], "tol"),
        ([UNITS, "--demand", "850", "--method", "dama"], "Did you mean 'dana'"),
        ([UNITS, "--output", "a.doc"], ".csv, .xlsx, .json"),
        ([UNITS, "--plot", "no/a.png"], "folder no does not exist"),
        (["missing.m"], "No such file"),
        ([], "CASE"),
    ],
)
def test_bad_input_has_status_2(command, words, message):
    run = command("solve", *words)
    assert (run.status, run.out) == (2, "")
    assert message in run.err


def test_an_input_is_never_overwritten(command):
    Path("units.csv").write_bytes(UNITS.read_bytes())
    assert command("solve", "units.csv", "--demand", 850, "--output", "./units.csv").status == 2
    assert Path("units.csv").read_bytes() == UNITS.read_bytes()


def test_names_stay_text(command):
    Path("u.csv").write_text("name,pmax,c2\n" + "".join(f"{n},9,1\n" for n in NAMES), "utf-8")
    for name in ("out.csv", "out.xlsx", "out.json"):
        run = command("solve", "u.csv", "--demand", 10, "--output", name)
        assert run.status == 0 and "\x1b" not in run.out
    assert list(json.loads(Path("out.json").read_text())["dispatch"]) == NAMES
    with open("out.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["unit"] for row in rows] == ["'=1+1", "'@sum", "007", r"$x^{$ \x1b[31m", "Süd"]
    assert [float(row["p_mw"]) for row in rows] == pytest.approx([2] * 5)
    cells = openpyxl.load_workbook("out.xlsx").active["A"][1:4]
    assert [(cell.value, cell.data_type) for cell in cells] == [(n, "s") for n in NAMES[:3]]
    assert command("solve", "u.csv", "--demand", 10, "--plot", "a.svg").status == 0
    assert all(f"<!-- {name} -->" in Path("a.svg").read_text("utf-8") for name in NAMES[:3])


def test_a_horizon(command):
    Path("day.csv").write_text("hour,demand_mw\n1,850\n2,700\n")
    Path("store.csv").write_text("name,power,energy\n_$a^{$,500,900\n")
    flags = ["--profile", "day.csv", "--ramp", "20%", "--storage", "store.csv"]
    run = command("solve", UNITS, *flags, "--output", "out.csv", "--plot", "day.png")
    assert run.status == 0 and "stored MWh" in run.out
    with open("out.csv") as stream:
        stored = [float(row["p_mw"]) for row in csv.DictReader(stream) if row["energy_mwh"]]
    assert stored == pytest.approx([75, -75], abs=0.05)
    assert Path("day.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(command("solve", UNITS, *flags, "--json").out)["periods"] == ["1", "2"]


def test_the_summary_says_how_a_profile_was_read(command):
    rows = "05.02.2024 00:30,900,800,0.5\n05.02.2024 00:00,650,600,0.5\n"
    Path("export.csv").write_text(f"time,Forecast,Actual,wind\n{rows}")
    Path("u.csv").write_text("name,pmax,c1\nwind,100,0\ngas,900,10\n")
    assert "--demand-column" in command("solve", "u.csv", "--profile", "export.csv").err
    run = command("solve", "u.csv", "--profile", "export.csv", "--demand-column", "Actual")
    assert "2 of 30 minutes, from 05.02.2024 00:00 to 05.02.2024 00:30" in run.out
    assert "700.000 MWh" in run.out and "the demand is 'Actual', not 'Forecast'" in run.out
    assert "'wind (pu)'" in run.err


@pytest.mark.parametrize("case", [UNITS, FOLDER / "case30.m"])
def test_one_period_of_a_file_loads_no_heavy_package(case):
    heavy = {"pandapower", "cvxpy", "matplotlib", "pandas", "networkx", "pyomo", "openpyxl"}
    script = (
        "import sys; from pyomo_dana.cli import main; "
        f"words = ['solve', {str(case)!r}, '--demand', '300']; "
        "assert main(words) == main([*words, '--json']) == 0; "
        f"assert not {heavy} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_pyomo_calling_the_command_as_a_solver_is_told_why(command):
    run = command("model.nl", "-AMPL")
    assert run.status == 2 and "import pyomo_dana" in run.err
