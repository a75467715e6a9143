"""Line outage distribution factors (LODFs), from one factorisation of the DC power flow.

An outage leaves the same flows in the other branches as some phase shift φ in the opened branch
does. So the LODFs follow from S = ∂flow/∂shift, which also exists for a branch with no reactance.
S is symmetric, so one solve gives either all LODFs of an outage or all LODFs on a branch.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.linalg.arrays import Array, Index


class Lodfs:
    """The LODFs of some outages. ``opened`` has two branches for each, or the same one twice.

    Each method returns a matrix of branches by outages for the first opened branch, and another for
    the second if any of these outages opens two.
    """

    def __init__(self, power_flow: DcPowerFlow, opened: Index, circuits: Index) -> None:
        self._power_flow, self._opened, self._circuits = power_flow, opened, circuits
        self._is_double = opened[:, 0] != opened[:, 1]
        self._shifts = np.full((len(opened), 2, 2), np.nan)  # ∂φ/∂flow of the opened branches

    def of_outages(self, outages: Index) -> list[Array]:
        """Return the LODFs of ``outages`` on all branches."""
        opened, is_double = self._opened[outages], self._is_double[outages]
        sides = opened.T[: 1 + is_double.any()]
        responses = [self._power_flow.shift_response(branches) for branches in sides]
        columns, shifts = np.arange(len(outages)), np.zeros((len(outages), 2, 2))
        # For one of n parallel circuits, φ = flow[k] / ((n - 1)/x - S[k, k]).
        first, spare = opened[:, 0], np.maximum(self._circuits[opened[:, 0]] - 1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = np.where(spare > 0, spare / self._power_flow.reactance[first], 0)
            shifts[:, 0, 0] = 1 / (rest - responses[0][first, columns])
        if is_double.any():  # the two shifts that stop both flows are φ = -S[K, K]⁻¹ · flow[K]
            own = np.stack([response[opened, columns[:, None]] for response in responses], axis=2)
            shifts[is_double] = -np.linalg.inv(own[is_double])
        self._shifts[outages] = shifts
        return _factors(responses, shifts)

    def on_branches(self, branches: Index) -> list[Array]:
        """Return the LODFs of all outages on ``branches``, once `of_outages` has seen them all."""
        response, sides = self._power_flow.shift_response(branches), self._opened.T
        responses = [response[own].T.copy() for own in sides[: 1 + self._is_double.any()]]
        return _factors(responses, self._shifts)


def _factors(responses: list[Array], shifts: Array) -> list[Array]:
    if len(responses) == 1:
        return [np.multiply(responses[0], shifts[:, 0, 0], out=responses[0])]
    return [responses[0] * shifts[:, 0, j] + responses[1] * shifts[:, 1, j] for j in range(2)]
