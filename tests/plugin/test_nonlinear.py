"""Losses, convex caps and terms of several variables agree with Ipopt and Clarabel."""

import itertools

import networkx as nx
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from cases.textbook import SYSTEMS, build
from pyomo_dana.plugin import solve_model
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.read.quadratic import Products, as_squares
from tests.support.models import curved
from tests.support.models.horizons import day
from tests.support.models.interfaces import new_solver
from tests.support.models.oracle import assert_agrees, assert_kkt, solve
from tests.support.models.small import three_units

pytestmark = pytest.mark.filterwarnings("error::pyomo_dana.DispatchWarning")


@pytest.mark.parametrize("graph", ["complete", "path", nx.path_graph(3)])
@pytest.mark.parametrize(
    ("name", "price"), [("losses_diagonal_b", 7.67893), ("losses_full_b", 7.76778)]
)
def test_the_textbook_systems(name, price, graph):
    m = build(SYSTEMS[name])
    assert solve(m, graph=graph).solver.termination_condition == "optimal"
    assert pyo.value(m.cost) == pytest.approx(SYSTEMS[name].published_cost, abs=1e-4)
    assert list(m.dual.items()) == [(m.balance, pytest.approx(price, abs=1e-5))]
    assert solve_model(m, graph=graph).problem.agents == 3


@pytest.mark.parametrize(
    ("kind", "formulation"),
    [(kind, s) for kind in ("losses", "caps", "joint") for s in getattr(curved, kind.upper())],
)
def test_each_formulation(kind, formulation):
    choice = {"losses": ["none"], "caps": [], "joint": [], "odd": 0} | {kind: [formulation]}
    model, twin = (curved.curved_model(1, smooth, **choice) for smooth in (False, True))
    assert_agrees(model, twin, unique=False)


@pytest.mark.parametrize("seed", range(15))
def test_random_mixes(seed):
    assert_agrees(curved.curved_model(seed), curved.curved_model(seed, True), unique=False)


@pytest.mark.parametrize("seed", range(20))
def test_forms_of_any_rank_scale_and_sign_become_squares(seed):
    rng = np.random.default_rng(seed)
    size, sign = rng.integers(2, 12), rng.choice([-1, 1])
    root = rng.normal(size=(size, rng.integers(1, size + 1))) * 10 ** rng.uniform(-3, 3, (size, 1))
    q, (i, j) = sign * root @ root.T, np.indices((size, size)).reshape(2, -1)
    found = as_squares(Products(0 * i, i, j, q.ravel()), size)
    factor, scale = found.matrix.toarray(), np.sqrt(np.outer(q.diagonal(), q.diagonal()))
    assert len(factor) >= root.shape[1] and not found.indefinite
    assert abs((factor.T * found.weight @ factor - q) / scale).max() < 1e-9
    dent = rng.normal(size=size) * np.sqrt(abs(q.diagonal()))
    if root.shape[1] < size:
        dented = Products(0 * i, i, j, (q - 1e-6 * sign * np.outer(dent, dent)).ravel())
        assert len(as_squares(dented, size).indefinite) == 1


@pytest.mark.parametrize(
    ("root", "count", "error"),
    [
        ([[1, 2, 3]], 1, 1e-10),
        ([[1, 1, 0], [0, 1, 1], [0, 0, 1]], 3, 1e-15),
        *(([[1, 1, 0], [0, tiny, 1]], None, 1e-10) for tiny in (1e-5, 1e-6, 1e-7)),
    ],
)
def test_a_tiny_pivot_loses_no_square(root, count, error):
    i, j = np.indices((3, 3)).reshape(2, -1)
    for order in itertools.permutations(range(3)):
        q = np.array(root, float)[:, order].T @ np.array(root, float)[:, order]
        found = as_squares(Products(0 * i, i, j, q.ravel()), 3)
        factor = found.matrix.toarray()
        assert abs(factor.T * found.weight @ factor - q).max() < error
        assert count in (None, len(factor))


@pytest.mark.parametrize("seed", range(10))
def test_what_cancels_in_the_factor_is_no_coefficient(seed):
    """A form of rank one, with squares of their own on half of its variables."""
    rng, (i, j) = np.random.default_rng(seed), np.indices((6, 6)).reshape(2, -1)
    root = rng.uniform(0.2, 1, 6)
    q = np.outer(root, root) + np.diag(rng.permutation(6) % 2)
    assert abs(as_squares(Products(0 * i, i, j, q.ravel()), 6).matrix.data).min() > 1e-3


def test_a_variable_met_first_in_a_curve_can_be_in_a_product():
    m = three_units(700)
    p, q = m.p["oil"], m.p["gas"]
    m.cost.expr += pyo.exp(p / 100) + 0.001 * (p + q + 1) * (p + q)
    assert_agrees(m, unique=False)


def test_products_follow_params_and_what_is_fixed():
    m = three_units(700)
    m.b, (p, q, r) = pyo.Param(initialize=1e-3, mutable=True), m.p.values()
    m.cost.expr += (m.b * p) * (2 * q) + q * (m.b / 2 * r)
    for m.b.value in (1e-3, 0, -2e-3):
        assert_agrees(m, unique=False)
    m.b, q.fixed = 1, True  # indefinite, were q free
    assert_agrees(m, unique=False)


