import pyomo.environ as pyo
import pytest

from pyomo_dana.report.ipopt import solve_with_ipopt


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, 1), (pyo.maximize, -1)])
def test_signs_follow_pyomo_and_the_model_stays(sense, sign):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=sign * (m.x**2 + m.y + 5), sense=sense)
    m.balance = pyo.Constraint(expr=m.x + m.y == 4)
    result = solve_with_ipopt(m)
    found = result.cost, result.values[m.x], result.duals[m.balance]
    assert found == pytest.approx((15 * sign, 3, 6 * sign))
    assert m.x.value is None
    m.x.setub(1)
    assert solve_with_ipopt(m).status == "infeasible"
