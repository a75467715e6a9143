"""What it means for a run on ranks to equal one in a single process."""

import numpy as np

from tests.support.arrays.horizons import random_horizon


def ramped():
    return random_horizon(1, ["ramps"], linear=0, units=6, periods=4)[0]


def assert_same(solution, local):
    assert solution.status == local.status, solution.message
    np.testing.assert_allclose(solution.x, local.x, rtol=0, atol=1e-9)
    np.testing.assert_allclose(solution.prices, local.prices, rtol=1e-8)
    costs = ([record.cost for record in run.history] for run in (solution, local))
    np.testing.assert_allclose(*costs, rtol=1e-6)
    for count in ("iterations", "rounds", "messages", "numbers"):
        assert getattr(solution, count) == getattr(local, count), count
