"""A table of storage units, to add to a case."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case, Storage, Unit, check_unit_count
from pyomo_dana.grid.data.names import BusNames
from pyomo_dana.grid.io.spreadsheet.sheet import Sheet, by_alias, read_sheet
from pyomo_dana.grid.io.tables.units import NAME, unit_names

if TYPE_CHECKING:
    import pandas as pd

_WANTED = "the columns power and energy, and may have name, bus, efficiency and soc"
_column = by_alias(
    {
        "name": f"{NAME} storage battery",
        "bus": "bus",
        "bus name": "busname",
        "power": "power pmax maxp",
        "energy": "energy emax maxe",
        "efficiency": "efficiency roundtripefficiency",
        "soc": "soc stateofcharge",
    }
)


def add_storage(case: Case, source: Path | pd.DataFrame) -> Case:
    """Return ``case`` with one more storage unit per row of ``source``."""
    sheet = read_sheet(source, _column, _WANTED)
    if not {"power", "energy"} <= set(sheet.columns):
        raise InputError(f"A table of storage needs {_WANTED}.")
    check_unit_count(len(case.units) + len(sheet.rows))
    keys = unit_names(sheet, "battery")
    for key in sorted({unit.key for unit in case.units}.intersection(keys)):
        raise InputError(f"The case already has a unit named {key!r}. Choose another name.")
    energy = sheet.measured("energy", "mwh", None)
    columns = [
        sheet.measured("power", "mw", None),
        energy,
        sheet.percentages("soc") * energy,
        sheet.percentages("efficiency", 1.0),
    ]
    buses = BusNames(case)
    rows = zip(keys, _buses(sheet, buses), np.column_stack(columns).tolist(), strict=True)
    added = [
        Unit(key, bus, -power, power, storage=Storage(0.0, *store))
        for key, bus, (power, *store) in rows
    ]
    absent = {key: reason for key, reason in case.absent.items() if key not in keys}
    notes = [*case.notes, *sheet.notes(), *buses.notes]
    return replace(case, units=[*case.units, *added], absent=absent, notes=notes)


def _buses(sheet: Sheet, buses: BusNames) -> list[int]:
    if not buses.case.has_network:
        return [0] * len(sheet.rows)
    if "bus name" in sheet.columns and "bus" not in sheet.columns:
        return buses.named(sheet.texts("bus name"), sheet.lines)
    if "bus" not in sheet.columns:
        raise InputError("Storage in a grid needs the column bus.")
    return buses.positions(sheet.labels("bus", buses.is_name), sheet.lines)
