"""A table with the area of each bus."""

from __future__ import annotations

from collections.abc import Hashable
from pathlib import Path

from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.names import BusNames
from pyomo_dana.grid.io.spreadsheet.sheet import by_alias, read_sheet

_WANTED = "the columns bus and area"
_column = by_alias(
    {
        "bus": "bus busi busid busnumber node",
        "bus name": "busname",
        "name": "area busarea zone region",
    }
)


def read_areas(source: Path | pd.DataFrame, case: Case) -> tuple[dict[int, Hashable], list[str]]:
    """Return each bus's area, and the warnings. Areas are text unless all are whole numbers."""
    sheet, buses = read_sheet(source, _column, _WANTED), BusNames(case)
    if "name" not in sheet.columns or len(sheet.columns) < 2:
        raise InputError(f"A table of areas needs {_WANTED}.")
    if "bus" in sheet.columns:
        positions = buses.positions(sheet.labels("bus", buses.is_name), sheet.lines)
    else:
        positions = buses.named(sheet.texts("bus name"), sheet.lines)
    names = sheet.texts("name")
    numbered = all(name.isdecimal() and str(int(name)) == name for name in names)
    areas: dict[int, Hashable] = {}
    for line, position, name in zip(sheet.lines, positions, names, strict=True):
        bus, area = case.buses[position], int(name) if numbered else name
        if not name:
            raise InputError(f"line {line}: give the area of bus {bus}.")
        if areas.setdefault(bus, area) != area:
            raise InputError(f"line {line}: bus {bus} is already in area {areas[bus]}.")
    return areas, sheet.line_notes() + buses.notes
