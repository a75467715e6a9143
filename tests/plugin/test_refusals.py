"""What dana cannot take is refused by name, and the model stays as it was."""

import math
import re
from dataclasses import replace

import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo import gdp
from pyomo.core.expr import DivisionExpression

import pyomo_dana as dana
from pyomo_dana.linalg import factor
from pyomo_dana.plugin import pipeline, solve_model
from tests.support.models import long_models
from tests.support.models.small import state, three_units


def costing(term):
    return lambda m: m.cost.set_value(m.cost.expr + term(m.p["oil"], m))


def adding(make):
    return lambda m: m.add_component("extra", make(m))


def piecewise(m):
    shape = {"pw_pts": [150, 200, 350], "f_rule": [0, 100, 900], "pw_constr_type": "EQ"}
    return pyo.Piecewise(m.y, m.p["oil"], **shape)


def disjunction(m):
    return gdp.Disjunction(expr=[[m.p["oil"] <= 200], [m.p["oil"] >= 300]])


def row(make):
    return adding(lambda m: pyo.Constraint(expr=make(m.p["oil"], m.p["gas"], m)))


def falling_without_its_floor(m):
    m.z = pyo.Var(bounds=(None, 0))
    m.cost.expr += m.z
    m.below = pyo.Constraint(expr=m.z <= m.p["gas"] - 150)
    return pyo.Constraint(expr=(-5, m.p["oil"] ** 2 + m.z, 1e6))


CASES = {
    "free binary": (costing(lambda p, m: m.on), "on: a binary or integer variable is free"),
    "product": (
        costing(lambda p, m: p * m.p["gas"]),
        r"cost \(p\[oil\], p\[gas\]\): .* indefinite",
    ),
    "three products": (
        row(lambda p, q, m: p**2 + q**2 + m.y**2 - 1.1 * (p * q + q * m.y + p * m.y) <= 1),
        r"extra \(p\[oil\], p\[gas\], y\): .* indefinite",
    ),
    "concave square": (costing(lambda p, m: -((p - m.p["gas"]) ** 2)), r"p\[gas\]\): .* concave"),
    "joint curve": (costing(lambda p, m: pyo.exp(p * m.p["gas"])), "joins several"),
    "two expressions": (costing(lambda p, m: (p + m.y) / (p + 2 * m.y)), "joins several"),
    "joint kink": (costing(lambda p, m: -abs(p - m.p["gas"])), r"p\[gas\]\): .* concave kink"),
    "joint domain": (costing(lambda p, m: -pyo.log(p - m.p["gas"])), r"p\[gas\]\) near .* defined"),
    "capped concave": (
        row(lambda p, q, m: pyo.sqrt(p) + q <= 200),
        r"extra \(in p\[oil\] .* a cap",
    ),
    "floored convex": (row(lambda p, q, m: (p - q) ** 2 >= 9), r"extra \(in .* a floor"),
    "saddle": (row(lambda p, q, m: p**2 - q**2 == 9), "extra .* neither convex nor concave"),
    "abs equality": (row(lambda p, q, m: abs(p - q) == 9), r"extra: abs\(\) in an equality"),
    "abs floor": (row(lambda p, q, m: abs(p - 200) + q >= 190), r"extra: abs\(\)"),
    "row's domain": (row(lambda p, q, m: pyo.log(p - 200) >= 1), "extra .* not defined"),
    "valve row": (row(lambda p, q, m: abs(pyo.sin(p)) + q <= 200), "extra .*valve-point"),
    "nan product": (costing(lambda p, m: math.nan * p * m.y), "cost: .* NaN"),
    "nan in a square": (costing(lambda p, m: (p - m.y + m.unset) ** 2), "cost: .* Param"),
    "concave": (costing(lambda p, m: -(p**2)), r"p\[oil\]: its cost is a concave quadratic"),
    "maximised": (lambda m: m.cost.set_sense(pyo.maximize), r"p\[coal\], p\[oil\], p\[gas\]: "),
    "concave kink": (costing(lambda p, m: -abs(p - 200)), r"p\[oil\]: .* concave kink"),
    "valve point": (costing(lambda p, m: abs(300 * pyo.sin(0.03 * p))), "valve-point"),
    "sine": (costing(lambda p, m: pyo.sin(p)), r"p\[oil\] near .* not convex"),
    "cubic": (costing(lambda p, m: -6e-6 * p**3), r"p\[oil\] near .* not convex"),
    "narrow dent": (costing(lambda p, m: -pyo.exp(-1e8 * (p - 222.2) ** 2)), "near 222.2"),
    "pole": (costing(lambda p, m: (p - 222.2) ** -2), "near .* not (convex|defined)"),
    "hidden kink": (costing(lambda p, m: -pyo.sqrt((p - 222.2) ** 2)), "not (convex|defined)"),
    "far off": (costing(lambda p, m: m.y**2 - 1e-6 * m.y**3), "y near .* not convex"),
    "domain": (costing(lambda p, m: -pyo.log(p - 200)), "not defined"),
    "function": (costing(lambda p, m: pyo.floor(p)), r"floor\(\)"),
    "two objectives": (adding(lambda m: pyo.Objective(expr=m.y)), "cost, extra: more than one"),
    "piecewise": (adding(piecewise), "extra: .*pw_constr_type='LB'"),
    "sos": (adding(lambda m: pyo.SOSConstraint(var=m.p, sos=1)), "extra: an SOS"),
    "disjunction": (adding(disjunction), "extra: .*Disjunction"),
    "variable range": (adding(lambda m: pyo.Constraint(expr=(m.y, m.p["oil"], 300))), "extra: "),
    "nan demand": (lambda m: m.demand.set_value(math.nan), "balance: .* NaN"),
    "endless demand": (lambda m: m.demand.set_value(math.inf), "balance: .* infinite"),
    "nan cost": (costing(lambda p, m: math.nan * p), "cost: .* NaN"),
    "nan in a curve": (costing(lambda p, m: pyo.exp(math.nan * p)), "cost: .* NaN"),
    "no value": (costing(lambda p, m: m.unset * p), "cost: .* Param"),
    "no value in a curve": (costing(lambda p, m: (p - m.unset) ** 2), "cost: .* Param"),
    "division by zero": (costing(lambda p, m: p / (m.demand - 975)), "cost: .* evaluated"),
    "division by plain zero": (
        costing(lambda p, m: DivisionExpression((p, 0))),
        "cost: .* evaluated",
    ),
    "crossed limits": (lambda m: m.p["oil"].setlb(400), r"p\[oil\]: its lower limit 400 is above"),
    "nan limit": (lambda m: m.p["oil"].setub(math.nan), r"p\[oil\]: a limit is NaN"),
    "fixed at nothing": (lambda m: m.p["oil"].fix(None), r"p\[oil\]: fixed, but not"),
}
# These come to light only with the answer.
LATE = {
    "range": (row(lambda p, q, m: (45000, q**2, 50000)), "extra: one end of this range would bind"),
    "endless": (adding(falling_without_its_floor), "only the end of a nonlinear range"),
}


