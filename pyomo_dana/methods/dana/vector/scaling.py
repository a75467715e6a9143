"""Equilibrates rows and variables, which may be in watts, MWh, cubic metres, radians or dollars."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.methods.dana.vector.kkt import KktSystem

# Scaling stops when no variable's gain changes by more than this factor, or after this many passes.
# Newton's step does not depend on the scaling; only the start and the regularisation do.
SETTLED, MOST_PASSES = 3.0, 12


class Scaling(NamedTuple):
    """The factors that convert variables and rows to a common unit of power."""

    gain: Array  # the power per unit of each variable
    row: Array  # the units of each held row per unit of power


def equilibrate(system: KktSystem) -> Scaling:
    """Scale rows and columns in turn, each by the geometric mean of its extreme entries."""
    agents, own = system.agents, system.rows.own
    x = np.clip(1.0, agents.lower, agents.upper)
    entries = np.where(own.matrix.data != 0, own.matrix.data, system.rows.jacobian(x).data)
    # A slack variable takes the scale of its row, and does not affect that scale.
    kept = (entries != 0) & np.isfinite(entries)
    rows = Labels(own.row_of_entry[kept], len(own))
    columns = Labels(own.matrix.indices[kept], len(x))
    logs, not_slack = np.log(abs(entries[kept])), ~system.rows.is_slack[columns.of]
    scaling_rows = Labels(rows.of[not_slack], len(own))
    gain, change = np.zeros(len(x)), np.full(len(agents.demand), np.inf)  # gains as logarithms
    for _ in range(MOST_PASSES):
        scaled = (logs - gain[columns.of])[not_slack]
        ends = np.column_stack([scaling_rows.max(scaled), scaling_rows.max(-scaled)])
        ends, (changed,) = system.maxima(ends, [change])
        row = np.nan_to_num((ends[:, 0] - ends[:, 1]) / 2)
        scaled, settled = logs - row[rows.of], changed < np.log(SETTLED)
        better = np.nan_to_num((columns.min(scaled) + columns.max(scaled)) / 2)
        better = np.where(agents.part.spread(settled) & ~system.rows.is_slack, gain, better)
        gain, change = better, agents.node_max(abs(better - gain) * ~system.rows.is_slack)
        if settled.all():
            break
    return Scaling(np.exp(gain), np.exp(row))
