"""Rounding is never taken for infeasibility, and a true miss never for rounding."""

import random

import pyomo.environ as pyo
import pytest

from pyomo_dana.options import Options
from pyomo_dana.plugin import solve_model
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.recognize import recognize
from tests.support.models import long_models as long
from tests.support.models.oracle import assert_agrees, assert_solves_again, reference
from tests.support.models.small import three_units
from tests.support.models.tangles import tangle

DUST = 0.3 - 0.1 - 0.2  # a little below zero

LIMITS = {
    "row": lambda m, top: m.rows.add(m.p[1] <= top),
    "equality": lambda m, top: m.rows.add(m.p[1] == top),
    "range": lambda m, top: m.rows.add((0, m.p[1], top)),
    "two rows": lambda m, top: (
        m.p[1].setlb(None),
        m.rows.add(m.p[1] >= 0),
        m.rows.add(m.p[1] <= top),
    ),
    "sum": lambda m, top: m.rows.add(m.p[1] + m.p[2] <= top),
    "fixed": lambda m, top: (m.p[1].fix(0), m.rows.add(m.p[1] <= top)),
}


def sunless(scale=1.0):
    m = pyo.ConcreteModel()
    m.p, m.rows = pyo.Var(range(3), bounds=(0, scale)), pyo.ConstraintList()
    m.balance = pyo.Constraint(expr=sum(m.p.values()) == 0.4 * scale)
    m.cost = pyo.Objective(expr=3 * m.p[0] + m.p[1] + 4 * m.p[2])
    return m


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
@pytest.mark.parametrize("formulation", LIMITS)
def test_a_limit_of_zero(formulation, scale):
    for top, status in ((DUST, "optimal"), (-1e-6, "infeasible")):
        m = sunless(scale)
        m.top = pyo.Param(initialize=top * scale, mutable=True)
        LIMITS[formulation](m, m.top)
        solution = solve_model(m)
        assert solution.status == status
        assert status != "optimal" or solution.cost == pytest.approx(1.2 * scale)


def test_bounds_that_cross_by_rounding():
    m = sunless()
    m.p[1].setub(50 * DUST)
    assert solve_model(m).cost == pytest.approx(1.2) and m.p[1].value == 0


@pytest.mark.parametrize(("miss", "status"), [(5e-9, "optimal"), (1e-6, "infeasible")])
def test_fixed_values_may_miss_by_the_tolerance(miss, status):
    m = three_units(1025)
    m.p["coal"].fix(450 - 1025 * miss)
    assert solve_model(m).status == status
    m.p["oil"].fix(350), m.p["gas"].fix(225)
    assert solve_model(m).status == status


@pytest.mark.parametrize(("extra", "status"), [(0, "optimal"), (0.1, "infeasible")])
def test_a_high_level_hides_no_lack_of_water(extra, status):
    m = long.river(12, dams=1, level=1e7)
    m.turbine.fix(18), m.spill.fix(0)
    m.turbine[0, 5].fix(18 + extra)
    assert solve_model(m).status == status


def test_a_long_chain_of_fixed_flows_takes_few_passes():
    m = long.lone_store(500)
    m.charge.fix(0), m.draw.fix(0.001)
    assert len(recognize(m, read(m), Options()).presolve.undos) < 50
    assert solve_model(m).status == "optimal"
    assert m.level[499].value == pytest.approx(4 - 0.5 / 0.94)


def far_tangle(seed):
    """A tangle with 1e9 for no limit, if that leaves its optimum where it was."""
    m = tangle(seed, smooth_abs=True)
    expected = reference(m)
    for x in (*m.x.values(), *m.y.values()):
        x.bounds = -1e9 if x.lb is None else x.lb, 1e9 if x.ub is None else x.ub
    return None if expected.status == "unbounded" else (m, expected)


@pytest.mark.parametrize("seed", range(15))
def test_limits_that_stand_for_none(seed):
    m, expected = next(filter(None, map(far_tangle, range(10 * seed, 10 * seed + 10))))
    assert_agrees(m, expected=expected, unique=False)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "build",
    [
        lambda: long.lone_store(48),
        lambda: long.units_and_store(24),
        lambda: long.river(12, dams=3),
        lambda: long.two_stages(3, 3, 4),
        lambda: long.mesh(4, 3),
        long.expansion,
    ],
)
def test_long_models_and_again_with_part_of_the_answer_fixed(build, seed):
    m = build()
    assert_agrees(m, unique=False)
    assert_solves_again(m, random.Random(seed))
