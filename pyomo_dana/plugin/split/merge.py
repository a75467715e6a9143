"""Merges columns into agents along rows. Columns with the same label belong to one agent."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_dana.linalg.arrays import Index, Labels, Mask
from pyomo_dana.plugin.form import Form, marked
from pyomo_dana.problem.parts import link

# Sets whose units must stay separate, such as one side of a balance. Each entry has a set, a column
# in that set, and the name of the column's unit.
Memberships = tuple[Index, Index, Index]


def spanning(form: Form, label: Index) -> Mask:
    """Return a mask of the rows whose variables have more than one label."""
    row, column, _ = form.entries
    own = label[column]
    return marked(row[own != own[form.matrix.indptr[row]]], len(form.low))


def merge_along(form: Form, rows: Mask, label: Index) -> Index:
    """Merge the labels of columns that share one of `rows`. Each new label is an old one."""
    if not rows.any():
        return label
    own = form.matrix[np.flatnonzero(rows)]
    pattern = sparse.csr_array((own.data, label[own.indices], own.indptr), shape=own.shape)
    count, group = link(pattern)
    sample = np.zeros(count, dtype=int)
    sample[group[label]] = label
    return sample[group[label]]


def merge_units(form: Form, rows: Mask, label: Index, memberships: Memberships) -> Index:
    """Merge along `rows`, shortest first, except where two units of one set would be merged."""
    place, column, name = memberships
    # Rows are grouped by the logarithm of their length, so that few passes are needed.
    breadth = np.ceil(2 * np.log2(np.maximum(form.width, 1)))
    rows = rows & spanning(form, label)
    for step in np.unique(breadth[rows]):
        joined = merge_along(form, rows & (breadth == step), label)
        taken, which = np.unique(place * form.size + joined[column], return_inverse=True)
        by_place = Labels(which, len(taken))
        clashes = by_place.min(name.astype(float)) < by_place.max(name.astype(float))
        label = np.where(marked(taken[clashes] % form.size, form.size)[joined], label, joined)
    return label


def attach_to_nearest(form: Form, label: Index, is_anchor: Mask) -> Index:
    """Give each label that has no anchor column the label of the anchor fewest rows away."""
    row, column, _ = form.entries
    anchors = marked(label[is_anchor], form.size)
    near = (form.count(~anchors[label[column]]) > 0)[row]
    if not near.any() or not anchors.any():
        return label
    size = form.size + len(form.low)
    edges = label[column[near]].astype(np.int32), (form.size + row[near]).astype(np.int32)
    graph = sparse.csr_array((np.ones(near.sum()), edges), shape=(size, size))
    search = {"unweighted": True, "min_only": True, "return_predecessors": True}
    nearest = dijkstra(graph, False, np.flatnonzero(anchors), **search)[2][label]
    return np.where(nearest >= 0, nearest, label)
