"""Line outage distribution factors (LODFs), from one factorisation of the DC power flow.

An outage leaves the same flows in the other branches as some phase shift φ in the opened branch
does. So the LODFs follow from S = ∂flow/∂shift, which also exists for a branch with no reactance.
For one of n parallel circuits, φ = flow[k] / ((n - 1)/x - S[k, k]).
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.linalg.arrays import Array, Index

ROUNDING = 1e-12  # a smaller factor is rounding error, and is set to zero


class Lodfs:
    """The LODFs of outages that each open one branch, as matrices of branches by outages.

    S is symmetric, so one solve gives either all LODFs of an outage or all LODFs on a branch.
    """

    def __init__(self, power_flow: DcPowerFlow, opened: Index, circuits: Index) -> None:
        self._power_flow, self._opened = power_flow, opened
        self._rest = _remaining(power_flow, opened, circuits)
        self._shift = np.full(len(opened), np.nan)  # ∂φ/∂flow of the opened branch

    def of_outages(self, outages: Index) -> Array:
        """Return the LODFs of ``outages`` on all branches."""
        opened = self._opened[outages]
        response = self._power_flow.shift_response(opened)
        self._shift[outages] = 1 / (self._rest[outages] - response[opened, np.arange(len(opened))])
        response *= self._shift[outages]
        return response

    def on_branches(self, branches: Index) -> Array:
        """Return the LODFs of all outages on ``branches``, once `of_outages` has seen them all."""
        response = self._power_flow.shift_response(branches)[self._opened]
        return np.multiply(response.T, self._shift, order="C")


def of_branches(power_flow: DcPowerFlow, opened: Index, circuits: Index) -> Array:
    """Return the LODFs of one outage of several branches, with one column for each."""
    response, rest = power_flow.shift_response(opened), _remaining(power_flow, opened, circuits)
    return response @ np.linalg.inv(np.diag(rest) - response[opened])


def _remaining(power_flow: DcPowerFlow, opened: Index, circuits: Index) -> Array:
    """Return (n - 1)/x."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(circuits > 1, (circuits - 1) / power_flow.reactance[opened], 0)
