"""Puts the variables on one scale: watts, MWh, cubic metres, radians and money all occur."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.methods.dana.vector.kkt import KktSystem

# Scaling ends when no variable's gain changes by more than this factor, or after so many passes.
# Newton's step does not depend on it; only the start and the regularisation do.
SETTLED, MOST_PASSES = 3.0, 12


class Scaling(NamedTuple):
    gain: Array  # the power that one unit of each variable is worth
    row: Array  # the units of each held row in one unit of power


def equilibrate(system: KktSystem) -> Scaling:
    """Scale rows and columns in turn, each by the geometric mean of its extreme entries."""
    agents, own = system.agents, system.rows.own
    x = np.clip(1.0, agents.lower, agents.upper)
    entries = np.where(own.matrix.data != 0, own.matrix.data, system.rows.jacobian(x).data)
    # A slack takes the unit of its row, and has no say in it.
    kept = (entries != 0) & np.isfinite(entries)
    rows = Labels(own.row_of_entry[kept], len(own))
    columns = Labels(own.matrix.indices[kept], len(x))
    logs, has_say = np.log(abs(entries[kept])), ~system.rows.is_slack[columns.of]
    voters = Labels(rows.of[has_say], len(own))
    gain, change = np.zeros(len(x)), np.full(len(agents.demand), np.inf)  # gains as logarithms
    for _ in range(MOST_PASSES):
        scaled = (logs - gain[columns.of])[has_say]
        ends = np.column_stack([voters.max(scaled), voters.max(-scaled)])
        ends, (changed,) = system.maxima(ends, [change])
        row = np.nan_to_num((ends[:, 0] - ends[:, 1]) / 2)
        scaled, settled = logs - row[rows.of], changed < np.log(SETTLED)
        better = np.nan_to_num((columns.min(scaled) + columns.max(scaled)) / 2)
        better = np.where(agents.part.spread(settled) & ~system.rows.is_slack, gain, better)
        gain, change = better, agents.node_max(abs(better - gain) * ~system.rows.is_slack)
        if settled.all():
            break
    return Scaling(np.exp(gain), np.exp(row))
