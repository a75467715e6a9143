"""The costs in a table of units: coefficients, or a heat rate with a fuel price."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from itertools import compress

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import check_limits
from pyomo_dana.grid.data.costs import Cost, piecewise
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import is_blank
from pyomo_dana.grid.io.spreadsheet.sheet import Sheet, by_alias
from pyomo_dana.linalg.arrays import Array

_alias = by_alias(
    {
        "heat rate": "heatrate hravg0",
        "fuel": "fuelprice fuelcost",
        "vom": "vom vomcost varom variableom variableomcost",
    }
)
# RTS-GMLC's curves: each breakpoint's share of the maximum, and the incremental heat rate up to it.
_CURVE = re.compile(r"(outputpct|hrincr)(\d)")
_MMBTU = 1.055056  # GJ
_GJ = {"mmbtu": _MMBTU, "btu": _MMBTU / 1e6, "gj": 1.0, "mj": 1e-3, "kj": 1e-6}
_GJ |= {"mwh": 3.6, "mwhth": 3.6, "kwh": 3.6e-3, "kwhth": 3.6e-3}
_MWH = {"mwh": 1.0, "kwh": 1e-3, "mwhel": 1.0, "kwhel": 1e-3}
_LARGEST_HEAT_RATE = 100  # in MMBtu/MWh or GJ/MWh; a larger value is in Btu/kWh or kJ/kWh
_PRICED_COLUMNS = ("c2", "c1", "c0", "vom", "fuel")


def cost_column(header: Header) -> str | None:
    """Return the part of a fuel cost that a header stands for, if any."""
    return header.word if _CURVE.fullmatch(header.word) else _alias(header)


def costs_in_use(sheet: Sheet) -> Sheet:
    """Return ``sheet`` without the parts of a cost that its column c1 already includes."""
    columns = dict(sheet.columns)
    burns = {"heat rate", "fuel"} <= set(columns)
    is_part = "c1" in columns and sheet.header("c1").word == "variablecost"
    if burns and is_part and "vom" not in columns:
        columns["vom"] = columns.pop("c1")
    if "c1" in columns or ("c2" in columns and not burns):
        columns = {q: i for q, i in columns.items() if q != "vom" and not _is_fuel(q)}
    elif not burns and (given := {"heat rate", "fuel"} & set(columns)):
        text = sheet.header(given.pop()).text
        raise InputError(f"The column {text!r} needs both a heat rate and a fuel price, or use c1.")
    return replace(sheet, columns=columns)


def read_costs(
    sheet: Sheet, keys: list[str], lower: Array, upper: Array, notes: list[str]
) -> list[Cost]:
    """Return the cost of each row, and append any warnings to ``notes``."""
    headers = [sheet.header(quantity) for quantity in _PRICED_COLUMNS if quantity in sheet.columns]
    if len({header.currency for header in headers} - {""}) > 1:
        texts = listed(repr(header.text) for header in headers)
        raise InputError(f"The columns {texts} count in different units. Use one currency.")
    linear = "vom" if "vom" in sheet.columns else "c1"
    parts = [_coefficient(sheet, q, degree) for q, degree in (("c2", 2), (linear, 1), ("c0", 0))]
    price = _heat_price(sheet, notes)
    fuel = sheet.numbers("heat rate") * price
    for row in np.flatnonzero(np.isnan([*parts, fuel]).all(axis=0)).tolist():
        raise InputError(f"line {sheet.lines[row]} has no cost. Write 0 for a unit that is free.")
    notes += _blank_notes(sheet, keys)
    c2, c1, c0, fuel = (np.where(np.isnan(part), 0, part) for part in (*parts, fuel))
    costs = [Cost(*row) for row in np.column_stack([c2, c1 + fuel, c0]).tolist()]
    for row, corners in _fuel_curves(sheet, upper, price).items():
        check_limits(keys[row], lower[row], upper[row])
        if c2[row]:
            raise InputError(f"{keys[row]} has both c2 and a heat rate curve. Keep one.")
        points = [(float(p), float(paid + c1[row] * p + c0[row])) for p, paid in corners]
        costs[row] = piecewise(keys[row], points, float(lower[row]), float(upper[row]))
    return costs


def _is_fuel(quantity: str) -> bool:
    return quantity in ("heat rate", "fuel") or bool(_CURVE.fullmatch(quantity))


def _coefficient(sheet: Sheet, quantity: str, degree: int) -> Array:
    scale = sheet.header(quantity).cost_scale(degree) if quantity in sheet.columns else 1.0
    return sheet.numbers(quantity) * scale


def _heat_price(sheet: Sheet, notes: list[str]) -> Array:
    """Return the cost per MWh that a heat rate of 1, in its column's unit, adds."""
    price = sheet.numbers("fuel")
    if "fuel" not in sheet.columns:
        return price
    rate, fuel = sheet.header("heat rate"), sheet.header("fuel")
    heat, _, output = re.sub(r"/(th|el)", r"\1", rate.unit).partition("/")
    bought = re.sub(r"/th", "th", fuel.unit).partition("/")[2]
    if rate.word == "hravg0" and not rate.unit:
        heat, output = "btu", "kwh"
    if bought and bought not in _GJ:
        raise InputError(f"The unit of {fuel.text!r} is not usable. Give it per MMBtu, GJ or MWh.")
    if not heat:
        if not (sheet.numbers("heat rate") > _LARGEST_HEAT_RATE).any():
            return price
        heat, output = ("kj" if bought == "gj" else "btu"), "kwh"
        notes.append(f"{rate.text!r} is read in {'kJ' if heat == 'kj' else 'Btu'}/kWh.")
    if heat not in _GJ or output not in _MWH:
        raise InputError(f"The unit of {rate.text!r} is not usable. Give MMBtu/MWh or GJ/MWh.")
    bought = bought or ("mmbtu" if "btu" in heat else "gj" if "j" in heat else "mwh")
    return price * (_GJ[heat] / _GJ[bought]) / _MWH[output]


