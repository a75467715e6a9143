"""Line outage distribution factors (LODFs), from one factorisation of the DC power flow.

An outage leaves the same flows in the other branches as some phase shift φ in the opened branch
does. So the LODFs follow from S = ∂flow/∂shift, which also exists for a branch with no reactance.
Each function returns one matrix, of branches by outages, for each branch that an outage opens.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.linalg.arrays import Array, Index


def of_one_circuit(power_flow: DcPowerFlow, branch: Index, circuits: Index) -> list[Array]:
    """Return the LODFs for the loss of one of the n parallel ``circuits`` of each ``branch``.

    The equivalent shift of branch k is φ = flow[k] / ((n - 1)/x - S[k, k]).
    """
    response, spare = power_flow.shift_response(branch), np.maximum(circuits - 1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rest = np.where(spare > 0, spare / power_flow.reactance[branch], 0)
    response /= rest - response[branch, np.arange(len(branch))]
    return [response]


def of_two_branches(power_flow: DcPowerFlow, opened: Index) -> list[Array]:
    """Return the LODFs for the loss of both branches K in each row of ``opened``.

    The two shifts that stop both flows are φ = -S[K, K]⁻¹ · flow[K].
    """
    response = np.stack([power_flow.shift_response(rows) for rows in opened.T], axis=2)
    own = response[opened, np.arange(len(opened))[:, None]]
    return list(np.einsum("bok,okj->jbo", response, -np.linalg.inv(own)))
