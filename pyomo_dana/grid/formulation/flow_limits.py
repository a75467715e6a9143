"""The limits that the PTDF form monitors: of branches and interfaces, and after outages."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dana.grid.formulation.branches import flow_limits
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

HARD = -1  # in place of a branch, for a limit that no overload relaxes
SECURITY, INTERFACE = -1, -2  # in place of a side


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
    rating = np.where(study.live, study.case.branches.limit, np.inf)
    none = np.full_like(lower, -np.inf)
    return [
        bounds,
        Side(-1, none, rating, "rating_backward"),
        Side(1, none, rating, "rating_forward"),
    ]


@dataclass(frozen=True)
class FlowLimits:
    """The rows ``lower ≤ on_flows · flow + on_outputs · p - overload[relaxed] ≤ upper``."""

    period: Index
    side: Index  # the position of the row's `Side`, or else SECURITY or INTERFACE
    kind: Index  # the rows of one side and kind differ only in their period
    branch: Index  # the monitored branch, or one of an interface's
    lower: Array
    upper: Array
    relaxed: Index  # the branch whose overload enters the row, or HARD
    on_flows: sparse.csr_array
    on_outputs: sparse.csr_array

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def join(cls, parts: Sequence[FlowLimits]) -> FlowLimits:
        """Concatenate ``parts``."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = ([getattr(part, item.name) for part in parts] for item in fields(cls))
        stacked: Any = (
            sparse.vstack(c, "csr") if c[0].ndim > 1 else np.concatenate(c) for c in columns
        )
        return cls(*stacked)

    @classmethod
    def of_branches(
        cls, study: Study, all_sides: list[Side], side: Index, period: Index, branch: Index
    ) -> FlowLimits:
        """Return the limits of single branches."""
        sign, lower, upper, rows = (np.array(column) for column in zip(*all_sides, strict=True))
        kind, relaxed = side * len(study.live) + branch, np.where((rows != "")[side], branch, HARD)
        on_flows = _terms(1.0 * sign[side, None], branch[:, None], len(study.live))
        bounds = lower[side, branch], upper[side, branch]
        no_outputs = _no_outputs(study, len(side))
        return cls(period, side, kind, branch, *bounds, relaxed, on_flows, no_outputs)

    @classmethod
    def of_interfaces(cls, study: Study) -> FlowLimits:
        """Return the interfaces' limits in all periods, ordered by period."""
        assert study.interfaces is not None
        own = study.interfaces.limited()
        period, kind = np.divmod(
            np.arange(len(study.horizon) * len(own.labels)), len(own.labels) or 1
        )
        signs, each = sparse.csr_array(own.signs[kind] * study.live), np.ones(len(kind), np.intp)
        branch = own.signs.indices[own.signs.indptr[kind]]
        bounds = own.lower[kind], own.upper[kind]
        return cls(
            period,
            INTERFACE * each,
            kind,
            branch,
            *bounds,
            HARD * each,
            signs,
            _no_outputs(study, len(kind)),
        )

    @classmethod
    def of_outages(cls, study: Study, security: ContingencyConstraints) -> FlowLimits:
        """Return the contingency constraints in this form."""
        assert study.outages is not None
        count, is_priced = len(security), study.rules.overload_price is not None
        opened = study.outages.opened[security.outage]
        tripped = study.outages.tripped[security.outage]
        weight = security.sign[:, None] * np.column_stack([np.ones(count), security.factor])
        by_flow, by_output = np.hsplit(weight, [1 + opened.shape[1]])
        kind = 2 * (security.outage * len(study.live) + security.branch) + (security.sign > 0)
        # The shares in which units pick up follow their maxima, which a profile may vary.
        varies = by_output.any(axis=1) & bool(study.horizon.limits)
        return cls(
            security.period,
            np.full(count, SECURITY),
            kind * (len(study.horizon) + 1) + varies * (security.period + 1),
            security.branch,
            np.full(count, -np.inf),
            security.limit,
            security.branch if is_priced else np.full(count, HARD),
            _terms(by_flow, np.column_stack([security.branch, opened]), len(study.live)),
            _terms(by_output, tripped, len(study.case.units)),
        )

    def take(self, index: Index) -> FlowLimits:
        """Return the rows at these positions."""
        return FlowLimits(*(getattr(self, item.name)[index] for item in fields(self)))

    @property
    def size(self) -> Array:
        """The largest finite magnitude of each row's bounds."""
        return finite_size(self.lower, self.upper)

    def values(self, flow: Array, output: Array) -> Array:
        """Return each row's weighted sum. ``flow`` and ``output`` have one row per period."""
        total = np.zeros(len(self))
        for matrix, table in ((self.on_flows, flow), (self.on_outputs, output)):
            row = np.repeat(np.arange(len(self)), np.diff(matrix.indptr))
            total += np.bincount(
                row, matrix.data * table[self.period[row], matrix.indices], len(self)
            )
        return total

    def paid(self, duals: Array, periods: int, to_outputs: bool = False) -> Array:
        """Return what the rows' ``duals`` pay for each flow or output, with one row per period."""
        matrix = self.on_outputs if to_outputs else self.on_flows
        row, width = np.repeat(np.arange(len(self)), np.diff(matrix.indptr)), matrix.shape[1]
        paid = np.bincount(
            self.period[row] * width + matrix.indices, matrix.data * duals[row], periods * width
        )
        return paid.astype(float, copy=False).reshape(periods, width)


def finite_size(lower: Array, upper: Array) -> Array:
    """Return the larger finite magnitude of each pair of bounds, or 0."""
    both = abs(np.array([lower, upper]))
    return np.where(np.isinf(both), 0, both).max(axis=0)


def limit_scale(bound: Array, floor: float) -> Array:
    """Return the MW against which a violation of each ``bound`` is measured."""
    return np.where(np.isinf(bound), 1, np.maximum(abs(bound), floor))


def signed(duals: Array, lower: Array, upper: Array) -> Array:
    """Zero the tiny duals of the wrong sign that a barrier may leave on one-sided rows."""
    return np.where(np.isinf(np.where(duals > 0, lower, upper)), 0.0, duals)


def _terms(weight: Array, column: Index, width: int) -> sparse.csr_array:
    row, term = np.nonzero(weight)
    return sparse.csr_array((weight[row, term], (row, column[row, term])), (len(weight), width))


def _no_outputs(study: Study, count: int) -> sparse.csr_array:
    return sparse.csr_array((count, len(study.case.units)))
