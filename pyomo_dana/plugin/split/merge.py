"""Grows agents along the rows that are not balances, without ever joining two units."""

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from pyomo_dana.plugin.form import Form
from pyomo_dana.plugin.split.balances import orientation
from pyomo_dana.problem.arrays import Index, Mask
from pyomo_dana.problem.parts import link

_NODE = 0  # the mark of every agent that is a node of the graph, so that no two of them join


def spanning(form: Form, label: Index) -> Mask:
    """The rows whose variables have several labels."""
    own = label[form.entries[1]].astype(float)
    return form.by_row.min(own) < form.by_row.max(own)


def merge_along(form: Form, rows: Mask, label: Index) -> Index:
    """Join whatever shares one of `rows`, or a label."""
    own = form.matrix[np.flatnonzero(rows)]
    pattern = sparse.csr_array((own.data, label[own.indices], own.indptr), shape=own.shape)
    return link(pattern)[1][label]


def merge_units(form: Form, balances: Mask, label: Index, family: Index, is_node: Mask) -> Index:
    """Two agents that stand on the same side of one balance are different units."""
    row, column, a = form.entries
    rows = np.flatnonzero(spanning(form, label) & ~balances)
    if not len(rows):
        return label
    side = 1 + 2 * row + (a * orientation(form)[row] > 0)
    marks: dict[int, set[int]] = {own: {_NODE} for own in label[is_node].tolist()}
    for own, mark in zip(*(v[balances[row]].tolist() for v in (label[column], side)), strict=True):
        marks.setdefault(own, set()).add(mark)
    # A sum over one family, such as a reserve requirement, is more likely to couple: try it last.
    kinds = np.unique((2 * row + (a > 0)) * (family.max() + 1) + family[column])
    variety = np.bincount(kinds // (2 * (family.max() + 1)), minlength=len(balances))
    rows = rows[np.lexsort((form.width[rows], variety[rows] < form.width[rows]))]

    agents = DisjointSet(np.unique(label).tolist())
    ends, members = form.matrix.indptr.tolist(), label[column].tolist()
    for r in rows.tolist():
        roots = {agents[own] for own in members[ends[r] : ends[r + 1]]}
        if len(roots) == 1:
            continue
        *smaller, largest = sorted((marks.get(root, set()) for root in roots), key=len)
        joined = set().union(*smaller)
        if len(joined) == sum(map(len, smaller)) and joined.isdisjoint(largest):
            first = roots.pop()
            for root in roots:
                agents.merge(first, root)
            largest |= joined
            marks[agents[first]] = largest
    old, which = np.unique(label, return_inverse=True)
    return np.array([agents[own] for own in old.tolist()])[which]
