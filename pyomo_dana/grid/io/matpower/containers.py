"""MATPOWER's tables from a PYPOWER dict, or from a workbook of matpowercaseframes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.io.matpower import columns
from pyomo_dana.grid.io.matpower.labels import TEXT_FIELDS, as_labels
from pyomo_dana.grid.io.spreadsheet.sheet import as_text, from_workbook
from pyomo_dana.grid.io.spreadsheet.text import naming
from pyomo_dana.grid.io.spreadsheet.workbook import Rows

_NAMED = {"bus": columns.BUS, "gen": columns.GEN, "branch": columns.BRANCH}
_NAMED["dcline"] = columns.DCLINE
_COSTS = ("gencost", "dclinecost")
STRUCTS = ("reserves", "if")  # the fields that have fields of their own


def fields_from_dict(case: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Return copies of the tables and names. Other non-numeric fields become empty matrices."""
    fields = {}
    nested = {
        f"{k}.{part}": v
        for k in STRUCTS
        if isinstance(case.get(k), Mapping)
        for part, v in case[k].items()
    }
    for name, value in {**case, **nested}.items():
        if name in TEXT_FIELDS:
            fields[name] = as_labels(value)
            continue
        try:
            fields[str(name)] = np.array(value, dtype=complex, ndmin=2).real.copy()
        except (TypeError, ValueError, OverflowError):
            if name in (*_NAMED, *_COSTS):
                raise InputError(f"The case's {name!r} must be a table of numbers.") from None
            fields[str(name)] = np.empty((0, 0))
    return fields


def fields_from_sheets(sheets: Mapping[str, Rows]) -> dict[str, np.ndarray]:
    """Return the fields of a workbook that has one sheet per table, and ``baseMVA`` in ``info``.

    The columns are found by their names.
    """
    fields = {title: np.empty((0, 0)) for title in sheets if title != "info"}
    for row in sheets["info"]:
        texts = [text for cell in row if (text := as_text(cell))]
        if len(texts) == 2 and texts[0].lower() == "basemva":
            fields |= fields_from_dict({"baseMVA": texts[1]})
    for title in sheets.keys() & TEXT_FIELDS:
        fields[title] = as_labels(_names(title, sheets[title]))
    for title in (*_NAMED, *_COSTS):
        if sum(any(map(as_text, row)) for row in sheets.get(title, [])) > 1:
            with naming(f"sheet {title}"):
                fields[title] = _table(title, sheets[title])
    return fields


def _names(title: str, rows: Rows) -> list[str]:
    """Return the cells under the header that repeats the sheet's title."""
    for line, row in enumerate(rows):
        if title in (headers := [as_text(cell).lower() for cell in row]):
            column, filled = (
                headers.index(title),
                (r for r in rows[line + 1 :] if any(map(as_text, r))),
            )
            return [as_text(row[column]) if column < len(row) else "" for row in filled]
    return []


def _table(title: str, rows: Rows) -> np.ndarray:
    known = _NAMED.get(title, columns.COST)
    wanted = f"MATPOWER's names of columns, such as {next(iter(known))}"
    sheet = from_workbook(
        {title: rows}, lambda h: name if (name := h.text.upper()) in known else None, wanted
    )
    places = {known[name]: i for name, i in sheet.columns.items()}
    if title in _COSTS and "NCOST" in sheet.columns:
        # The names of these columns fit only the first row's cost model, so read them in order.
        after = range(sheet.columns["NCOST"] + 1, len(sheet.headers))
        places |= dict(enumerate(after, columns.COST["COST"]))
    table = np.full((len(sheet.rows), max(places)), math.nan)
    for number, i in places.items():
        table[:, number - 1] = replace(sheet, columns={"cell": i}).numbers("cell")
    return table
