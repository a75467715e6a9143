"""Long lists, legible time axes, and trouble that must not lose a solve."""

import sys
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.cli import main
from pyomo_dana.grid.results import to_spreadsheet
from pyomo_dana.grid.solve import progress, windows
from tests.support.grids.named import valley

UNITS = pd.DataFrame({"pmax": [100, 100], "c1": [10, 20]})


@pytest.fixture
def words(tmp_path):
    UNITS.to_csv(units := tmp_path / "units.csv", index=False)
    (day := tmp_path / "day.csv").write_text("demand_mw\n120\n130\n140\n")
    return ["solve", str(units), "--profile", str(day)]


@pytest.mark.parametrize("form", ["list", "from 1", "file"])
def test_a_long_count_of_periods_is_not_taken_for_dates(form, tmp_path):
    profile = [1.0] * 20_005 if form == "list" else pd.Series(1.0, range(1, 20_006), name="factor")
    if form == "file":
        profile.to_csv(tmp_path / "long.csv")
        profile = tmp_path / "long.csv"
    assert dana.run_dispatch(UNITS, demand=130, profile=profile).cost == pytest.approx(
        1600 * 20_005
    )


@pytest.mark.parametrize("count", [24, 168, 8760])
@pytest.mark.parametrize("labels", ["dates", "zoned", "text", "numbers"])
def test_time_labels_do_not_overlap(count, labels):
    times = pd.date_range("2026-03-23", periods=count, freq="h")
    index = {
        "dates": times,
        "zoned": times.tz_localize("UTC").tz_convert("Europe/Berlin"),
        "text": times.strftime("%d.%m.%Y %H:%M"),
        "numbers": range(count),
    }[labels]
    result = dana.run_dispatch(UNITS, profile=pd.Series(130.0, index, name="demand_mw"))
    figure = dana.plot_horizon(result)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[1].get_xticklabels()]
    assert len(boxes) >= 4 and not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_a_tick_stands_where_its_period_begins():
    day = pd.Series(130.0, pd.date_range("2026-03-02 01:00", periods=48, freq="30min"), name="load")
    axes = dana.plot_prices(dana.run_dispatch(UNITS, profile=day)).axes[0]
    at = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert at["12:00"] == pytest.approx(22)


@pytest.mark.parametrize(("period", "outputs"), [(None, [50, 40]), (0, [45, 0])])
def test_the_plot_of_a_network_shows_the_units_of_one_period(period, outputs):
    result = dana.run_dispatch(valley([50]), line_limits=True, profile=[0.5, 1, 0.7])
    top, bottom = dana.plot_dispatch(result, period=period).axes
    labels = [label.get_text() for label in bottom.get_xticklabels()]
    assert labels == ["ext_grid 0 (Dam)", "gen 0 (Diesel)"]
    assert np.concatenate([line.get_ydata() for line in top.lines]) == pytest.approx(
        outputs, abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "message"), [("out.xlsx", "6 rows"), ("x" * 300 + ".csv", "cannot be written")]
)
def test_a_problem_with_the_output_is_found_before_the_solve(
    name, message, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(to_spreadsheet, "_SHEET_ROWS", 6)
    monkeypatch.setattr(windows, "solve", lambda *_: pytest.fail("it solved first"))
    assert main([*words, "--output", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["day.csv", "units.csv"]


def test_a_write_that_fails_late_still_prints_the_result(words, tmp_path, monkeypatch, capsys):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert main([*words, "--output", str(tmp_path / "out.csv")]) == 2
    said = capsys.readouterr()
    assert "4800.00" in said.out and "No space left" in said.err


def test_running_out_of_memory_is_a_message(words, monkeypatch, capsys):
    monkeypatch.setattr(windows, "solve", lambda *_: np.empty(2**55))
    assert main(words) == 2
    assert "not enough memory for this problem. Split the profile" in capsys.readouterr().err
    with pytest.raises(MemoryError, match="not enough memory"):
        dana.run_dispatch(UNITS, demand=5)


def test_there_need_be_no_standard_streams(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)
    assert dana.run_dispatch(valley(), contingencies="all", tee=True).cost == pytest.approx(2500)


def test_weights_need_no_demand(words, capsys):
    assert main(["weights", words[1]]) == 0
    assert "2 units, 1 link" in capsys.readouterr().out


def test_a_year_is_drawn_as_daily_means_within_their_range():
    load = pd.Series(np.tile([50.0, 150.0], 4380), name="demand_mw")
    top, bottom = dana.plot_horizon(dana.run_dispatch(UNITS, profile=load)).axes
    assert top.get_ylabel() == "MW, mean of each day"
    assert top.patches[-1].get_data().values == pytest.approx([100] * 365)
    price, band = (patch.get_data() for patch in bottom.patches)
    assert (band.baseline[0], price.values[0], band.values[0]) == pytest.approx((10, 15, 20))


def test_a_missing_time_is_named():
    times = pd.DatetimeIndex(["2026-01-01", None, "2026-01-03"])
    with pytest.raises(dana.InputError, match="Row 2 of the profile has no label"):
        dana.run_dispatch(UNITS, demand=100, profile=pd.Series(1.0, times))
