"""The Lyapunov function of DANA-C, from a recorded run."""

from collections.abc import Sequence

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.methods.dana_c import State
from pyomo_dana.problem.solution import Solution


def lyapunov(solution: Solution) -> Array:
    """Evaluate the paper's Lyapunov function V_Q along a run of DANA-C.

    Parameters
    ----------
    solution : Solution
        An optimal solution from ``method="dana-c"`` with ``trace=True``.

    Returns
    -------
    numpy.ndarray
        V_Q at each iterate, measured from the optimum that the run reached.
    """
    states = [record.state for record in solution.history if isinstance(record.state, State)]
    if not states:
        raise InputError("V_Q needs a run with method='dana-c' and trace=True.")
    if solution.status != "optimal":
        raise InputError(f"V_Q is measured from the optimum, and the status is {solution.status}.")
    return v_q(states, states[-1])


def v_q(states: Sequence[State], saddle: State) -> Array:
    """Evaluate the paper's (29), with (z - z*)ᵀA_q⁻¹(z - z*) as (x - x*)ᵀ(drift - drift*)."""

    def value(state: State) -> float:
        drift = state.drift - saddle.drift
        primal = (state.x - saddle.x) @ (drift - drift.mean())  # the mean only adds rounding
        return (primal + np.sum((state.multipliers - saddle.multipliers) ** 2 / saddle.pace)) / 2

    return np.array([value(state) for state in states])
