"""The table in which an area lists its ties."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.sheet import NoRowsError, Sheet, by_alias, is_frame, read_sheet
from pyomo_dana.grid.io.spreadsheet.text import naming
from pyomo_dana.grid.private.ties import Tie

_WANTED = "the columns neighbour, bus, far_bus and x_pu"
_column = by_alias(
    {
        "neighbour": "neighbour neighbor",
        "bus": "bus",
        "far_bus": "farbus",
        "x_pu": "x xpu reactance",
        "rating_mw": "rating ratingmw ratingmva ratea limit capacity",
        "r_pu": "r rpu resistance",
        **{
            f"{word}_degree": " ".join(word.replace("_", "") + end for end in ("", "deg", "degree"))
            for word in ("shift", "min_angle", "max_angle")
        },
    }
)
_WHOLE = ("neighbour", "bus", "far_bus")
_DEGREES = ("deg", "degree", "degrees", "°")
_NEAR_MISS = 0.75  # difflib's ratio
_LIKE_A_LIMIT = re.compile("rat[ei]|limit|max|capacity")


def read_ties(given: Any) -> tuple[list[Tie], list[str]]:
    """Return the ties in a file, a DataFrame or a list of mappings, and the warnings."""
    if isinstance(given, str | os.PathLike):
        with naming(os.fspath(given)):
            return _read(Path(given))
    if isinstance(given, list | tuple) and all(isinstance(row, Mapping) for row in given):
        given = pd.DataFrame(list(map(dict, given)), dtype=object)
    if not is_frame(given):
        raise InputError("Give the ties as a file, a DataFrame or a list of dicts.")
    return _read(given)


def _read(source: Path | pd.DataFrame) -> tuple[list[Tie], list[str]]:
    try:
        sheet = read_sheet(source, _column, _WANTED)
    except NoRowsError:
        return [], []
    _check_headers(sheet)
    columns = {name: sheet.numbers(name) for name in sheet.columns}
    if "rating_mw" in columns:  # in a DC model an MVA is a MW
        header = sheet.header("rating_mw")
        columns["rating_mw"] *= replace(header, unit=header.unit.replace("va", "w")).scale("mw")
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    ties = [_tie(f"Tie {k}", dict(zip(columns, row, strict=True))) for k, row in enumerate(rows, 1)]
    return ties, sheet.notes()


def _check_headers(sheet: Sheet) -> None:
    """Refuse missing or misspelt columns, which could drop a limit, and wrong units of measure."""
    missing = [name for name in Tie._fields if name not in sheet.columns]
    for header in (h for h in sheet.headers if h.text and not _column(h)):
        near = get_close_matches(header.text.lower(), missing, 1, _NEAR_MISS)
        if len(header.word) == 1:  # b_pu is the susceptance
            near = []
        if "rating_mw" in missing and _LIKE_A_LIMIT.search(header.word):
            near = near or ["rating_mw"]
        if near:
            raise InputError(
                f"Ties have no column {header.text!r}. Did you mean {near[0]!r}? The columns are "
                f"{', '.join(Tie._fields)}."
            )
    if required := [name for name in missing if name not in Tie._field_defaults]:
        raise InputError(
            f"A table of ties needs {_WANTED}, and this one has no {listed(required)}."
        )
    for name in sheet.columns:
        if not _has_its_unit(name, header := sheet.header(name)):
            unit = "per unit on 100 MVA" if name.endswith("_pu") else "degrees"
            raise InputError(f"Give the column {header.text!r} in {unit}, and name it {name}.")


def _has_its_unit(name: str, header: Header) -> bool:
    unit = header.unit.replace(".", "")
    if name.endswith("_pu"):
        return unit == "pu" or (not unit and header.word.endswith("pu"))
    if name.endswith("_degree"):
        return unit in _DEGREES or (not unit and header.word.endswith(_DEGREES))
    return True


def _tie(name: str, row: Mapping[str, float]) -> Tie:
    values: dict[str, Any] = {}
    for column, number in row.items():
        is_whole = column in _WHOLE
        if math.isnan(number):
            if column not in Tie._field_defaults:
                raise InputError(f"{name} has no {column}. Give it a value.")
        elif number.is_integer() or (math.isfinite(number) and not is_whole):
            values[column] = int(number) if is_whole else number
        elif number != Tie._field_defaults.get(column):
            kind = "whole" if is_whole else "finite"
            raise InputError(f"{name} has {column}={number:g}. Give a {kind} number.")
    tie = Tie(**values)
    if tie.rating_mw <= 0 or tie.r_pu < 0:
        raise InputError(
            f"{name} needs a positive rating_mw, or none for no limit, and an r_pu of 0 or more."
        )
    least, most = tie.flow_limits()
    if not least <= most:
        raise InputError(f"No flow on {name.lower()} meets its rating and its angle limits.")
    return tie
