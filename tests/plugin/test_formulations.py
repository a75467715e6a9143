"""Every formulation gives the objective, values and duals that another solver finds."""

import re

import pyomo.environ as pyo
import pytest

from pyomo_dana.plugin import solve_model
from tests.support.models import formulations
from tests.support.models.oracle import assert_agrees, solve
from tests.support.models.small import UNITS, three_units

CHOICES = [
    *(("limits", name) for name in formulations.LIMITS),
    *(
        ("costs", name)
        for name in formulations.QUADRATIC + formulations.PIECEWISE + formulations.SMOOTH
    ),
    *(("holders", name) for name in formulations.HOLDERS),
    *(("balances", name) for name in formulations.BALANCES),
]


@pytest.mark.parametrize(("kind", "name"), CHOICES)
def test_each_formulation(kind, name):
    model, twin = (
        formulations.single_model(1, smooth, **{kind: [name]}) for smooth in (False, True)
    )
    assert_agrees(model, twin if name == "abs" else None)
    problem = solve_model(model).problem
    assert problem.local is None
    assert len(problem.balances) == (name != "none")


@pytest.mark.parametrize("seed", range(40))
def test_random_mixes(seed):
    assert_agrees(
        formulations.mixed_model(seed), formulations.mixed_model(seed, True), unique=False
    )


@pytest.mark.parametrize("name", [name for name in formulations.PIECEWISE if name != "blocks"])
def test_a_unit_with_segments_is_one_agent(name):
    model = formulations.single_model(1, costs=[name])
    units = sum(v.name.startswith("p") for v in model.component_objects(pyo.Var))
    problem = solve_model(model).problem
    balance = problem.balances.matrix.indices
    assert len(set(problem.agent[balance])) == units < len(balance)


def test_segments_that_enter_the_balance_themselves():
    m = pyo.ConcreteModel()
    m.s = pyo.Var(list(UNITS), range(3), bounds=(0, 100))
    m.cost = pyo.Objective(expr=sum((UNITS[g][1] + k) * s for (g, k), s in m.s.items()))
    m.balance = pyo.Constraint(expr=sum(m.s.values()) == 450)
    assert_agrees(m)
    assert solve_model(m).problem.agents == 3


def test_limits_and_kinks_are_met_exactly():
    m = three_units()
    m.cost.expr += 3 * abs(m.p["gas"] - 200.1)
    m.cap = pyo.Constraint(expr=m.p["coal"] <= 440.7)
    solve(m)
    assert (m.p["coal"].value, m.p["gas"].value) == (440.7, 200.1)
    assert m.dual[m.cap] < 0 and m.rc[m.p["coal"]] == pytest.approx(0, abs=1e-12)


def test_welfare_with_buyers_on_the_other_side():
    m = three_units()
    m.use = pyo.Var([1, 2], domain=pyo.PositiveReals, bounds=(1, None), initialize=100)
    m.balance.set_value(sum(m.p.values()) == sum(m.use.values()))
    m.cost.deactivate()
    benefit = 2000 * pyo.log(m.use[1]) + 300 * pyo.sqrt(m.use[2])
    m.welfare = pyo.Objective(expr=benefit - m.cost.expr, sense=pyo.maximize)
    assert_agrees(m)


def test_weighted_budget():
    m = three_units()
    m.balance.set_value(2 * m.p["coal"] + m.p["oil"] + 0.5 * m.p["gas"] <= 900)
    m.cost.set_value(12 * sum(m.p.values()) - m.cost.expr)
    m.cost.sense = pyo.maximize
    assert_agrees(m)
    assert m.dual[m.balance] > 0


def test_units_of_measure():
    pytest.importorskip("pint")
    m, mw = pyo.ConcreteModel(), pyo.units.MW
    m.p = pyo.Var(list(UNITS), units=mw, bounds=lambda _, g: (0, UNITS[g][3] * mw))
    m.demand = pyo.Param(initialize=8e5, units=pyo.units.kW)
    terms = (a * (m.p[g] / mw) ** 2 + b / mw * m.p[g] for g, (a, b, *_) in UNITS.items())
    m.cost = pyo.Objective(expr=sum(terms))
    m.balance = pyo.Constraint(expr=sum(m.p.values()) == pyo.units.convert(m.demand, mw))
    assert_agrees(m)
    assert m.p["coal"].value == pytest.approx(400)


def test_indexed_blocks_references_and_deactivated_parts():
    m = pyo.ConcreteModel()

    @m.Block([*UNITS, "spare"])
    def unit(block, g):
        a, b, low, high = UNITS.get(g, (0, 0, 1, 2))
        block.p = pyo.Var()
        block.inner = pyo.Block()
        block.inner.limits = pyo.Constraint(expr=(low, block.p, high))
        block.fuel = pyo.Expression(expr=a * block.p**2 + b * block.p)

    m.unit["spare"].deactivate()
    m.same = pyo.Reference(m.unit["coal"].inner.limits)
    m.cost = pyo.Objective(expr=sum(m.unit[g].fuel for g in UNITS))
    m.balance = pyo.Constraint(expr=sum(m.unit[g].p for g in UNITS) == 975)
    solve(m)
    assert [m.unit[g].p.value for g in m.unit] == [
        450,
        pytest.approx(325),
        pytest.approx(200),
        None,
    ]
    assert m.dual[m.unit["coal"].inner.limits] == pytest.approx(-0.5)


