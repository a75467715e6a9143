"""Reads a load profile, which has one row per period."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.regions import KINDS, loads_by_region
from pyomo_dana.grid.io.profiles.columns import (
    AS_AREAS,
    WANTED,
    Columns,
    classify,
    find_heading,
    lone_column,
)
from pyomo_dana.grid.io.profiles.dates import is_time
from pyomo_dana.grid.io.profiles.element_columns import PRICE, ColumnNames
from pyomo_dana.grid.io.profiles.spacing import Spacing, skipped_by_clocks
from pyomo_dana.grid.io.profiles.timeline import Labels, as_label, read_timeline, time_role
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import is_blank
from pyomo_dana.grid.io.spreadsheet.sheet import TOTALS, Sheet, from_frame, read_sheet
from pyomo_dana.linalg.arrays import Array

# A larger factor is far more likely a demand in MW.
MAX_FACTOR = 10.0
# Measured output can exceed a plant's rating a little. A larger share must be in percent or MW.
MAX_SHARE = 1.2

_SHARES = ("pu", "%", "percent", "share")
_MEASURE = re.compile(r"(?<![a-z])(?:[kmg]wh?|wh?(?=[)\]]))(?![a-z])")


@dataclass(frozen=True)
class Profile:
    """A time series of a factor on all loads or of their total MW, and of elements.

    An element is a load's, a region's or a unit's MW, or a unit's offer price.
    """

    periods: pd.Index
    hours: float  # the length of a period
    factor: Array | None = None
    demand: Array | None = None
    elements: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # warnings
    remarks: tuple[str, ...] = ()  # how it was read, for the summary
    times: Array | None = None  # in seconds, if the rows have dates


def read_profile(
    source: Any,
    case: Case,
    hours: float | None = None,
    demand_column: str | None = None,
    bare: str | None = None,
) -> Profile:
    """Read a profile from a file, a DataFrame, a Series or a sequence, and sort it by time.

    ``hours`` is the length of a period. By default it follows from the rows' labels. ``bare`` is
    ``area`` or ``zone`` if columns go by the labels of those.
    """
    sizes = _sizes(case)
    frame = None if isinstance(source, Path) else _as_frame(source)
    # A bare list of factors names no element, and indexing a large case's names takes long.
    keys = () if isinstance(source, list | tuple | np.ndarray) else sizes
    regions = {k: own for kind in KINDS if keys for k, own in loads_by_region(case, kind).items()}
    names = ColumnNames(
        case, [key for key in keys if key != "demand"], regions, bare, not demand_column
    )
    sizes |= {key: abs(float(case.loads.power[own].sum())) for key, own in regions.items()}
    if frame is None:
        sheet = read_sheet(source, None, WANTED, lambda rows: find_heading(rows, names))
    else:
        sheet = from_frame(frame)
    columns = classify(sheet, names, demand_column)
    notes, remarks = _layout_notes(sheet, columns) + _name_notes(sheet, columns, names), []
    load = float(case.loads.power[case.loads.varies].sum())
    lone = None if demand_column else lone_column(sheet, columns, names, load > 0)
    if lone is not None:
        total = _lone_total(sheet, lone, load, "load 0" in sizes, notes)
        columns.totals[total] = lone
        remarks.append(f"the {total} is {_called(sheet, lone)}, the only column of numbers")
        if total == "demand":
            notes.append(
                f"The profile's {_column(sheet, lone)} names no element, and is read as the total "
                "demand because it is the only such column of numbers. If that is meant, name it "
                "demand_mw or choose it with demand_column."
            )
    elif demand_column and columns.others:
        unused = listed(_called(sheet, i) for i in columns.others)
        remarks.append(f"the demand is {_called(sheet, columns.totals['demand'])}, not {unused}")
    if len(columns.totals) > 1 or not (columns.totals or columns.elements):
        raise InputError(f"A profile needs {WANTED}; factor and demand_mw exclude each other.")
    positions = {f"element {key}": i for key, (i, _) in columns.elements.items()}
    sheet = replace(sheet, columns=columns.totals | positions)
    periods, found = _timeline(sheet, columns, frame)
    found = _without_skipped_hours(sheet, found)
    if hours is None and found.problem:
        raise InputError(found.problem)
    hours = found.hours if hours is None else hours
    if (np.diff(found.order) < 0).any():
        remarks.append("rows put in order of time")
    sheet, periods = sheet.taking(found.order.tolist()), periods[found.order]
    if frame is not None:
        for row in sheet.blank_rows(any):
            raise InputError(f"The profile has no value for period {periods[row]}. Fill it in.")
    return Profile(
        periods,
        hours,
        _factors(sheet) if "factor" in sheet.columns else None,
        _demand(sheet, hours) if "demand" in sheet.columns else None,
        _elements(sheet, columns, sizes, notes),
        tuple(notes),
        (*remarks, *found.remarks),
        None if found.times is None else found.times[found.order],
    )


def _sizes(case: Case) -> dict[str, float]:
    """Return the MW that a share of 1 stands for, by element."""
    sizes = dict(zip(case.loads.keys, abs(case.loads.power).tolist(), strict=True))
    return sizes | {unit.key: unit.upper if unit.upper > 0 else -unit.lower for unit in case.units}


def _as_frame(source: Any) -> pd.DataFrame:
    try:
        if isinstance(source, pd.DataFrame | dict):
            frame = pd.DataFrame(source)
        else:
            series = pd.Series(source if np.ndim(source) == 1 else None)
            known = series.name is not None and not time_role(Header.of(series.name))
            frame = series.to_frame(series.name if known else "factor")
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty:
        raise InputError("The profile must be a Series, a DataFrame, a list or a file, with rows.")
    return frame


def _called(sheet: Sheet, position: int) -> str:
    text = sheet.headers[position].text
    return repr(text) if text else f"column {position + 1}"


def _column(sheet: Sheet, position: int) -> str:
    return f"column {_called(sheet, position).removeprefix('column ')}"


def _layout_notes(sheet: Sheet, columns: Columns) -> list[str]:
    """Return warnings on what was ignored or assumed. A footer that may be a period is an error."""
    for line, text in sheet.below.items():
        is_remark = text.lower().rstrip(":") in TOTALS or (" " in text and not is_time(text))
        if not (is_remark or text.startswith("#")):
            raise InputError(f"line {line} is not a period with values. Remove it.")
    notes = sheet.line_notes()
    if not any(header.text for header in sheet.headers):
        notes.append(f"The profile has no header, so line {sheet.lines[0]} is its first period.")
    steps = np.diff(sheet.lines)
    if not columns.labels and len(set(steps.tolist())) > 1:
        line = sheet.lines[int(steps.argmax())] + 1
        notes.append(f"The profile's empty line {line} is not counted as a period.")
    return notes


def _name_notes(sheet: Sheet, columns: Columns, names: ColumnNames) -> list[str]:
    """Return warnings about headers that could mean something else."""
    notes = list(names.notes)
    for total, i in columns.totals.items():
        if found := names.matches(sheet.headers[i])[0]:
            notes.append(
                f"The profile's {_column(sheet, i)} is read as the {total} of all loads, though it "
                f"also names {listed(found)}. For one element, head the column with its key."
            )
    bare = {key: sheet.headers[i] for key, (i, _) in columns.elements.items()}
    bare = {key: header for key, header in bare.items() if header.word.isdecimal()}
    numbered = {header.text: key for key, header in bare.items() if key == f"load {header.word}"}
    named = [
        h.text for key, h in bare.items() if h.text not in numbered and key in names.case.names
    ]
    if named and any(names.case.names.get(key) != bare[key].word for key in numbered.values()):
        raise InputError(
            f"The profile's columns {listed(map(repr, numbered))} are the indices of loads, while "
            f"{listed(map(repr, named))} can only be names. Head each with its key, such as "
            f"{next(iter(bare))!r}."
        )
    areas = [
        h.text for key, h in bare.items() if not names.region(key) and names.region(h.text, "area")
    ]
    if len(areas) == len(bare) > 1:
        notes.append(
            f"The profile's columns {listed(map(repr, areas))} are read as {listed(bare)}. If they "
            f"are areas, {AS_AREAS}."
        )
    elif numbered:
        notes.append(
            f"The profile's columns {listed(map(repr, numbered))} are read as the MW of "
            f"{listed(numbered.values())}, and other loads stay as they are. If that is meant, "
            "name them so. If they are regions, add them up in a column demand_mw."
        )
    return notes


def _lone_total(sheet: Sheet, position: int, load: float, has_zero: bool, notes: list[str]) -> str:
    """Classify the only column of numbers as ``demand``, or ``factor`` for an unnamed Series."""
    header = sheet.headers[position]
    if _MEASURE.search(header.text.lower()):
        return "demand"
    values = replace(sheet, columns={"total": position}).percentages("total")
    largest = float(np.nanmax(abs(values)))
    like_factors = largest <= MAX_FACTOR and load > 0
    name = f"The profile's only numbers are in {_called(sheet, position)}"
    if header.text == "0" and like_factors:
        notes.append(f"{name}, read as factors. Name it factor, demand_mw or an element to say.")
        return "factor"
    is_share = header.unit.replace(".", "") in _SHARES
    if is_share or (like_factors and load > 2 * largest) or (header.text == "0" and has_zero):
        raise InputError(
            f"{name}, which does not say what they are. Name it factor, demand_mw, or after an "
            "element."
        )
    return "demand"


def _timeline(
    sheet: Sheet, columns: Columns, frame: pd.DataFrame | None
) -> tuple[pd.Index, Spacing]:
    labels = [
        Labels(sheet.headers[i], [as_label(row[i]) for row in sheet.rows]) for i in columns.labels
    ]
    count = len(sheet.rows)
    if frame is not None and not labels and frame.index.identical(pd.RangeIndex(count)):
        return frame.index, Spacing(np.arange(count), 1.0)
    if frame is not None and (not labels or isinstance(frame.index, pd.DatetimeIndex)):
        if frame.index.nlevels == 1 and frame.index.hasnans:
            raise InputError(
                f"Row {frame.index.isna().argmax() + 1} of the profile has no label. Fill it in."
            )
        levels = (frame.index.get_level_values(i) for i in range(frame.index.nlevels))
        index = [Labels(Header.of(level.name), list(map(as_label, level))) for level in levels]
        return frame.index, read_timeline([*index, *labels])[1]
    if not labels:
        return pd.RangeIndex(count, name="period"), Spacing(np.arange(count), 1.0)
    return read_timeline(labels)


def _without_skipped_hours(sheet: Sheet, found: Spacing) -> Spacing:
    """Drop the blank rows that some exports have for the hour that clocks skip in spring."""
    blank = np.array(sheet.blank_rows(all), dtype=np.intp)
    if not blank.size or not skipped_by_clocks(found, blank):
        return found
    remark = f"line {sheet.lines[blank[0]]} left out, as clocks skip that hour"
    order = found.order[~np.isin(found.order, blank)]
    return replace(found, order=order, remarks=(*found.remarks, remark))


def _finite(sheet: Sheet, values: Array) -> Array:
    for row in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"line {sheet.lines[row]} of the profile is not a finite number.")
    return values


def _demand(sheet: Sheet, hours: float) -> Array:
    """Return the demand in MW, from power or from the energy of each period."""
    header = sheet.header("demand")
    if measure := _MEASURE.search(header.text.lower()):
        header = replace(header, unit=measure.group())
    elif header.word not in ("demand", "load") and header.unit not in (*_SHARES, "w"):
        header = replace(header, unit="")  # a remark in brackets, such as the zone
    scale = header.scale("mwh") / hours if header.unit.endswith("wh") else header.scale("mw")
    return _finite(sheet, sheet.numbers("demand", None) * scale)


def _factors(sheet: Sheet) -> Array:
    values = sheet.percentages("factor", None)
    for value in values[~(abs(values) <= MAX_FACTOR)]:
        raise InputError(
            f"The profile has {value:g} as a factor on the loads, and the limit is "
            f"{MAX_FACTOR:g}. If these are MW, name the Series or the column demand_mw."
        )
    return values


def _elements(
    sheet: Sheet, columns: Columns, sizes: Mapping[str, float], notes: list[str]
) -> dict[str, Array]:
    """Return the MW of each element that has a column, from MW or from shares of its maximum."""
    found, like_shares = {}, []
    for key, (_, unit) in columns.elements.items():
        quantity = f"element {key}"
        if unit == PRICE:
            found[key] = _finite(sheet, sheet.numbers(quantity, None))
            like_shares.append(False)
            continue
        header = replace(sheet.header(quantity), unit=unit)
        cells = (cell for cell in sheet.cells(quantity) if not is_blank(cell))
        if unit in _SHARES or all(str(cell).strip().endswith("%") for cell in cells):
            values = _shares(sheet, quantity, sizes[key]) * sizes[key]
        else:
            values = sheet.numbers(quantity, None) * header.scale("mw")
        found[key] = _finite(sheet, values)
        small = values.min() >= 0 and 0 < values.max() <= 1 < sizes[key] < math.inf
        like_shares.append(small and not unit and "%" not in str(sheet.cells(quantity)[0]))
    if keys := list(compress(found, like_shares)):
        notes.append(
            f"The profile's values for {listed(keys)} lie between 0 and 1, and are read as MW. If "
            f"they are shares of the maximum, name the column '{keys[0]} (pu)'; if not, "
            f"'{keys[0]} (MW)'."
        )
    return found


def _shares(sheet: Sheet, quantity: str, size: float) -> Array:
    name, values = sheet.header(quantity).text, sheet.percentages(quantity, None)
    if not math.isfinite(size):
        raise InputError(f"The column {name!r} gives shares of no maximum. Give it in MW.")
    most = MAX_FACTOR if re.match(r"element ((load|bus) \d|area |zone )", quantity) else MAX_SHARE
    for row in np.flatnonzero(~((values >= 0) & (values <= most))):
        raise InputError(
            f"line {sheet.lines[row]}, column {name!r}: {values[row]:g} is no share of a maximum. "
            "Write shares from 0 to 1, or put (%) or (MW) in the header."
        )
    return values
