"""The command on the PJM five-bus system, whose prices Li and Bo (2010) publish."""

import csv
import json
import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tests.support.grids.matpower_cases import FOLDER

CASE = FOLDER / "case5.m"
PRICES = {"1": 16.977, "2": 26.384, "3": 30.0, "4": 39.943, "5": 10.0}
BINDING = "branch 6 (4-5)"


def solved(command, *flags):
    run = command("solve", CASE, "--json", *flags)
    assert run.status == 0, run.err
    return json.loads(run.out)


def test_the_summary_names_what_binds_and_the_extreme_buses(command):
    run = command("solve", CASE, "--line-limits")
    assert (run.status, run.err) == (0, "")
    assert re.search(r"branch 6 \(4-5\) +-240.000 +240.000 +62.32", run.out)
    for part in ("17479.90", "10.0000 per MWh, at bus 5", "39.9427 per MWh, at bus 4", "14957.29"):
        assert part in run.out
    assert "Line limits" not in run.out
    assert (
        "10.0000 per MWh, at every bus"
        in command("solve", CASE, "--line-limits", "--demand", 300).out
    )


def test_json_has_prices_and_branches(command):
    record = solved(command, "--line-limits")
    assert record["bus_prices"] == pytest.approx(PRICES, abs=1e-3)
    for bus, parts in record["price_parts"].items():
        assert sum(parts.values()) == pytest.approx(record["bus_prices"][bus])
    line = record["branches"][BINDING]
    assert (line["from_bus"], line["flow_mw"]) == (4, pytest.approx(-240))
    assert record["congestion_rent"] == pytest.approx(240 * line["shadow_price"])
    assert record["branches"]["branch 2 (1-4)"]["limit_mw"] is None
    assert "areas" not in record and "bus_prices" not in solved(command)


def test_files_have_each_bus_its_own_price(command):
    for name in ("out.xlsx", "out.csv"):
        assert command("solve", CASE, "--line-limits", "--output", name).status == 0
    sheets = pd.read_excel("out.xlsx", sheet_name=None, index_col=0)
    assert sheets["bus_prices"]["price"].tolist() == pytest.approx([*PRICES.values()], abs=1e-3)
    assert sheets["branches"].loc[BINDING, "shadow_price"] == pytest.approx(62.322, abs=1e-3)
    assert sheets["congestion_rent"].index[0] == pytest.approx(14957.29, abs=0.01)
    with open("out.csv") as stream:
        paid = {row["bus"]: float(row["price"]) for row in csv.DictReader(stream)}
    assert paid == pytest.approx({bus: PRICES[bus] for bus in "1345"}, abs=1e-3)


def test_a_horizon_with_outages_and_areas(command):
    Path("day.csv").write_text("hour,factor\n=1+1,0.2\npeak,1\n")
    Path("areas.csv").write_text("bus,area\n1,=a\n2,=a\n3,b\n4,b\n5,b\n")
    Path("out.txt").write_text("branch 3 (1-5)\n")
    flags = ["--contingencies", "out.txt", "--areas", "areas.csv"]
    peak = solved(command, *flags)
    flags += ["--profile", "day.csv"]
    day = solved(command, *flags, "--output", "a.xlsx", "--plot", "a.png")
    assert day["bus_prices"]["4"] == pytest.approx([10, peak["bus_prices"]["4"]])
    flows = day["branches"][BINDING]["flow_mw"]
    assert flows[1] == pytest.approx(peak["branches"][BINDING]["flow_mw"], abs=1e-3)
    assert day["security_cost"] == pytest.approx(peak["cost"] - 17479.897, abs=0.01)
    assert [(o["period"], o["branch"]) for o in day["outages"]] == [("peak", BINDING)]
    assert sum(sum(area["cost"]) for area in day["areas"].values()) == pytest.approx(day["cost"])
    assert (day["bus_areas"]["2"], day["areas"]["=a"]["buses"]) == ("=a", 2)
    book = openpyxl.load_workbook("a.xlsx")
    assert list(book["bus_prices"].values)[9] == ("peak", 4, pytest.approx(peak["bus_prices"]["4"]))
    assert {"outages", "areas", "ties"} <= set(book.sheetnames)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    text = command("solve", CASE, *flags).out
    assert re.search(r"peak +branch 3 \(1-5\) +branch 6", text) and "net export MWh" in text
    assert "1 branch of 6" in text


def test_no_dispatch_is_explained_and_can_be_bought(command):
    flags = ["--line-limits", "--demand", 1500]
    run = command("solve", CASE, *flags, "--json", "--plot", "map.png")
    record = json.loads(run.out)
    assert (run.status, record["bus_prices"], Path("map.png").exists()) == (1, None, False)
    assert "shed_price" in record["message"]
    bought = solved(command, *flags, "--shed-price", 900, "--plot", "map.svg")
    shed = sum(bought["shed"].values())
    assert shed > 1 and sum(bought["dispatch"].values()) + shed == pytest.approx(1500)
    assert "load shed" in Path("map.svg").read_text("utf-8")
    assert solved(command, *flags, "--overload-price", 900)["overloads"][0]["branch"] == BINDING


def test_shedding_needs_no_network(command):
    run = command("solve", CASE, "--demand", 1600, "--shed-price", 900)
    assert "shed      70.000 MW" in run.out and "900.0000 per MWh" in run.out


def test_the_units_cover_the_losses(command):
    record = solved(command, "--line-limits", "--losses")
    lost = sum(branch["loss_mw"] for branch in record["branches"].values())
    assert lost > 1 and record["losses_mw"] == pytest.approx(lost)
    assert sum(record["dispatch"].values()) == pytest.approx(1000 + lost)
    assert "Line limits are left out" in command("solve", CASE, "--losses").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--line-limits", "--areas", "many"], "a number of areas"),
        (["--shed-price", "dear"], "shed_price must be a finite number"),
        (["--contingencies", "out.csv", "--output", "out.csv"], "that is an input file"),
        (["--contingencies", "out.csv"], "Did you mean"),
    ],
)
def test_bad_flags(command, flags, message):
    Path("out.csv").write_text("brunch 3 (1-5)\n")
    run = command("solve", CASE, *flags)
    assert run.status == 2 and message in run.err


@pytest.mark.parametrize("flags", [["--line-limits"], ["--contingencies", "all"]])
def test_prices_beside_ipopt(command, flags):
    (row,) = json.loads(command("compare", CASE, *flags, "--json").out)
    assert row["ipopt"]["cost"] == pytest.approx(solved(command, *flags)["cost"])
    assert row["cost_difference"] < 1e-7 and row["price_difference"] < 1e-4
    assert "max price diff" in command("compare", CASE, *flags).out


def test_methods_run_on_the_areas(command):
    flags = ["--line-limits", "--areas", 3]
    run = command("compare", CASE, *flags, "--methods", "dana,dgd", "--plot", "rounds.png")
    assert re.search(rf"17,479.89.* {solved(command, *flags)['rounds']} ", run.out)
    assert "does not apply" in run.out and Path("rounds.png").exists()
