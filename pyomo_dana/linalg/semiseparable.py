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
NEGLIGIBLE = 1e-60  # smaller products become 0, because subnormal numbers slow a processor down


class Generators(NamedTuple):
    """The data of such a matrix. Within a period, it is ``weighted · entriesᵀ + diag(added)``."""

    entries: Array
    weighted: Array
    added: Array
    earlier: Array
    later: Array  # it is overwritten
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
        self._blocks: list[_Block] = []
        known = None  # the sum, over the earlier blocks, of their outward products
        for begin, end in pairwise(cuts):
            check_clock()
            rows, ends = slice(first[begin], first[end]), first[begin : end + 1]
            matrix = _own_block(data, ends.tolist(), begin)
            size, inward = matrix.diagonal().copy(), data.later[rows]
            if known is not None:
                seen = inward @ known
                matrix -= seen @ inward.T
            factor = cholesky(matrix, size)
            outward, through = inward[:0], np.zeros(states)
            if end < periods:
                decay = np.cumprod(data.through[begin:end][::-1], axis=0)[::-1]
                decay[decay < NEGLIGIBLE] = 0
                through, after = decay[0], np.vstack([decay[1:], np.ones(states)])
                outward = data.earlier[rows] * np.repeat(after, np.diff(ends), axis=0)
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


def _own_block(data: Generators, ends: list[int], begin: int) -> Array:
    """Form a block's lower triangle, and carry its rows of `later` back to the block's start."""
    base, last = ends[0], ends[-1]
    upper, later = np.zeros((last - base, last - base)), data.later[base:last]
    entries, weighted, earlier = (a[base:last] for a in (data.entries, data.weighted, data.earlier))
    for period in reversed(range(len(ends) - 1)):
        top, end = ends[period] - base, ends[period + 1] - base
        upper[top:end, top:end] = weighted[top:end] @ entries[top:end].T
        rest = later[end:]
        upper[top:end, end:] = earlier[top:end] @ rest.T
        rest *= data.through[begin + period]
    np.fill_diagonal(upper, upper.diagonal() + data.added[base:last])
    return upper.T
