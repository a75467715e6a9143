"""Screens the contingencies that trip a generator or open several branches.

The other generators of the island that can move make up a tripped unit's output, in proportion to
their maxima in that period. Their headroom is not checked: reserves are for that.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.data.lodf import ROUNDING, of_branches
from pyomo_dana.grid.data.power_flow import DcPowerFlow
from pyomo_dana.grid.data.topology import sum_by
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.units import output_limits
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index


def worst_compound(
    study: Study, power_flow: DcPowerFlow, outages: Index, flow: Array, output: Array, most: Array
) -> ContingencyConstraints:
    """Return the worst of ``outages`` for each period and branch that one loads beyond ``most``."""
    assert study.outages is not None
    opened, tripped, branches = study.outages.opened, study.outages.tripped, study.case.branches
    pickup, worst = _Pickup(study, power_flow), most.copy()
    outage, after = np.full(flow.shape, -1), np.zeros(flow.shape)
    limit, factor = np.zeros(flow.shape), np.zeros((*flow.shape, study.outages.width))
    for k in outages.tolist():
        lines, units = opened[k][opened[k] >= 0], tripped[k][tripped[k] >= 0]
        by_unit = pickup.factors(units)  # periods, branches, units
        flows = flow + (by_unit * output[:, None, units]).sum(axis=2)
        by_line = np.empty((flow.shape[1], 0))
        lost = np.zeros(flow.shape[1])
        if len(lines):
            by_line = of_branches(power_flow, lines, branches.circuits[lines])
            flows += flows[:, lines] @ by_line.T
            by_unit = by_unit + by_line @ by_unit[:, lines]
            lost[lines] = lost_rating(branches.emergency[lines], branches.circuits[lines])
        period, branch = place = np.nonzero(abs(flows) + lost > worst)
        worst[place] = abs(flows[place]) + lost[branch]
        outage[place] = k
        after[place] = flows[place]
        limit[place], factor[place] = branches.emergency[branch] - lost[branch], 0
        factor[period, branch, : len(lines)] = by_line[branch]
        of_units = np.broadcast_to(by_unit, (*flow.shape, len(units)))[place]
        factor[period, branch, opened.shape[1] : opened.shape[1] + len(units)] = of_units
    period, branch = place = np.nonzero(outage >= 0)
    factors, sign = factor[place], np.where(after[place] > 0, 1, -1)
    factors[abs(factors) < ROUNDING] = 0
    return ContingencyConstraints(period, outage[place], branch, sign, factors, limit[place])


def lost_rating(rating: Array, circuits: Index) -> Array:
    """Return the MW of rating that a branch loses with one of several circuits; else 0."""
    return np.where((circuits > 1) & np.isfinite(rating), rating, 0) / circuits.clip(1)


class _Pickup:
    """The change in each flow per MW that a unit loses."""

    def __init__(self, study: Study, power_flow: DcPowerFlow) -> None:
        units = study.case.units
        self._study, self._power_flow = study, power_flow
        self._bus = np.array([unit.bus for unit in units])
        self._island = study.island[self._bus]
        lower, upper = output_limits(study)
        weight = np.where([unit.can_pick_up for unit in units], upper.clip(0), 0) * (lower < upper)
        self._weight = weight if study.horizon.limits else weight[:1]

    def factors(self, tripped: Index) -> Array:
        """Return them by period, branch and tripped unit. One period may stand for all."""
        study, weight = self._study, self._weight.copy()
        weight[:, tripped] = 0
        factors = np.empty((len(weight), len(study.live), len(tripped)))
        for k, unit in enumerate(tripped.tolist()):
            own = np.where(self._island == self._island[unit], weight, 0)
            # Units with no maximum take it all, in equal parts.
            own = np.where(np.isinf(own).any(axis=1, keepdims=True), np.isinf(own), own)
            total = own.sum(axis=1, keepdims=True)
            # In a period with no unit left to pick up, the reference bus does.
            injection = sum_by(self._bus, own / np.where(total > 0, total, 1), len(study.island))
            injection[:, self._bus[unit]] -= 1
            factors[..., k] = self._power_flow.solve(injection, np.zeros(len(study.live)))[1]
        return factors