def _blank_notes(sheet: Sheet, keys: list[str]) -> list[str]:
    """Warn of blank costs that may be missing data. An empty c2 or c0 usually just means 0."""
    notes = []
    burns = (sheet.numbers("heat rate") > 0) | (sheet.numbers("fuel") > 0)
    for quantity in (*_PRICED_COLUMNS, "heat rate"):
        if quantity in sheet.columns:
            texts = sheet.texts(quantity)
            needed = burns if _is_fuel(quantity) else np.full(len(keys), quantity == "c1")
            gaps = (is_blank(t) and (t or need) for t, need in zip(texts, needed, strict=True))
            if names := list(compress(keys, gaps)):
                column = sheet.header(quantity).text
                notes.append(f"The column {column!r} has no number for {listed(names)}: read as 0.")
    return notes


def _fuel_curves(sheet: Sheet, upper: Array, price: Array) -> dict[int, list[tuple[float, float]]]:
    """Return the MW and fuel cost at each breakpoint, for rows with incremental heat rates."""
    if "outputpct0" not in sheet.columns:
        return {}
    shares = np.column_stack([sheet.percentages(f"outputpct{k}") for k in range(10)])
    names = ["heat rate", *(f"hrincr{k}" for k in range(1, 10))]
    rates = np.column_stack([sheet.numbers(name) for name in names])
    curves = {}
    for row in np.flatnonzero((price > 0) & (upper > 0) & (upper < math.inf)).tolist():
        given = ~np.isnan(shares[row] + rates[row]) & (
            shares[row] >= np.fmax.accumulate(shares[row])
        )
        power = shares[row, given] * upper[row]
        if power.max(initial=0) > upper[row] * 1.001:
            raise InputError(f"line {sheet.lines[row]}: give Output_pct as shares, from 0 to 1.")
        paid = np.cumsum(np.diff(power, prepend=0) * rates[row, given]) * price[row]
        corners = list(dict(zip(power.tolist(), paid.tolist(), strict=True)).items())
        if len(corners) > 1:
            curves[row] = corners
    return curves
