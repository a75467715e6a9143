"""Other solvers on the same Pyomo model, and the KKT conditions, with none of the plugin's code."""

import math
from dataclasses import dataclass, field

import clarabel
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from pyomo.repn import generate_standard_repn
from scipy import optimize, sparse

from pyomo_dana.report.ipopt import solve_with_ipopt


@dataclass
class Reference:
    status: str
    cost: float = math.nan
    values: ComponentMap = field(default_factory=ComponentMap)
    duals: ComponentMap = field(default_factory=ComponentMap)


def rows_of(model):
    return list(model.component_data_objects(pyo.Constraint, active=True))


def objective_of(model):
    return next(model.component_data_objects(pyo.Objective, active=True))


def ends(low, high):
    return (-math.inf if low is None else low), (math.inf if high is None else high)


def reference(model):
    """HiGHS for a linear model, Clarabel for a quadratic one, and else Ipopt."""
    rows, objective = rows_of(model), objective_of(model)
    bodies = [generate_standard_repn(row.body, quadratic=False) for row in rows]
    cost = generate_standard_repn(objective.expr)
    if cost.nonlinear_expr is not None or not all(body.is_linear() for body in bodies):
        if status := _no_optimum(model, rows, bodies):
            return Reference(status)
        return solve_with_ipopt(model, tol=1e-10, bound_relax_factor=0.0, mu_strategy="monotone")
    return _convex_qp(rows, bodies, cost, 1 if objective.is_minimizing() else -1)


def _no_optimum(model, rows, bodies):
    """Ipopt proves neither status. HiGHS can, on the linear rows, or with the curved part fixed."""
    kept = [k for k, body in enumerate(bodies) if body.is_linear()]
    nothing = generate_standard_repn(0)
    found = _convex_qp([rows[k] for k in kept], [bodies[k] for k in kept], nothing, 1)
    if found.status == "infeasible":
        return found.status
    cost, copy = generate_standard_repn(objective_of(model).expr, quadratic=False), model.clone()
    for body in (*bodies, cost):
        for variable in body.nonlinear_vars:
            value = found.values.get(variable, variable.value)
            copy.find_component(variable.name).fix(value, skip_validation=True)
    return "unbounded" if reference(copy).status == "unbounded" else None


def _convex_qp(rows, bodies, cost, sense):
    column = ComponentMap()

    def at(variable):
        return column.setdefault(variable, len(column))

    entries = [
        (a, i, at(v))
        for i, body in enumerate(bodies)
        for v, a in zip(body.linear_vars, body.linear_coefs, strict=True)
    ]
    linear = [(a, 0, at(v)) for v, a in zip(cost.linear_vars, cost.linear_coefs, strict=True)]
    squares = [
        ((1 + (u is v)) * a, *sorted((at(u), at(v))))
        for (u, v), a in zip(cost.quadratic_vars, cost.quadratic_coefs, strict=True)
    ]
    n = max(len(column), 1)
    a = sparse.vstack([_matrix(entries, len(rows), n), sparse.eye(len(column), n)], format="csr")
    sides = [
        np.subtract(ends(row.lb, row.ub), body.constant)
        for row, body in zip(rows, bodies, strict=True)
    ]
    low, high = np.reshape(sides + [ends(*v.bounds) for v in column], (-1, 2)).T
    equal = low == high
    cap, floor = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    status, value, x, z = (_clarabel if squares else _highs)(
        sense * _matrix(squares, n, n),
        sense * _matrix(linear, 1, n).toarray()[0],
        sparse.vstack([a[equal], a[cap], -a[floor]], format="csc"),
        np.concatenate([low[equal], high[cap], -low[floor]]),
        int(equal.sum()),
    )
    if status != "optimal":
        return Reference(status)
    duals = np.zeros(len(low))
    duals[equal], on_caps, on_floors = np.split(z, np.cumsum([equal.sum(), cap.sum()]))
    duals[cap] += on_caps
    duals[floor] -= on_floors
    return Reference(
        status,
        sense * value + cost.constant,
        ComponentMap(zip(column, x, strict=False)),
        ComponentMap(zip(rows, sense * duals, strict=False)),
    )


def _matrix(entries, height, width):
    a, i, j = np.reshape(entries, (-1, 3)).T
    return sparse.csc_matrix((a, (i.astype(int), j.astype(int))), shape=(height, width))


def _highs(_, c, a, b, equal):
    found = optimize.linprog(
        c, a[equal:], b[equal:], a[:equal], b[:equal], (None, None), options={"presolve": False}
    )
    if found.status:
        return {2: "infeasible", 3: "unbounded"}.get(found.status, found.message), None, None, None
    return "optimal", found.fun, found.x, np.append(found.eqlin.marginals, found.ineqlin.marginals)


