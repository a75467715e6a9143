"""Tells which rows are demand balances, and so which variables are different units.

Any split gives the same optimum. These rules aim at the one that a modeller means.
"""

import re

import numpy as np
from scipy import sparse

from pyomo_dana.plugin.form import Form, add_up, marked
from pyomo_dana.plugin.split.labels import Names
from pyomo_dana.problem.arrays import Array, Index, Mask
from pyomo_dana.problem.parts import link

_HINT = re.compile("balance|demand", re.IGNORECASE)  # only ever breaks a tie


def orientation(form: Form) -> Array:
    """For each row, the sign that puts most of its variables on the side of supply."""
    lean = np.sign(form.by_row.sum(np.sign(form.entries[2])))
    side = np.where(np.isfinite(form.low), form.low, form.high)
    return np.where(lean != 0, lean, np.where(side < 0, -1.0, 1.0))


def find_balances(form: Form, rows: Index, constraints: Names) -> Mask:
    """Take the families of `rows` that set a demand, first those that cover most costs."""
    row, column, a = form.entries
    sign, equal = orientation(form), form.low == form.high
    demand = np.where(sign > 0, form.low, -form.high) + form.settled
    difference = (form.width == 2) & (form.by_row.sum(a) == 0)
    weights = equal & (form.by_row.min(a) == 1) & (form.by_row.max(a) == 1) & (form.low == 1)
    eligible = np.isfinite(demand) & (equal | ~difference)
    only_caps = not eligible[rows].any()  # as where profit is maximised within a budget
    if only_caps:
        eligible = ~difference
    family = np.full(len(equal), -1)
    family[rows] = 2 * constraints.family + equal[rows]
    family[~eligible] = -1
    families = _members(family)
    entries = _members(family[row])

    def merit(k: int) -> tuple[float, ...]:
        own, columns = families[k], np.unique(column[entries[k]])
        hinted = bool(_HINT.search(constraints.titles[k // 2]))
        has_demand = (demand[own] != 0).mean() >= 0.5 and not weights[own].all()
        count = -len(own) if only_caps else len(own)
        return has_demand, form.costed[columns].sum(), k % 2, hinted, count, len(columns)

    balances, covered = np.zeros(len(equal), dtype=bool), np.zeros(form.size, dtype=bool)
    for rank, k in enumerate(sorted(families, key=merit, reverse=True)):
        own, slot = families[k], np.searchsorted(families[k], row[entries[k]])
        columns = column[entries[k]]
        costed = add_up(slot, form.costed[columns], len(own))
        fresh = add_up(slot, form.costed[columns] & ~covered[columns], len(own))
        taken = (rank == 0) | ((2 * fresh > costed) & (demand[own] != 0) & ~weights[own])
        balances[own[taken]] = True
        covered[columns[taken[slot]]] = True
    return balances


def _members(label: Index) -> dict[int, Index]:
    """The positions that have each label from 0 up."""
    order = np.argsort(label, kind="stable")
    values, starts = np.unique(label[order], return_index=True)
    groups = zip(values.tolist(), np.split(order, starts[1:]), strict=False)
    return {value: group for value, group in groups if value >= 0}


def find_units(form: Form, balances: Mask, columns: Index, names: Names) -> tuple[Index, Index]:
    """For each of `columns` a label that its unit's others share, and where its key names it.

    The unit is the first part of the index that varies within a balance. A family with one
    member in each period's balance is one unit, with the position -1.
    """
    row, column, _ = form.entries
    seat = np.full(form.size, -1)
    seat[column[balances[row]]] = row[balances[row]]
    seat = seat[columns]
    piece = link(sparse.csr_array(form.matrix[np.flatnonzero(balances)]))[1][columns]
    label, position = np.arange(len(columns)), np.zeros(len(columns), dtype=int)
    for own in _members(names.family).values():
        seated = marked(np.flatnonzero(seat[own] >= 0), len(own))
        if len(own) == 1 or not seated.any():
            continue
        where = seat[own][seated]
        codes = [names.codes(own, k) for k in range(len(names.keys[own[0]]))]
        varying = [k for k, code in enumerate(codes) if _varies(where, code[seated])]
        if varying or len(codes) > 1:
            k = varying[0] if varying else int(np.argmin([code.max() for code in codes]))
            label[own], position[own] = own[np.unique(codes[k], return_index=True)[1]][codes[k]], k
        elif len(np.unique(piece[own][seated])) == seated.sum() > 1:
            label[own], position[own] = own[0], -1
    return label, position


def _varies(row: Index, code: Index) -> bool:
    sample = np.zeros(row.max() + 1, dtype=int)
    sample[row] = code
    return bool((sample[row] != code).any())
