"""A dispatch as CSV, xlsx or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana.errors import InputError
from pyomo_dana.output.files import check_target
from pyomo_dana.output.files import replace_file
from pyomo_dana.grid.results.network_summary import has_areas
from pyomo_dana.grid.results.network_summary import left_out
from pyomo_dana.grid.results.network_summary import result_names
from pyomo_dana.output.text import printable

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.grid.study.study import Study
    from pyomo_dana.linalg.arrays import Array

SUFFIXES = (".csv", ".xlsx", ".json")
_SHEET_ROWS = 1_048_576  # Excel's limit
# The results that have one value a label, with that value's heading in a sheet.
_SERIES = {"bus_prices": "price", "shed": "shed_mw", "bus_areas": "area", "energy": "energy_mwh"}
_TOTALS = ("congestion_rent", "losses_mw")
# These are the same in each period.
_TIMELESS = ("from_bus", "to_bus", "from_area", "to_area", "buses", "name")


def check_size(study: Study, path: Path) -> None:
    """Refuse a workbook that would need more rows than a sheet has. No solve is needed to tell."""
    if path.suffix.lower() != ".xlsx":
        return
    periods, rules = len(study.horizon), study.rules
    buses = len(study.island) if rules.networked or rules.shed_price else 0
    branches = int(study.live.sum()) if rules.networked else 0
    for count, remedy in (
        (max(buses, branches), ".json"),
        (len(study.case.units), ".csv or .json"),
    ):
        if count * periods >= _SHEET_ROWS:
            raise InputError(
                f"{path}: a sheet would need {count * periods:,} rows, and Excel allows "
                f"{_SHEET_ROWS:,}. Write {remedy}, or split the profile."
            )


def write_dispatch(result: Dispatch, path: Path) -> None:
    """Write the dispatch in the format that the suffix names."""
    check_target(path, SUFFIXES)
    check_size(result.study, path)
    encode = {".csv": _csv, ".xlsx": _xlsx, ".json": lambda r: f"{as_json(r)}\n".encode()}
    replace_file(path, encode[path.suffix.lower()](result))


def as_json(result: Dispatch) -> str:
    """One object. Over a horizon, what varies is a list by period."""
    periods, solved = result.study.horizon.periods, result.solved
    prices = _by_column(result, result.prices)
    keys = [unit.key for unit in result.study.case.units]
    record = {
        "case": result.study.case.name,
        "status": str(result.status),
        "message": result.message,
        "cost": result.cost if solved else None,
        "price": (prices[0] if len(prices) == 1 else prices) if solved else None,
        **{name: getattr(result, name) for name in ("gap", "method", "iterations", "rounds")},
        **{name: getattr(result, name) for name in ("messages", "numbers", "seconds")},
        "dispatch": dict(zip(keys, _by_column(result, result.x), strict=True)) if solved else None,
    }
    if periods is not None:
        record["periods"] = [str(period) for period in periods]
        record["energy"] = _plain("energy", result) if solved else None
    for name in result_names(result.study.rules, has_areas(result)):
        record[name] = _plain(name, result) if solved else None
    if result.study.case.names:
        record["names"] = dict(result.study.case.names)
    record["overloads"] = [asdict(overload) for overload in result.overloads]
    note = left_out(result.study.rules)
    return to_json(record | {"warnings": list(result.warnings), "note": note})


def to_json(record: Any) -> str:
    """Strict JSON, in which NaN and infinity are null."""
    return json.dumps(_finite(record), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _by_column(result: Dispatch, values: Array) -> list[Any]:
    """A number for each unit or island, or over a horizon a list by period."""
    horizon = result.study.horizon
    return list(
        (values if horizon.periods is None else values.reshape(len(horizon), -1).T).tolist()
    )


def _plain(name: str, result: Dispatch) -> Any:
    """An attribute of the result, as objects by label with lists by period innermost."""
    value, periods = getattr(result, name), result.study.horizon.periods
    if isinstance(value, float | tuple):
        return value if isinstance(value, float) else list(value)
    if name in _TOTALS:
        return value.tolist()
    if name == "outages":
        header, *rows = _sheet(name, result)
        return [dict(zip(header, row, strict=True)) for row in rows]
    if value.ndim == 1:
        return dict(zip(map(str, value.index), value.tolist(), strict=True))
    if name in _SERIES:
        return dict(zip(map(str, value.columns), value.to_numpy().T.tolist(), strict=True))
    count = len(value) // len(result.study.horizon)
    columns = {
        key: column.tolist()[:count]
        if periods is None or key in _TIMELESS
        else column.to_numpy().reshape(len(periods), count).T.tolist()
        for key, column in value.items()
    }
    labels = value.index.get_level_values(-1)[:count]
    return {str(label): {k: v[i] for k, v in columns.items()} for i, label in enumerate(labels)}


def _sheet(name: str, result: Dispatch) -> list[list[Any]]:
    """An attribute of the result as a header, then a row for each label and period."""
    value = getattr(result, name)
    if isinstance(value, float):
        return [[name], [value]]
    if isinstance(value, tuple):
        return [["outage"], *([label] for label in value)]
    if name in _TOTALS:
        return [["period", name], *([str(label), total] for label, total in value.items())]
    if name in _SERIES and value.ndim == 2:
        rows = zip(map(str, value.index), value.to_numpy().tolist(), strict=True)
        buses = value.columns.tolist()
        cells = ([t, *pair] for t, row in rows for pair in zip(buses, row, strict=True))
        return [["period", "bus", _SERIES[name]], *cells]
    if value.ndim == 1:
        value = value.to_frame(_SERIES[name])
    frame = value if name == "outages" else value.reset_index()
    columns = (map(str, v) if key == "period" else v.tolist() for key, v in frame.items())
    return [list(frame.columns), *map(list, zip(*columns, strict=True))]


def _with_names(rows: list[list[Any]], study: Study) -> list[list[Any]]:
    """A sheet of buses or skipped outages gains a last column with their names, if any has one."""
    header, names = rows[0], study.case.names
    if "bus" in header:
        column = header.index("bus")
        found = [names.get(f"bus {row[column]}", "") for row in rows[1:]]
    else:
        found = [names.get(row[0], "") for row in rows[1:] if header == ["outage"]]
    return (
        [[*row, name] for row, name in zip(rows, ["name", *found], strict=True)]
        if any(found)
        else rows
    )


def _rows(result: Dispatch) -> list[list[Any]]:
    """A header, then a row for each unit and period."""
    study, periods = result.study, result.study.horizon.periods
    output = result.x.reshape(len(study.horizon), -1).tolist()
    prices = result.state.price.tolist()
    energy = {} if periods is None else _plain("energy", result)
    rows, names = [], study.case.names
    for t in range(len(study.horizon)):
        for unit, power in zip(study.case.units, output[t], strict=True):
            island = int(study.island[unit.bus])
            row: dict[str, Any] = {} if periods is None else {"period": str(periods[t])}
            row["unit"] = unit.key
            if study.case.has_network:
                row |= {
                    "name": names.get(unit.key, ""),
                    "bus": study.case.buses[unit.bus],
                    "island": island,
                }
            cost = unit.cost(power) * study.horizon.hours
            row |= {"p_mw": power, "cost": cost, "price": prices[t][unit.bus]}
            if energy:
                row["energy_mwh"] = energy[unit.key][t] if unit.key in energy else None
            rows.append(list(row.values()))
    return [list(row), *rows]


def _csv(result: Dispatch) -> bytes:
    stream = io.StringIO()
    csv.writer(stream).writerows([_inert(cell) for cell in row] for row in _rows(result))
    text = stream.getvalue()
    # Excel needs the byte-order mark to see UTF-8.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(cell: Any) -> Any:
    """An apostrophe in front of text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _xlsx(result: Dispatch) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return _finite(value)
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type, text.number_format = "s", "@"  # never a formula, even after an edit
        return text

    names = result_names(result.study.rules, has_areas(result))
    book = Workbook(write_only=True)
    for name in ["dispatch", *names]:
        sheet = book.create_sheet(name)
        rows = _rows(result) if name == "dispatch" else _sheet(name, result)
        for row in rows if name == "dispatch" else _with_names(rows, result.study):
            sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
