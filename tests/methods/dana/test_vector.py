"""The default method with vector agents and several coupling rows, against Clarabel."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.linalg import factor
from pyomo_dana.methods.dana.vector import choice
from tests.support.arrays.horizons import (
    FEATURES,
    Builder,
    fault,
    in_mixed_units,
    optimum,
    random_horizon,
    random_programme,
)

SHAPES = ("complete", "ring", "complete", "path", "star")


@pytest.mark.parametrize("seed", range(30))
def test_random_horizons(seed):
    problem, rescaled = random_horizon(seed)
    assert fault(problem, dana.solve(rescaled, graph=SHAPES[seed % 5])) is None


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("make", [random_horizon, random_programme])
def test_variables_and_rows_in_units_of_their_own(make, seed):
    problem, _ = make(seed)
    assert fault(problem, dana.solve(in_mixed_units(problem, seed))) is None


# The last ones have a row that holds a variable at its limit, or a lone variable with one limit.
@pytest.mark.parametrize("seed", [*range(40), 43, 280, 331, 422, 587])
def test_random_programmes(seed):
    problem, rescaled = random_programme(seed)
    assert fault(problem, dana.solve(rescaled, graph=SHAPES[seed % 5])) is None


@pytest.mark.parametrize("feature", [f for f in FEATURES if f != "redundant"])
@pytest.mark.parametrize("graph", ["complete", "ring"])
def test_prices(feature, graph):
    problem, _ = random_horizon(5, ["ramps", feature], linear=0, units=9, periods=12, load=0.6)
    solution = dana.solve(problem, graph=graph)
    assert solution.prices == pytest.approx(optimum(problem)[2], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("graph", ["complete", "ring"])
def test_balances_that_follow_from_the_agents_own_rows(graph):
    b = Builder()
    outputs = [b.add(i, 3, 0, 10, 1.0 + i, 0.1 * (i % 2)) for i in range(6)]
    b.local += [(dict.fromkeys(p, 1), 12 + i, 12 + i) for i, p in enumerate(outputs)]
    b.balances += [({p[t]: 1 for p in outputs}, d, d) for t, d in enumerate([20, 30, 37])]
    assert fault(b.problem(), dana.solve(b.problem(), graph=graph)) is None


def test_limits_that_bind_are_met_exactly():
    problem, _ = random_horizon(3, ["ramps"], linear=1, units=8, periods=12, load=0.6)
    x = dana.solve(problem).x
    room = np.minimum(x - problem.lower, problem.upper - x)
    assert (room == 0).any()
    assert not ((room > 0) & (room < 1e-4)).any()


def test_warm_starts_save_rounds():
    warm = cold = 0
    for seed in range(4):
        before, after = (
            random_horizon(seed, ["ramps", "battery"], units=8, periods=12, load=load)[0]
            for load in (0.5, 0.505)
        )
        solution = dana.solve(after, graph="ring", start=dana.solve(before, graph="ring"))
        assert fault(after, solution) is None
        warm, cold = warm + solution.rounds, cold + dana.solve(after, graph="ring").rounds
    assert warm < 0.9 * cold


def ramp_limited(demand):
    b = Builder()
    outputs = [b.add(i, 3, 0, 100, 1.0 + i) for i in range(4)]
    b.local += [({p[t]: 1, p[t - 1]: -1}, -10, 10) for p in outputs for t in (1, 2)]
    b.balances += [({p[t]: 1 for p in outputs}, d, d) for t, d in enumerate(demand)]
    return b.problem()


@pytest.mark.parametrize("graph", ["complete", "ring"])
def test_infeasibility_names_the_period(graph):
    solution = dana.solve(ramp_limited([100, 200, 100]), graph=graph)
    assert solution.status == "infeasible"
    assert "row 1 falls short by 60." in solution.message
    assert solution.rounds > solution.history[-1].rounds  # the diagnosis is counted too


@pytest.mark.parametrize(("q", "words"), [("sweep", "give q='exact'"), ("exact", "factor would")])
def test_too_large_a_problem_is_refused(monkeypatch, q, words):
    monkeypatch.setattr(factor, "MOST_ENTRIES", 2)
    monkeypatch.setattr(choice, "DENSE_ENTRIES_PER_SPARSE", -np.inf)
    with pytest.raises(dana.InputError, match=words):
        dana.solve(ramp_limited([100, 100, 100]), q=q)
