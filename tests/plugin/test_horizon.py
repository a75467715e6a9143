"""Models over a horizon agree with HiGHS or Clarabel."""

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_dana.plugin import solve_model
from tests.support.models.horizons import COSTS, KINDS, day
from tests.support.models.long_models import mesh
from tests.support.models.oracle import assert_agrees, reference, solve

# The rows that make each kind what it is: one of them must bind.
BINDING = {
    "ramps": "up",
    "battery": "energy_balance",
    "hydro": "water",
    "reserve": "spare",
    "emissions": "cap",
}


def prices(duals, model):
    return np.array([duals[row] for row in model.meet.values()])


@pytest.mark.parametrize("costs", COSTS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_day(kind, costs):
    model = KINDS[kind](day(costs))
    expected = reference(model)
    for graph in ("complete", "ring"):
        assert_agrees(model, unique=False, expected=expected, graph=graph)
        assert prices(model.dual, model) == pytest.approx(prices(expected.duals, model), rel=1e-3)
    if kind == "zones":
        assert np.ptp(prices(model.dual, model).reshape(3, -1), axis=0).max() > 1
    else:
        assert max(abs(model.dual[row]) for row in model.component(BINDING[kind]).values()) > 0.1


def test_all_at_once():
    model = day("mixed", periods=6)
    for kind in ("ramps", "hydro", "reserve", "emissions", "battery"):
        KINDS[kind](model)
    assert_agrees(model, unique=False)


def test_independent_hours_share_their_rounds():
    model = day("mixed", units=10, periods=48)
    rounds = solve(model, graph="ring").solver.rounds
    assert prices(model.dual, model) == pytest.approx(
        prices(reference(model).duals, model), rel=1e-5
    )
    assert rounds < 3 * solve_model(day("mixed", units=10, periods=1), graph="ring").rounds


@pytest.mark.parametrize(("side", "hours"), [(7, 24), (8, 24), (11, 12)])
def test_a_mesh_under_tight_ramps_is_solved_though_its_steps_are_short(side, hours):
    ours, theirs = mesh(side, hours), mesh(side, hours)
    pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(ours))
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(theirs))
    assert pyo.value(ours.cost) == pytest.approx(pyo.value(theirs.cost), rel=1e-8)


def test_a_mesh_with_no_dispatch_is_told_without_trying_every_tactic():
    for solver in ("appsi_highs", "dana"):
        results = pyo.SolverFactory(solver).solve(mesh(6, 24), load_solutions=False)
        assert results.solver.termination_condition == "infeasible"
    assert results.solver.iterations < 200
