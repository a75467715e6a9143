"""Badly scaled and degenerate models, against HiGHS."""

import numpy as np
import pytest

import pyomo_dana as dana
from tests.support.arrays import awkward
from tests.support.arrays.horizons import Builder, fault

# A penalty beside tiny costs, free angles, no cost at all, levels far from zero, and no interior.
HARD = 69, 126, 62, 426, 213, 429, 438, 562, 84, 124


@pytest.mark.parametrize("seed", [*range(14), *HARD])
def test_awkward_models_are_solved_and_solved_again(seed):
    assert awkward.trial(seed)[1] is None


def test_a_year_of_storage_takes_the_sparse_step():
    b, hours = Builder(), range(8760)
    price = 30 + 20 * (np.arange(8760) % 2)
    bought = [b.add(0, 1, 0, np.inf, p)[0] for p in price]
    level = b.add(1, 8760, 0, 1)
    for t in hours:
        b.balances.append(({bought[t]: 1, level[t]: -1, level[t - 1]: 1}, 2, 2))
    solution = dana.solve(b.problem())
    assert (solution.status, solution.q) == ("optimal", "exact")
    assert solution.cost == pytest.approx(4380 * (3 * 30 + 1 * 50), rel=1e-9)


def test_variables_at_rest_do_not_shrink_the_start():
    b, hours = Builder(), 8760
    price = 40 + 25 * np.sin(np.arange(hours) * np.pi / 12)
    charge, draw = ([b.add(0, 1, 0, 10, sign * p)[0] for p in price] for sign in (1, -1))
    level = b.add(0, hours, 0, 40)
    for t in range(hours):
        row = {level[t]: 1, charge[t]: -0.9, draw[t]: 1 / 0.9} | ({level[t - 1]: -1} if t else {})
        b.balances.append((row, *[0 if t else 20] * 2))
    solution = dana.solve(b.problem())
    assert fault(solution.problem, solution) is None
    assert solution.iterations < 40


# Levels far from zero, a penalty beside tiny costs, and free variables that travel far.
@pytest.mark.parametrize("seed", [5089, 5154, 5226, 5227, 5249, 5354, 5425, 5508])
def test_the_regularisation_adapts_with_no_restart(seed):
    problem = awkward.awkward(seed)
    solution = dana.solve(problem)
    assert awkward.fault(awkward.optimum(problem, solution.x), solution) is None
    assert [record.phase for record in solution.history].count("start") == 1
