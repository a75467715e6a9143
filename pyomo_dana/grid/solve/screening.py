"""N-1 screening: finds the contingency constraints that a dispatch violates.

The post-contingency flows come from line outage distribution factors (LODFs). Screening is done
centrally on the whole grid, as a grid operator would do it, so it takes no communication rounds.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.lodf import ROUNDING, Lodfs
from pyomo_dana.grid.data.power_flow import FlowError
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.compound_screening import lost_rating, worst_compound
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.study.flows import power_flow_of
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index, Mask

BLOCK = 500_000  # LODFs held at a time: 4 MB, which stays in the cache
# The least violation that counts, relative to the rating. It is ten times the solver's default
# tolerance, so that a constraint in the model is not found to be violated again.
VIOLATION = 1e-7
# An LODF is kept if its outage could move the branch's flow by this fraction of the rating.
SIGNIFICANT = 0.1
# Flows change, so that is judged at this multiple of the opened branch's flow plus the mean flow.
HEADROOM = 1.5


class Screen:
    """Screens a study's outages.

    For outages of one branch, it computes all LODFs once, block by block, and keeps the significant
    ones. They show which branches are safe, and the others are checked against every outage.
    """

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        outages, branches = study.outages, study.case.branches
        try:
            self._power_flow = power_flow_of(study)
        except FlowError as error:
            raise InputError(f"The outages cannot be studied, because {error}.") from None
        is_single = ((outages.opened >= 0).sum(axis=1) == 1) & (outages.tripped < 0).all(axis=1)
        self._single, self._compound = np.flatnonzero(is_single), np.flatnonzero(~is_single)
        self._opened = opened = outages.opened[is_single, 0]
        self._lodfs = Lodfs(self._power_flow, opened, branches.circuits[opened])
        self._rating, self._width = branches.emergency, outages.width
        self._lost = lost_rating(self._rating[opened], branches.circuits[opened])
        self._allowed_for = np.full(len(opened), -1.0)  # the MW for which its LODFs are kept
        self._branch = self._outage = np.empty(0, np.intp)
        self._factor = np.empty(0)

    def violated(
        self, window: Study, power: Array, output: Array, allowance: Array
    ) -> ContingencyConstraints:
        """Return the most violated contingency constraints of each branch and period, if any.

        ``power`` holds the base-case flows, ``output`` the units' MW, and ``allowance`` the MW of
        overload that is paid for at ``overload_price``. Each has one row per period of ``window``.
        """
        most, found = (1 + VIOLATION) * self._rating + allowance, []
        if len(self._single):
            self._keep_significant(abs(power).max(axis=0))
            is_doubtful = self._doubtful(power, most)
            for block in _blocks(np.flatnonzero(is_doubtful.any(axis=0)), power.shape[1]):
                factors = self._lodfs.on_branches(block)
                for pairs in _blocks(np.argwhere(is_doubtful[:, block]), len(self._opened)):
                    period, row = pairs.T
                    found.append(self._worst(factors[row], period, block[row], power, most))
        if len(self._compound):
            found.append(
                worst_compound(window, self._power_flow, self._compound, power, output, most)
            )
        joined = ContingencyConstraints.join(found)
        return joined.take(np.lexsort((joined.branch, joined.period)))

    def _keep_significant(self, peak: Array) -> None:
        """Find the significant LODFs of the outages whose flows exceed what was allowed for."""
        if not (is_due := peak[self._opened] > self._allowed_for).any():
            return
        self._allowed_for[is_due] = HEADROOM * (peak[self._opened[is_due]] + peak.mean())
        is_kept, least = ~is_due[self._outage], SIGNIFICANT * self._rating[:, None]
        parts = [(self._branch[is_kept], self._outage[is_kept], self._factor[is_kept])]
        with progress(int(is_due.sum()), "screening", "outages") as bar:
            for block in _blocks(np.flatnonzero(is_due), len(peak)):
                factors = self._lodfs.of_outages(block)
                effect = abs(factors)
                effect *= self._allowed_for[block]
                is_significant = effect > least
                is_significant[self._opened[block], np.arange(len(block))] = True
                branch, column = np.divmod(np.flatnonzero(is_significant), len(block))
                parts.append((branch, block[column], factors[branch, column]))
                bar.update(len(block))
        self._branch, self._outage, self._factor = map(np.concatenate, zip(*parts, strict=True))

    def _doubtful(self, power: Array, most: Array) -> Mask:
        """Return which branches an outage may load beyond ``most``, in each period."""
        is_doubtful = abs(power) + SIGNIFICANT * self._rating > most
        branch, opened = self._branch, self._opened[self._outage]
        lost = np.where(branch == opened, self._lost[self._outage], 0)
        for periods in _blocks(np.arange(len(power)), len(branch)):
            flow = power[periods]
            after = flow[:, branch] + self._factor * flow[:, opened]
            row, entry = np.nonzero(abs(after) + lost > most[periods][:, branch])
            is_doubtful[periods[row], branch[entry]] = True
        return is_doubtful

    def _worst(
        self, factors: Array, period: Index, branch: Index, power: Array, most: Array
    ) -> ContingencyConstraints:
        """Return the worst outage of each pair of period and branch, if it exceeds ``most``."""
        flows = power[period, branch, None] + factors * power[period[:, None], self._opened]
        lost = np.where(branch[:, None] == self._opened, self._lost, 0)
        size = abs(flows) + lost
        outage = size.argmax(axis=1)
        row = np.flatnonzero(size[np.arange(len(size)), outage] > most[period, branch])
        outage, branch, factor = outage[row], branch[row], np.zeros((len(row), self._width))
        factor[:, 0] = factors[row, outage] * (abs(factors[row, outage]) >= ROUNDING)
        sign = np.where(flows[row, outage] > 0, 1, -1)
        limit = self._rating[branch] - lost[row, outage]
        return ContingencyConstraints(
            period[row], self._single[outage], branch, sign, factor, limit
        )


def _blocks(items: Index, width: int) -> list[Index]:
    """Split ``items``, each of which takes ``width`` numbers, into blocks that fit the cache."""
    length = max(BLOCK // max(width, 1), 1)
    return [items[first : first + length] for first in range(0, len(items), length)]
