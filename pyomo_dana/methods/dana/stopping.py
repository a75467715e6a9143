"""The tests by which the agents know that they are done."""

import numpy as np

from pyomo_dana.problem.arrays import Array


def allowance(tol: float, demand: Array, flow: Array, worth: Array) -> Array:
    """The mismatch that a balance may keep. `worth` is the power whose price is the whole cost."""
    power = np.maximum(demand, 0.01 * flow)
    return np.maximum(tol * np.fmin(power, worth), 4e-16 * np.maximum(demand, flow))
