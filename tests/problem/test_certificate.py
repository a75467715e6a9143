from dataclasses import replace

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.linalg.arrays import Labels
from pyomo_dana.methods import dana as method
from pyomo_dana.methods.base import Iterate, Method
from pyomo_dana.problem.certificate import certify
from pyomo_dana.problem.parts import find_parts
from pyomo_dana.problem.terms import Terms
from tests.support.arrays.horizons import Builder
from tests.support.arrays.one_balance import optimum, random_case

UNITS = {"c2": [1, 0, 0], "c1": [0, 4, 9], "lower": 0, "upper": [10, 5, 10], "demand": 6}


def holds(x, price, **changes):
    problem = dana.DispatchProblem.quadratic(**UNITS | changes)
    x, duals = np.array(x, dtype=float), np.array([price], dtype=float)
    return certify(problem, find_parts(problem), x, duals, 1e-8).holds(1e-8)


def test_the_optimum_passes():
    assert holds([2, 4, 0], 4)


@pytest.mark.parametrize(
    ("x", "price", "changes"),
    [
        ([2, 4 + 1e-6, 0], 4, {}),
        ([2.01, 3.99, 0], 4, {}),
        ([2, 4, 0], 4.001, {}),
        ([2, 4 + 1e-12, -1e-12], 4, {}),
        ([2, 4, np.nan], 4, {}),
        ([2, 4, 0], np.inf, {}),
        ([2.01, 3.99, 0], 4, {"c0": 1e12}),  # a constant must not hide the gap
        ([2, 4, 0], 4, {"lower": [0, 0, None]}),
        ([2, 4, 0], 4, {"c1": [0, 4, 3.9999], "upper": [10, 5, 1e20]}),
    ],
)
def test_anything_else_fails(x, price, changes):
    assert not holds(x, price, **changes)


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_is_a_bound(seed):
    case, _ = random_case(seed)
    status, cost = optimum(**case)
    problem, rng = dana.DispatchProblem.quadratic(**case), np.random.default_rng(seed)
    x = np.clip(rng.normal(size=problem.size) * case["demand"], case["lower"], case["upper"])
    price = rng.choice(case["c1"], 1) * rng.uniform(0.5, 2)
    with np.errstate(all="ignore"):
        certificate = certify(problem, find_parts(problem), x, price, 1e-8)
    if status == "optimal":
        assert certificate.bound <= cost + 1e-9 * (abs(cost) + abs(certificate.cost))
    else:
        assert not certificate.holds(1e-8)


def test_a_method_cannot_claim_optimality(monkeypatch):
    def boast(agents, network, options, start):
        yield Iterate(np.array([1.0, 5, 0]), np.array([4.0]))

    monkeypatch.setattr(method, "METHOD", Method(boast, method.check, 10))
    assert dana.solve(dana.DispatchProblem.quadratic(**UNITS)).status == "inaccurate"


def test_a_multiplied_out_penalty_does_not_hide_the_gap():
    penalised = {"c2": [1e9, 0, 0], "c1": [4 - 4e9, 4, 9]}
    assert holds([2, 4, 0], 4, **penalised)
    assert not holds([2, 3, 1], 4, **penalised)


def test_the_duals_returned_are_those_that_were_certified(monkeypatch):
    def wrong_sign(agents, network, options, start):
        yield Iterate(np.array([0.0, 1.0]), np.array([-7.0]))

    monkeypatch.setattr(method, "METHOD", Method(wrong_sign, method.check, 10))
    problem = dana.DispatchProblem.quadratic(c1=[1], lower=0, demand=-1)
    at_least = replace(problem, balances=replace(problem.balances, upper=np.array([np.inf])))
    solution = dana.solve(at_least)
    assert (solution.status, solution.price) == ("optimal", 0)


def certificate(problem, x, duals):
    return certify(problem, find_parts(problem), np.array(x, float), np.array(duals, float), 1e-8)


@pytest.mark.parametrize("drift", [0, 1e6, 1e13])
def test_angles_that_drift_forgive_nothing(drift):
    b = Builder()
    (unit,), angles = b.add(0, 1, 0, 10, 20), b.add(1, 2, -np.inf, np.inf)
    b.balances.append(({unit: 1, angles[0]: -10, angles[1]: 10}, 0, 0))
    b.balances.append(({angles[0]: 10, angles[1]: -10}, 5, 5))
    assert certificate(b.problem(), [5, drift + 0.5, drift], [20, 20]).holds(1e-8)
    assert not certificate(b.problem(), [0, drift, drift], [0, 0]).holds(1e-8)


@pytest.mark.parametrize(("slope", "proved"), [(1, True), (-1, False)])
def test_a_stationary_point_under_a_negative_price_is_not_proved(slope, proved):
    """x - x²/10 = 1.6 at 2 and at 8."""
    b = Builder()
    b.balances.append(({b.add(0, 1, 0, 10, slope)[0]: 1}, 1.6, 1.6))
    problem = b.problem()
    losses = Terms.squares(np.array([0]), np.array([0]), np.array([-0.1]))
    problem = replace(problem, balances=replace(problem.balances, terms=losses))
    found = certificate(problem, [2], [slope / 0.6])
    assert found.is_stationary(1e-8)
    assert found.holds(1e-8) == proved
    assert found.bound <= min(2 * slope, 8 * slope) + 1e-12


def test_an_extreme_by_class_keeps_its_fraction():
    assert Labels(np.array([0, 1]), 2).max(np.array([0.5, -1.0]), 0).tolist() == [0.5, 0]
