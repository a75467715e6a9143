"""The finish from a cold start, and the barrier that takes over from it."""

import numpy as np
import pytest
from scipy.stats import norm

import pyomo_dana as dana
from pyomo_dana.methods.dana.scalar import loop
from tests.support.arrays.one_balance import fault, random_case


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
    monkeypatch.setattr(loop, "COLD_PATIENCE", 0)
    by_barrier = [solved(staircase(seed), "random", q=q) for seed in range(5)]
    assert not any(map(took_barrier, direct))
    assert all(map(took_barrier, by_barrier))
    assert sum(s.rounds for s in direct) < sum(s.rounds for s in by_barrier)


def test_the_barrier_solves_what_the_finish_gives_up(monkeypatch):
    monkeypatch.setattr(loop, "COLD_PATIENCE", 0)
    assert sum(took_barrier(solved(*random_case(seed))) for seed in range(80)) > 30


def test_sweep_is_what_auto_chooses_for_one_balance():
    auto, sweep, exact = (solved(staircase(0), "random", q=q) for q in ("auto", "sweep", "exact"))
    np.testing.assert_array_equal(auto.x, sweep.x)
    assert auto.rounds == sweep.rounds != exact.rounds


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_the_first_price_is_close_where_marginal_costs_are_normal(share):
    c1 = np.random.default_rng(0).normal(40, 5, 2000)
    case = {"c2": 0 * c1, "c1": c1, "lower": 0 * c1, "upper": 0 * c1 + 1, "demand": share * 2000}
    first = dana.solve(dana.DispatchProblem.quadratic(**case), max_iter=0)
    assert first.price == pytest.approx(40 + 5 * norm.ppf(share), abs=0.5)


def test_linear_units_alone_send_less_than_with_one_curved_unit():
    def numbers_a_message(c2):
        case = staircase(1)
        case["c2"][0] = c2
        solution = solved(case, "random")
        return solution.numbers / solution.messages

    assert numbers_a_message(0.0) < numbers_a_message(0.01) - 0.5


def test_a_barrier_that_is_spent_just_as_it_outgrows_its_scale_starts_again(monkeypatch):
    monkeypatch.setattr(loop, "COLD_PATIENCE", 0)
    runs = []

    class SpentAtFirst(loop.Descent):
        def _step(self, groups):
            runs.append(self)
            if len(runs) > 1:
                return super()._step(groups)
            self._exhausted[:], self.power = True, 10 * self.power
            self._try_finish = lambda groups: ()
            return groups

    monkeypatch.setattr(loop, "Descent", SpentAtFirst)
    solved(staircase(0), "random")
    assert runs[-1] is not runs[0]
