"""Puts the variables of vector agents on one scale: MW, MWh, tonnes and money all occur."""

import numpy as np

from pyomo_dana.network.base import Network
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Labels


def in_power(agents: Agents, network: Network) -> tuple[Array, Array]:
    """Return the power that one unit of each variable is worth, and each node's largest need.

    A balance's largest coefficient is taken for 1, and the agents' own rows pass that on.
    """
    blocks, size = agents.blocks, len(agents.lower)
    assert blocks is not None
    nodes, width = agents.shares.shape
    terms, own = abs(blocks.coupling).tocoo(), abs(blocks.local).tocoo()
    largest = Labels(terms.row, nodes * width).max(terms.data, 0).reshape(nodes, width)
    (largest,) = network.agree(most=[largest])
    largest = np.where(largest > 0, largest, 1.0)[blocks.group]
    gain = Labels(terms.col, size).max(terms.data / largest.ravel()[terms.row], 0)

    rows, columns = Labels(own.row, len(blocks.rhs)), Labels(own.col, size)
    for attempt in range(4):
        if attempt == 3:
            gain[gain == 0] = 1
        scale = rows.max(np.where(gain[own.col] > 0, own.data / gain[own.col], 0), 0)
        passed = columns.min(own.data / scale[own.row])
        gain = np.where((gain == 0) & np.isfinite(passed), passed, gain)

    # An inequality's side may be a stand-in for "none", so only equalities count as needs.
    free = np.isinf(agents.upper - agents.lower)
    needs = np.where(rows.max(free[own.col] * 1.0) > 0, 0, abs(blocks.rhs) / scale)
    shares = (abs(agents.shares) / largest).max(axis=1)
    return gain, np.maximum(shares, Labels(blocks.node, nodes).max(needs, 0))
