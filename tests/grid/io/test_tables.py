"""Tables of units and links, as people save them."""

import csv
import io
import pickle
import zipfile

import openpyxl
import pandas as pd
import pytest

import pyomo_dana as dana
from pyomo_dana.grid.data import case as case_module
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.io.spreadsheet import text

HEADER = "name,pmin,pmax,c2,c1,c0\n"
BODY = "Süd 1,150,1600.5,0.001562,7.92,561\noil,100,400,0.00194,7.85,310\n"
CLEAN = HEADER + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
UNITS = [("Süd 1", 150, 1600.5, 0.001562, 7.92, 561), ("oil", 100, 400, 0.00194, 7.85, 310)]
SAME = {
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": GERMAN.encode("cp1252"),
    "one stray byte": b"caf\xe9\n" + CLEAN.encode(),
    "decomposed accents": CLEAN.replace("ü", "u\u0308").replace("d 1", "d\xa01"),
    "wide digits": CLEAN.replace("7.92", "７．９２"),
    "thousands": CLEAN.replace("1600.5", '"1,600.5"'),
    "German thousands": GERMAN.replace("1600,5", "1.600,5"),
    "separator line": "sep=;\n" + GERMAN,
    "title and gaps": "Our units, 2026\n\n" + HEADER + ",,,,,\n" + BODY + "\n\nTotal,250,2000,,,\n",
    "other names": "Unit,P_min,max_p_mw,Quadratic,cp1_eur_per_mw,No-load cost\n" + BODY,
    "letters with units": "Gen,Pmin (MW),Pmax [MW],a ($/MW²h),b ($/MWh),c ($/h)\n" + BODY,
    "row of units": HEADER + ",MW,MW,$/MW2h,$/MWh,$/h\n" + BODY,
    "row of dashes": HEADER + ",-,-,-,-,-\n" + BODY,
    "kilowatts": CLEAN.replace("pmin", "pmin (kW)")
    .replace(",150,", ",150000,")
    .replace(",100,", ",1e5,"),
    "status": "status," + HEADER + "1," + BODY.replace("\noil", "\n0,x,0,1,0,0,0\nyes,oil"),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="units.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assert_units(path):
    read = [
        (u.key, u.lower, u.upper, u.cost.c2, u.cost.c1, u.cost.c0) for u in read_case(path).units
    ]
    assert read == [pytest.approx(unit) for unit in UNITS]


def workbook(rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("units")
    for row in rows:
        sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("name", SAME)
def test_resaved_tables_read_the_same(write, name):
    assert_units(write(SAME[name]))


def test_workbooks_hold_numbers_or_text(write):
    assert_units(write(workbook([["Units"], [], HEADER.strip().split(","), *UNITS]), "a.xlsx"))
    assert_units(write(workbook(csv.reader(GERMAN.splitlines(), delimiter=";")), "b.xlsx"))


def test_a_formula_with_no_value_is_no_blank_limit(write):
    path = write(workbook([["pmax", "c1"], ["=2*100", 5]]), "units.xlsx")
    with pytest.raises(dana.InputError, match="line 2, column 'pmax': the formula"):
        read_case(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,pmin,pmax,a,b,c\n" + BODY, "'a', 'b', 'c' are ambiguous.*Rename them c2"),
        ("name;pmax;c1\nx;1.500;8\n", "could be 1.5 or 1500"),
        (CLEAN.replace("7.92", "7,92"), "line 2 has 7 values under 6 headers"),
        (CLEAN.replace(",100,", ","), "line 3 has 5 values"),
        (CLEAN.replace("400", "#DIV/0!"), "line 3, column 'pmax': '#DIV/0!' is not a number"),
        (CLEAN.replace("oil", "Süd 1"), "Lines 2 and 3 are both named"),
        (CLEAN.replace("400", "40"), "oil has a minimum of 100"),
        (CLEAN.replace("0.00194", "-1"), "oil has a concave cost"),
        (CLEAN.replace("7.85", "inf"), "oil has a cost coefficient that is not a finite"),
        (CLEAN.replace("pmax", "pmax (hp)"), "unit of column 'pmax \\(hp\\)'"),
        (CLEAN.replace("pmin", "max_p_mw"), "mean the same"),
        (CLEAN.replace("pmax", "size"), "needs the columns pmax and c1"),
        (HEADER, "no rows under the header"),
        ("", "empty"),
        (pickle.dumps({"bus": 1}), "Pickles are refused"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\x89PNG\r\n\x00\x01", "not a text file"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_bad_tables_name_the_cause(write, content, message):
    with pytest.raises(dana.InputError, match=f"units.csv: .*{message}"):
        read_case(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("400", ""), "blank maximum of oil is read as no limit"),
        (CLEAN.replace(",100,", ",,"), "blank minimum of oil is read as 0"),
        (CLEAN.replace("c0", "fuel"), "not used: 'fuel'"),
        (CLEAN.replace("Süd", "Юг").encode("cp1251"), "Windows-1252.*save it as UTF-8"),
    ],
    ids=["maximum", "minimum", "column", "code page"],
)
def test_guesses_are_announced(write, content, message):
    with pytest.warns(dana.DispatchWarning, match=message):
        dana.load_case(write(content), demand=500)


@pytest.mark.parametrize("demand", [None, "lots", float("nan")])
def test_a_table_needs_a_demand(write, demand):
    with pytest.raises(dana.InputError, match="demand"):
        dana.load_case(write(CLEAN), demand=demand)


def test_links_are_the_graph(write):
    units = write("name,pmax,c2\n1,9,1\n2,9,1\n3,9,2\n")
    links = write("From;To\n1;3\n3;2\n2;3\n", "links.csv")
    for source in (links, pd.DataFrame({"from": [1.0, 3.0], "to": [3, 2]})):
        graph = dana.load_case(units, demand=5, links=source).unit_graph
        assert sorted(map(sorted, graph.edges)) == [["1", "3"], ["2", "3"]]
    assert dana.run_dispatch(units, demand=5, links=links).x == pytest.approx([2, 2, 1], abs=1e-3)
    with pytest.raises(dana.InputError, match=r"links\.csv: line 2: no unit is named '4'"):
        dana.load_case(units, demand=5, links=write("from,to\n1,4\n", "links.csv"))
    with pytest.raises(dana.InputError, match="connected"):
        dana.run_dispatch(units, demand=5, links=write("from,to\n1,2\n", "links.csv"))


def test_limits_on_size(write, monkeypatch):
    large = write(b"")
    with large.open("wb") as stream:
        stream.truncate(text.MAX_BYTES + 1)
    with pytest.raises(dana.InputError, match="more than 200 MB"):
        read_case(large)
    monkeypatch.setattr(case_module, "MAX_UNITS", 1)
    with pytest.raises(dana.InputError, match="2 units, and the limit is 1"):
        read_case(write(CLEAN))
    monkeypatch.setattr(text, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(packed := write(b"", "a.xlsx"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(dana.InputError, match="unpacks to more than"):
        read_case(packed)


def limits_and_prices(source):
    return {u.key: (u.lower, u.upper, u.cost.c1, u.ramp) for u in read_case(source).units}


@pytest.mark.parametrize(
    ("header", "cells", "price"),
    [
        ("heat rate (MMBtu/MWh),fuel price ($/MMBtu),VOM ($/MWh)", "9,4,4", 40),
        ("Heat Rate (Btu/kWh),Fuel Price $/MMBTU,variable cost", "9000,4,4", 40),
        ("heat_rate,fuel_cost", "9000,4", 36),
        ("heat rate (GJ/MWh),fuel price (€/MWh)", "7.2,30", 60),
        ("heat rate,fuel price,VOM,marginal_cost", "9,4,4,41", 41),
    ],
)
def test_a_heat_rate_and_a_fuel_price(write, header, cells, price):
    unit = read_case(write(f"pmax,{header}\n200,{cells}")).units[0]
    assert unit.cost.c1 == pytest.approx(price)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("pmax,heat rate,VOM\n200,9,4", "both a heat rate and a fuel price"),
        ("pmax,heat rate,fuel price ($/t)\n200,9,4", "unit of 'fuel price"),
        ("p_max_pu,c1\n1,4", "share of p_nom"),
        ("p_nom,sign,c1\n1,-1,4", "sign other than 1"),
    ],
)
def test_half_a_cost_or_limit_is_refused(write, content, message):
    with pytest.raises(dana.InputError, match=message):
        read_case(write(content))


def test_the_generators_of_pypsa(write):
    columns = {"p_nom": [60, 200, 9], "p_min_pu": [0, 0.1, 0], "p_max_pu": [0.5, 1, 1]}
    columns |= {"marginal_cost": [10, 40, 0], "active": [True, True, False], "sign": 1.0}
    columns |= dict.fromkeys(("ramp_limit_up", "ramp_limit_down"), (None, 0.25, None))
    frame = pd.DataFrame(columns, ["river", "steam", "old"])
    named = frame.rename_axis("Generator")
    for source in (frame, named, write(frame.to_csv()), write(named.to_csv(), "named.csv")):
        assert limits_and_prices(source) == {
            "river": (0, 30, 10, float("inf")),
            "steam": (20, 200, 40, 50),
        }
    assert list(frame.columns) == list(columns)


def test_the_generators_of_rts_gmlc(write):
    header = "GEN UID,Gen ID,PMax MW,PMin MW,Fuel Price $/MMBTU,VOM,HR_avg_0,HR_incr_1,HR_incr_2,"
    header += "Output_pct_0,Output_pct_1,Output_pct_2\n"
    body = "a_CT,1,20,8,2,1,12000,9000,10000,0.4,0.6,1\nb_PV,1,50,0,0,0,0,0,NA,0,0,NA"
    turbine, solar = read_case(write(header + body)).units
    assert (turbine.key, solar.key, solar.cost(50)) == ("a_CT", "b_PV", 0)
    assert [turbine.cost(p) for p in (8, 12, 20)] == pytest.approx([200, 276, 444])


def test_a_cost_that_is_no_number_is_announced(write):
    with pytest.warns(dana.DispatchWarning, match="'c2' has no number for oil: read as 0"):
        dana.load_case(write(CLEAN.replace("0.00194", "n/a")), demand=500)


def test_a_row_of_data_is_never_the_header(write):
    units = write("name,pmax,c2\na,9,1\nb,9,1\nc,9,2\n")
    with pytest.raises(dana.InputError, match="No header row"):
        dana.load_case(units, demand=5, links=write("a,b\nb,c\na,c\n", "links.csv"))
    with pytest.warns(dana.DispatchWarning, match="above the header that are not used: 1"):
        dana.load_case(write("gas,0,50,0,9,0\n" + CLEAN), demand=500)
