"""Solves with B·D·Bᵀ, the normal matrix of the agents' own rows. All of it is local.

Ramps and states of charge make it banded once the rows are well ordered. Blocks of like
bandwidth are laid end to end, so that one LAPACK call serves them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from pyomo_dana.errors import InputError
from pyomo_dana.problem.arrays import Array, Index, Labels

MOST_ENTRIES = 50_000_000  # in the bands, and in the sums that fill them


@dataclass(eq=False)
class _Band:
    rows: slice
    width: int  # diagonals, the main one included
    assembly: sparse.csr_array  # from D to LAPACK's storage
    factor: tuple[Array, ...] = ()

    def factorise(self, softness: Array, floor: Array, damping: float) -> None:
        band = (self.assembly @ softness).reshape(-1, self.width).T
        diagonal = band[0] + floor[self.rows]
        while True:
            band[0] = diagonal * (1 + damping)
            if self.width == 1:
                self.factor, failed = (band[0],), 0
            elif self.width == 2:
                *factor, failed = lapack.dpttrf(band[0], band[1, :-1])
                self.factor = tuple(factor)
            else:
                factor, failed = lapack.dpbtrf(band, lower=1)
                self.factor = (factor,)
            if not failed or damping > 1:
                return
            damping *= 100

    def solve(self, rhs: Array) -> Array:
        if self.width == 1:
            return rhs / self.factor[0][:, None]
        if self.width == 2:
            return lapack.dpttrs(*self.factor, rhs)[0]
        return lapack.dpbtrs(*self.factor, rhs, lower=1)[0]


class NormalMatrix:
    """`order` lists the rows of B as `solve` takes and returns them."""

    def __init__(self, rows: sparse.csr_array) -> None:
        self.order: Index = np.arange(rows.shape[0])
        self._bands: list[_Band] = []
        if not rows.shape[0]:
            return
        _check_size(int((np.bincount(rows.indices).astype(np.int64) ** 2).sum()) // 2)
        pattern = sparse.csr_array(abs(rows) @ abs(rows).T)
        count, block = connected_components(pattern, directed=False)
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        place = np.argsort(order)
        entries = pattern.tocoo()
        spans = 1.0 + place[entries.row] - place[entries.col]
        widths = Labels(block[entries.row], count).max(spans)
        kind = np.ceil(np.log2(widths)).astype(int)
        self.order = order[np.argsort(kind[block[order]], kind="stable")]
        kinds = [(int((kind[block] == k).sum()), int(widths[kind == k].max())) for k in set(kind)]
        _check_size(sum(size * width for size, width in kinds))
        start = 0
        for size, width in sorted(kinds, key=lambda pair: pair[1]):
            own = slice(start, start + size)
            self._bands.append(_Band(own, width, _assembly(rows[self.order[own]], width)))
            start += size

    def factorise(self, softness: Array, floor: Array, damping: float) -> None:
        """Raise the diagonal by `floor`, and by the share `damping`, against dependent rows."""
        for band in self._bands:
            band.factorise(softness, floor, damping)

    def solve(self, rhs: Array) -> Array:
        columns = rhs[:, None] if rhs.ndim == 1 else rhs
        if len(self._bands) == 1:
            return self._bands[0].solve(columns).reshape(rhs.shape)
        result = np.empty(columns.shape)
        for band in self._bands:
            result[band.rows] = band.solve(columns[band.rows])
        return result.reshape(rhs.shape)


def _assembly(rows: sparse.csr_array, width: int) -> sparse.csr_array:
    """Each pair of entries in a column of B adds one term to the band."""
    by_column = rows.tocsc()
    by_column.sort_indices()
    row, value = by_column.indices.astype(np.int64), by_column.data
    column = np.repeat(np.arange(rows.shape[1]), np.diff(by_column.indptr))
    partners = by_column.indptr[column + 1] - np.arange(len(row))
    first = np.repeat(np.arange(len(row)), partners)
    second = first + np.arange(len(first)) - np.repeat(np.cumsum(partners) - partners, partners)
    cell = row[first] * width + row[second] - row[first]
    return sparse.csr_array(
        (value[first] * value[second], (cell, column[first])),
        shape=(rows.shape[0] * width, rows.shape[1]),
    )


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise InputError(
            f"The agents' own rows need {entries:,} matrix entries, and dana takes "
            f"{MOST_ENTRIES:,}. Shorten the horizon, or name the rows that span it in coupling=."
        )
