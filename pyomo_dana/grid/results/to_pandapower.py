"""Write a dispatch into a net's ``res_*`` tables, as ``rundcopp`` does."""

from __future__ import annotations

import math
from collections.abc import Mapping, MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.grid.data.case import SIDES
from pyomo_dana.grid.io.pandapower.branches import Part
from pyomo_dana.grid.io.pandapower.elements import CONSUMERS, PRODUCERS, Elements
from pyomo_dana.grid.io.pandapower.read import NetCase
from pyomo_dana.grid.io.pandapower.tables import Table
from pyomo_dana.grid.results.dispatch import Dispatch
from pyomo_dana.grid.study.flows import idle_power
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

_WRITTEN = (
    *PRODUCERS,
    *CONSUMERS,
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline"),
)
# A switch's code in `et`, the table of its branch, and the column of the current at each end.
_SWITCHED = (
    ("l", "line", {"from": "i_ka", "to": "i_ka"}),
    ("t", "trafo", {side: f"i_{side}_ka" for side in ("hv", "lv")}),
    ("t3", "trafo3w", {side: f"i_{side}_ka" for side in SIDES}),
)

Columns = dict[str, Array | float]


@dataclass(frozen=True)
class _State:
    """The solved net, by bus. A DC flow has no reactive power and 1 pu at every live bus."""

    output: Mapping[str, float]
    voltage: Array  # kV
    magnitude: Array  # 1, or NaN without a supply
    degrees: Array

    def current(self, power: Array, bus: Index) -> Array:
        """Return the current in kA that ``power`` draws at each ``bus``."""
        return abs(power) / (math.sqrt(3) * self.voltage[bus]) * self.magnitude[bus]


def clear_results(net: MutableMapping[str, Any]) -> None:
    """Empty the result tables, so that earlier results are not mistaken for this run's."""
    for name in _WRITTEN:
        frame = net.get(f"res_{name}")
        if isinstance(frame, pd.DataFrame) and len(frame.index):
            net[f"res_{name}"] = frame.iloc[:0]
    net.pop("res_cost", None)
    net["OPF_converged"] = net["converged"] = False


def write_results(net: MutableMapping[str, Any], source: NetCase, solution: Dispatch) -> None:
    """Fill the tables from a ``solution`` that is solved."""
    study, flow = solution.study, solution.flow
    count, live = len(source.buses.table), study.island >= 0
    output = dict(zip((unit.key for unit in study.case.units), solution.x.tolist(), strict=True))
    angle = flow.angle[0] if flow else np.full(len(live), np.nan)
    power = flow.power[0] if flow else np.full(len(study.case.branches.keys), np.nan)
    state = _State(output, source.buses.voltage, np.where(live, 1.0, np.nan), np.degrees(angle))
    fixed = dict(zip(study.case.loads.keys, _served(solution).tolist(), strict=True))
    drawn = np.zeros(count)
    tables: dict[str, Columns] = {}
    for group in source.elements:
        own = _element_power(group, fixed, state)
        drawn -= np.bincount(group.bus, group.sign * own, count)
        tables[group.table.name] = _element_columns(group, own, state)
    tables["bus"] = {
        "vm_pu": state.magnitude[:count],
        "va_degree": state.degrees[:count],
        "p_mw": drawn * state.magnitude[:count],
        "q_mvar": np.nan,
        "lam_p": solution.state.price[0, :count],
        "lam_q": 0.0,
    }
    with np.errstate(all="ignore"):  # a rating of 0 or NaN gives a loading of inf or NaN
        tables |= _branch_tables(source.parts, power, solution.branch_losses[0], state)
    if len(dc_lines := Table.of(net, "dcline")):
        tables["dcline"] = _dc_line_columns(dc_lines, source, study, state)
    clear_results(net)
    for name, columns in tables.items():
        net[f"res_{name}"] = _frame(columns, net[name].index)
    net["res_cost"], net["OPF_converged"] = solution.cost, True


def _served(solution: Dispatch) -> Array:
    """Return the MW served to each fixed load. A bus's loads share its shedding pro rata."""
    study, shed = solution.study, solution.state.shed[0]
    if not shed.any():
        return study.horizon.loads[0]
    most = study.sheddable()[0]
    share = np.divide(shed, most, out=np.zeros(len(shed)), where=most > 0)
    return study.horizon.loads[0] - study.sheddable_loads()[0] * share[study.case.loads.bus]


def _frame(columns: Columns, index: pd.Index) -> pd.DataFrame:
    data = np.empty((len(columns), len(index)))
    for row, values in zip(data, columns.values(), strict=True):
        row[:] = values
    return pd.DataFrame(data.T + 0.0, index.copy(), list(columns))  # + 0.0 turns -0.0 into 0.0


def _element_power(group: Elements, fixed: Mapping[str, float], state: _State) -> Array:
    fed = [state.output.get(key, 0.0) - fixed.get(key, 0.0) for key in group.table.keys]
    return np.where(state.magnitude[group.bus] == 1, group.sign * np.array(fed), 0.0)


