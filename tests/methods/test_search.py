"""The finish from a cold start, and the barrier that takes over from it."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.methods.dana import descent
from tests.oracle import fault, random_case


def staircase(seed, size=400):
    rng = np.random.default_rng(seed)
    upper = 10 ** rng.uniform(0, 3, size)
    units = {"c2": np.zeros(size), "c1": rng.uniform(5, 80, size), "lower": np.zeros(size)}
    return units | {"upper": upper, "demand": rng.uniform(0.2, 0.8) * upper.sum()}


def solved(case, graph, **options):
    solution = dana.solve(dana.DispatchProblem.quadratic(**case), graph, **options)
    assert fault(case, solution) is None
    return solution


def took_barrier(solution):
    return any(record.phase == "barrier" for record in solution.history)


@pytest.mark.parametrize("q", ["sweep", "exact"])
def test_the_secant_saves_rounds_on_a_staircase(monkeypatch, q):
    direct = [solved(staircase(seed), "random", q=q) for seed in range(5)]
    monkeypatch.setattr(descent, "FIRST_PATIENCE", 0)
    by_barrier = [solved(staircase(seed), "random", q=q) for seed in range(5)]
    assert not any(map(took_barrier, direct))
    assert all(map(took_barrier, by_barrier))
    assert sum(s.rounds for s in direct) < sum(s.rounds for s in by_barrier)


def test_the_barrier_solves_what_the_finish_gives_up(monkeypatch):
    monkeypatch.setattr(descent, "FIRST_PATIENCE", 0)
    assert sum(took_barrier(solved(*random_case(seed))) for seed in range(80)) > 30


def test_sweep_is_what_auto_chooses_for_one_balance():
    auto, sweep, exact = (solved(staircase(0), "random", q=q) for q in ("auto", "sweep", "exact"))
    np.testing.assert_array_equal(auto.x, sweep.x)
    assert auto.rounds == sweep.rounds != exact.rounds