def _clarabel(hessian, c, a, b, equal):
    # An interior point tells an empty or endless problem less surely than the simplex method.
    status = _highs(None, 0 * c, a, b, equal)[0]
    if status != "optimal":
        return status, None, None, None
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.ZeroConeT(equal), clarabel.NonnegativeConeT(len(b) - equal)]
    found = clarabel.DefaultSolver(hessian, c, a, b, cones, settings).solve()
    word = str(found.status).removeprefix("Almost")
    status = {"Solved": "optimal", "DualInfeasible": "unbounded"}.get(word, word)
    return status, found.obj_val, found.x, -np.array(found.z)


def solve(model, **options):
    """Solve with dana as a user does, asking for duals and reduced costs."""
    for name in ("dual", "rc"):
        if model.component(name) is None:
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return pyo.SolverFactory("dana").solve(model, options=options)


def assert_kkt(model, tol=1e-6, joint_kinks=False):
    """The loaded values, duals and reduced costs are feasible, stationary and complementary."""
    objective, rows = objective_of(model), rows_of(model)
    sense, variables = (1 if objective.is_minimizing() else -1), list(model.rc)
    money = max(abs(pyo.value(objective)), 1)
    price = max([1, *map(abs, model.dual.values())])
    size = max([1, *(abs(v.value) for v in variables)])
    sides = [(row, pyo.value(row.body), ends(row.lb, row.ub), model.dual[row]) for row in rows]
    sides += [(v, v.value, ends(*v.bounds), model.rc[v]) for v in variables]
    for item, value, (low, high), dual in sides:
        slack = 0 if item.ctype is pyo.Var else 0.1 * tol * size
        assert low - slack <= value <= high + slack, item.name
        room = value - low if sense * dual > 0 else high - value
        assert abs(dual) <= tol * price or abs(dual) * room <= tol * money, item.name

    lagrangian = objective.expr - sum(model.dual[row] * row.body for row in rows)
    if joint_kinks:
        return _assert_no_step_gains(model, sense * lagrangian, sense, tol * price, tol * money)
    # Each kink is in one variable, so a step to each side brackets the slopes.
    values, slopes = [v.value for v in variables], []
    for step in (-1e-7, 1e-7):
        for v, value in zip(variables, values, strict=True):
            v.set_value(value + step * max(abs(value), 1), skip_validation=True)
        gradient = reverse_ad(lagrangian) if hasattr(lagrangian, "args") else ComponentMap()
        slopes.append([gradient.get(v, float(v is lagrangian)) for v in variables])
    for v, value, *both in zip(variables, values, *slopes, strict=True):
        v.set_value(value, skip_validation=True)
        assert min(both) - tol * price <= model.rc[v] <= max(both) + tol * price, v.name


def _assert_no_step_gains(model, lagrangian, sense, price, money):
    """The reduced cost is a subgradient along each axis."""
    here = pyo.value(lagrangian)
    for v, reduced in model.rc.items():
        value = v.value
        for share in (1e-4, -1e-4, 1e-3, -1e-3):
            step = share * max(abs(value), 1)
            v.set_value(value + step, skip_validation=True)
            gain = here + sense * reduced * step - pyo.value(lagrangian)
            assert gain <= price * abs(step) + 0.03 * money, v.name
        v.set_value(value, skip_validation=True)


def assert_agrees(model, twin=None, unique=True, expected=None, **options):
    """dana matches the reference, which solves `twin` where `model` is not smooth enough."""
    expected = expected or reference(model if twin is None else twin)
    results = solve(model, **options)
    said = results.solver.termination_condition, results.solver.message
    assert said[0] == expected.status, (said, expected.status)
    if expected.status == "optimal":
        cost = pyo.value(objective_of(model))
        assert cost == pytest.approx(expected.cost, rel=1e-7, abs=1e-6)
        assert results.problem.lower_bound <= results.problem.upper_bound
        assert results.problem.upper_bound == pytest.approx(cost, rel=1e-7, abs=1e-6)
        assert_kkt(model, joint_kinks=getattr(model, "joint_kinks", False))
    if unique:
        for pairs, ours in ((expected.values, pyo.value), (expected.duals, model.dual.get)):
            for item, value in pairs.items():
                own = model.find_component(item.name)
                if twin is None or (own is not None and item.name.startswith("p")):
                    assert ours(own) == pytest.approx(value, rel=1e-4, abs=1e-3), item.name
    return results


def assert_solves_again(model, rng):
    """With some components, or a share of all variables, fixed at dana's own answer."""
    cost, share = pyo.value(objective_of(model)), rng.choice([None, None, 0.3, 0.9, 1])
    for component in model.component_objects(pyo.Var):
        whole = rng.random() < 0.5
        for variable in component.values():
            if variable.value is not None and (whole if share is None else rng.random() < share):
                variable.fix()
    solver = solve(model).solver
    assert solver.termination_condition == "optimal", solver.message
    assert pyo.value(objective_of(model)) == pytest.approx(cost, rel=1e-6, abs=1e-6)
