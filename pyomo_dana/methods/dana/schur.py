"""The Newton system of agents that hold vectors.

With its own rows B·x = b and its terms C·x in the balances, an agent's response to the prices is
the small matrix S = C·D·Cᵀ - C·D·Bᵀ (B·D·Bᵀ)⁻¹ B·D·Cᵀ. It takes the place of a²D: ΣS·Δλ is
what the balances still need.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.methods.dana.banded import NormalMatrix
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.arrays import Array, Mask

MOST_BALANCES = 2_000  # in one group
MOST_ENTRIES = 200_000_000  # in all the S, and in what it takes to form them


@dataclass(frozen=True, eq=False)
class Point:
    """Variables, prices and the duals of the agents' own rows; or changes in them."""

    x: Array
    prices: Array
    duals: Array


class SchurSystem:
    """`shares` are each node's part of the balances' mismatch. Every solve evens them out."""

    def __init__(self, agents: Agents, mixer: Mixer) -> None:
        assert agents.blocks is not None
        self.agents, self.mixer, blocks = agents, mixer, agents.blocks
        nodes, width = agents.shares.shape
        _check_size(nodes, width, len(blocks.rhs))
        self.normal = NormalMatrix(blocks.local)
        self._place = np.argsort(self.normal.order)
        self.own, self.rhs = blocks.local[self.normal.order], blocks.rhs[self.normal.order]
        self.coupling, self._group = blocks.coupling, blocks.group
        self._row_group = blocks.group[blocks.node]
        self._own_t, self._coupling_t = self.own.T.tocsr(), self.coupling.T.tocsr()
        terms = self._coupling_t
        self._by_slot = sparse.csr_array(
            (terms.data, terms.indices % width, terms.indptr), shape=(terms.shape[0], width)
        )
        self._squares = self.own.power(2), self.coupling.power(2)
        self._upper = np.triu_indices(width)
        self.shares = np.zeros((nodes, width))
        self._unsent: list[Array] = []

    def reset_shares(self, x: Array) -> None:
        self.shares = self.agents.shares - self.agents.supply(x)

    def origin(self, x: Array) -> Point:
        groups, width = len(self.mixer.population), self.shares.shape[1]
        return Point(x, np.zeros((groups, width)), np.zeros(len(self.rhs)))

    def paid(self, point: Point) -> Array:
        return self._priced(point.prices) + self._own_t @ point.duals[self.normal.order]

    def cushion(self, softness: Array) -> None:
        """Let every row yield as if its variables were at least this soft.

        Without it, a row that holds a variable exactly at a limit drives its dual to infinity.
        """
        self._own_floor = self._squares[0] @ softness
        self._floor = (self._squares[1] @ softness).reshape(self.shares.shape)

    def factorise(self, softness: Array, dampings: tuple[float, Array]) -> None:
        """Form each S; the next solve sends it. `dampings` are for own rows and for balances."""
        self.softness, self._damping = softness, dampings[1]
        nodes, width = self.shares.shape
        soft = _times(self.coupling, softness)
        response = (soft @ self._by_slot).toarray()
        diagonal = response.reshape(nodes, -1)[:, :: width + 1]
        diagonal += self._floor
        gross = diagonal.copy()
        if len(self.rhs):
            self.normal.factorise(softness, self._own_floor, dampings[0])
            pull = (_times(self.own, softness) @ self._by_slot).toarray(order="F")
            response -= (soft @ self._own_t) @ self.normal.solve(pull)
        packed = self._upper[0] * width + self._upper[1]
        self._unsent = [response.reshape(nodes, -1).take(packed, axis=1), gross]

    def solve(
        self, x: Array, gradient: Array, riders: Sequence[Array] = ()
    ) -> tuple[Point, list[Array]]:
        """Return the step against the reduced `gradient`, and the sums of `riders`."""
        missing = self.rhs - self.own @ x
        dx, dy = self._meet_own_rows(-self.softness * gradient, np.zeros(len(missing)), missing)
        wanted = self.shares - self.agents.supply(dx)
        columns = [wanted, *(rider[:, None] for rider in riders), *self._unsent]
        (wanted, *sums), self.shares = self.mixer.consult(columns, self.shares)
        if self._unsent:
            self._prepare(*sums[-2:])
        dprice = (
            self._scale * np.linalg.solve(self._matrix, (self._scale * wanted)[..., None])[..., 0]
        )
        dx += self.softness * self._priced(dprice)
        dx, dy = self._meet_own_rows(*self._meet_own_rows(dx, dy, missing), missing)
        return Point(dx, dprice, dy[self._place]), [rider[:, 0] for rider in sums[: len(riders)]]

    def move(self, point: Point, step: Point, length: Array) -> Point:
        """Step by each group's length, and charge the shares for it."""
        part = self.agents.part
        dx, dprice = part.spread(length) * step.x, length[:, None] * step.prices
        duals = point.duals + length[self._row_group] * step.duals
        # What a resting group has worked out may be NaN.
        reached = self.choose(length > 0, Point(point.x + dx, point.prices + dprice, duals), point)
        self.shares = self.shares - self.agents.supply(reached.x - point.x)
        return reached

    def choose(self, groups: Mask, one: Point, other: Point) -> Point:
        """`one` in `groups`, and `other` in the rest."""
        if groups.all() or not groups.any():
            return one if groups.all() else other
        return Point(
            np.where(self.agents.part.spread(groups), one.x, other.x),
            np.where(groups[:, None], one.prices, other.prices),
            np.where(groups[self._row_group], one.duals, other.duals),
        )

    def _meet_own_rows(self, dx: Array, dy: Array, missing: Array) -> tuple[Array, Array]:
        change = self.normal.solve(missing - self.own @ dx)
        return dx + self.softness * (self._own_t @ change), dy + change

    def _priced(self, prices: Array) -> Array:
        if len(prices) == 1:
            return self._by_slot @ prices[0]
        return self._coupling_t @ prices[self._group].ravel()

    def _prepare(self, packed: Array, gross: Array) -> None:
        """Scale ΣS by its terms before they cancelled, and damp it past their rounding."""
        groups, width = gross.shape
        matrix = np.empty((groups, width, width))
        matrix[:, *self._upper] = matrix[:, *self._upper[::-1]] = packed
        self._scale = np.where(gross > 0, gross**-0.5, 0.0)
        matrix *= self._scale[:, :, None] * self._scale[:, None, :]
        self._matrix = np.nan_to_num(matrix) + self._damping[:, None, None] * np.eye(width)
        self._unsent = []


def _times(matrix: sparse.csr_array, diagonal: Array) -> sparse.csr_array:
    entries = matrix.data * diagonal[matrix.indices]
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def _check_size(nodes: int, width: int, rows: int) -> None:
    remedy = "Shorten the horizon, or solve it in windows."
    if width > MOST_BALANCES:
        raise InputError(
            f"{width:,} coupling rows depend on each other, and dana takes {MOST_BALANCES:,}. "
            + remedy
        )
    if (entries := (nodes * width + rows) * width) > MOST_ENTRIES:
        raise InputError(
            f"{nodes:,} agents with {width:,} coupling rows need {entries:,} matrix entries, "
            f"and dana takes {MOST_ENTRIES:,}. {remedy}"
        )
