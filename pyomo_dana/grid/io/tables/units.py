"""Reads a table of generating units as a case."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import OUT_OF_SERVICE, Case, Loads, Unit, check_unit_count
from pyomo_dana.grid.data.extras import Extras, Offers, offers_of, or_error
from pyomo_dana.grid.data.regions import plain_label
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import is_blank, is_number
from pyomo_dana.grid.io.spreadsheet.sheet import Sheet, by_alias
from pyomo_dana.grid.io.tables.unit_costs import cost_column, costs_in_use, read_costs
from pyomo_dana.linalg.arrays import Array

WANTED = "the columns pmax and c1, and may have name, pmin, c2 and c0"

NAME = (
    "name unit units id unitname unitid unitno generator generatorname gen genid genname plant "
    "genuid"
)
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
        "reserve": "maxreserve reservemax",
        "reserve price": "reserveprice reservecost",
        "reserve zone": "reservezone",
        "ramp up": "ramplimitup",
        "ramp down": "ramplimitdown",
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
    """Return the quantity in a column.

    Textbooks disagree on what a, b and c mean, so those need a unit of measure in the header.
    """
    if header.word in _LETTERS:
        return header.word if header.degree is None else f"c{header.degree}"
    quantity = _alias(header) or cost_column(header)
    is_share = quantity in ("pmin", "pmax") and header.unit.replace(".", "") == "pu"
    return f"{quantity} share" if is_share else quantity


def read_units(sheet: Sheet, name: str) -> Case:
    """Return a case with the units of ``sheet`` on one bus, and no load yet."""
    sheet = costs_in_use(_with_index_as_names(_with_pypsa_columns(sheet)))
    _check_columns(sheet)
    check_unit_count(len(sheet.rows))
    keys = unit_names(sheet, "unit")
    notes = sheet.notes()
    lower, upper, ramp = _limits(sheet, keys, notes)
    is_on, limits = np.array(_in_service(sheet)), np.column_stack([lower, upper, ramp])

    def read(rows: list[int], notes: list[str]) -> list[Unit]:
        costs = read_costs(
            sheet.taking(rows), [keys[i] for i in rows], lower[rows], upper[rows], notes
        )
        own = zip(rows, limits[rows].tolist(), costs, strict=True)
        return [Unit(keys[i], 0, low, high, cost, ramp=rate) for i, (low, high, rate), cost in own]

    units = read(np.flatnonzero(is_on).tolist(), notes)
    spare = {
        keys[i]: or_error(lambda i: read([i], [])[0], i) for i in np.flatnonzero(~is_on).tolist()
    }
    for column, text in _BLANK_LIMITS.items():
        blank = list(compress(keys, map(is_blank, sheet.cells(column))))
        if blank and column in sheet.columns:
            notes.append(text.format(listed(blank)))
    absent = dict.fromkeys(sorted(set(keys) - {unit.key for unit in units}), OUT_OF_SERVICE)
    extras = Extras(spare=spare)
    if columns := [repr(sheet.header(c).text) for c in sheet.columns if c.startswith("reserve")]:
        unused = {"reserves": f"the table's {listed(columns)}"}
        extras = replace(extras, offers=or_error(_offers, sheet, keys), unused=unused)
    return Case(name, units, Loads.join([]), notes=notes, absent=absent, extras=extras)


def _offers(sheet: Sheet, keys: list[str]) -> Offers:
    price = sheet.numbers("reserve price", 0.0)
    if "reserve price" in sheet.columns:
        price = price * sheet.header("reserve price").cost_scale(1)
    zones = [() if not text else (plain_label(text),) for text in sheet.texts("reserve zone")]
    return Offers(offers_of(keys, sheet.measured("reserve", "mw", math.inf), price, zones))


def unit_names(sheet: Sheet, word: str) -> list[str]:
    """Return a distinct name for each row. A third row with no name is called ``{word} 3``."""
    names = [text or f"{word} {row}" for row, text in enumerate(sheet.texts("name"), 1)]
    seen: dict[str, int] = {}
    for name, line in zip(names, sheet.lines, strict=True):
        if seen.setdefault(name, line) != line:
            raise InputError(f"Lines {seen[name]} and {line} are both named {name!r}. Rename one.")
    return names


def _with_pypsa_columns(sheet: Sheet) -> Sheet:
    """Recognise PyPSA's columns ``active`` and ``sign``, if the table has its ``p_nom``."""
    if "pmax" not in sheet.columns or sheet.header("pmax").word != "pnom":
        return sheet
    own = {"active": "status", "sign": "sign"}
    found = {own[h.word]: i for i, h in enumerate(sheet.headers) if h.word in own}
    sheet = replace(sheet, columns=found | sheet.columns)
    for row in np.flatnonzero(sheet.numbers("sign", 1.0) != 1):
        raise InputError(f"line {sheet.lines[row]} has a sign other than 1. Give it in MW fed in.")
    return sheet


