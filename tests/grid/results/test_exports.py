import errno
import json
import os
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.cli import main
from pyomo_dana.grid.formulation import units
from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.solve import windows
from pyomo_dana.output.files import replace_file
from tests.support.grids.named import valley


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dana.InputError, match="No space left"):
        replace_file(path, b"new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(path)
    replace_file(link, b"new")
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o640, 1)


@pytest.fixture
def result():
    net = valley([50])
    net.gen["name"] = "=<b>$1$</b>"
    with pytest.warns(dana.DispatchWarning, match="shed"):
        return dana.run_dispatch(net, line_limits=True, shed_price=40)


def test_a_workbook_starts_with_the_status_the_cost_and_the_warnings(result, tmp_path):
    result.to_excel(path := tmp_path / "out.xlsx")
    summary = pd.read_excel(path, index_col=0)["value"]
    assert (summary["status"], summary["cost"]) == ("optimal", pytest.approx(500 + 40 * 40))
    assert summary["warning"] == result.warnings[0]
    assert pd.read_excel(path, "dispatch")["p_mw"].tolist() == pytest.approx([50, 0], abs=1e-5)


def test_the_command_prints_and_writes_what_the_result_does(tmp_path, capsys):
    assert main(["solve", "case5", "--line-limits", "--output", str(tmp_path / "a.xlsx")]) == 0
    result, untimed = dana.run_dispatch("case5", line_limits=True), partial(re.sub, r"[\d.]+ s", "")
    assert untimed(capsys.readouterr().out) == untimed(result.summary() + "\n")
    sheets = pd.ExcelFile(tmp_path / "a.xlsx").sheet_names
    assert (sheets[0], sheets[-1]) == ("dispatch", "summary")
    text = result.to_json(path := tmp_path / "a.json")
    assert json.loads(path.read_text()) == json.loads(text) and '"bus_prices"' in text


def test_a_result_without_a_dispatch_is_exported_as_such(tmp_path):
    with pytest.warns(dana.DispatchWarning):
        result = dana.run_dispatch("case5", demand=1e5)
    assert repr(result) == "<Dispatch of case5: infeasible, 5 units>"
    result.to_excel(tmp_path / "a.xlsx")
    assert pd.ExcelFile(tmp_path / "a.xlsx").sheet_names == ["summary"]
    with pytest.raises(dana.InputError, match="the status is infeasible"):
        result.to_csv(tmp_path / "a.csv")
    with pytest.raises(dana.InputError, match=r"must end in one of \.json"):
        result.to_json(tmp_path / "a.txt")


def test_a_notebook_gets_a_table_in_which_names_stay_text(result):
    html = result._repr_html_()
    assert "<b>" not in html and "gen 0 (=&lt;b&gt;$1$&lt;/b&gt;)" in html
    assert "<td>50.000</td>" in html and "2100.00" in html


def test_a_new_family_of_variables_reaches_the_results_and_the_model(monkeypatch):
    def with_spare(program, study, p, balance, feed=units.feed):
        feed(program, study, p, balance)
        diesel = Members.of(study.case, "unit", [1])
        spare = program.add_variables("spare", diesel, (0, 30), np.array([1]), "MW", price=-1.0)
        rows = program.add_rows("headroom", diesel.labels, -np.inf, 50)
        program.add(rows, 1, spare), program.add(rows, 1, p[:, [1]])

    monkeypatch.setattr(units, "feed", with_spare)
    monkeypatch.setattr(windows, "WINDOW", 3)
    result = dana.run_dispatch(valley([50]), line_limits=True, profile=[0.5, 1])
    assert result.variables["spare"]["gen 0"].tolist() == pytest.approx([30, 10], abs=1e-4)
    assert result.model.spare["gen 0", 1].value == pytest.approx(10, abs=1e-4)
