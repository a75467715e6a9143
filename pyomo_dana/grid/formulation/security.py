"""The N-1 constraints: a branch stays within its emergency rating after an outage."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index


@dataclass(frozen=True)
class ContingencyConstraints:
    """``sign · (flow[branch] + Σ factor · flow[opened] + Σ factor · p[tripped]) ≤ limit``."""

    period: Index
    outage: Index
    branch: Index  # the monitored branch
    sign: Index
    factor: Array  # for each of the outage's `opened` branches, and then its `tripped` units
    limit: Array

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def join(cls, parts: Sequence[ContingencyConstraints] = ()) -> ContingencyConstraints:
        """Concatenate ``parts``, of which there may be none."""
        whole = np.empty(0, np.intp)
        none = cls(whole, whole, whole, whole, np.empty((0, 0)), np.empty(0))
        parts = [part for part in parts if len(part)] or [none]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, index: Index) -> ContingencyConstraints:
        """Return the constraints at these positions."""
        return ContingencyConstraints(*(getattr(self, item.name)[index] for item in fields(self)))

    def flows(self, study: Study, power: Array, output: Array) -> Array:
        """Return each monitored branch's flow after the outage, given the base case."""
        if not len(self):
            return np.empty(0)
        assert study.outages is not None
        period, outages = self.period[:, None], study.outages
        lost = (
            power[period, outages.opened[self.outage]],
            output[period, outages.tripped[self.outage]],
        )
        return power[self.period, self.branch] + (self.factor * np.hstack(lost)).sum(axis=1)

    def identities(self) -> list[tuple[int, ...]]:
        """Return the period, outage, branch and sign of each constraint."""
        return list(map(tuple, np.c_[self.period, self.outage, self.branch, self.sign].tolist()))


def add_security(
    program: Program,
    study: Study,
    flow: Index,
    security: ContingencyConstraints,
    overload: Index | None,
) -> None:
    """Add ``±(flow after the outage) ≤ rating + overload`` for each of ``security``."""
    assert study.outages is not None
    outages, names, timed = study.outages, study.case.branches.names, program.periods is not None
    keys: list[Hashable] = [
        (outages.names[outage], names[branch], sign, *[period] * timed)
        for period, outage, branch, sign in security.identities()
    ]
    rows, period, sign = (
        program.add_listed_rows("security", keys, security.limit),
        security.period,
        security.sign,
    )
    program.add(rows, sign, flow[period, security.branch])
    p, at = program.variables["p"].index, period[:, None]
    lost = np.hstack(
        [flow[at, outages.opened[security.outage]], p[at, outages.tripped[security.outage]]]
    )
    row, term = np.nonzero(security.factor)
    program.add(rows[row], sign[row] * security.factor[row, term], lost[row, term])
    if overload is not None:
        program.add(rows, -1, overload[period, security.branch])
