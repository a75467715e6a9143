"""A table of links between units, as their communication graph."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.names import Names
from pyomo_dana.grid.io.spreadsheet.sheet import by_alias, read_sheet

if TYPE_CHECKING:
    import pandas as pd

_WANTED = "the columns from and to, each with the names of units"
_column = by_alias(
    {
        "from": "from source fromunit unit1 node1 u a i",
        "to": "to target tounit unit2 node2 v b j",
    }
)


def read_links(source: Path | pd.DataFrame, case: Case) -> tuple[list[tuple[str, str]], list[str]]:
    """Return each row's link as the keys of two units, and the warnings."""
    names = Names.of_units(case)
    units = set(names.spellings()) - {"from", "to"} if isinstance(source, Path) else set()
    # In a file with no header, a link between units named a and b must not be read as the header.
    sheet = read_sheet(source, lambda h: None if h.text in units else _column(h), _WANTED)
    if len(sheet.columns) < 2:
        raise InputError(f"A table of links needs {_WANTED}.")
    rows = list(zip(sheet.texts("from"), sheet.texts("to"), strict=True))
    for line in (line for line, row in zip(sheet.lines, rows, strict=True) if not all(row)):
        raise InputError(f"line {line}: give a unit at each end of the link.")
    keys = names.require([*sheet.texts("from"), *sheet.texts("to")], "unit", sheet.lines * 2)
    links = zip(keys[: len(rows)], keys[len(rows) :], strict=True)
    return [(a, b) for a, b in links if a != b], sheet.notes() + names.notes
