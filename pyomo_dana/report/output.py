"""A dispatch as CSV, xlsx or JSON. A file is replaced whole, or not at all."""

from __future__ import annotations

import csv
import io
import json
import math
import os
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana.errors import InputError
from pyomo_dana.report.network import has_areas, left_out, result_names
from pyomo_dana.report.tables import printable

if TYPE_CHECKING:
    from pyomo_dana.grid.dispatch import Dispatch
    from pyomo_dana.problem.arrays import Array

SUFFIXES = (".csv", ".xlsx", ".json")
_SHEET_ROWS = 1_048_576  # Excel's limit
# The results that have one value a label, with that value's heading in a sheet.
_SERIES = {"bus_prices": "price", "shed": "shed_mw", "bus_areas": "area", "energy": "energy_mwh"}
_TOTALS = ("congestion_rent", "losses_mw")
_TIMELESS = ("from_bus", "to_bus", "from_area", "to_area", "buses")  # the same in each period


def check_target(path: Path, suffixes: Iterable[str], inputs: Iterable[str | None] = ()) -> None:
    """Refuse, before any work, a file that cannot or must not be written."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if os.path.exists(path) and not (path.is_file() and os.access(path, os.W_OK)):
        raise InputError(f"{path}: it is read-only, or not a regular file.")
    if os.path.exists(path) and any(n and os.path.exists(n) and path.samefile(n) for n in inputs):
        raise InputError(f"{path}: that is an input file. Choose another name for the output.")


def replace_file(path: Path, content: bytes) -> None:
    """Write beside ``path``, then rename, so that a failure leaves the old file whole."""
    target = Path(os.path.realpath(path))
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".dana") as folder:
            draft = Path(folder, "draft")
            with draft.open("wb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written: {error.strerror}.") from None


def write_dispatch(result: Dispatch, path: Path) -> None:
    """Write the dispatch in the format that the suffix names."""
    check_target(path, SUFFIXES)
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


def _rows(result: Dispatch) -> list[list[Any]]:
    """A header, then a row for each unit and period."""
    study, periods = result.study, result.study.horizon.periods
    output = result.x.reshape(len(study.horizon), -1).tolist()
    prices = result.state.price.tolist()
    energy = {} if periods is None else _plain("energy", result)
    rows = []
    for t in range(len(study.horizon)):
        for unit, power in zip(study.case.units, output[t], strict=True):
            island = int(study.island[unit.bus])
            row: dict[str, Any] = {} if periods is None else {"period": str(periods[t])}
            row["unit"] = unit.key
            if study.case.has_network:
                row |= {"name": unit.name, "bus": study.case.buses[unit.bus], "island": island}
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

    study, names = result.study, result_names(result.study.rules, has_areas(result))
    longest = max(len(study.island), int(study.live.sum())) * len(study.horizon) if names else 0
    if result.x.size >= _SHEET_ROWS:
        raise InputError("The dispatch has more rows than an Excel sheet. Write it as CSV.")
    if longest >= _SHEET_ROWS:
        raise InputError("The buses or branches need more rows than a sheet has. Write JSON.")
    book = Workbook(write_only=True)
    for name in ["dispatch", *names]:
        sheet = book.create_sheet(name)
        for row in _rows(result) if name == "dispatch" else _sheet(name, result):
            sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
