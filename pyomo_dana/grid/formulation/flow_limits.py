"""The limits on flows that the PTDF form monitors: a branch's own, and those after an outage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dana.grid.formulation.branches import flow_limits
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

HARD = -1  # in place of a branch, for a limit that no overload relaxes


class Side(NamedTuple):
    """One limit of every branch, ``lower ≤ sign · flow ≤ upper``; infinite where it has none."""

    sign: int
    lower: Array
    upper: Array
    rows: str  # the angle form's rows, which an overload relaxes; empty for the flows' bounds


def sides(study: Study) -> list[Side]:
    """Return the bounds on the flows, and then the two ratings if overloads are priced."""
    lower, upper = flow_limits(study)
    lower, upper = np.where(study.live, lower, -np.inf), np.where(study.live, upper, np.inf)
    bounds = Side(1, lower, upper, "")
    if study.rules.overload_price is None:
        return [bounds]
    rating, none = (
        np.where(study.live, study.case.branches.limit, np.inf),
        np.full_like(lower, -np.inf),
    )
    return [
        bounds,
        Side(-1, none, rating, "rating_backward"),
        Side(1, none, rating, "rating_forward"),
    ]


@dataclass(frozen=True)
class FlowLimits:
    """The rows ``lower ≤ Σ weight · flow[branch] - overload[relaxed] ≤ upper``."""

    period: Index
    side: Index  # the position of the row's `Side`; -1 for a contingency constraint
    kind: Index  # rows of one kind differ only in their period
    branch: Index  # three per row: the monitored branch, and the two that an outage may open
    weight: Array
    lower: Array
    upper: Array
    relaxed: Index  # the branch whose overload enters the row, or HARD

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def join(cls, parts: Sequence[FlowLimits]) -> FlowLimits:
        """Concatenate ``parts``."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def of_branches(
        cls, all_sides: list[Side], side: Index, period: Index, branch: Index
    ) -> FlowLimits:
        """Return the limits of single branches."""
        sign, lower, upper, rows = (np.array(column) for column in zip(*all_sides, strict=True))
        weight = np.outer(sign[side], [1.0, 0.0, 0.0])
        kind, thrice = side * lower.shape[1] + branch, np.repeat(branch[:, None], 3, axis=1)
        relaxed = np.where((rows != "")[side], branch, HARD)
        return cls(
            period, side, kind, thrice, weight, lower[side, branch], upper[side, branch], relaxed
        )

    @classmethod
    def of_outages(cls, study: Study, security: ContingencyConstraints) -> FlowLimits:
        """Return the contingency constraints in this form."""
        assert study.outages is not None
        count, is_priced = len(security), study.rules.overload_price is not None
        pair = security.outage * len(study.live) + security.branch
        return cls(
            security.period,
            np.full(count, -1),
            -1 - 2 * pair - (security.sign > 0),
            np.column_stack([security.branch, study.outages.opened[security.outage]]),
            security.sign[:, None] * np.column_stack([np.ones(count), security.factor]),
            np.full(count, -np.inf),
            security.limit,
            security.branch if is_priced else np.full(count, HARD),
        )

    def take(self, index: Index) -> FlowLimits:
        """Return the rows at these positions."""
        return FlowLimits(*(getattr(self, item.name)[index] for item in fields(self)))

    @property
    def size(self) -> Array:
        """The largest finite magnitude of each row's bounds."""
        both = abs(np.array([self.lower, self.upper]))
        return np.where(np.isinf(both), 0, both).max(axis=0)

    def flows(self, flow: Array) -> Array:
        """Return each row's weighted sum of ``flow``, which has one row per period."""
        return (self.weight * flow[self.period[:, None], self.branch]).sum(axis=1)

    def paid(self, duals: Array, shape: tuple[int, ...]) -> Array:
        """Return what the rows' ``duals`` pay for each flow, with one row per period."""
        places = np.repeat(self.period, 3), self.branch.ravel()
        return sparse.coo_array(((self.weight * duals[:, None]).ravel(), places), shape).toarray()
