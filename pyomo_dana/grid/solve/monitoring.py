"""Chooses the branch limits that the PTDF form monitors, from the flows of its last dispatch."""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.formulation.flow_limits import FlowLimits, limit_scale, sides
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

NEAR = 0.04  # a flow within this fraction of its limit is likely to reach it, so it is monitored
# Each period adds at most this many limits in the first round, and twice as many in each of the
# next. Relieving the worst violations removes most of the others.
FIRST_ADDED, DOUBLINGS = 10, 3


class Monitor:
    """The limits that are monitored in each period of one window."""

    def __init__(self, study: Study, floor: float) -> None:
        """``floor`` is the least MW that a violation is measured against."""
        self._study, self._sides, self._floor, self._rounds = study, sides(study), floor, 0
        self._is_monitored = np.zeros(
            (len(study.horizon), len(self._sides) * len(study.live)), bool
        )

    def everywhere(self, kinds: Index) -> FlowLimits:
        """Monitor these kinds of limit in all periods."""
        periods = np.arange(len(self._is_monitored))
        return self._add(np.repeat(periods, len(kinds)), np.tile(kinds, len(periods)))

    def violated(
        self, periods: Index, flow: Array, overload: Array, tol: float
    ) -> tuple[FlowLimits, Index]:
        """Return new limits for the ``periods`` that violate any, and each period's violations."""
        excess = np.hstack([self._excess(k, flow, overload) for k in range(len(self._sides))])
        excess[self._is_monitored[periods]] = -np.inf
        count = (excess > tol).sum(axis=1)
        periods, excess = periods[count > 0], excess[count > 0]
        is_chosen, most = excess > -NEAR, FIRST_ADDED * 2 ** min(self._rounds, DOUBLINGS)
        self._rounds += 1
        if len(crowded := np.flatnonzero(is_chosen.sum(axis=1) > most)):
            worst = np.argpartition(excess[crowded], -most, axis=1)[:, -most:]
            is_chosen[crowded] = False
            is_chosen[crowded[:, None], worst] = True
        position, kind = np.nonzero(is_chosen)
        return self._add(periods[position], kind), count

    def _excess(self, side: int, flow: Array, overload: Array) -> Array:
        """Return how far each flow is beyond one `Side`, relative to the limit."""
        sign, lower, upper, rows = self._sides[side]
        below, above = limit_scale(lower, self._floor), limit_scale(upper, self._floor)
        if rows:
            return (sign * flow - overload - upper) / above
        return np.maximum((lower - flow) / below, (flow - upper) / above)

    def _add(self, period: Index, kind: Index) -> FlowLimits:
        self._is_monitored[period, kind] = True
        side, branch = np.divmod(kind, max(len(self._sides[0].upper), 1))
        return FlowLimits.of_branches(self._study, self._sides, side, period, branch)
