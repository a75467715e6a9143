"""The barrier on a star: the shortcut in one process against the agents' own messages."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.engine.table import solve_table
from pyomo_dana.grid.solve import runner
from pyomo_dana.linalg import semiseparable
from pyomo_dana.linalg.chains import Chains
from pyomo_dana.options import Options
from tests.support.grids.random_studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_dana.DispatchWarning")


def last_problem(monkeypatch, seed, **changes):
    problems = []

    def spy(problem, *rest):
        problems.append(problem)
        return solve_table(problem, *rest)

    monkeypatch.setattr(runner, "solve_table", spy)
    case, keywords = random_study(seed)
    dana.run_dispatch(case, **keywords | changes)
    return max(problems, key=lambda problem: len(problem.rows.kind))


STORE = {"storage": random_study(33)[1]["storage"].assign(bus=1, efficiency=[1, 0.8])}


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
@pytest.mark.parametrize(
    "coupling", [{}, {"ramp": "10%"}, STORE, STORE | {"ramp": "10%"}], ids="-".join
)
def test_the_shortcut_takes_the_same_steps_and_counts(monkeypatch, seed, coupling):
    keywords = {
        "profile": [0.7, 0.9, 1, 0.8, 0.6],
        "ramp": None,
        "storage": None,
        "shed_price": 300,
    }
    problem = last_problem(monkeypatch, seed, **keywords | coupling, overload_price=40)
    assert (problem.groups == 1) == bool(coupling) or problem.periods == 1
    monkeypatch.setattr(semiseparable, "block_rows", lambda rows, states: rows // 3)
    (quick, ours), (literal, theirs) = (
        solve_table(problem, Options(tol=1e-6), literal=literal) for literal in (False, True)
    )
    counts = [(run.rounds, run.messages, run.numbers) for run in (quick, literal)]
    assert counts[0] == counts[1] and quick.rounds >= 8 * (len(quick.history) - 2)
    for one, other in zip(quick.history, literal.history, strict=True):
        assert (one.rounds, one.cost) == (other.rounds, pytest.approx(other.cost, rel=1e-7))
    assert ours.x == pytest.approx(theirs.x, abs=1e-4)


def test_chains_against_a_dense_inverse():
    rng = np.random.default_rng(0)
    hessian, link = rng.uniform(0.1, 9, (3, 6)), rng.uniform(0.1, 9, (3, 5))
    change, rhs, chains = np.diff(np.eye(6), axis=0), rng.normal(size=(3, 6)), Chains(hessian, link)
    inverse = np.linalg.inv(
        [np.diag(h) + change.T * w @ change for h, w in zip(hessian, link, strict=True)]
    )
    assert chains.solve(rhs) == pytest.approx((inverse @ rhs[..., None])[..., 0])
    assert pytest.approx(inverse.diagonal(axis1=1, axis2=2)) == chains.inverse_diagonal().T


def test_a_stiff_link_does_not_hide_the_hessian():
    chains = Chains(np.full((1, 4), 1e-9), np.full((1, 3), 1e12))
    assert chains.solve(np.ones((1, 4))) == pytest.approx(np.full((1, 4), 1e9))
