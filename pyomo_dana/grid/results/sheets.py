"""The results that are exported, each as a header and rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.grid.study.study import Study

# The results that have one value per label, with that value's heading in a sheet.
SERIES = {
    "bus_prices": "price",
    "shed": "shed_mw",
    "bus_areas": "area",
    "energy": "energy_mwh",
    "reserves": "reserve_mw",
    "reserve_prices": "price",
}
TOTALS = ("congestion_rent", "losses_mw")


def result_names(study: Study, areas: bool) -> list[str]:
    """Return the attributes of a ``Dispatch`` that JSON and workbooks hold for this study."""
    rules, names = study.rules, []
    if rules.networked:
        names += ["bus_prices", "price_parts", "branches", "congestion_rent", "losses_mw"]
    if rules.networked or rules.shed_price:
        names.append("shed")
    if rules.secure:
        names += ["outages", "security_cost", "skipped_outages"]
    names += ["reserves", "reserve_prices"] if study.reserves else []
    names += ["interfaces"] if study.interfaces else []
    return [*names, "areas", "ties", "bus_areas"] if areas else names


def result_rows(name: str, result: Dispatch) -> list[list[Any]]:
    """Return an attribute of the result as a header, then one row per label and period."""
    value = getattr(result, name)
    if isinstance(value, float):
        return [[name], [value]]
    if isinstance(value, tuple):
        return [["outage"], *([label] for label in value)]
    if name in TOTALS:
        return [["period", name], *([str(label), total] for label, total in value.items())]
    if name in SERIES and value.ndim == 2:
        rows = zip(map(str, value.index), value.to_numpy().tolist(), strict=True)
        buses = value.columns.tolist()
        cells = ([t, *pair] for t, row in rows for pair in zip(buses, row, strict=True))
        return [["period", value.columns.name, SERIES[name]], *cells]
    if value.ndim == 1:
        value = value.to_frame(SERIES[name])
    frame = value if name == "outages" else value.reset_index()
    columns = (map(str, v) if key == "period" else v.tolist() for key, v in frame.items())
    return [list(frame.columns), *map(list, zip(*columns, strict=True))]


def with_names(rows: list[list[Any]], study: Study) -> list[list[Any]]:
    """Return a sheet of buses or skipped outages with a last column of names, if any has one."""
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


def dispatch_rows(result: Dispatch) -> list[list[Any]]:
    """Return the dispatch as a header, then one row per unit and period."""
    study, periods = result.study, result.study.horizon.periods
    output = result.x.reshape(len(study.horizon), -1).tolist()
    prices = result.state.price.tolist()
    costs = (study.unit_costs(result.state.output) * study.horizon.hours).tolist()
    reserves = result.state.table("reserve", result.state.output).tolist()
    energy = {} if periods is None else result.energy.to_dict("list")
    rows, names = [], study.case.names
    for t in range(len(study.horizon)):
        for j, (unit, power) in enumerate(zip(study.case.units, output[t], strict=True)):
            island = int(study.island[unit.bus])
            row: dict[str, Any] = {} if periods is None else {"period": str(periods[t])}
            row["unit"] = unit.key
            if study.case.has_network:
                row |= {
                    "name": names.get(unit.key, ""),
                    "bus": study.case.buses[unit.bus],
                    "island": island,
                }
            row |= {"p_mw": power, "cost": costs[t][j], "price": prices[t][unit.bus]}
            if energy:
                row["energy_mwh"] = energy[unit.key][t] if unit.key in energy else None
            if study.reserves:
                row["reserve_mw"] = reserves[t][j]
            rows.append(list(row.values()))
    return [list(row), *rows]