def test_a_long_form_that_is_multiplied_out_stays_sparse():
    m = day(units=2, periods=300)
    pairs = [(m.p[0, t], m.p[0, t - 1]) for t in range(1, 300)]
    m.cost.expr += sum(p**2 - 2 * p * q + q**2 for p, q in pairs)
    assert read(m).form.matrix.nnz < 7 * 300


def test_a_penalty_on_moves_stays_with_its_unit():
    m = day(periods=4)
    m.cost.expr += sum((m.p[g, t] - m.p[g, t - 1]) ** 2 for g in m.G for t in range(1, 4))
    problem = solve_model(m).problem
    assert (problem.agents, len(problem.balances), len(problem.local)) == (6, 4, 18)
    assert "added variables:     18: (p[0,0] - p[0,1]);" in dana.explain(m)
    assert_agrees(m, unique=False, coupling="meet")


@pytest.mark.parametrize("cap", [1e5, 1e4])
@pytest.mark.parametrize("relation", [lambda y, f: y == f, lambda y, f: y >= f])
def test_a_limit_on_a_variable_that_stands_for_a_cost(relation, cap):
    m = three_units(700)
    m.y = pyo.Var(bounds=(0, cap))
    m.fuel = pyo.Constraint(expr=relation(m.y, m.p["oil"] ** 2 / 4))
    m.cost.expr += 1e-4 * m.y
    assert_agrees(m, unique=False)
    assert (m.p["oil"].value == pytest.approx(200)) == (cap == 1e4)


def test_a_curve_needs_only_the_range_that_its_expression_can_take():
    m = three_units(450)  # each at its lower limit, and so the sum at the edge of the domain
    m.cost.expr += (m.p["oil"] + m.p["gas"] - 200) ** 3 / 1e4 - pyo.log(m.p["coal"] + m.p["oil"])
    for m.demand.value in (450, 800):
        assert solve(m).solver.termination_condition == "optimal"
        assert_kkt(m)


def paid_to_produce():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([0, 1], bounds=(0, 100))
    m.lost = pyo.Expression(expr=1e-3 * m.p[0] ** 2 + 2e-3 * m.p[1] ** 2)
    m.balance = pyo.Constraint(expr=m.p[0] + m.p[1] - m.lost == 120)
    m.cost = pyo.Objective(expr=-30 * m.p[0] - 10 * m.p[1])
    return m


def test_a_negative_price_gives_a_local_optimum_with_true_losses():
    m = paid_to_produce()
    with pytest.warns(dana.DispatchWarning, match="local optimum of -3320.5.* bound is") as caught:
        results = solve(m)
    assert [warning.filename for warning in caught] == [solve.__code__.co_filename]
    assert results.solver.termination_condition == "locallyOptimal"
    pyo.assert_optimal_termination(results)
    assert pyo.value(m.balance.body) == pytest.approx(120, rel=1e-8) and m.dual[m.balance] < 0
    assert results.problem.lower_bound == results.solver.bound < results.problem.upper_bound
    assert_kkt(m)
    with pytest.warns(dana.DispatchWarning):
        assert new_solver().solve(m).solution_status.name == "feasible"
    assert "may be only locally optimal" in dana.explain(m)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("side", [1, -1])
def test_a_line_with_no_flow_leaves_the_optimum_proved(sign, side):
    m = three_units(700)
    m.flow, m.far = pyo.Var(initialize=1), pyo.Var(bounds=(0, 50), initialize=1)
    m.loss = pyo.Var(bounds=sorted((0, 9 * sign)), initialize=0)
    m.line = pyo.Constraint(expr=side * (sign * m.loss - 0.01 * m.flow**2) == 0)
    m.there = pyo.Constraint(expr=m.far - m.flow - sign * m.loss / 2 == 0)
    m.balance.set_value(sum(m.p.values()) + m.flow - sign * m.loss / 2 == 700)
    m.cost.expr += 30 * m.far
    assert solve(m).solver.termination_condition == "optimal"
    assert_kkt(m)
    assert side * m.dual[m.line] > 0 and m.loss.value == pytest.approx(0, abs=1e-9)


def test_shed_load_is_no_cost_variable():
    """It would take a first solve with its limit set aside, and lose the balance."""
    m = build(SYSTEMS["losses_diagonal_b"])
    m.shed = pyo.Var(domain=pyo.NonNegativeReals)
    m.balance.set_value(m.balance.body + m.shed == 150)
    m.cost.expr += 1000 * m.shed
    m.p[:].set_value(50)  # for the reference
    assert "nonlinear rows:      1 (balance)" in dana.explain(m)
    assert_agrees(m, unique=False)


def test_warm_starts_and_slacks_know_only_the_users_components():
    m = build(SYSTEMS["losses_full_b"])
    m.spread = pyo.Constraint(expr=abs(m.p[0] - m.p[1]) <= 10)
    m.slack, solver = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.SolverFactory("dana")
    for model in (m, m, m.clone()):
        pyo.assert_optimal_termination(solver.solve(model, warmstart=True))
        assert list(model.slack.values()) == pytest.approx([0, 0], abs=1e-5)
        assert len(solver.get_reduced_costs()) == 3 and model.dual[model.spread] < 0
