"""A table of interfaces, with one row for each branch of each interface."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from scipy import sparse

from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.branch_names import BranchNames
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.extras import Interfaces, checked_limits
from pyomo_dana.grid.data.names import EXACT_NAME, spelt_alike
from pyomo_dana.grid.io.spreadsheet.numbers import is_blank
from pyomo_dana.grid.io.spreadsheet.sheet import Sheet, as_number_or_name, by_alias, read_sheet
from pyomo_dana.linalg.arrays import Array, Index

_WANTED = "the columns interface, branch, and min_mw or max_mw; it may have sign"
_ALIASES = {
    "name": "interface flowgate",
    "branch": "branch",
    "sign": "sign direction",
    "min": "min minimum lower",
    "max": "max maximum upper",
}
_column = by_alias(_ALIASES)


def read_interfaces(source: Path | pd.DataFrame, case: Case) -> tuple[Interfaces, list[str]]:
    """Return the interfaces and the warnings. A limit may be in any row of its interface."""
    sheet, names = read_sheet(source, _column, _WANTED), BranchNames(case)
    if not ({"name", "branch"} <= sheet.columns.keys() and {"min", "max"} & sheet.columns.keys()):
        raise InputError(f"A table of interfaces needs {_WANTED}.")
    lacks_columns = len(sheet.columns) < len(_ALIASES)
    for i, header in enumerate(sheet.headers):
        # A misspelt sign or limit would otherwise change the dispatch with only a warning.
        if i not in sheet.columns.values() and lacks_columns and _has_numbers(sheet, i):
            raise InputError(f"The column {header.text!r} is not known. The table needs {_WANTED}.")
    titles = [as_number_or_name(text) for text in sheet.texts("name")]
    for line in (line for line, title in zip(sheet.lines, titles, strict=True) if title == ""):
        raise InputError(f"line {line} has no interface. Fill it in.")
    labels = list(dict.fromkeys(titles))
    names.notes += spelt_alike(labels, "interfaces")
    place = {label: k for k, label in enumerate(labels)}
    interface, branch = np.array([place[title] for title in titles]), _branches(sheet, names)
    sign = sheet.numbers("sign", None if "sign" in sheet.columns else 1.0)
    for row in np.flatnonzero(abs(sign) != 1):
        raise InputError(f"line {sheet.lines[row]} has the sign {sign[row]:g}. Use 1 or -1.")
    first = np.unique(np.column_stack([interface, branch]), axis=0, return_index=True)[1]
    for row in np.setdiff1d(np.arange(len(branch)), first):
        raise InputError(f"line {sheet.lines[row]} lists its branch again. Keep one row for it.")
    lower, upper = (
        _limits(sheet, side, interface, none)
        for side, none in (("min", -math.inf), ("max", math.inf))
    )
    for k in np.flatnonzero(np.isinf(lower) & np.isinf(upper)):
        names.notes.append(f"Interface {labels[k]} has no limit, so only its flow is reported.")
    signs = sparse.csr_array((sign, (interface, branch)), (len(labels), len(case.branches.keys)))
    return checked_limits(Interfaces(labels, signs, lower, upper)), sheet.notes() + names.notes


def _has_numbers(sheet: Sheet, column: int) -> bool:
    header, cells = sheet.headers[column], [row[column] for row in sheet.rows]
    is_index = not header.text or header.word in ("id", "no", "nr", "index")
    return not is_index and any(
        not is_blank(c) and str(c).lstrip("+-")[:1].isdigit() for c in cells
    )


def _branches(sheet: Sheet, names: BranchNames) -> Index:
    """Return the position of each row's branch. A three-winding transformer needs its winding."""
    branches = names.case.branches
    labels = sheet.labels("branch", lambda text: bool(names.fitting(text, EXACT_NAME)))
    keys = names.resolve(labels)
    names.refuse(names.unknown, "branch")
    place = {name: k for k, name in enumerate(branches.names)}
    found = [key if key in place else str(label) for key, label in zip(keys, labels, strict=True)]
    for line, key, name in zip(sheet.lines, keys, found, strict=True):
        if name not in place:
            raise InputError(f"line {line}: {key} has three windings. Name one, as in '{key} hv'.")
    return np.array([place[name] for name in found])


def _limits(sheet: Sheet, side: str, interface: Index, none: float) -> Array:
    limits, values = np.full(interface.max() + 1, np.nan), sheet.measured(side, "mw")
    for row in np.flatnonzero(~np.isnan(values)):
        if not np.isnan(known := limits[interface[row]]) and known != values[row]:
            raise InputError(
                f"line {sheet.lines[row]} has the limit {values[row]:g} MW, and an earlier row of "
                f"its interface has {known:g}. A limit applies to the whole interface, so give one."
            )
        limits[interface[row]] = values[row]
    return np.where(np.isnan(limits), none, limits)