def _element_columns(group: Elements, power: Array, state: _State) -> Columns:
    name, columns = group.table.name, Columns(p_mw=power, q_mvar=np.nan)
    on = (group.fixed | group.dispatched) & (state.magnitude[group.bus] == 1)
    degrees = np.where(on, state.degrees[group.bus], 0.0)
    if name == "gen":
        columns["va_degree"] = degrees
    if name in ("gen", "shunt", "ward", "xward"):
        columns["vm_pu"] = on * 1.0
    if name == "xward":
        columns |= {"va_internal_degree": degrees, "vm_internal_pu": on * 1.0}
    return columns


def _branch_tables(
    parts: list[Part], power: Array, loss: Array, state: _State
) -> dict[str, Columns]:
    ends = np.cumsum([len(part.table) for part in parts], dtype=int)
    tables, legs = {}, []
    for part, flow, lost in zip(parts, np.split(power, ends), np.split(loss, ends), strict=False):
        if part.table.name == "trafo3w":
            legs.append((part, flow, lost))
        else:
            tables[part.table.name] = _branch_columns(part, flow, lost, state)
    if legs:
        tables["trafo3w"] = _star_columns(legs, state)
    if "switch" in tables:
        tables["switch"] |= _switch_currents(parts, tables)
    return tables


def _switch_currents(parts: list[Part], tables: Mapping[str, Columns]) -> Columns:
    """Return the switches' currents: that of their line or transformer if closed, and else 0."""
    source = {part.table.name: part.table for part in parts}
    switches, current = source["switch"], np.array(tables["switch"]["i_ka"])
    for code, name, sides in _SWITCHED:
        if name in source and (here := switches.texts("et") == code).any():
            rows = source[name].rows_of(switches, "element", here)
            for side, column in sides.items():
                at_side = source[name].numbers(f"{side}_bus")[rows] == switches.numbers("bus")
                current[here & at_side] = np.asarray(tables[name][column])[rows[here & at_side]]
    current[~switches.flags("closed", True)] = 0
    return {"i_ka": current, "loading_percent": 100 * current / switches.numbers("in_ka", math.nan)}


def _branch_columns(part: Part, flow: Array, loss: Array, state: _State) -> Columns:
    name, branches = part.table.name, part.branches
    a, b = ("hv", "lv") if name == "trafo" else ("from", "to")
    if name == "switch":  # rundcopp fuses the buses of a switch with no impedance
        flow = np.where(branches.closed & (branches.reactance != 0), flow, np.nan)
    near, far = state.current(flow, branches.source), state.current(flow, branches.target)
    loading = 100 * abs(flow) / part.rating + 0 * (near + far)
    columns: Columns = {f"p_{a}_mw": loss / 2 + flow, f"q_{a}_mvar": 0.0}
    columns |= {f"p_{b}_mw": loss / 2 - flow, f"q_{b}_mvar": 0.0}
    if name == "switch":
        return {"i_ka": near, "loading_percent": loading, **columns}
    columns |= {"pl_mw": loss, "ql_mvar": 0.0, f"i_{a}_ka": near, f"i_{b}_ka": far}
    if name == "impedance":
        return columns
    if name == "line":
        columns["i_ka"] = np.maximum(near, far)
    columns |= _voltages(a, branches.source, state) | _voltages(b, branches.target, state)
    return columns | {"loading_percent": loading}


def _voltages(side: str, bus: Index, state: _State) -> Columns:
    return {f"vm_{side}_pu": state.magnitude[bus], f"va_{side}_degree": state.degrees[bus]}


def _star_columns(legs: list[tuple[Part, Array, Array]], state: _State) -> Columns:
    powers, currents, voltages = Columns(), Columns(), Columns()
    for side, (part, flow, loss) in zip(SIDES, legs, strict=True):
        bus = part.branches.source if side == "hv" else part.branches.target
        powers |= {
            f"p_{side}_mw": loss / 2 + (flow if side == "hv" else -flow),
            f"q_{side}_mvar": 0.0,
        }
        currents[f"i_{side}_ka"] = state.current(flow, bus)
        voltages |= _voltages(side, bus, state)
    star = legs[0][0].branches.target
    return {
        **powers,
        **{"pl_mw": np.sum([loss for _, _, loss in legs], axis=0), "ql_mvar": 0.0},
        **currents,
        **voltages,
        "va_internal_degree": state.degrees[star],
        "vm_internal_pu": state.magnitude[star],
        "loading_percent": 100
        * np.max([abs(flow) / part.rating for part, flow, _ in legs], axis=0),
    }


def _dc_line_columns(table: Table, source: NetCase, study: Study, state: _State) -> Columns:
    taken = {unit.key: idle_power(unit) for unit in study.idle} | dict(state.output)
    links = {unit.key: unit.link for unit in [*study.case.units, *study.idle] if unit.link}
    near, far = np.zeros((2, len(table)))
    for i, key in enumerate(table.keys):
        if key in links:
            near[i], far[i] = taken[key], links[key].loss - links[key].gain * taken[key]
    return {
        **{"p_from_mw": near, "q_from_mvar": np.nan, "p_to_mw": far, "q_to_mvar": np.nan},
        "pl_mw": near + far,
        **_voltages("from", source.buses.place(table, "from_bus")[0], state),
        **_voltages("to", source.buses.place(table, "to_bus")[0], state),
    }
