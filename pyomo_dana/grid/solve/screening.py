"""Finds the pairs of outage and branch in which a dispatch would pass a rating.

This is the grid operator's central work, on the whole grid. It takes no rounds.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.power_flow import FlowError
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.study.flows import circuit_of
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index

BLOCK = 500_000  # outage factors held at a time: 4 MB, which stays in the cache
ROUNDING = 1e-12  # a smaller factor is what rounding leaves of a zero
VIOLATION = 1e-7  # of a rating; ten times the solver's own tolerance, so that a row added holds


@dataclass(frozen=True)
class Pairs:
    """``sign · (flow[branch] + Σ factor · flow[opened]) ≤ limit`` after ``outage``."""

    period: Index
    outage: Index
    branch: Index
    sign: Index
    factor: Array  # two a pair, for the outage's two opened branches
    limit: Array

    def __len__(self) -> int:
        return len(self.period)

    @classmethod
    def join(cls, parts: Sequence[Pairs]) -> Pairs:
        """All of ``parts``, in order."""
        whole = np.empty(0, np.intp)
        parts = [cls(whole, whole, whole, whole, np.empty((0, 2)), np.empty(0)), *parts]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def take(self, index: Index) -> Pairs:
        """Some of the pairs."""
        return Pairs(*(getattr(self, item.name)[index] for item in fields(self)))

    def flows(self, study: Study, power: Array) -> Array:
        """The flow of each pair's branch after its outage."""
        assert study.outages is not None
        opened = power[self.period[:, None], study.outages.opened[self.outage]]
        return power[self.period, self.branch] + (self.factor * opened).sum(axis=1)

    def codes(self) -> list[tuple[int, ...]]:
        """What tells one pair from another."""
        return list(map(tuple, np.c_[self.period, self.outage, self.branch, self.sign].tolist()))


class Screen:
    """Computes a study's outage factors block by block, and keeps none."""

    def __init__(self, study: Study) -> None:
        assert study.outages is not None
        self.opened, self.branches = study.outages.opened, study.case.branches
        try:
            self.circuit = circuit_of(study)
        except FlowError as error:
            raise InputError(f"The outages cannot be studied, because {error}.") from None

    def violated(self, power: Array, allowance: Array) -> Pairs:
        """For each branch and period, the outage that takes it farthest over its rating, if any.

        ``allowance`` is the MW of overload that is paid for. Both have a row a period.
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
                column, excess = self._farthest(flows, opened[:, 0])
                rows = np.flatnonzero(excess > worst[period])
                column = column[rows]
                worst[period, rows], outage[period, rows] = excess[rows], block[column]
                after[period, rows], factor[period, rows] = flows[rows, column], 0
                for k, own in enumerate(factors):
                    factor[period, rows, k] = own[rows, column]
        periods, branch = found = np.nonzero(outage >= 0)
        is_own = branch == self.opened[outage[found], 0]
        limit = self.branches.emergency[branch] * np.where(is_own, self._left(branch), 1)
        sign = np.where(after[found] > 0, 1, -1)
        factor[abs(factor) < ROUNDING] = 0
        return Pairs(periods, outage[found], branch, sign, factor[found], limit)

    def _farthest(self, flows: Array, opened: Index) -> tuple[Index, Array]:
        """For each branch, the column with its greatest excess over the rating, and that excess."""
        size, rating = abs(flows), self.branches.emergency
        # The circuits that remain of an opened branch have only their own share of its rating.
        partly = np.flatnonzero((self.branches.circuits[opened] > 1) & (rating[opened] < np.inf))
        size[opened[partly], partly] += rating[opened[partly]] * (1 - self._left(opened[partly]))
        column = size.argmax(axis=1)
        return column, size[np.arange(len(size)), column] - rating

    def _left(self, branch: Index) -> Array:
        return 1 - 1 / np.maximum(self.branches.circuits[branch], 1)

    def _blocks(self) -> Iterator[tuple[Index, list[Array]]]:
        """Some outages, and for each branch that they open, a matrix of branches by outages."""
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
        """An outage acts as the phase shift φ that leaves the same flows.

        With S = ∂flow/∂shift, losing one of n circuits is φ = flow / ((n - 1)/x - S[k, k]).
        """
        branch = opened[:, 0]
        response = self.circuit.shift_response(branch)
        spare = np.maximum(self.branches.circuits[branch] - 1, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = np.where(spare > 0, spare / self.circuit.reactance[branch], 0)
        response /= rest - response[branch, np.arange(len(branch))]
        return [response]

    def _of_two_windings(self, opened: Index) -> list[Array]:
        """The two shifts that stop both flows: φ = -S[K, K]⁻¹ · flow[K]."""
        response = np.stack([self.circuit.shift_response(rows) for rows in opened.T], axis=2)
        own = response[opened, np.arange(len(opened))[:, None]]
        return list(np.einsum("bok,okj->jbo", response, -np.linalg.inv(own)))
