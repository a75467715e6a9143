"""The tables in pandapower's JSON and Excel files.

pandapower's own readers are not used: they import whichever modules a file names.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pyomo_dana.errors import InputError
from pyomo_dana.grid.io.pandapower.tables import Net
from pyomo_dana.grid.io.spreadsheet.workbook import Rows


def net_from_json(text: str) -> Net:
    """Read the input tables that ``pandapower.to_json`` wrote."""
    try:
        content = _unwrapped(json.loads(text))
        if not isinstance(content, dict) or "bus" not in content:
            raise InputError("It is JSON, but not a net that pandapower.to_json wrote.")
        if isinstance(content["bus"], dict) and "_class" not in content["bus"]:
            raise InputError(
                "Its tables are not in the form that pandapower.to_json writes. If the net is "
                "from an old pandapower, open it with a current one and save it again."
            )
        return {name: _frame(value) for name, value in content.items() if _is_input(name, value)}
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"It is not valid JSON: {error}.") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise InputError(f"A table in it is damaged ({error!s:.100}).") from None


def net_from_sheets(sheets: Mapping[str, Rows]) -> Net:
    """Read a net's tables from a workbook. Each index is the first column with no header."""
    net = {}
    for name, rows in sheets.items():
        filled = [row for row in rows if any(cell is not None for cell in row)]
        if len(filled) > 1 and not name.startswith("res_"):
            frame = pd.DataFrame(filled, dtype=object)
            header = ["" if pd.isna(cell) else str(cell).strip().lower() for cell in frame.iloc[0]]
            unnamed = (i for i, text in enumerate(header) if not text and frame[i].count())
            index = frame.iloc[1:, next(unnamed, 0)].tolist()
            frame = frame.iloc[1:].set_axis(header, axis=1).set_axis(index)
            net[name] = frame.drop(columns="", errors="ignore")
    # A blank cell is None only in a column that pandapower saved as one of objects.
    kinds = net.pop("dtypes", pd.DataFrame()).reindex(columns=["element", "column", "dtype"])
    objects = kinds[(kinds["column"] == "controllable") & (kinds["dtype"] == "object")]
    for name, frame in net.items():
        if list(frame.columns).count("controllable") == 1 and name not in set(objects["element"]):
            frame["controllable"] = [math.nan if c is None else c for c in frame["controllable"]]
    return net


def _unwrapped(value: Any) -> Any:
    """Return the content of a ``{"_class": ..., "_object": ...}`` wrapper."""
    if isinstance(value, dict) and "_object" in value:
        value = value["_object"]
    return json.loads(value) if isinstance(value, str) else value


def _is_input(name: str, value: Any) -> bool:
    is_table = isinstance(value, dict) and value.get("_class") == "DataFrame"
    return is_table and not name.startswith(("res_", "_"))


def _frame(wrapper: dict[str, Any]) -> pd.DataFrame:
    table = _unwrapped(wrapper)
    if wrapper.get("orient") == "split":
        frame = pd.DataFrame(table["data"], table["index"], table["columns"], dtype=object)
    else:
        frame = pd.DataFrame(table, dtype=object)
    # JSON has one null for None and NaN, which differ in gen.controllable.
    if "controllable" in frame and "float" in str(dict(wrapper["dtype"]).get("controllable")):
        frame["controllable"] = frame["controllable"].astype(float)
    return frame
