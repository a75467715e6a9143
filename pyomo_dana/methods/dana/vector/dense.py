"""Solves the Newton system by summing dense matrices, for few balances that all agents share.

With its own rows B and its terms C in the balances, an agent's response to the prices is the Schur
complement S = C·D·Cᵀ - C·D·Bᵀ (B·D·Bᵀ)⁻¹ B·D·Cᵀ. S replaces the scalar a²D: ΣS·Δλ equals the
remaining mismatch of the balances.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.banded import BandedNormal
from pyomo_dana.linalg.product import Product
from pyomo_dana.methods.dana.mixing import Mixer, Sums
from pyomo_dana.methods.dana.vector.kkt import KktSystem, Point
from pyomo_dana.problem.agents import Agents

# A sweep for the stopping test leaves an error of this fraction of `tol`.
SWEEP_ERROR = 0.01
# Added to the scaled ΣS, so that rounding cannot leave it exactly singular.
SINGULAR = 1e-15


class DenseSystem(KktSystem):
    """The dense Newton system. A "table" is an array with the shape (nodes, balances)."""

    def __init__(self, agents: Agents, mixer: Mixer) -> None:
        super().__init__(agents, mixer)
        rows = self.rows
        self._shared = np.flatnonzero(rows.slot >= 0)
        self._cell = rows.node[self._shared], rows.slot[self._shared]
        self._price = rows.group[self._shared], rows.slot[self._shared]
        local = np.flatnonzero(rows.slot < 0)
        self._normal = BandedNormal(rows.own.matrix[local])
        self._local = local[self._normal.order]
        self._upper = np.triu_indices(rows.width)
        # The mismatch that sweeps have moved between the nodes' shares (Lz in the paper's Remark 1)
        self._transfer = self._table(np.zeros(len(self._shared)))
        self._unsent: list[Array] = []
        self._cut_from: sparse.csr_array | None = None

    @property
    def is_exact(self) -> bool:
        return self.mixer.exact

    def factorise(self, jacobian: sparse.csr_array, inverse_hessian: Array, damping: Array) -> None:
        """Form each agent's S, which the next solve sends."""
        super().factorise(jacobian, inverse_hessian, damping)
        if jacobian is not self._cut_from:
            self._cut(jacobian)
        nodes, width = self._transfer.shape
        self._own_damping = damping[self._local]
        schur_term = self._schur_term() if len(self._local) else 0.0
        response = self._direct.at(inverse_hessian).toarray()
        diagonal = response.reshape(nodes, -1)[:, :: width + 1]
        diagonal += self._table(damping[self._shared])
        gross = diagonal.copy()
        response -= schur_term
        del schur_term
        packed = self._upper[0] * width + self._upper[1]
        self._unsent = [response.reshape(nodes, -1).take(packed, axis=1), gross]

    def solve(
        self, gradient: Array, mismatch: Array, extra: Sequence[Array] = ()
    ) -> tuple[Point, list[Array]]:
        missing = mismatch[self._local]
        step = Point(-self.inverse_hessian * gradient, np.zeros(len(missing)))
        step = self._meet_own_rows(step, missing)
        shares = self._table(mismatch[self._shared]) + self._transfer
        wanted = shares - (self._by_cell @ step.x).reshape(shares.shape)
        columns = [wanted, *(column[:, None] for column in extra), *self._unsent]
        (wanted, *sums), evened = self.mixer.consult(columns, shares)
        if not self.is_exact:
            self._transfer += _finite(evened - shares)
        if self._unsent:
            self._prepare(*sums[-2:])
        scaled = np.linalg.solve(self._matrix, (self._scale * wanted)[..., None])[..., 0]
        dy = np.empty(len(mismatch))
        dy[self._shared] = (self._scale * scaled)[self._price]
        dx = step.x + self.inverse_hessian * (self._terms_t @ dy[self._shared])
        step = self._meet_own_rows(self._meet_own_rows(Point(dx, step.y), missing), missing)
        dy[self._local] = step.y
        return Point(step.x, dy), [column[:, 0] for column in sums[: len(extra)]]

    def shares(self, mismatch: Array) -> Array:
        shares = mismatch.copy()
        shares[self._shared] += self._transfer[self._cell]
        return shares

    def maxima(self, columns: Array, extra: Sequence[Array]) -> tuple[Array, list[Array]]:
        tables = [self._table(column[self._shared], -np.inf) for column in columns.T]
        agreed = self.mixer.network.agree(most=[*tables, *extra])
        result = columns.copy()
        result[self._shared] = np.stack(agreed[: len(tables)], axis=-1)[self._price]
        return result, agreed[len(tables) :]

    def totals(self, columns: Array, tol: float) -> tuple[Array, Array]:
        tables = [self._table(column[self._shared]) for column in columns.T]
        sums = Sums(self.mixer, tables, self.mixer.population.max() / (SWEEP_ERROR * tol))
        value, error = columns.copy(), np.zeros_like(columns)
        for by_row, by_group in ((value, sums.value), (error, sums.error)):
            by_row[self._shared] = by_group.reshape(len(tables), self.rows.width, -1).T[self._price]
        return value, error

    def _table(self, values: Array, empty: float = 0.0) -> Array:
        table = np.full((len(self.agents.demand), self.rows.width), empty)
        table[self._cell] = values
        return table

    def _cut(self, jacobian: sparse.csr_array) -> None:
        """Extract B and C from the Jacobian, in the layouts that the products need."""
        self._cut_from, (node, slot) = jacobian, self._cell
        self._own, terms = jacobian[self._local], jacobian[self._shared]
        self._own_t, self._terms_t = self._own.T.tocsr(), terms.T.tocsr()
        nodes, width = self._transfer.shape
        by_slot = _relabelled(self._terms_t, slot, width)
        self._by_cell = _relabelled(self._terms_t, node * width + slot, nodes * width).T.tocsr()
        self._direct = Product(self._by_cell, by_slot)  # C·D·Cᵀ
        self._pull = Product(self._own, by_slot)  # B·D·Cᵀ
        self._push = Product(self._by_cell, self._own_t)  # C·D·Bᵀ
        self._normal.take(self._own)

    def _schur_term(self) -> Array:
        """Return C·D·Bᵀ (B·D·Bᵀ)⁻¹ B·D·Cᵀ, by which an agent's own rows reduce its response."""
        self._normal.factorise(self.inverse_hessian, self._own_damping)
        pull = self._pull.at(self.inverse_hessian).toarray()
        return self._push.at(self.inverse_hessian) @ self._normal.solve_columns(pull)

    def _meet_own_rows(self, step: Point, missing: Array) -> Point:
        left = missing - self._own @ step.x - self._own_damping * step.y
        change = self._normal.solve(left)
        return Point(step.x + self.inverse_hessian * (self._own_t @ change), step.y + change)

    def _prepare(self, packed: Array, gross: Array) -> None:
        """Scale ΣS by its diagonal before cancellation. An unused slot gets a 1 on the diagonal."""
        groups, width = gross.shape
        matrix = np.empty((groups, width, width))
        matrix[:, *self._upper] = matrix[:, *self._upper[::-1]] = packed
        self._scale = np.where(gross > 0, gross**-0.5, 0.0)
        matrix *= self._scale[:, :, None] * self._scale[:, None, :]
        padding = np.where(self._scale > 0, SINGULAR, 1.0)[:, :, None] * np.eye(width)
        self._matrix, self._unsent = _finite(matrix) + padding, []


def _finite(values: Array) -> Array:
    return values if np.isfinite(values).all() else np.nan_to_num(values)


def _relabelled(matrix: sparse.csr_array, column: Index, columns: int) -> sparse.csr_array:
    parts = matrix.data, column[matrix.indices], matrix.indptr
    return sparse.csr_array(parts, shape=(matrix.shape[0], columns))
