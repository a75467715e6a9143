"""A table of generating units as a case."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.case import Case, Floats, Loads, Unit, check_unit_count
from pyomo_dana.grid.cost import Cost
from pyomo_dana.grid.files.headers import Header
from pyomo_dana.grid.files.numbers import is_blank
from pyomo_dana.grid.files.sheet import Sheet, by_alias

WANTED = "the columns pmax and c1, and may have name, pmin, c2 and c0"

NAME = "name unit units id unitname unitid unitno generator generatorname gen genid genname plant"
_alias = by_alias(
    {
        "name": NAME,
        "pmin": "pmin minp min minimum lower lowerlimit minpower minoutput pgmin minimumoutput "
        "minimumpower mingen",
        "pmax": "pmax maxp max maximum upper upperlimit maxpower maxoutput pgmax maximumoutput "
        "maximumpower maxgen capacity pnom",
        "c2": "c2 cp2 quadratic quad quadraticcost costquadratic marginalcostquadratic",
        "c1": "c1 cp1 linear linearcost costlinear marginalcost variablecost cost price",
        "c0": "c0 cp0 cp0eur constant const constantcost fixedcost costfixed noload noloadcost",
        "ramp": "ramp ramprate ramplimit",
        "status": "status inservice",
    }
)
_LETTERS = ("a", "b", "c", "alpha", "beta", "gamma", "α", "β", "γ", "ai", "bi", "ci")
_STATUS = dict.fromkeys(("", "1", "true", "yes", "y", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "off"), False
)
_BLANK_LIMITS = {
    "pmin": "The blank minimum of {} is read as 0. Write -inf for none.",
    "pmax": "The blank maximum of {} is read as no limit.",
}


def unit_column(header: Header) -> str | None:
    """The quantity in a column. Books disagree on what a, b and c mean; only a unit can tell."""
    if header.word in _LETTERS:
        return header.word if header.degree is None else f"c{header.degree}"
    return _alias(header)


def read_units(sheet: Sheet, name: str) -> Case:
    """The units of ``sheet`` on one bus, with no load yet."""
    _check_columns(sheet)
    check_unit_count(len(sheet.rows))
    keys = unit_names(sheet, "unit")
    columns = [
        sheet.measured("pmin", "mw", 0.0),
        sheet.measured("pmax", "mw", math.inf),
        sheet.measured("ramp", "mw/h", math.inf),
        *_costs(sheet),
    ]
    rows = zip(keys, _in_service(sheet), np.column_stack(columns).tolist(), strict=True)
    units = [
        Unit(key, 0, lower, upper, Cost(*cost), ramp=ramp)
        for key, in_service, (lower, upper, ramp, *cost) in rows
        if in_service
    ]
    notes = sheet.notes()
    for column, text in _BLANK_LIMITS.items():
        blank = list(compress(keys, map(is_blank, sheet.cells(column))))
        if blank and column in sheet.columns:
            notes.append(text.format(listed(blank)))
    return Case(name, units, Loads.join([]), notes=notes)


def unit_names(sheet: Sheet, word: str) -> list[str]:
    """Distinct names for the rows; ``word 3`` for a third row that has none."""
    names = [text or f"{word} {row}" for row, text in enumerate(sheet.texts("name"), 1)]
    seen: dict[str, int] = {}
    for name, line in zip(names, sheet.lines, strict=True):
        if seen.setdefault(name, line) != line:
            raise InputError(f"Lines {seen[name]} and {line} are both named {name!r}. Rename one.")
    return names


def _check_columns(sheet: Sheet) -> None:
    letters = [repr(sheet.header(word).text) for word in sheet.columns if word in _LETTERS]
    if letters:
        raise InputError(
            f"The cost columns {listed(letters)} are ambiguous: some books write a·P² + b·P + c, "
            "others a + b·P + c·P². Rename them c2 (quadratic), c1 (linear) and c0 (constant)."
        )
    if "pmax" not in sheet.columns or not {"c1", "c2"} & set(sheet.columns):
        found = listed((repr(header.text) for header in sheet.headers if header.text), 12)
        raise InputError(f"A table of units needs {WANTED}. This one has {found}.")
    if "c3" in (header.word for header in sheet.headers):
        raise InputError("A table of units takes no column c3. Use c2, c1 and c0 for the cost.")


def _costs(sheet: Sheet) -> list[Floats]:
    """The columns c2, c1 and c0."""
    headers = {d: sheet.header(f"c{d}") for d in (2, 1, 0) if f"c{d}" in sheet.columns}
    if len({header.currency for header in headers.values()} - {""}) > 1:
        texts = listed(repr(header.text) for header in headers.values())
        raise InputError(f"The columns {texts} count in different units. Use one currency.")
    columns = [sheet.numbers(f"c{degree}") for degree in (2, 1, 0)]
    for row in np.flatnonzero(np.isnan(columns).all(axis=0)):
        raise InputError(f"line {sheet.lines[row]} has no cost. Write 0 for a unit that is free.")
    return [
        np.where(np.isnan(column), 0, column) * (headers[d].cost_scale(d) if d in headers else 1)
        for d, column in zip((2, 1, 0), columns, strict=True)
    ]


def _in_service(sheet: Sheet) -> list[bool]:
    texts = sheet.texts("status")
    for line, text in zip(sheet.lines, texts, strict=True):
        if text.lower() not in _STATUS:
            raise InputError(f"line {line} has the status {text!r:.40}. Use 1 or 0.")
    return [_STATUS[text.lower()] for text in texts]
