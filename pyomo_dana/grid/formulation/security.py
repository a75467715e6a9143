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
    """``sign · (flow[branch] + Σ LODF · flow[opened]) ≤ limit``, for some outages and periods."""

    period: Index
    outage: Index
    branch: Index  # the monitored branch
    sign: Index
    factor: Array  # two LODFs per constraint, one for each branch that the outage may open
    limit: Array

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def join(cls, parts: Sequence[ContingencyConstraints] = ()) -> ContingencyConstraints:
        """Concatenate ``parts``, of which there may be none."""
        whole = np.empty(0, np.intp)
        parts = [cls(whole, whole, whole, whole, np.empty((0, 2)), np.empty(0)), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, index: Index) -> ContingencyConstraints:
        """Return the constraints at these positions."""
        return ContingencyConstraints(*(getattr(self, item.name)[index] for item in fields(self)))

    def flows(self, study: Study, power: Array) -> Array:
        """Return the post-contingency flow of each monitored branch, given the base-case flows."""
        assert study.outages is not None
        opened = power[self.period[:, None], study.outages.opened[self.outage]]
        return power[self.period, self.branch] + (self.factor * opened).sum(axis=1)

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
    """Add ``±(flow + LODF · flow[outage]) ≤ rating + overload`` for each of ``security``."""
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
    for opened, lodf in zip(outages.opened[security.outage].T, security.factor.T, strict=True):
        program.add(rows, sign * lodf, flow[period, opened])
    if overload is not None:
        program.add(rows, -1, overload[period, security.branch])
