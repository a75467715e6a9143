"""PIQP on a Pyomo model that is a quadratic programme."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import piqp
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn
from scipy import sparse

from benchmarks.measure import fastest


def solve_with_piqp(**matrices: Any) -> np.ndarray:
    solver = piqp.SparseSolver()
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-8
    solver.setup(**matrices)
    solver.solve()
    return np.array(solver.result.x)


def time_piqp(model: pyo.ConcreteModel) -> tuple[float, pyo.ConcreteModel]:
    """Its set-up and solve. Reading the model and loading the results are left out."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    matrices = _matrices(model, ComponentMap((v, j) for j, v in enumerate(variables)))
    seconds, _, x = fastest(lambda given: solve_with_piqp(**given), lambda: matrices)
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return seconds, model


def _matrices(model: pyo.ConcreteModel, column: ComponentMap) -> dict[str, Any]:
    """Minimise xᵀPx/2 + cᵀx subject to Ax = b, h_l ≤ Gx ≤ h_u and x_l ≤ x ≤ x_u."""
    cost, size = generate_standard_repn(model.cost.expr), len(column)
    half = sparse.dok_matrix((size, size))
    for (u, v), coefficient in zip(cost.quadratic_vars, cost.quadratic_coefs, strict=True):
        half[column[u], column[v]] += coefficient
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    bodies = [generate_standard_repn(constraint.body) for constraint in constraints]
    rows = _linear(bodies, column)
    lower, upper = _limits(constraints) - np.array([body.constant for body in bodies])
    equal, (x_l, x_u) = lower == upper, _limits(column)
    return {
        "P": (half + half.T).tocsc(),
        "c": _linear([cost], column).toarray().ravel(),
        "A": rows[equal].tocsc(),
        "b": lower[equal],
        "G": rows[~equal].tocsc(),
        "h_l": lower[~equal],
        "h_u": upper[~equal],
        "x_l": x_l,
        "x_u": x_u,
    }


def _linear(bodies: list[Any], column: ComponentMap) -> sparse.csr_matrix:
    values = [coefficient for body in bodies for coefficient in body.linear_coefs]
    columns = [column[variable] for body in bodies for variable in body.linear_vars]
    ends = np.cumsum([0, *(len(body.linear_vars) for body in bodies)])
    return sparse.csr_matrix((values, columns, ends), (len(bodies), len(column)), dtype=float)


def _limits(items: Iterable[Any]) -> np.ndarray:
    pairs = [
        (item.lb if item.has_lb() else -math.inf, item.ub if item.has_ub() else math.inf)
        for item in items
    ]
    return np.array(pairs, dtype=float).T.copy()
