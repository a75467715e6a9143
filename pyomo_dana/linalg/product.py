"""The product X·D·Y of two fixed sparse matrices and a diagonal D that changes at every step."""

from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index, widths
from pyomo_dana.linalg.csr import with_entries

# The terms of the product are stored if they are at most this many times the factors' entries.
MOST_TERMS = 4


class Product:
    """Evaluates X·D·Y, and caches its structure from the second evaluation on.

    The first evaluation uses SciPy, since the Jacobian of nonlinear rows is used only once.
    """

    def __init__(self, left: sparse.csr_array, right: sparse.csr_array) -> None:
        self._left, self._right, self._is_used = left, right, False

    def at(self, diagonal: Array) -> sparse.csr_array:
        """Return X·D·Y for this `diagonal` of D."""
        left = self._left
        if self._is_used and self._assembly:
            pattern, assembly = self._assembly
            return with_entries(pattern, assembly @ diagonal)
        self._is_used = True
        return with_entries(left, left.data * diagonal[left.indices]) @ self._right

    @cached_property
    def _assembly(self) -> tuple[sparse.csr_array, sparse.csr_array] | None:
        """The product's pattern and the matrix that maps D to its entries; None if too large."""
        left, right = self._left, self._right
        partners = widths(right.indptr)[left.indices].astype(np.int64)
        if (terms := int(partners.sum())) > MOST_TERMS * (left.nnz + right.nnz):
            return None
        one = np.arange(left.nnz).repeat(partners)
        first = right.indptr[left.indices] - (partners.cumsum() - partners)
        other = first[one] + np.arange(terms)
        (rows, inner), columns = left.shape, right.shape[1]
        row = np.arange(rows).repeat(widths(left.indptr))[one]
        cells = row * columns + right.indices[other]
        order = cells.argsort(kind="stable")
        cells, one, other = cells[order], one[order], other[order]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        row, column = np.divmod(cells[starts], columns)
        ends = np.append(0, np.bincount(row, minlength=rows).cumsum())
        values = left.data[one] * right.data[other]
        return (
            _matrix(np.ones(len(row)), column, ends, columns),
            _matrix(values, left.indices[one], np.append(starts, terms), inner),
        )


def _matrix(values: Array, column: Index, ends: Index, columns: int) -> sparse.csr_array:
    kind = sparse.get_index_dtype(maxval=max(len(values), columns))
    parts = values, column.astype(kind), ends.astype(kind)
    return sparse.csr_array(parts, shape=(len(ends) - 1, columns))
