"""Solves systems with B·D·Bᵀ + δ, the normal matrix of the agents' own rows, without messages.

D is a positive diagonal matrix, and δ a small diagonal regularisation.

Ramp and state-of-charge rows make the matrix banded once they are reordered. Blocks of similar
bandwidth are concatenated, so that one LAPACK call handles them all.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pyomo_dana.linalg.arrays import Array, Index, Labels
from pyomo_dana.linalg.normal_equations import column_pairs

# If rounding makes Cholesky fail, the diagonal is increased by these fractions in turn.
DIAGONAL_SHIFTS = 0.0, 1e-12, 1e-10, 1e-8, 1e-4, 1.0
# LAPACK substitutes one entry at a time. NumPy can do each substitution step for all columns and
# all blocks of equal length at once, which is faster if blocks times columns is at least this.
LEAST_BATCH = 2_000


@dataclass(eq=False)
class Band:
    """Diagonal blocks of similar bandwidth, which are factorised as one banded matrix."""

    rows: slice
    width: int  # the number of diagonals, including the main one
    lengths: Index  # the length of each block, ascending
    assembly: sparse.csr_array = field(init=False)  # maps D to LAPACK's band storage
    factor: tuple[Array, ...] = ()

    @property
    def entries(self) -> int:
        return (self.rows.stop - self.rows.start) * self.width

    def take(self, rows: sparse.csr_array) -> None:
        """Build `assembly` from B. Each pair of entries in a column adds one term to the band."""
        by_column = rows[self.rows].tocsc()
        first, second, column = column_pairs(by_column, np.arange(rows.shape[1]))
        row, value = by_column.indices.astype(np.int64), by_column.data
        cell = row[first] * self.width + row[second] - row[first]
        self.assembly = sparse.csr_array(
            (value[first] * value[second], (cell, column)), shape=(self.entries, rows.shape[1])
        )

    def factorise(self, inverse_hessian: Array, damping: Array) -> None:
        """Factorise the band, with a larger diagonal if rounding makes it indefinite."""
        band = (self.assembly @ inverse_hessian).reshape(-1, self.width).T
        diagonal = band[0] + damping[self.rows]
        for share in DIAGONAL_SHIFTS:
            band[0] = diagonal * (1 + share)
            if self.width == 1:
                factor, failed = [band[0]], 0
            elif self.width == 2:
                *factor, failed = lapack.dpttrf(band[0], band[1, :-1])
            else:
                *factor, failed = lapack.dpbtrf(band, lower=1)
            self.factor = tuple(factor)
            if not failed:
                return

    def solve(self, rhs: Array) -> Array:
        if self.width == 1:
            return rhs / self.factor[0][:, None]
        if self.width == 2:
            return lapack.dpttrs(*self.factor, rhs)[0]
        return lapack.dpbtrs(*self.factor, rhs, lower=1)[0]

    def solve_in_place(self, table: Array) -> None:
        """Overwrite each column of `table` with its solution."""
        if self.width != 2 or len(self.lengths) * table.shape[1] < LEAST_BATCH:
            table[:] = self.solve(table)
            return
        pivots, below, start = self.factor[0], np.append(self.factor[1], 0), 0
        for length, count in zip(*np.unique(self.lengths, return_counts=True), strict=True):
            rows = slice(start, start := start + length * count)
            if count * table.shape[1] < LEAST_BATCH:
                table[rows] = lapack.dpttrs(pivots[rows], below[rows][:-1], table[rows])[0]
            else:
                blocks = (v[rows].reshape(count, length, -1) for v in (table, pivots, below))
                _substitute(*(block.swapaxes(0, 1) for block in blocks))


def _substitute(table: Array, pivots: Array, below: Array) -> None:
    """Solve with L·diag(pivots)·Lᵀ in place. The first axis runs along each block."""
    for k in range(1, len(table)):
        table[k] -= below[k - 1] * table[k - 1]
    table /= pivots
    for k in reversed(range(len(table) - 1)):
        table[k] -= below[k] * table[k + 1]


class BandedNormal:
    """The banded factorisation of B·D·Bᵀ + δ. All methods expect the rows of B in `order`."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.order: Index = np.arange(rows.shape[0])
        self.bands: list[Band] = []
        if not rows.shape[0]:
            return
        ones = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
        pattern = sparse.csr_array(ones @ ones.T)
        count, block = connected_components(pattern, directed=False)
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        place, entries = np.argsort(order), pattern.tocoo()
        widths = Labels(block[entries.row], count).max(
            1.0 + place[entries.row] - place[entries.col]
        )
        kind = np.ceil(np.log2(widths)).astype(int)
        lengths, start = np.bincount(block), 0
        self.order = order[np.lexsort((lengths[block[order]], kind[block[order]]))]
        for k in np.unique(kind):
            own, width = np.sort(lengths[kind == k]), int(widths[kind == k].max())
            self.bands.append(Band(slice(start, start := start + int(own.sum())), width, own))

    def take(self, rows: sparse.csr_array) -> None:
        """Use these values of B from now on."""
        for band in self.bands:
            band.take(rows)

    def factorise(self, inverse_hessian: Array, damping: Array) -> None:
        for band in self.bands:
            band.factorise(inverse_hessian, damping)

    def solve(self, rhs: Array) -> Array:
        if len(self.bands) == 1:
            return self.bands[0].solve(rhs[:, None])[:, 0]
        return self.solve_columns(rhs[:, None].copy())[:, 0]

    def solve_columns(self, table: Array) -> Array:
        """Overwrite a C-ordered `table` with the solution for each column, and return it."""
        for band in self.bands:
            band.solve_in_place(table[band.rows])
        return table
