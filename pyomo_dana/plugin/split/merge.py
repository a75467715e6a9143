"""Grows agents along rows. A label for each column tells which belong together."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pyomo_dana.linalg.arrays import Index, Labels, Mask
from pyomo_dana.plugin.form import Form, marked
from pyomo_dana.problem.parts import link

# Places, such as one side of a balance; in each a column; and the name of that column's unit.
Seats = tuple[Index, Index, Index]


def spanning(form: Form, label: Index) -> Mask:
    """The rows whose variables have several labels."""
    row, column, _ = form.entries
    own = label[column]
    return marked(row[own != own[form.matrix.indptr[row]]], len(form.low))


def merge_along(form: Form, rows: Mask, label: Index) -> Index:
    """Join whatever shares one of `rows`, or a label. The new labels are among the old."""
    if not rows.any():
        return label
    own = form.matrix[np.flatnonzero(rows)]
    pattern = sparse.csr_array((own.data, label[own.indices], own.indptr), shape=own.shape)
    count, group = link(pattern)
    sample = np.zeros(count, dtype=int)
    sample[group[label]] = label
    return sample[group[label]]


def merge_units(form: Form, rows: Mask, label: Index, seats: Seats) -> Index:
    """Join along `rows`, the narrow ones first, wherever no two units then share a place."""
    place, column, name = seats
    breadth = np.ceil(2 * np.log2(np.maximum(form.width, 1)))  # few passes, even for wide rows
    rows = rows & spanning(form, label)
    for step in np.unique(breadth[rows]):
        joined = merge_along(form, rows & (breadth == step), label)
        taken, which = np.unique(place * form.size + joined[column], return_inverse=True)
        by_seat = Labels(which, len(taken))
        clashes = by_seat.min(name.astype(float)) < by_seat.max(name.astype(float))
        label = np.where(marked(taken[clashes] % form.size, form.size)[joined], label, joined)
    return label


def host_guests(form: Form, label: Index, is_host: Mask) -> Index:
    """Columns that share their label with no host take that of the host fewest rows away."""
    row, column, _ = form.entries
    hosts = marked(label[is_host], form.size)
    near = (form.count(~hosts[label[column]]) > 0)[row]
    if not near.any() or not hosts.any():
        return label
    size = form.size + len(form.low)
    edges = label[column[near]].astype(np.int32), (form.size + row[near]).astype(np.int32)
    graph = sparse.csr_array((np.ones(near.sum()), edges), shape=(size, size))
    search = {"unweighted": True, "min_only": True, "return_predecessors": True}
    nearest = dijkstra(graph, False, np.flatnonzero(hosts), **search)[2][label]
    return np.where(nearest >= 0, nearest, label)
