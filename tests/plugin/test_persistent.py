"""Scripts for Pyomo's persistent solvers."""

import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from tests.support.models.interfaces import new_solver


@pytest.fixture
def m():
    """With the cap the cost is 60 · 10 + 40 · 30, and without it 100 · 10."""
    m = pyo.ConcreteModel()
    m.cheap, m.dear = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200))
    m.balance = pyo.Constraint(expr=m.cheap + m.dear == 100)
    m.rules = pyo.Block()
    m.rules.cap = pyo.Constraint(expr=m.cheap <= 60)
    m.cost = pyo.Objective(expr=10 * m.cheap + 30 * m.dear)
    return m


@pytest.fixture(params=["legacy", "new"])
def solver(request, m):
    solver = pyo.SolverFactory("dana") if request.param == "legacy" else new_solver()
    assert not solver.has_instance()
    solver.set_instance(m)
    return solver


def cost(solver):
    solver.solve()
    return pytest.approx(pyo.value(solver.instance.cost))


def test_duals_reduced_costs_and_slacks_are_loaded_on_request(m, solver):
    assert cost(solver) == 1800
    solver.load_duals([m.rules.cap]), solver.load_rc([m.dear]), solver.load_slacks()
    assert dict(m.dual) == {m.rules.cap: pytest.approx(-20)}
    assert (m.rc[m.dear], m.slack[m.rules.cap]) == pytest.approx((0, 0), abs=1e-6)


@pytest.mark.parametrize("part", ["constraint", "block"])
def test_what_is_removed_from_the_solver_alone_does_not_hold(m, solver, part):
    removed = m.rules.cap if part == "constraint" else m.rules
    getattr(solver, f"remove_{part}")(removed)
    assert cost(solver) == 1000 and m.rules.active and m.rules.cap.active
    getattr(solver, f"add_{part}")(removed)
    assert cost(solver) == 1800


def test_as_in_appsi_the_model_decides_unless_its_check_is_off(m, solver):
    solver.remove_constraints([m.rules.cap])
    assert cost(solver) == 1800
    solver.update_config.check_for_new_or_removed_constraints = False
    solver.remove_constraints([m.rules.cap])
    assert cost(solver) == 1000
    m.rules.cap.deactivate()
    assert cost(solver) == 1000
    m.rules.cap.activate()
    assert cost(solver) == 1800


def test_the_objective_that_was_set_is_the_one_solved_for(m, solver):
    m.clean = pyo.Objective(expr=m.cheap)
    solver.set_objective(m.clean)
    assert cost(solver) == 3000 and m.cost.active
    m.clean.deactivate()
    assert cost(solver) == 1800


def test_a_column_enters_the_model(m, solver):
    m.wind = pyo.Var(bounds=(0, 25))
    solver.add_column(m, m.wind, 2, [m.balance], [1])
    assert cost(solver) == 600 + 50 + 15 * 30


def test_a_constraint_outside_the_model_is_refused(m, solver):
    other = pyo.ConcreteModel()
    other.floor = pyo.Constraint(expr=m.dear >= 90)
    with pytest.raises(dana.InputError, match="floor is not part of the model"):
        solver.add_constraint(other.floor)


def test_a_refusal_leaves_the_model_as_it_was(m, solver):
    solver.remove_constraint(m.rules.cap)
    m.dear.domain = pyo.Integers
    with pytest.raises(dana.InputError, match="dear"):
        solver.solve()
    assert m.rules.cap.active


def test_a_solve_needs_a_model():
    with pytest.raises(dana.InputError, match="set_instance"):
        pyo.SolverFactory("dana").solve()


def test_an_objective_that_is_set_need_not_be_active(m, solver):
    m.clean = pyo.Objective(expr=m.cheap)
    m.clean.deactivate()
    solver.set_objective(m.clean)
    assert cost(solver) == 3000 and m.cost.active and not m.clean.active
