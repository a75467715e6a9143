"""N-1 screening: finds the contingency constraints that a dispatch violates.

The post-contingency flows come from line outage distribution factors (LODFs). Screening is done
centrally on the whole grid, as a grid operator would do it, so it takes no communication rounds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data import lodf
from pyomo_dana.grid.data.power_flow import FlowError
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.study.flows import power_flow_of
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

BLOCK = 500_000  # LODFs held at a time: 4 MB, which stays in the cache
ROUNDING = 1e-12  # a smaller LODF is rounding error, and is set to zero
# The least violation that counts, relative to the rating. It is ten times the solver's default
# tolerance, so that a constraint in the model is not found to be violated again.
VIOLATION = 1e-7


class Screen:
    """Screens a study's outages. It computes the LODFs block by block, and stores none."""

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        self.opened, self.branches = study.outages.opened, study.case.branches
        try:
            self.power_flow = power_flow_of(study)
        except FlowError as error:
            raise InputError(f"The outages cannot be studied, because {error}.") from None

    def violated(self, power: Array, allowance: Array) -> ContingencyConstraints:
        """Return the most violated contingency constraint of each branch and period, if any.

        ``power`` holds the base-case flows, and ``allowance`` the MW of overload that is paid for
        at ``overload_price``. Both have one row per period.
        """
        worst = np.tile(VIOLATION * self.branches.emergency, (len(power), 1)) + allowance
        outage, after = np.full(power.shape, -1), np.zeros(power.shape)
        factor = np.zeros((*power.shape, 2))
        for block, factors in self._blocks():
            opened = self.opened[block]
            for period, flow in enumerate(power):
                flows = factors[0] * flow[opened[:, 0]]
                if len(factors) > 1:
                    flows += factors[1] * flow[opened[:, 1]]
                flows += flow[:, None]
                column, excess = self._worst_outage(flows, opened[:, 0])
                rows = np.flatnonzero(excess > worst[period])
                column = column[rows]
                worst[period, rows], outage[period, rows] = excess[rows], block[column]
                after[period, rows], factor[period, rows] = flows[rows, column], 0
                for k, own in enumerate(factors):
                    factor[period, rows, k] = own[rows, column]
        periods, branch = found = np.nonzero(outage >= 0)
        is_own = branch == self.opened[outage[found], 0]
        limit = self.branches.emergency[branch] * np.where(is_own, self._remaining(branch), 1)
        sign = np.where(after[found] > 0, 1, -1)
        factor[abs(factor) < ROUNDING] = 0
        return ContingencyConstraints(periods, outage[found], branch, sign, factor[found], limit)

    def _worst_outage(self, flows: Array, opened: Index) -> tuple[Index, Array]:
        """Return each branch's column with the greatest excess over its rating, and the excess."""
        size, rating = abs(flows), self.branches.emergency
        # When a branch loses one circuit, the others have only their share of its rating.
        partly = np.flatnonzero((self.branches.circuits[opened] > 1) & (rating[opened] < np.inf))
        size[opened[partly], partly] += rating[opened[partly]] * (
            1 - self._remaining(opened[partly])
        )
        column = size.argmax(axis=1)
        return column, size[np.arange(len(size)), column] - rating

    def _remaining(self, branch: Index) -> Array:
        """Return the share of each branch's parallel circuits that remains after one is lost."""
        return 1 - 1 / np.maximum(self.branches.circuits[branch], 1)

    def _blocks(self) -> Iterator[tuple[Index, list[Array]]]:
        """Yield blocks of outages, each with one LODF matrix per branch that an outage opens.

        A matrix has one row per monitored branch and one column per outage.
        """
        width = max(BLOCK // max(len(self.branches.keys), 1), 1)
        single = self.opened[:, 0] == self.opened[:, 1]
        with progress(len(single), "screening", "outages") as bar:
            for kind, factors in ((single, self._of_one_branch), (~single, self._of_two_windings)):
                outages = np.flatnonzero(kind)
                for first in range(0, len(outages), width):
                    block = outages[first : first + width]
                    yield block, factors(self.opened[block])
                    bar.update(len(block))

    def _of_one_branch(self, opened: Index) -> list[Array]:
        branch = opened[:, 0]
        return lodf.of_one_circuit(self.power_flow, branch, self.branches.circuits[branch])

    def _of_two_windings(self, opened: Index) -> list[Array]:
        return lodf.of_two_branches(self.power_flow, opened)
