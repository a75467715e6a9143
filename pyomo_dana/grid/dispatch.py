"""Solve a study through its Pyomo model, and check the dispatch against the grid."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

from pyomo_dana.errors import listed
from pyomo_dana.grid.case import Floats
from pyomo_dana.grid.flow import Flow, FlowError, Overload, dc_flow, overloads
from pyomo_dana.grid.model import build_model, by_period
from pyomo_dana.grid.study import Study
from pyomo_dana.plugin import solve_model
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.dispatch import DispatchProblem, Rows
from pyomo_dana.problem.solution import Solution


@dataclass(frozen=True, eq=False)
class Dispatch(Solution):
    """A solution in the grid's terms. Over a horizon its tables have a row a period.

    ``x`` has the MW of each unit, and ``prices`` the price of a MWh in each island; over a horizon
    both run period by period.
    """

    overloads: tuple[Overload, ...]  # by a DC power flow, the worst first
    warnings: tuple[str, ...]
    study: Study = field(repr=False)
    flow: Flow | None = field(repr=False)
    stored: Floats = field(repr=False)
    raw: Solution = field(repr=False)  # in the order of the model's variables
    model: pyo.ConcreteModel = field(repr=False)  # its variables lose their names without it

    @property
    def dispatch(self) -> pd.Series | pd.DataFrame:
        """The MW that each unit feeds in."""
        return self._labelled(self.x, [unit.key for unit in self.study.case.units], "unit")

    @property
    def island_prices(self) -> pd.Series | pd.DataFrame:
        """The price of a MWh in each island."""
        return self._labelled(self.prices, list(range(self.study.islands)), "island")

    @property
    def energy(self) -> pd.Series | pd.DataFrame:
        """The MWh in each store at the end of each period; empty without a horizon."""
        keys = [unit.key for unit in self.study.case.units if unit.storage and self.stored.size]
        return self._labelled(self.stored, keys, "unit")

    def _labelled(self, values: Floats, labels: list[Any], kind: str) -> pd.Series | pd.DataFrame:
        columns, periods = pd.Index(labels, name=kind), self.study.horizon.periods
        if periods is None:
            return pd.Series(values.ravel(), columns, copy=True)
        return pd.DataFrame(values.reshape(len(periods), len(labels)), periods, columns, copy=True)


def solve_study(study: Study, **options: Any) -> Dispatch:
    """Dispatch ``study`` with DANA. The numbers are NaN unless the status is optimal."""
    model = build_model(study)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if isinstance(start := options.get("start"), Dispatch):
        options["start"] = start.raw
    raw = solve_model(model, **options)
    output = _values(study, model.p)
    duals = by_period(study, [model.dual.get(row, math.nan) for row in model.balance.values()])
    notes, flow = list(study.case.notes), None
    if raw.status == "optimal":
        notes += _wasted_energy(study, model)
        try:
            flow = dc_flow(study, output)
        except FlowError as error:
            notes.append(f"The dispatch was not checked against the grid's limits: {error}.")
    over = overloads(study, flow) if flow else []
    common = {item.name: getattr(raw, item.name) for item in fields(Solution)}
    common.update(x=output.ravel(), prices=duals.ravel() / study.horizon.hours)
    return Dispatch(
        **common,
        overloads=tuple(over),
        warnings=(*notes, *_overload_warning(study, over)),
        study=study,
        flow=flow,
        stored=_values(study, model.component("energy")),
        raw=raw,
        model=model,
    )


def by_unit(result: Dispatch) -> Solution:
    """One period's optimum for drawing: a variable a unit, and each cost as its tangent."""
    study, units = result.study, result.study.case.units
    taps = [(g, study.island[bus], j) for j, unit in enumerate(units) for bus, g in unit.taps]
    gains, *place = zip(*taps, strict=True)
    matrix = sparse.csr_array((gains, place), shape=(study.islands, len(units)))
    paid = zip(units, result.x, result.prices @ matrix, strict=True)
    slopes = np.array([unit.cost.slope(power, price) for unit, power, price in paid])
    lower, upper = np.array([(unit.lower, unit.upper) for unit in units]).T
    demand = study.island_demand()[0]
    problem = DispatchProblem(
        Costs(0 * slopes, slopes),
        lower,
        upper,
        Rows(matrix, demand, demand),
        namer=lambda j: units[j].key,
    )
    return replace(result.raw, x=result.x, prices=result.prices, problem=problem)


def _values(study: Study, variable: pyo.Var | None) -> Floats:
    return by_period(study, [] if variable is None else [v.value for v in variable.values()])


def _wasted_energy(study: Study, model: pyo.ConcreteModel) -> list[str]:
    """With power to spare, a convex model may burn it in a store's losses. Real stores cannot."""
    charge, discharge = (_values(study, model.component(name)) for name in ("charge", "discharge"))
    lossy = [unit for unit in study.case.units if unit.storage and unit.storage.efficiency < 1]
    overlap = np.minimum(charge, discharge).max(axis=0, initial=0)
    keys = [
        unit.key
        for unit, both in zip(lossy, overlap, strict=False)
        if both > 1e-3 * min(unit.upper - unit.lower, charge.max() + discharge.max() + 1)
    ]
    text = "Charging and discharging in the same period, to use up spare power: {}."
    return [text.format(listed(keys))] if keys else []


def _overload_warning(study: Study, over: list[Overload]) -> list[str]:
    periods = study.horizon.periods
    worst = (
        f"{o.branch} with {o.flow_mw:.5g} MW on a limit of {o.limit_mw:.5g}"
        + ("" if periods is None else f" in period {periods[o.period]}")
        for o in over
    )
    count = f"{len(over)} branch{'es' if len(over) > 1 else ''}"
    text = f"This dispatch ignores line limits, and would overload {count}: {listed(worst, 3)}."
    return [f"{text} It is not an optimal power flow."] if over else []
