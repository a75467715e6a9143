"""N-1 screening: finds the contingency constraints that a dispatch violates.

The post-contingency flows come from line outage distribution factors (LODFs). Screening is done
centrally on the whole grid, as a grid operator would do it, so it takes no communication rounds.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.lodf import Lodfs
from pyomo_dana.grid.data.power_flow import FlowError
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.study.flows import power_flow_of
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index, Mask

BLOCK = 500_000  # LODFs held at a time: 4 MB, which stays in the cache
ROUNDING = 1e-12  # a smaller LODF is rounding error, and is set to zero
# The least violation that counts, relative to the rating. It is ten times the solver's default
# tolerance, so that a constraint in the model is not found to be violated again.
VIOLATION = 1e-7
# An LODF is kept if its outage could move the branch's flow by this fraction of the rating.
SIGNIFICANT = 0.1
# Flows change, so that is judged at this multiple of the opened branch's flow plus the mean flow.
HEADROOM = 1.5


class Screen:
    """Screens a study's outages.

    It computes all LODFs once, block by block, and keeps the few significant ones. They show which
    branches are safe, and for each of the others it computes the LODFs of every outage again.
    """

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        self._opened, branches = study.outages.opened, study.case.branches
        try:
            self._lodfs = Lodfs(power_flow_of(study), self._opened, branches.circuits)
        except FlowError as error:
            raise InputError(f"The outages cannot be studied, because {error}.") from None
        self._rating, first = branches.emergency, self._opened[:, 0]
        # When a branch loses one circuit, the others have only their share of its rating.
        is_partial = (branches.circuits[first] > 1) & np.isfinite(self._rating[first])
        self._lost = np.where(is_partial, self._rating[first], 0) / branches.circuits[first].clip(1)
        self._allowed_for = np.full(len(first), -1.0)  # the MW for which an outage's LODFs are kept
        self._branch = self._outage = np.empty(0, np.intp)
        self._factor = np.empty((0, 2))

    def violated(self, power: Array, allowance: Array) -> ContingencyConstraints:
        """Return the most violated contingency constraint of each branch and period, if any.

        ``power`` holds the base-case flows, and ``allowance`` the MW of overload that is paid for
        at ``overload_price``. Both have one row per period.
        """
        if not len(self._opened):
            return ContingencyConstraints.join()
        self._keep_significant(abs(power).max(axis=0))
        most = (1 + VIOLATION) * self._rating + allowance
        is_doubtful = self._doubtful(power, most)
        found, doubtful = [], np.flatnonzero(is_doubtful.any(axis=0))
        for block in _blocks(doubtful, power.shape[1]):
            factors = self._lodfs.on_branches(block)
            for pairs in _blocks(np.argwhere(is_doubtful[:, block]), len(self._opened)):
                period, row = pairs.T
                found.append(
                    self._worst([own[row] for own in factors], period, block[row], power, most)
                )
        joined = ContingencyConstraints.join(found)
        return joined.take(np.lexsort((joined.branch, joined.period)))

    def _keep_significant(self, peak: Array) -> None:
        """Find the significant LODFs of the outages whose flows exceed what was allowed for."""
        carried = peak[self._opened].max(axis=1)
        if not (is_due := carried > self._allowed_for).any():
            return
        self._allowed_for[is_due] = HEADROOM * (carried[is_due] + peak.mean())
        is_kept, least = ~is_due[self._outage], SIGNIFICANT * self._rating[:, None]
        parts = [(self._branch[is_kept], self._outage[is_kept], self._factor[is_kept])]
        with progress(int(is_due.sum()), "screening", "outages") as bar:
            for block in _blocks(np.flatnonzero(is_due), len(peak)):
                factors = self._lodfs.of_outages(block)
                effect = abs(factors[0]) if len(factors) == 1 else abs(factors[0]) + abs(factors[1])
                effect *= self._allowed_for[block]
                is_significant = effect > least
                is_significant[self._opened[block, 0], np.arange(len(block))] = True
                branch, column = np.divmod(np.flatnonzero(is_significant), len(block))
                parts.append((branch, block[column], _pairs(factors, branch, column)))
                bar.update(len(block))
        self._branch, self._outage, self._factor = map(np.concatenate, zip(*parts, strict=True))

    def _doubtful(self, power: Array, most: Array) -> Mask:
        """Return which branches an outage may load beyond ``most``, in each period."""
        is_doubtful = abs(power) + SIGNIFICANT * self._rating > most
        branch, opened = self._branch, self._opened[self._outage]
        lost = np.where(branch == opened[:, 0], self._lost[self._outage], 0)
        for periods in _blocks(np.arange(len(power)), len(branch)):
            flow = power[periods]
            after = flow[:, branch] + sum(
                self._factor[:, k] * flow[:, opened[:, k]] for k in range(2)
            )
            row, entry = np.nonzero(abs(after) + lost > most[periods][:, branch])
            is_doubtful[periods[row], branch[entry]] = True
        return is_doubtful

    def _worst(
        self, factors: list[Array], period: Index, branch: Index, power: Array, most: Array
    ) -> ContingencyConstraints:
        """Return the worst outage of each pair of period and branch, if it exceeds ``most``."""
        flows = power[period, branch, None]
        for own, opened in zip(factors, self._opened.T, strict=False):
            flows = flows + own * power[period[:, None], opened]
        lost = np.where(branch[:, None] == self._opened[:, 0], self._lost, 0)
        size = abs(flows) + lost
        outage = size.argmax(axis=1)
        row = np.flatnonzero(size[np.arange(len(size)), outage] > most[period, branch])
        outage, branch = outage[row], branch[row]
        sign, factor = np.where(flows[row, outage] > 0, 1, -1), _pairs(factors, row, outage)
        factor[abs(factor) < ROUNDING] = 0
        limit = self._rating[branch] - lost[row, outage]
        return ContingencyConstraints(period[row], outage, branch, sign, factor, limit)


def _blocks(items: Index, width: int) -> list[Index]:
    """Split ``items``, each of which takes ``width`` numbers, into blocks that fit the cache."""
    length = max(BLOCK // max(width, 1), 1)
    return [items[first : first + length] for first in range(0, len(items), length)]


def _pairs(factors: list[Array], row: Index, column: Index) -> Array:
    """Return the two LODFs at each of these places."""
    pairs = np.zeros((len(row), 2))
    for k, own in enumerate(factors):
        pairs[:, k] = own[row, column]
    return pairs
