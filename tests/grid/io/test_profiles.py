"""Profiles as people and operators write them."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.grid.io.pandapower.read import read_net
from pyomo_dana.grid.io.profiles.read import read_profile
from pyomo_dana.grid.io.sources import read_case
from tests.support.grids import random_profiles
from tests.support.grids.nets import network

UNITS = read_case(
    pd.DataFrame(
        {"name": ["river", "PV 1-1", "PV 11", "Wind (east)", "Wind (west)"], "pmax": 60, "c1": 1}
    )
)


@pytest.fixture(scope="module")
def grid():
    return read_net(network("case9")).case  # load 0, 1 and 2: 90, 100 and 125 MW


@pytest.fixture
def read(tmp_path):
    def read(source, case=UNITS, **keywords):
        if isinstance(source, str):
            (tmp_path / "profile.csv").write_text(source)
            source = tmp_path / "profile.csv"
        return read_profile(source, case, **keywords)

    return read


def lines(header, labels, newest_first=False):
    """A file whose demand rises with time: 101, 102, ..."""
    rows = [f"{label};{101 + i}" for i, label in enumerate(labels.split("|"))]
    return "\n".join([f"{header};demand_mw", *rows[:: -1 if newest_first else 1]])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("header", "labels", "hours"),
    [
        ("time", "05.02.2024 23:00|06.02.2024|06.02.2024 01:00", 1),
        ("time", "05.02.2024 23:00|05.02.2024 24:00|06.02.2024 01:00", 1),
        ("date", "2/5/2024 12:00:00 AM|2/6/2024 12:00:00 AM|2/7/2024 12:00:00 AM", 24),
        ("date", "01.02.2024 00:00|02.02.2024 00:00", 24),
        ("date", "05.02.2024 00:00|12.02.2024 00:00|19.02.2024 00:00", 168),
        ("date", "20240228|20240229|20240301", 24),
        ("time", "2024020523|2024020600", 1),
        ("when", "Mon, 5th Feb 2024 11 pm|Tue, 6th Feb 2024 1 am", 2),
        ("date", "28 Feb|29 Feb|1 Mar", 24),
        ("time", "45327|45327.01042|45327.02083", 0.25),
        ("date", "45327|45328", 24),
        ("Time (UTC+01:00)", "00:00 - 00:29|00:30 - 00:59", 0.5),
        ("time", "2024-02-05 00:00-05:00|2024-02-05 01:00-05:00", 1),
        ("time", "2024-02-05 00:00-01:00|2024-02-05 01:00-02:00", 1),
        ("time", "00:00 - 00:15", 0.25),
        ("time", "23:00|00:00|01:00", 1),
        ("time", "5 févr. 2024 23:30|6 févr. 2024 00:00", 0.5),
        ("time", "2024-03-31 01:00|2024-03-31 03:00|2024-03-31 04:00", 1),
        ("time", "2024-10-27 02:00|2024-10-27 02:30|2024-10-27 02:00|2024-10-27 02:30", 0.5),
        ("time", "11/3/2024 0:00|11/3/2024 1:00|11/3/2024 1:00|11/3/2024 2:00", 1),
        ("time", "2024-10-27T02:00+02:00|2024-10-27T02:00+01:00", 1),
        ("time", "2024-03-30T00:00+01:00|2024-03-31T00:00+01:00|2024-04-01T00:00+02:00", 24),
        ("Year;Month;Day;Period", "2023;1;2;24|2023;1;3;1|2023;1;3;2", 1),
        ("Year;Month;Day;Period", "2023;1;2;287|2023;1;2;288|2023;1;3;1", 1 / 12),
        ("date;settlement period", "2024-02-05;1|2024-02-05;2", 0.5),
        ("date;hour", "2024-10-27;24|2024-10-27;25|2024-10-28;1|2024-10-28;2", 1),
        ("date;hours", "05-02-2024;22 - 23|05-02-2024;23 - 00|06-02-2024;00 - 01", 1),
        ("period;date", "1;2024-02-05|2;2024-02-06", 24),
        ("day;hour", "1;23|1;24|2;1", 1),
        ("time (min)", "0|15|30", 0.25),
        ("period", "Day 1|Day 2", 24),
        ("period", "t1|t2|t3", 1),
        ("", "0|1|2", 1),
    ],
)
def test_labels_give_the_order_and_the_length(read, header, labels, hours, newest_first):
    profile = read(lines(header, labels, newest_first))
    assert profile.demand.tolist() == [101 + i for i in range(labels.count("|") + 1)]
    assert profile.hours == pytest.approx(hours)
    assert not profile.notes


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ("01/01/2024|01/02/2024|01/03/2024", "24 hours or of calendar months"),
        ("07/02/2024|08/02/2024", "24 hours or of 744 hours"),
        ("2024-02-05 01:00|2024-02-05 03:00|2024-02-05 04:00", "gap between 2024-02-05 01:00 and"),
        ("2024-03-31 11:00|2024-03-31 13:00|2024-03-31 14:00", "gap"),
        ("05.02.2024 22:00|05.02.2024 23:00|07.02.2024 00:00", "gap"),
        ("2024-02-05 01:00|2024-02-05 01:00|2024-02-05 02:00", "01:00 twice"),
        ("00:00 - 01:00|02:00 - 03:00", "do not meet"),
        ("2024-01|2024-02", "do not tell"),
        ("January|February", "do not tell"),
        ("2024-02-28|2024-02-30", "do not tell"),
        ("1|2|4", "gap"),
    ],
)
def test_unclear_times_are_asked_about(read, labels, message):
    with pytest.raises(dana.InputError, match=f"{message}.*period_hours"):
        read(lines("time", labels))
    assert read(lines("time", labels), hours=2).hours == 2


def test_days_newest_first_with_their_hours_in_order(read):
    text = (
        "time,load\n2024-02-06 00:00,3\n2024-02-06 12:00,4\n2024-02-05 00:00,1\n2024-02-05 12:00,2"
    )
    profile = read(text)
    assert profile.demand.tolist() == [1, 2, 3, 4]
    assert profile.periods.equals(pd.date_range("2024-02-05", periods=4, freq="12h"))


def test_only_the_hour_that_clocks_skip_may_be_blank(read):
    text = "MTU,load\n" + "".join(
        f"26.03.2023 0{hour}:00 - 26.03.2023 0{hour + 1}:00,{mw}\n"
        for hour, mw in enumerate([80, 70, "", 50])
    )
    assert read(text).demand.tolist() == [80, 70, 50]
    with pytest.raises(dana.InputError, match="line 4"):
        read(text.replace("26.03", "27.03"))


def test_pandas_objects_are_put_in_order_too(read):
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    series = pd.Series([1.0, 2, 3, 4, 5], times, name="demand_mw")
    indexes = (
        times,
        times.tz_localize(None),
        times - times[0],
        pd.period_range("2024", None, 5, "h"),
    )
    for index in indexes:
        profile = read(series.set_axis(index)[::-1])
        assert (profile.demand.tolist(), profile.hours) == ([1, 2, 3, 4, 5], 1)
        assert profile.periods.equals(index)


def test_a_workbook_whose_day_ends_at_24(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "mw"], [datetime.time(23), 80], [datetime.timedelta(1), 70]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx").hours == 1


@pytest.mark.parametrize(
    ("name", "keywords", "note"),
    [
        ("factor", {}, ""),
        ("factor", {"index": False}, ""),
        (None, {}, "read as factors"),
    ],
)
def test_no_row_of_a_saved_series_is_a_header(read, grid, name, keywords, note):
    factors = [0.62, 2.0, 0.88, 1.0, 0.93]
    profile = read(pd.Series(factors, name=name).to_csv(**keywords), grid)
    assert profile.factor.tolist() == factors
    assert note in "".join(profile.notes) and bool(note) == bool(profile.notes)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("80\n70\n50", "line 1 is its first period"),
        ("0,80\n1,70\n2,50", "line 1 is its first period"),
        ("7,90\nhour,demand\n1,80\n2,70\n3,50", "above the header that are not used: 1"),
        ("demand\n80\n70\n\n50", "empty line 4"),
        (
            "hour,zone,mw\n1,a,80\n2,a,70\n3,a,50\nTotal,,200",
            "below the table that are not used: 5",
        ),
    ],
)
def test_no_row_is_dropped_in_silence(read, text, note):
    profile = read(text)
    assert profile.demand.tolist() == [80, 70, 50]
    assert note in "".join(profile.notes)


@pytest.mark.parametrize(
    ("header", "mw"), [("mw", 80), ("ND", 80), ("Load [kW] - DE", 0.08), ("Netzlast [MWh]", 160)]
)
def test_a_lone_column_is_the_demand(read, header, mw):
    profile = read(f"stamp,zone,{header}\n2/5/24 0:00,ZZ,80\n2/5/24 0:30,ZZ,80")
    assert profile.demand == pytest.approx([mw, mw])
    assert "only column of numbers" in profile.remarks[0]


def test_one_of_several_columns_is_chosen(read):
    text = "hour,Forecast,Actual,river\n1,82,80,5\n2,71,70,6"
    with pytest.raises(dana.InputError, match=r"'Forecast', 'Actual'.*--demand-column"):
        read(text)
    profile = read(text, demand_column="actual")
    assert (profile.demand.tolist(), profile.elements["river"].tolist()) == ([80, 70], [5, 6])
    with pytest.raises(dana.InputError, match="Did you mean 'Actual'"):
        read(text, demand_column="Actuals")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,load 7\n1,80", "'load 7' names nothing"),
        ("hour,factr\n1,1", "Did you mean 'factor'"),
        ("hour,shape\n1,0.8", "does not say what they are"),
        (",0\n0,80\n1,70", "does not say what they are"),
        ("hour,factor\npeak,n/a\nnight,0.8", "line 2"),
        ("0,80\nx,y\n2,50", "line 2"),
        ("hour,zone,factor\n1,a,1\n02:00,,", "line 3 is not a period"),
    ],
)
def test_doubtful_columns_and_rows_are_refused(read, grid, text, message):
    with pytest.raises(dana.InputError, match=message):
        read(text, grid)


@pytest.mark.parametrize("text", ["period,1,2\n1,100,120", ",1,2\n0,100,120", "1,2\n100,120"])
def test_numbers_as_names_of_loads_are_announced(read, grid, text):
    profile = read(text, grid)
    assert profile.elements == {"load 1": [100], "load 2": [120]}
    assert "read as the MW of load 1, load 2" in profile.notes[0]


@pytest.mark.parametrize(
    ("header", "key", "mw"),
    [
        ("PV 1-1", "PV 1-1", 30),
        ("pv_1_1", "PV 1-1", 30),
        ("pv11", "PV 11", 30),
        ("Wind (east)", "Wind (east)", 30),
        ("wind east", "Wind (east)", 30),
        ("Wind (east) [kW]", "Wind (east)", 0.03),
        ("river (%)", "river", 18),
    ],
)
def test_a_name_finds_its_own_unit(read, header, key, mw):
    assert read(f"demand,{header}\n99,30").elements == {key: pytest.approx([mw])}


def test_a_loose_name_must_be_unique(read):
    with pytest.raises(dana.InputError, match=r"'Wind' fits 'Wind \(east\)', 'Wind \(west\)'"):
        read("demand,Wind\n99,30")


def test_shares_of_the_maximum(read):
    guessed = read("demand,river\n80,0.5\n70,1")
    assert guessed.elements["river"].tolist() == [0.5, 1]
    assert "name the column 'river (pu)'" in guessed.notes[0]
    assert not read("demand,river (MW)\n80,0.5\n70,1").notes
    for text in ("demand,river (pu)\n80,0.5\n70,1", "demand,river\n80,50%\n70,100%"):
        profile = read(text)
        assert np.array_equal(profile.elements["river"], [30, 60]) and not profile.notes
    with pytest.raises(dana.InputError, match="50 is no share"):
        read("demand,river (pu)\n80,50")


def test_random_forms_give_the_clean_cost():
    found = [random_profiles.outcome(seed) for seed in range(40)]
    assert set(found) <= {"right", "asked"} and found.count("right") > 35
