"""Cholesky's method for a dense matrix whose periods are linked by a few states.

Rows are sorted by period. For row i in a later period than row j, the matrix has the entry

    Σ later[i, k] · (Π through[t, k] over the periods t between them) · earlier[j, k]

with one term per state k. The factor has the same form, so it takes time linear in the periods.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.linalg.dense import cholesky

# With up to this many rows per state, the matrix is factorised as one block.
ROWS_PER_STATE = 3
# Otherwise a block has about as many rows as there are states, within this range.
BLOCK_ROWS = 64, 192
NEGLIGIBLE = 1e-30  # smaller products become 0, because subnormal numbers slow a processor down


class Generators(NamedTuple):
    """The data of such a matrix. Within a period, it is ``weighted · entriesᵀ + diag(added)``."""

    entries: Array
    weighted: Array
    added: Array
    earlier: Array  # this and the next are overwritten
    later: Array
    through: Array


class _Block(NamedTuple):
    rows: slice
    factor: Array
    inward: Array  # how the states before the block enter its rows
    outward: Array  # how its rows enter the states after it
    through: Array


def block_rows(rows: int, states: int) -> int:
    """Return about how many rows a block has."""
    return rows if rows <= ROWS_PER_STATE * states else int(np.clip(states, *BLOCK_ROWS))


class Semiseparable:
    """The factor, in blocks of whole periods. `first` has each period's first row, and the end."""

    def __init__(self, data: Generators, first: Index, check_clock: Callable[[], None]) -> None:
        periods, states = data.through.shape
        block = first[:-1] // block_rows(int(first[-1]), states)
        cuts = [0, *(np.flatnonzero(np.diff(block)) + 1).tolist(), periods]
        starts = first.tolist()
        self._blocks: list[_Block] = []
        known = None  # the sum, over the earlier blocks, of their outward products
        for begin, end in pairwise(cuts):
            check_clock()
            rows = slice(first[begin], first[end])
            upper = np.zeros((rows.stop - rows.start,) * 2)
            through = _fill(upper, data, starts, range(begin, end))
            np.fill_diagonal(upper, upper.diagonal() + data.added[rows])
            matrix = upper.T
            size, inward = matrix.diagonal().copy(), data.later[rows]
            if known is not None:
                seen = inward @ known
                matrix -= seen @ inward.T
            factor = cholesky(matrix, size)
            outward = inward[:0]
            if end < periods:
                outward = data.earlier[rows]
                if known is not None:
                    outward -= seen * through
                    known *= np.outer(through, through)
                outward = blas.dtrsm(1.0, factor, outward.T, side=1, lower=1, trans_a=1).T
                known = outward.T @ outward + (0 if known is None else known)
            self._blocks.append(_Block(rows, factor, inward, outward, through))

    def solve(self, rhs: Array) -> Array:
        x, state = rhs.copy(), np.zeros(len(self._blocks[0].through))
        for rows, factor, inward, outward, through in self._blocks:
            x[rows] = blas.dtrsv(factor, x[rows] - inward @ state, lower=1)
            state = through * state + x[rows] @ outward if len(outward) else 0 * state
        for rows, factor, inward, outward, through in reversed(self._blocks):
            own = x[rows] - outward @ state if len(outward) else x[rows]
            x[rows] = blas.dtrsv(factor, own, lower=1, trans=1)
            state = through * state + x[rows] @ inward
        return x


def _fill(upper: Array, data: Generators, first: list[int], periods: range) -> Array:
    """Form the upper triangle of these periods' rows by halves, for few and large products.

    Carry their rows of `earlier` to the end of the periods, and those of `later` to the start.
    Return the product of `through` over the periods.
    """
    top, end = first[periods.start], first[periods.stop]
    if len(periods) == 1:
        upper[:] = data.weighted[top:end] @ data.entries[top:end].T
        return data.through[periods.start]
    half = len(periods) // 2
    middle = first[periods[half]]
    cut, earlier, later = middle - top, data.earlier[top:middle], data.later[middle:end]
    before = _fill(upper[:cut, :cut], data, first, periods[:half])
    after = _fill(upper[cut:, cut:], data, first, periods[half:])
    np.matmul(earlier, later.T, out=upper[:cut, cut:])
    earlier *= after
    later *= before
    both = before * after
    return both * (both > NEGLIGIBLE)
