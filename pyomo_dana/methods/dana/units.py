"""Puts the variables of vector agents on one scale: watts, MWh, tonnes and money all occur."""

import numpy as np

from pyomo_dana.network.base import Network
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Labels

MOST_FLOODS = 12


def in_power(agents: Agents, network: Network) -> tuple[Array, Array]:
    """Return the power that one unit of each variable is worth, and each node's largest need.

    Rows and columns are scaled in turn, each by the geometric mean of its extreme entries, until
    the entries are about 1. The balances' extremes take a flood each time.
    """
    blocks, size = agents.blocks, len(agents.lower)
    assert blocks is not None
    nodes, width = agents.shares.shape
    terms, own = blocks.coupling.tocoo(), blocks.local.tocoo()
    slots, rows = Labels(terms.row, nodes * width), Labels(own.row, len(blocks.rhs))
    columns = Labels(np.append(terms.col, own.col), size)
    term_logs, own_logs = np.log(abs(terms.data)), np.log(abs(own.data))
    gain, change = np.zeros(size), np.full(nodes, np.inf)  # as logarithms
    for _ in range(MOST_FLOODS):
        scaled = term_logs - gain[terms.col]
        low, high, moved = network.agree(
            least=[slots.min(scaled).reshape(nodes, width)],
            most=[slots.max(scaled).reshape(nodes, width), change],
        )
        balance = np.nan_to_num((low + high) / 2)[blocks.group]
        scale = _middle(rows, own_logs - gain[own.col])
        if (moved < 0.3).all():
            break
        scaled = np.append(term_logs - balance.ravel()[terms.row], own_logs - scale[own.row])
        before, gain = gain, _middle(columns, scaled)
        change = agents.node_max(abs(gain - before))

    # An inequality's side may be a stand-in for "none", so only equalities count as needs.
    free = np.isinf(agents.upper - agents.lower)
    needs = np.where(rows.max(free[own.col] * 1.0) > 0, 0, abs(blocks.rhs) / np.exp(scale))
    shares = (abs(agents.shares) / np.exp(balance)).max(axis=1)
    return np.exp(gain), np.maximum(shares, Labels(blocks.node, nodes).max(needs, 0))


def _middle(labels: Labels, logs: Array) -> Array:
    return np.nan_to_num((labels.min(logs) + labels.max(logs)) / 2)