def _with_index_as_names(sheet: Sheet) -> Sheet:
    """Take the names from a first column of text with no header, as pandas writes an index."""
    if "name" in sheet.columns or sheet.headers[0].text:
        return sheet
    if all(is_blank(row[0]) or is_number(row[0]) for row in sheet.rows):
        return sheet
    return replace(sheet, columns=sheet.columns | {"name": 0})


def _limits(sheet: Sheet, keys: list[str], notes: list[str]) -> tuple[Array, Array, Array]:
    """Return the minimum, maximum and ramp limit. PyPSA gives each as a share of the rating."""
    rating = sheet.measured("pmax", "mw", math.inf)

    def of_rating(quantity: str, blank: float) -> Array:
        shares = sheet.percentages(quantity, blank)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(shares) | (shares == 0), shares, shares * rating)

    for given, share in (("pmin", "pmin share"), ("ramp", "ramp up"), ("ramp", "ramp down")):
        if given in sheet.columns and share in sheet.columns:
            raise sheet.same_meaning(sheet.columns[given], sheet.columns[share])
    up, down = (
        sheet.measured(quantity, "mw/h", math.inf)
        if quantity in sheet.columns and "w" in sheet.header(quantity).unit
        else of_rating(quantity, math.inf)
        for quantity in ("ramp up", "ramp down")
    )
    if uneven := list(compress(keys, up != down)):
        notes.append(f"The tighter ramp limit holds both up and down for {listed(uneven)}.")
    return (
        sheet.measured("pmin", "mw", 0.0) + of_rating("pmin share", 0.0),
        of_rating("pmax share", 1.0),
        np.minimum.reduce([sheet.measured("ramp", "mw/h", math.inf), up, down]),
    )


def _check_columns(sheet: Sheet) -> None:
    letters = [repr(sheet.header(word).text) for word in sheet.columns if word in _LETTERS]
    if letters:
        raise InputError(
            f"The cost columns {listed(letters)} are ambiguous: some books write a·P² + b·P + c, "
            "others a + b·P + c·P². Rename them c2 (quadratic), c1 (linear) and c0 (constant)."
        )
    if "pmax share" in sheet.columns and "pmax" not in sheet.columns:
        text = sheet.header("pmax share").text
        raise InputError(f"The column {text!r} is a share of p_nom. Add that, or give it in MW.")
    if "pmax" not in sheet.columns or not {"c1", "c2", "vom", "fuel"} & set(sheet.columns):
        found = listed((repr(header.text) for header in sheet.headers if header.text), 12)
        raise InputError(f"A table of units needs {WANTED}. This one has {found}.")
    if "c3" in (header.word for header in sheet.headers):
        raise InputError("A table of units takes no column c3. Use c2, c1 and c0 for the cost.")


def _in_service(sheet: Sheet) -> list[bool]:
    texts = sheet.texts("status")
    for line, text in zip(sheet.lines, texts, strict=True):
        if text.lower() not in _STATUS:
            raise InputError(f"line {line} has the status {text!r:.40}. Use 1 or 0.")
    return [_STATUS[text.lower()] for text in texts]
