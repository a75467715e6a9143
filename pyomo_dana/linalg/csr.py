"""Two operations on CSR matrices that avoid SciPy's cost of building and checking a new matrix."""

from copy import copy

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, widths

# Beyond this many entries, SciPy's faster loop outweighs the cost of its checks.
FEW_ENTRIES = 5_000


def with_entries(matrix: sparse.csr_array, entries: Array) -> sparse.csr_array:
    """Return `matrix` with new values. The two share their indices, which must not be changed."""
    other = copy(matrix)
    other.data = entries
    return other


def by_column(weights: Array, matrix: sparse.csr_array) -> Array:
    """Return `weights @ matrix`."""
    if matrix.nnz > FEW_ENTRIES:
        return weights @ matrix
    terms = weights.repeat(widths(matrix.indptr)) * matrix.data
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(np.float64, copy=False)
