"""Proofs of infeasibility from a ray of duals."""

import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.engine import solve_with
from pyomo_dana.options import Options
from pyomo_dana.problem.farkas import proves_infeasible
from pyomo_dana.problem.parts import find_parts
from tests.support.arrays import horizons


def ramping(rise, backup=0.0, units=1):
    """Units that rise by 10 MW in all, and a backup for the second period."""
    b = horizons.Builder()
    p = [b.add(k, 2, 0, 100, 20 + k) for k in range(units)]
    (spare,) = b.add(units, 1, 0, backup, 1000)
    b.balances.append(({first: 1 for first, _ in p}, 50, 50))
    b.balances.append(({second: 1 for _, second in p} | {spare: 1}, 50 + rise, 50 + rise))
    b.local += [({second: 1, first: -1}, -np.inf, 10 / units) for first, second in p]
    return b.problem()


@pytest.mark.parametrize(
    ("rise", "backup", "duals", "proved"),
    [
        (11, 0, [-1, 1, -1], True),
        (11, 0.5, [-1e12, 1e12, -1e12], True),
        (11, 1, [-1, 1, -1], False),
        (11, np.inf, [-1, 1, -1], False),
        (10 + 1e-7, 0, [-1, 1, -1], False),  # within the tolerance
        (11, 0, [1, -1, 1], False),  # the ramp has no lower side
        (11, 0, [0, 1, 0], False),
        (11, 0, [0, 0, 0], False),
        (11, 0, [np.nan, 1, -1], False),
    ],
)
@pytest.mark.parametrize("x", [[50, 60, 0], [0, 100, 0]])
def test_only_a_true_ray_is_a_proof(rise, backup, duals, proved, x):
    problem, x, duals = ramping(rise, backup), np.array(x, float), np.array(duals, float)
    with np.errstate(all="ignore"):
        assert proves_infeasible(problem, find_parts(problem), x, duals, 1e-8) is proved


@pytest.mark.parametrize("options", [{}, {"graph": "path"}, {"graph": "path", "q": "exact"}])
def test_the_barrier_proves_infeasibility_with_no_second_problem(options):
    solution = solve_with(ramping(11, units=5), Options.of(options), diagnosing=False)
    assert solution.status == "infeasible" and solution.iterations <= 12
    assert np.isnan(solution.x).all() and np.isnan(solution.prices).all()


def test_the_explanation_follows_the_proof():
    solution = dana.solve(ramping(11, units=5))
    assert solution.status == "infeasible" and solution.iterations <= 30
    assert "In the nearest dispatch" in solution.message


@pytest.mark.parametrize("graph", ["complete", "path"])
@pytest.mark.parametrize("backup", [1, 1e9, np.inf])
def test_a_problem_that_is_only_just_feasible_is_solved(backup, graph):
    solution = dana.solve(ramping(11, backup, units=5), graph=graph)
    assert solution.status == "optimal" and solution.x[-1] == pytest.approx(1)
