"""A dispatch as JSON."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from pyomo_dana.grid.results.network_summary import has_areas, left_out
from pyomo_dana.grid.results.sheets import SERIES, TOTALS, result_names, result_rows
from pyomo_dana.output.json import dumps
from pyomo_dana.problem.solution import COUNTERS

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.linalg.arrays import Array

# The columns that are the same in every period.
_CONSTANT_COLUMNS = ("from_bus", "to_bus", "from_area", "to_area", "buses", "name")


def as_json(result: Dispatch) -> str:
    """Return the dispatch as one JSON object. Over a horizon, values that vary are lists."""
    periods, solved = result.study.horizon.periods, result.solved
    prices = _by_column(result, result.prices)
    keys = [unit.key for unit in result.study.case.units]
    record = {
        "case": result.study.case.name,
        "status": str(result.status),
        "message": result.message,
        "cost": result.cost if solved else None,
        "price": (prices[0] if len(prices) == 1 else prices) if solved else None,
        **{name: getattr(result, name) for name in ("gap", "method", *COUNTERS, "seconds")},
        "dispatch": dict(zip(keys, _by_column(result, result.x), strict=True)) if solved else None,
    }
    if result.formulation:
        record["formulation"] = result.formulation
    if periods is not None:
        record["periods"] = [str(period) for period in periods]
        record["energy"] = _plain("energy", result) if solved else None
    for name in result_names(result.study, has_areas(result)):
        record[name] = _plain(name, result) if solved else None
    if result.study.case.names:
        record["names"] = dict(result.study.case.names)
    record["overloads"] = [asdict(overload) for overload in result.overloads]
    note = left_out(result.study.rules)
    return dumps(record | {"warnings": list(result.warnings), "note": note})


def _by_column(result: Dispatch, values: Array) -> list[Any]:
    """Return one number per unit or island, or over a horizon one list by period for each."""
    horizon = result.study.horizon
    return list(
        (values if horizon.periods is None else values.reshape(len(horizon), -1).T).tolist()
    )


def _plain(name: str, result: Dispatch) -> Any:
    """Return an attribute of the result as dicts by label, with lists by period innermost."""
    value, periods = getattr(result, name), result.study.horizon.periods
    if isinstance(value, float | tuple):
        return value if isinstance(value, float) else list(value)
    if name in TOTALS:
        return value.tolist()
    if name == "outages":
        header, *rows = result_rows(name, result)
        return [dict(zip(header, row, strict=True)) for row in rows]
    if value.ndim == 1:
        return dict(zip(map(str, value.index), value.tolist(), strict=True))
    if name in SERIES:
        return dict(zip(map(str, value.columns), value.to_numpy().T.tolist(), strict=True))
    count = len(value) // len(result.study.horizon)
    columns = {
        key: column.tolist()[:count]
        if periods is None or key in _CONSTANT_COLUMNS
        else column.to_numpy().reshape(len(periods), count).T.tolist()
        for key, column in value.items()
    }
    labels = value.index.get_level_values(-1)[:count]
    return {str(label): {k: v[i] for k, v in columns.items()} for i, label in enumerate(labels)}
