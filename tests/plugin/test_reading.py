"""The direct walk agrees with Pyomo's visitor, and a second solve never uses stale data."""

import gc
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dana.plugin import solve_model
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.read.walk import Walk
from tests.support.models.formulations import mixed_model
from tests.support.models.oracle import assert_agrees
from tests.support.models.small import three_units


def evaluated(model):
    """Each row's distance from its ends, and the objective, at an arbitrary point."""
    reading = read(model)
    form, names = reading.form, [v.name for v in reading.variables]
    x = np.where(reading.limits.fixed, form.lower, [1 + sum(name.encode()) % 17 for name in names])
    totals = form.totals(form.terms.values(x))
    rows = form.matrix @ x + totals[:-1]
    return [*(rows - form.low), *(rows - form.high), form.cost @ x + form.constant + totals[-1]]


@pytest.mark.parametrize("seed", range(20))
def test_the_walk_agrees_with_the_visitor(seed, monkeypatch):
    direct = evaluated(mixed_model(seed))

    def set_aside(walk, terms, weight, _):
        walk.others += [(len(walk.ends[0]), weight, node) for node in terms]

    monkeypatch.setattr(Walk, "_add", set_aside)
    assert evaluated(mixed_model(seed)) == pytest.approx(direct, rel=1e-12, abs=1e-9)


def changeable():
    m = three_units(800)
    m.price, m.top = (pyo.Param(initialize=value, mutable=True) for value in (1, 390))
    m.share, m.extra = pyo.Var(initialize=0.5), pyo.Var(bounds=(-50, 30))
    m.share.fix()
    m.inner = pyo.Expression(expr=0.1 * m.p["oil"])
    m.outer = pyo.Expression(expr=m.inner + m.price * m.p["gas"] + 20 * m.extra)
    m.deep = pyo.Expression(expr=m.p["gas"] - 120)
    m.cost.expr += m.outer + m.share * m.p["coal"] + m.price / 500 * m.deep**2
    m.balance.set_value(sum(m.p.values()) + m.extra == m.demand)
    m.p["coal"].setub(m.top)
    m.area = pyo.Block()
    m.area.cap = pyo.Constraint(expr=m.p["oil"] <= 290 - m.price)
    m.cuts = pyo.ConstraintList()
    m.spare = pyo.Objective(expr=sum(v**2 for v in m.p.values()))
    m.spare.deactivate()
    return m


def new_variable(m):
    m.wind = pyo.Var(bounds=(0, 40))
    m.balance.set_value(m.balance.body + m.wind == m.demand)


def as_maximum(m):
    m.cost.set_value(-m.cost.expr - 1), m.cost.set_sense(pyo.maximize)


DATA = {
    "demand": lambda m: m.demand.set_value(700),
    "coefficient": lambda m: m.price.set_value(3),
    "param limit": lambda m: m.top.set_value(370),
    "bound": lambda m: m.p["gas"].setlb(200),
    "domain": lambda m: setattr(m.extra, "domain", pyo.NonNegativeReals),
    "fix": lambda m: m.p["oil"].fix(250),
    "fixed factor": lambda m: m.share.fix(2),
    "named inside a curve": lambda m: m.deep.set_value(m.p["oil"] - 100),
}
STRUCTURE = {
    "named": lambda m: m.inner.set_value(3 * m.p["oil"]),
    "objective": lambda m: setattr(m.cost, "expr", m.cost.expr + m.p["gas"]),
    "other objective": lambda m: (m.cost.deactivate(), m.spare.activate()),
    "sense": as_maximum,
    "row": lambda m: m.area.cap.set_value(m.p["oil"] <= 250),
    "added row": lambda m: m.cuts.add(m.p["gas"] <= 120),
    "deactivated row": lambda m: m.area.cap.deactivate(),
    "deactivated block": lambda m: m.area.deactivate(),
    "deleted row": lambda m: m.area.del_component("cap"),
    "new variable": new_variable,
}


@pytest.mark.parametrize("name", DATA | STRUCTURE)
def test_a_second_solve_sees_each_change(name):
    m = changeable()
    cost, outline = solve_model(m).cost, read(m).memory.outline
    (DATA | STRUCTURE)[name](m)
    assert_agrees(m, unique=False)
    assert solve_model(m).cost != pytest.approx(cost, rel=1e-6)
    assert (read(m).memory.outline is outline) == (name in DATA)


def test_unfixing_and_the_sense_alone():
    m = changeable()
    solve_model(m)
    m.share.unfix()
    with pytest.raises(ValueError, match="indefinite"):
        solve_model(m)
    m.share.fix()
    m.cost.set_value(sum(m.p.values()))
    least = solve_model(m).cost
    m.cost.sense = pyo.maximize
    assert (least, solve_model(m).cost) == pytest.approx((770, 850))


def test_copies_remember_nothing_and_models_are_freed():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([1, 2], bounds=(0, 9))
    m.cost = pyo.Objective(expr=m.p[1] ** 2 + m.p[2] ** 2)
    m.balance = pyo.Constraint(expr=m.p[1] + m.p[2] == 4)
    pyo.SolverFactory("dana").solve(m)
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.p[1].setub(1)
        assert solve_model(copy).cost == pytest.approx(10)
        assert m.p[2].value == pytest.approx(2)
    watch = weakref.ref(m)
    del m
    gc.collect()
    assert watch() is None