@pytest.mark.parametrize("case", CASES | LATE)
def test_refusal(case):
    change, words = (CASES | LATE)[case]
    m = three_units()
    m.y, m.on, m.unset = pyo.Var(), pyo.Var(domain=pyo.Binary), pyo.Param(mutable=True)
    m.p["coal"].value = 321
    change(m)
    before = state(m)
    with pytest.raises(dana.InputError, match=words) as refusal:
        pyo.SolverFactory("dana").solve(m)
    assert case in LATE or dana.explain(m) == str(refusal.value)
    assert state(m) == before


def test_all_obstacles_come_at_once():
    m = three_units()
    m.on = pyo.Var(domain=pyo.Binary)
    m.cost.expr += m.on * m.p["gas"] + m.on - m.p["oil"] ** 2
    m.other = pyo.Objective(expr=m.on)
    assert len(dana.explain(m).splitlines()) == 5


def test_too_large_a_factor_is_told_by_the_rows_that_make_it(monkeypatch):
    monkeypatch.setattr(factor, "MOST_ENTRIES", 1000)
    m = long_models.mesh(8, 6)
    with pytest.raises(
        dana.InputError, match=r"ohm, meet: .* dana takes at most 1,000. Solve these rows"
    ):
        solve_model(m)
    x = list(m.flow.values())[:200]
    m.cost.expr += sum(
        0.9 ** abs(i - j) ** 0.5 * p * q for i, p in enumerate(x) for j, q in enumerate(x)
    )
    with pytest.raises(dana.InputError, match=r"several variables: .* a few squares"):
        solve_model(m)


def test_what_is_no_concrete_model():
    with pytest.raises(dana.InputError, match="create_instance"):
        solve_model(pyo.AbstractModel())
    with pytest.raises(dana.InputError, match="not a str"):
        solve_model("case14")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda s: replace(s, x=s.x * [1, 0.999, 1]), "balance is off"),
        (lambda s: replace(s, x=s.x + 1), r"p\[coal\] is beyond"),
        (lambda s: replace(s, cost=s.cost - 1), "objective is off"),
    ],
)
def test_optimal_is_earned_against_the_model_itself(monkeypatch, fault, words):
    sound = pipeline.solve_with
    monkeypatch.setattr(pipeline, "solve_with", lambda *given: fault(sound(*given)))
    m = three_units()
    solution = solve_model(m)
    assert solution.status == "inaccurate" and re.search(words, solution.message)
    assert m.p["oil"].value is None


def with_a_switch(room):
    m = three_units()
    m.on, m.spare = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.NonNegativeReals)
    m.room = pyo.Param(initialize=room, mutable=True)
    m.link = pyo.Constraint(expr=m.spare <= m.room * m.on)
    return m


def test_a_binary_with_no_effect_gets_a_whole_value():
    m = with_a_switch(room=0)
    pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(m))
    assert (m.on.value, pyo.value(m.cost)) == (0, pytest.approx(7136.25))
    m.room = 5
    with pytest.raises(dana.InputError, match="on: a binary"):
        pyo.SolverFactory("dana").solve(m)


def test_the_transformations_that_the_refusal_names_lift_it():
    names = re.findall(r"'(core\.\w+)'", dana.explain(with_a_switch(room=5)))
    assert len(names) == 2
    for name in names:
        m = with_a_switch(room=5)
        m.on.value = 1
        pyo.TransformationFactory(name).apply_to(m)
        pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(m))


def test_a_kernel_block_is_told_what_to_use():
    with pytest.raises(
        dana.InputError, match=r"pyomo\.kernel\. Build the model with pyomo\.environ"
    ):
        pyo.SolverFactory("dana").solve(pyomo.kernel.block())
