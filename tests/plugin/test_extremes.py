"""Models whose numbers span many decades: penalties, stand-ins for no limit, steep curves."""

import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.expr.numeric_expr import MaxExpression

import pyomo_dana as dana

GRAPHS = pytest.mark.parametrize("graph", ["complete", "path"])


def units(upper=400):
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0, 1, 2], bounds=(0, upper))
    m.rows, m.dual = pyo.ConstraintList(), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def solve(m, graph="complete"):
    pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(m, options={"graph": graph}))
    return [p.value for p in m.p.values()]


@GRAPHS
@pytest.mark.parametrize("weight", [1e4, 1e6])
@pytest.mark.parametrize("penalty", [lambda miss: miss**2, abs])
def test_a_penalty_on_a_target_hides_no_gap(penalty, weight, graph):
    m = units()
    m.rows.add(sum(m.p.values()) == 700)
    m.rows.add(m.p[1] - m.p[2] <= 20)
    curves = [(0.004, 5.3), (0.006, 5.5), (0.009, 5.8)]
    fuel = sum(a * p**2 + b * p for (a, b), p in zip(curves, m.p.values(), strict=True))
    m.cost = pyo.Objective(expr=fuel + weight * penalty(m.p[0] - 300))
    assert solve(m, graph) == pytest.approx([300, 210, 190], abs=1e-2)
    assert [m.dual[row] for row in m.rows.values()] == pytest.approx([8.62, -0.6], abs=1e-4)


@GRAPHS
@pytest.mark.parametrize("big", [None, 1e6, 1e9, 1e20])
def test_a_power_flow_with_stand_ins_for_no_limit(big, graph):
    """A triangle of equal lines: the one from bus 0 to the load at bus 2 is full."""
    m = units()
    m.angle, m.shed = pyo.Var([0, 1, 2]), pyo.Var(bounds=(0, big))
    m.angle[0].fix(0)
    flow = [500 * (m.angle[k] - m.angle[(k + 1) % 3]) for k in range(3)]
    for k, limit in enumerate([big, big, 180]):
        if limit:
            m.rows.add((-limit, flow[k], limit))
    supply = [m.p[0], m.p[1], m.p[2] + m.shed - 300]
    m.bus = pyo.Constraint([0, 1, 2], rule=lambda _, k: supply[k] - flow[k] + flow[k - 1] == 0)
    m.cost = pyo.Objective(expr=10 * m.p[0] + 20 * m.p[1] + 90 * m.p[2] + 1e4 * m.shed)
    assert solve(m, graph) == pytest.approx([240, 60, 0], abs=1e-5)
    assert [m.dual[row] for row in m.bus.values()] == pytest.approx([10, 20, 30], abs=1e-5)


@pytest.mark.parametrize("big", [1e12, 1e18, 1e20])
def test_a_huge_limit_does_not_cancel_a_row(big):
    m = units()
    m.level, m.spill = pyo.Var(bounds=(100, 5000)), pyo.Var(bounds=(0, big))
    m.rows.add(m.level == 150 - m.p[0] - m.spill)
    m.rows.add(sum(m.p.values()) == 300)
    m.cost = pyo.Objective(expr=m.p[1] ** 2 + m.p[2] ** 2)
    assert solve(m) == pytest.approx([50, 125, 125], abs=1e-5)


@pytest.mark.parametrize("big", [1e15, 1e20])
def test_an_epigraph_with_far_limits(big):
    m = units()
    m.y = pyo.Var([0, 1, 2], bounds=(-big, big))
    m.rows.add(sum(m.p.values()) == 700)
    for i, p in m.p.items():
        m.rows.add(m.y[i] >= (10.1 + i) * p + 3.3)
        m.rows.add(m.y[i] >= (20.1 + i) * p - 1996.7)
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    assert solve(m) == pytest.approx([300, 200, 200])


@GRAPHS
@pytest.mark.parametrize("upper", [2000, 1e5, None])
def test_an_exponential_with_wide_limits(upper, graph):
    m = units(upper)
    m.rows.add(sum(m.p.values()) == 690)
    m.cost = pyo.Objective(expr=sum(pyo.exp(p / 20 + i) for i, p in m.p.items()))
    assert solve(m, graph) == pytest.approx([250, 230, 210], abs=1e-4)


@pytest.mark.parametrize(
    "curve", [lambda p: pyo.sqrt(1 + p**2), lambda p: pyo.log(1 + pyo.exp(p / 100))]
)
def test_a_curvature_that_cancels_far_out_is_no_dent(curve):
    m = units(None)
    m.rows.add(sum(m.p.values()) == 6)
    m.cost = pyo.Objective(expr=sum(curve(p) for p in m.p.values()))
    assert solve(m) == pytest.approx([2, 2, 2], abs=1e-3)


def test_what_pyomos_visitor_lacks_is_refused_by_name():
    m = units()
    m.cost = pyo.Objective(expr=MaxExpression((m.p[0], 2)))
    m.matrix = MatrixConstraint([1.0], [0], [0, 1], [None], [3.0], [m.p[1]])
    said = dana.explain(m)
    assert "does not take max()" in said
    assert "matrix: dana does not take a MatrixConstraint" in said
