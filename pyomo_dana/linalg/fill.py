"""Predicts from a matrix's sparsity pattern whether its Cholesky factor fits in memory."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Index

# An entry takes 16 bytes. Ten years of hourly periods, or 78,000 buses, need under 5% of this.
MOST_ENTRIES = 200_000_000
# A row with this many times √n entries is eliminated last, as in the ordering that QDLDL uses.
DENSE_ROW = 10


class TooLarge(InputError):
    """A factor would be too large. A caller that knows the model adds the remedy."""


def check_size(upper: Any) -> None:
    """Raise `TooLarge` if the factor of the upper triangle `upper` would exceed `MOST_ENTRIES`.

    Three bounds are tried, cheapest first: a full triangle, the envelope, and the exact count after
    nested dissection.
    """
    size = upper.shape[0]
    if size * (size + 1) // 2 <= MOST_ENTRIES:
        return
    pattern = sparse.csr_array((np.ones(upper.nnz, bool), upper.indices, upper.indptr), upper.shape)
    pattern = sparse.csr_array(pattern + pattern.T)
    kept = np.flatnonzero(np.diff(pattern.indptr) <= DENSE_ROW * size**0.5)
    dense = size - len(kept)
    entries = dense * len(kept) + dense * (dense + 1) // 2
    if dense:
        pattern = pattern[kept][:, kept]
    if len(kept) and entries <= MOST_ENTRIES:
        if entries + _envelope(pattern) <= MOST_ENTRIES:
            return
        order = _dissection(pattern)
        entries += factor_entries(pattern[order][:, order])
    if entries > MOST_ENTRIES:
        raise TooLarge(
            f"The Newton system's factor would have about {entries:,} entries, and dana takes "
            f"at most {MOST_ENTRIES:,}."
        )


def _envelope(pattern: sparse.csr_array) -> int:
    """Bound the factor's size: fill-in stays between each row's first entry and the diagonal."""
    place = np.argsort(csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return int((place - first + 1).sum())


def _dissection(pattern: sparse.csr_array) -> Index:
    try:
        import pymetis
    except ImportError:  # pymetis lacks wheels for some platforms; RCM overestimates the factor
        return csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True)

    links = sparse.csr_array(sparse.triu(pattern, 1) + sparse.tril(pattern, -1))
    adjacency = pymetis.CSRAdjacency(links.indptr, links.indices)
    return np.array(pymetis.nested_dissection(adjacency)[0])


def factor_entries(pattern: sparse.csr_array) -> int:
    """Count the entries of a symmetric pattern's Cholesky factor, in the given order.

    Row i of the factor is the subtree of the elimination tree that joins the row's entries to i.
    The subtree's size follows from their depths, taken in preorder (Gilbert, Ng and Peyton, 1994).
    """
    size, lower = pattern.shape[0], sparse.coo_array(sparse.tril(pattern, -1))
    parent = _elimination_tree(lower)
    links = sparse.csr_array((np.ones(size), (parent[:-1], np.arange(size))), (size + 1,) * 2)
    place = np.argsort(csgraph.depth_first_order(links, size, return_predecessors=False))
    jumps, depth = [parent], (np.arange(size + 1) < size).astype(np.int64)
    while (jumps[-1] != size).any():
        depth = depth + depth[jumps[-1]]
        jumps.append(jumps[-1][jumps[-1]])

    order = np.lexsort((place[lower.col], lower.row))
    row, column = lower.row[order], lower.col[order]
    before = np.where(np.diff(row, prepend=-1) != 0, row, np.roll(column, 1))
    climbed = column  # climbs to just below its common ancestor with the previous entry
    for jump in reversed(jumps):
        climbed = np.where(place[jump[climbed]] > place[before], jump[climbed], climbed)
    return size + int((depth[column] - depth[climbed] + 1).sum())


def _elimination_tree(lower: sparse.coo_array) -> Index:
    """Return each row's parent in the elimination tree, with one extra node above all roots.

    The tree is computed from a minimum spanning tree, which has the same elimination tree.
    """
    size = lower.shape[0]
    weighted = sparse.csr_array((lower.row + 1.0, (lower.row, lower.col)), lower.shape)
    links = csgraph.minimum_spanning_tree(weighted).tocoo()
    later, earlier = np.maximum(links.row, links.col), np.minimum(links.row, links.col)
    order = np.argsort(later)
    parent, top = [size] * (size + 1), list(range(size))
    for row, node in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        while top[node] != node:
            top[node], node = row, top[node]
        parent[node] = top[node] = row
    return np.array(parent)