def test_commitment_as_fixed_or_pinned_binaries():
    m = three_units(600)
    m.on = pyo.Var(list(UNITS), domain=pyo.Binary)
    m.on["coal"].fix(1), m.on["gas"].fix(0), m.p["gas"].setlb(0)
    m.must_run = pyo.Constraint(expr=m.on["oil"] == 1)
    m.cap = pyo.Constraint(list(UNITS), rule=lambda m, g: m.p[g] <= 400 * m.on[g])
    m.cost.expr += m.on["coal"] * (m.p["coal"] ** 2 / 1000 + 50) + 70 * m.on["oil"]
    solve(m)
    assert [v.value for v in m.p.values()] == pytest.approx([3700 / 11, 2900 / 11, 0])
    assert m.on["oil"].value == 1


@pytest.mark.parametrize("on", [0, 1])
def test_a_convex_combination_that_adds_up_to_the_commitment(on):
    m = three_units(600)
    m.on, m.w = pyo.Var(domain=pyo.Binary), pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.on.fix(on), m.p["gas"].setlb(0)
    m.weights = pyo.Constraint(expr=sum(m.w.values()) == m.on)
    m.output = pyo.Constraint(expr=m.p["gas"] == 50 * m.w[0] + 110 * m.w[1] + 200 * m.w[2])
    m.cost.expr += 10 * m.w[0] + 20 * m.w[1] + 400 * m.w[2]
    assert_agrees(m, unique=bool(on))
    assert solve_model(m).problem.local is None


@pytest.mark.parametrize("floor", [0, 9000])
def test_a_limit_on_the_total_counts_when_it_binds(floor):
    m = three_units()
    m.fuel = pyo.Var(list(UNITS))
    m.curve = pyo.ConstraintList()
    for g, (_, b, low, _) in UNITS.items():
        m.curve.add(m.fuel[g] >= b * m.p[g])
        m.curve.add(m.fuel[g] >= 2 * b * m.p[g] - b * (low + 50))
    m.total = pyo.Var(bounds=(floor, None))
    m.sum = pyo.Constraint(expr=m.total == sum(m.fuel.values()))
    m.cost.set_value(m.total)
    assert_agrees(m, unique=False)
    assert (m.total.value == pytest.approx(9000)) == (floor == 9000)


@pytest.mark.parametrize(
    "cost",
    [
        lambda p: p**1.5,
        lambda p: p * pyo.log(p),
        lambda p: -pyo.sqrt(p),
        lambda p: p**4 - 4 * p**3 + 6 * p**2,
        lambda p: pyo.cosh(p) + 2**p - pyo.log10(p + 1) + pyo.sinh(p),
        lambda p: pyo.log(1 + pyo.exp(p)) + p**2 + pyo.cos(p),
        lambda p: pyo.Expr_if(p.model().steep >= 1, p**3, -(p**3)) * p.model().steep,
        lambda p: pyo.exp(p) + abs(p - 1) + abs(2 * p - 3),
    ],
)
@pytest.mark.parametrize("upper", [5, None])
def test_curves_up_to_the_edge_of_their_domain(cost, upper):
    """Equal units share equally."""
    m = pyo.ConcreteModel()
    m.p, m.steep = pyo.Var(range(3), bounds=(0, upper)), pyo.Var()
    m.steep.fix(2)
    m.cost = pyo.Objective(expr=sum(map(cost, m.p.values())))
    m.balance = pyo.Constraint(expr=sum(m.p.values()) == 6)
    pyo.assert_optimal_termination(solve(m))
    assert [v.value for v in m.p.values()] == pytest.approx([2, 2, 2], rel=1e-3)
    m.p[0].value, m.p[1].value = 2 + 1e-6, 2 - 1e-6
    slope = pyo.value(cost(m.p[0]) - cost(m.p[1])) / 2e-6
    assert m.dual[m.balance] == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.demand.set_value(1155), "demand 1155 is 130 above .* maximum of 1025"),
        (lambda m: m.p["gas"].fix(100), "demand 975 is 75 above .* maximum of 900"),
        (lambda m: m.p.fix(200), "balance cannot hold: all its variables are fixed"),
        (
            lambda m: m.add_component("cap", pyo.Constraint(expr=m.p["oil"] <= 100)),
            r"p\[oil\] must be at least 150 \(its own limit\) and at most 100 \(cap\)",
        ),
    ],
)
def test_infeasibility_is_told_in_the_users_terms(change, words):
    m = three_units()
    change(m)
    solution = solve_model(m)
    assert solution.status == "infeasible"
    assert re.search(words, solution.message)


def test_rounding_in_fixed_data_is_not_infeasibility():
    m = three_units(0.3)
    m.p["coal"].fix(0.1, True), m.p["oil"].fix(0.2, True), m.p["gas"].setlb(0)
    assert solve_model(m).status == "optimal" and m.p["gas"].value == 0
    m.p["gas"].fix(0)
    assert solve_model(m).cost == pytest.approx(pyo.value(m.cost))
