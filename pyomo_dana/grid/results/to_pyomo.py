"""A study's formulation as a plain Pyomo model, for any solver."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse

from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.program import Family, Program
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.operating_point import OperatingPoint
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array

# The sets that index several families, or that users loop over.
_SETS = {
    "p": "units",
    "balance": "islands",
    "angle": "buses",
    "bus_balance": "buses",
    "flow": "branches",
    "ohm": "branches",
}


def build_model(study: Study, security: ContingencyConstraints | None = None) -> pyo.ConcreteModel:
    """Build a model with one component per family of the program, and the objective ``cost``.

    Over a horizon, each index gains a period.
    """
    return _written(study, formulate(study, security).program)


def _written(study: Study, program: Program) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=study.case.name)
    if program.periods is not None:
        model.periods = pyo.Set(initialize=program.periods)
    x = _add_variables(model, program)
    _add_rows(model, program, x)
    _add_cost(model, program, x)
    if study.graph is not None:
        model.unit_graph = study.graph
    return model


def solved_model(
    study: Study, security: ContingencyConstraints, state: OperatingPoint
) -> pyo.ConcreteModel:
    """Build the model with the values of ``state``, and the LMPs as the duals of its balances."""
    program = formulate(study, security).program
    model, supplied = _written(study, program), study.island >= 0
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if np.isnan(state.output).any():
        return model
    for name, members in program.members.items():
        values = state.variables[name].table[:, members.chosen].T.ravel().tolist()
        for variable, value in zip(model.component(name).values(), values, strict=True):
            variable.set_value(value, skip_validation=True)
    costs = {unit.key: unit.cost for unit in study.case.units}
    for index, variable in getattr(model, "curve_cost", {}).items():
        variable.value = costs[index[0] if isinstance(index, tuple) else index](
            model.p[index].value
        )
    rows = model.bus_balance if study.rules.networked else model.balance
    price = state.price[:, supplied if study.rules.networked else study.references[0]]
    model.dual.update(
        zip(rows.values(), (study.horizon.hours * price.T).ravel().tolist(), strict=True)
    )
    return model


def by_period(study: Study, values: Sequence[float | None]) -> Array:
    """Reshape the values of a model's component to one row per period. None becomes NaN."""
    return np.array(values, dtype=float).reshape(-1, len(study.horizon)).T


def _index(model: pyo.ConcreteModel, program: Program, family: Family) -> list[Any]:
    """Return the sets that index ``family``, and add a named set to the model at its first use."""
    labels: Any = list(family.labels)
    if name := _SETS.get(family.name):
        if model.component(name) is None:
            model.add_component(name, pyo.Set(initialize=labels, dimen=1))
        labels = model.component(name)
    if family.periods is None:
        return [labels]
    return [labels, model.periods if family.periods == program.periods else list(family.periods)]


def _add_variables(model: pyo.ConcreteModel, program: Program) -> list[Any]:
    for family in program.variables.values():
        model.add_component(family.name, pyo.Var(*_index(model, program, family), doc=family.doc))
    x = [variable for name in program.variables for variable in model.component(name).values()]
    limits = (program.variables.column(side).tolist() for side in ("lower", "upper"))
    for variable, lower, upper in zip(x, *limits, strict=True):
        variable.bounds = _finite(lower), _finite(upper)
    return x


def _add_rows(model: pyo.ConcreteModel, program: Program, x: list[Any]) -> None:
    bodies = [
        LinearExpression([v if a == 1 else a * v for a, v in row])
        for row in _terms(program.matrix, x)
    ]
    if program.squares is not None:
        for i, row in enumerate(_terms(program.squares, x)):
            if row:
                bodies[i] += pyo.quicksum(a * v**2 for a, v in row)
    lower, upper = (program.rows.column(side).tolist() for side in ("lower", "upper"))
    for family in filter(len, program.rows.values()):
        rows = {
            family.key(i): (
                bodies[i] == lower[i]
                if lower[i] == upper[i]
                else (_finite(lower[i]), bodies[i], _finite(upper[i]))
            )
            for i in range(family.start, family.start + len(family))
        }
        model.add_component(family.name, pyo.Constraint(*_index(model, program, family), rule=rows))


def _terms(matrix: sparse.csr_array, x: list[Any]) -> Iterator[list[tuple[float, Any]]]:
    """Yield the (coefficient, variable) pairs of each row."""
    terms = list(zip(matrix.data.tolist(), (x[j] for j in matrix.indices.tolist()), strict=True))
    ends = matrix.indptr.tolist()
    return (terms[ends[i] : ends[i + 1]] for i in range(len(ends) - 1))


def _add_cost(model: pyo.ConcreteModel, program: Program, x: list[Any]) -> None:
    hours, p = program.hours, program.variables["p"]
    constant = program.constant + len(p.index) * sum(cost.c0 for cost in program.costs)
    terms: list[Any] = [hours * constant]
    curves = {}
    for columns, cost in zip(p.index.T.tolist(), program.costs, strict=True):
        for j in columns:
            terms.append(hours * cost.c1 * x[j])
            powers = enumerate((cost.c2, *cost.higher), 2)
            terms += [hours * c * x[j] ** degree for degree, c in powers if c]
            if cost.lines:
                curves[p.key(j)] = cost.lines
    price = program.variables.column("price")
    terms += [hours * float(price[j]) * x[j] for j in np.flatnonzero(price).tolist()]
    if curves:
        terms += [hours * variable for variable in _add_curves(model, curves).values()]
    model.cost = pyo.Objective(expr=pyo.quicksum(terms))


def _add_curves(model: pyo.ConcreteModel, curves: dict[Any, Any]) -> pyo.Var:
    """Add the piecewise linear costs in epigraph form, and return their variables."""
    model.curve_cost = pyo.Var(list(curves), doc="the piecewise cost per hour")
    rows = {
        (*(index if isinstance(index, tuple) else [index]), segment): (
            model.curve_cost[index] >= slope * model.p[index] + intercept
        )
        for index, lines in curves.items()
        for segment, (slope, intercept) in enumerate(lines)
    }
    model.curve = pyo.Constraint(list(rows), rule=rows)
    return model.curve_cost


def _finite(limit: float) -> float | None:
    return None if math.isinf(limit) else limit
