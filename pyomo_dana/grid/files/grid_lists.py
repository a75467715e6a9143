"""Files that name a grid's buses or branches: each bus's area, and a list of outages."""

from __future__ import annotations

import csv
from collections.abc import Hashable
from pathlib import Path

from pyomo_dana.errors import InputError
from pyomo_dana.grid.deferred import pd
from pyomo_dana.grid.files.sheet import as_text, by_alias, read_sheet
from pyomo_dana.grid.files.text import decode, read_bytes
from pyomo_dana.grid.files.workbook import is_workbook, read_workbook

_WANTED = "the columns bus and area"
_column = by_alias({"bus": "bus busi busid busnumber node", "name": "area busarea zone region"})
_HEADERS = ("branch", "branches", "name", "outage", "outages", "contingency", "contingencies")


def read_areas(source: Path | pd.DataFrame) -> dict[int, Hashable]:
    """Each bus's area. Areas are numbers if all of them are whole numbers, and else text."""
    sheet = read_sheet(source, _column, _WANTED)
    if len(sheet.columns) < 2:
        raise InputError(f"A table of areas needs {_WANTED}.")
    names = sheet.texts("name")
    numbered = all(name.isdecimal() and str(int(name)) == name for name in names)
    areas: dict[int, Hashable] = {}
    for line, bus, name in zip(sheet.lines, sheet.numbers("bus", None), names, strict=True):
        area = int(name) if numbered else name
        if not (bus.is_integer() and name):
            raise InputError(f"line {line}: give a whole bus number and its area.")
        if areas.setdefault(int(bus), area) != area:
            raise InputError(f"line {line}: bus {bus:.0f} is already in area {areas[int(bus)]}.")
    return areas


def read_branch_list(path: Path) -> list[str]:
    """Every filled cell names a branch, but for a header and the lines that start with #."""
    data = read_bytes(path)
    if is_workbook(data):
        rows = [row for sheet in read_workbook(data).values() for row in sheet]
    else:
        lines = decode(data).replace(";", ",").replace("\t", ",").split("\n")
        try:
            rows = list(csv.reader(line for line in lines if not line.lstrip().startswith("#")))
        except csv.Error:
            raise InputError("It is not a list of branches. Give one name a line.") from None
    names = [text for row in rows for cell in row if (text := as_text(cell))]
    if names and names[0].lower() in _HEADERS:
        del names[0]
    if not names:
        raise InputError("It lists no branch. Give one name a line.")
    return names
