"""The one formulation of a study, as a plain Pyomo model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dana.grid.case import Floats, Storage, Unit
from pyomo_dana.grid.study import Study

Index = str | tuple[str, int]


def build_model(study: Study) -> pyo.ConcreteModel:
    """``p[unit]``, ``balance[island]`` and ``cost``; over a horizon each index gains a period."""
    model = pyo.ConcreteModel(name=study.case.name)
    model.units = pyo.Set(initialize=[unit.key for unit in study.case.units], dimen=1)
    model.islands = pyo.Set(initialize=range(study.islands))
    periods = []
    if study.horizon.periods is not None:
        model.periods = pyo.Set(initialize=range(len(study.horizon)))
        periods = [model.periods]
    model.p = pyo.Var(model.units, *periods, doc="MW fed in")
    for unit, period, index in _slots(study):
        model.p[index].bounds = _finite(*study.horizon.bounds(unit, period))
    _add_balances(model, study, periods)
    _add_cost(model, study)
    if periods:
        _add_ramps(model, study)
        _add_storage(model, study)
    if study.graph is not None:
        model.unit_graph = study.graph
    return model


def by_period(study: Study, values: Sequence[float | None]) -> Floats:
    """The values of one of the model's components, as a row a period. None becomes NaN."""
    return np.array(values, dtype=float).reshape(-1, len(study.horizon)).T


def _slots(study: Study) -> Iterator[tuple[Unit, int, Index]]:
    """Each unit and period, with its index in ``p``."""
    single = study.horizon.periods is None
    for unit in study.case.units:
        for period in range(len(study.horizon)):
            yield unit, period, unit.key if single else (unit.key, period)


def _finite(lower: float, upper: float) -> tuple[float | None, float | None]:
    return (None if lower == -math.inf else lower), (None if upper == math.inf else upper)


def _add_balances(model: pyo.ConcreteModel, study: Study, periods: list[pyo.Set]) -> None:
    island, demand = study.island.tolist(), study.island_demand().tolist()
    supply: list[list[list[Any]]] = [[[] for _ in row] for row in demand]
    for unit, period, index in _slots(study):
        power = model.p[index]
        for bus, gain in unit.taps:
            supply[period][island[bus]].append(power if gain == 1 else gain * power)

    rows = {
        (i, t) if periods else i: pyo.quicksum(supply[t][i]) == demand[t][i]
        for i in range(study.islands)
        for t in range(len(demand))
    }
    model.balance = pyo.Constraint(model.islands, *periods, rule=rows)


def _add_cost(model: pyo.ConcreteModel, study: Study) -> None:
    hours = study.horizon.hours
    terms: list[Any] = [len(study.horizon) * hours * sum(u.cost.c0 for u in study.case.units)]
    for unit, _, index in _slots(study):
        cost, power = unit.cost, model.p[index]
        terms.append(hours * cost.c1 * power)
        powers = enumerate((cost.c2, *cost.higher), 2)
        terms += [hours * c * power**degree for degree, c in powers if c]
    curves = {index: unit.cost.lines for unit, _, index in _slots(study) if unit.cost.lines}
    if curves:
        model.curve_cost = pyo.Var(list(curves), doc="the piecewise cost of an hour")
        rows = {
            (*(index if isinstance(index, tuple) else [index]), segment): (
                model.curve_cost[index] >= slope * model.p[index] + intercept
            )
            for index, lines in curves.items()
            for segment, (slope, intercept) in enumerate(lines)
        }
        _add_rows(model, "curve", rows)
        terms += [hours * variable for variable in model.curve_cost.values()]
    model.cost = pyo.Objective(expr=pyo.quicksum(terms))


def _add_rows(model: pyo.ConcreteModel, name: str, rows: dict[Any, Any]) -> None:
    if rows:
        model.add_component(name, pyo.Constraint(list(rows), rule=rows))


def _add_ramps(model: pyo.ConcreteModel, study: Study) -> None:
    rows = {}
    for unit, period, index in _slots(study):
        step = unit.ramp * study.horizon.hours
        if period and step < math.inf and unit.lower < unit.upper:
            rows[index] = (-step, model.p[index] - model.p[unit.key, period - 1], step)
    _add_rows(model, "ramp", rows)


def _add_storage(model: pyo.ConcreteModel, study: Study) -> None:
    """Each store ends the horizon with the energy it began with."""
    stores = [(unit, unit.storage) for unit in study.case.units if unit.storage]
    if not stores:
        return
    lossy = [unit.key for unit, store in stores if store.efficiency < 1]
    model.energy = pyo.Var([u.key for u, _ in stores], model.periods, doc="MWh at a period's end")
    model.charge = pyo.Var(lossy, model.periods, doc="MW drawn")
    model.discharge = pyo.Var(lossy, model.periods, doc="MW fed in")
    levels, splits = {}, {}
    for unit, store in stores:
        for period in model.periods:
            index = unit.key, period
            inflow = -model.p[index]
            if store.efficiency < 1:
                charge, discharge = model.charge[index], model.discharge[index]
                lower, upper = study.horizon.bounds(unit, period)
                charge.bounds = _finite(0.0, max(-lower, 0.0))
                discharge.bounds = _finite(0.0, max(upper, 0.0))
                splits[index] = model.p[index] == discharge - charge
                each_way = math.sqrt(store.efficiency)
                inflow = each_way * charge - discharge / each_way
            before = model.energy[unit.key, (period - 1) % len(study.horizon)]
            model.energy[index].bounds = _energy_limits(store, period == len(study.horizon) - 1)
            levels[index] = model.energy[index] == before + study.horizon.hours * inflow
    _add_rows(model, "stored", levels)
    _add_rows(model, "net_output", splits)


def _energy_limits(store: Storage, is_last: bool) -> tuple[float, float]:
    if is_last and not math.isnan(store.start):
        return store.start, store.start
    return store.lowest, store.highest
