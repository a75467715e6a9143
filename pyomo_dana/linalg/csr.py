"""Two operations on CSR matrices, for which SciPy builds and checks a whole new one."""

from copy import copy

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, widths

# Beyond this many entries, SciPy's quicker loop makes up for its checks.
FEW_ENTRIES = 5_000


def with_entries(matrix: sparse.csr_array, entries: Array) -> sparse.csr_array:
    """Other values in the same places. The two share their indices, which must stay as they are."""
    other = copy(matrix)
    other.data = entries
    return other


def by_column(weights: Array, matrix: sparse.csr_array) -> Array:
    """`weights @ matrix`."""
    if matrix.nnz > FEW_ENTRIES:
        return weights @ matrix
    terms = weights.repeat(widths(matrix.indptr)) * matrix.data
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(np.float64, copy=False)
