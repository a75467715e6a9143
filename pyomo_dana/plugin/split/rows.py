"""Identifies the storage rows, which link periods, and the demand balances."""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Labels, Mask
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import Form, marked, members_by_label


def orientation(form: Form) -> Array:
    """Return the sign for each row that puts most of its variables on the supply side."""
    lean = np.sign(form.by_row.sum(np.sign(form.entries[2])))
    side = np.where(np.isfinite(form.low), form.low, form.high)
    return np.where(lean != 0, lean, np.where(side < 0, -1.0, 1.0))


def stock_rows(form: Form, family: Index) -> Mask:
    """Return the equalities that track a stock, such as `level[t] == level[t - 1] + inflow[t]`.

    A stock is a non-negative family of variables whose members form a chain: each is in at most two
    equalities, and no two have the same sign in a row. A row with two costed variables of the same
    sign still counts as a balance.
    """
    row, column, a = form.entries
    count, families = len(form.low), family.max() + 1
    equal = (form.low == form.high)[row] & (family[column] >= 0)
    rows_held = np.bincount(column[equal], minlength=form.size)
    is_stock = marked(family[rows_held == 2], families)
    is_stock[family[((rows_held > 2) | (form.lower < 0)) & (family >= 0)]] = False
    entry = np.flatnonzero(equal & is_stock[family[column]])
    places, place = np.unique(row[entry] * families + family[column[entry]], return_inverse=True)
    plus, minus = (add_up(place, side, len(places)) for side in (a[entry] > 0, a[entry] < 0))
    by_family = Labels(places % families, families)
    is_stock &= (by_family.max(plus * minus) == 1) & (by_family.max(np.maximum(plus, minus)) == 1)
    held = marked(row[entry[is_stock[family[column[entry]]]]], count)
    costs = (form.costed & (form.cost >= 0) & ~is_stock[family])[column]
    return held & (form.count(costs & (a > 0)) < 2) & (form.count(costs & (a < 0)) < 2)


def find_balances(form: Form, among: Mask, family: Index) -> Mask:
    """Return the rows that are demand balances.

    Families of rows are ranked by how much they look like balances. After the first family, a row
    is taken only if it has a demand and most of its costed variables are in no earlier balance.
    """
    row, column, a = form.entries
    equal = form.low == form.high
    demand = np.where(orientation(form) > 0, form.low, -form.high) + form.fixed_supply
    is_ramp = (form.width == 2) & (form.by_row.sum(a) == 0) & (form.by_row.max(a) > 0) & ~equal
    eligible = among & ~is_ramp
    only_caps = not (eligible & np.isfinite(demand)).any()  # as for profit within a budget
    if not only_caps:
        eligible &= np.isfinite(demand)
    sums_weights = equal & (form.low == 1) & (form.count(a == 1) == form.width)
    has_demand = (demand != 0) & ~sums_weights
    kind = np.where(eligible, 2 * family + equal, -1)
    rows, entries = members_by_label(kind), members_by_label(kind[row])

    def merit(k: int) -> tuple[float, ...]:
        own, columns = rows[k], np.unique(column[entries[k]])
        count = -len(own) if only_caps else len(own)
        return has_demand[own].mean() >= 0.5, form.costed[columns].sum(), equal[own[0]], count

    balances, covered = np.zeros(len(equal), dtype=bool), np.zeros(form.size, dtype=bool)
    for rank, k in enumerate(sorted(rows, key=merit, reverse=True) if len(rows) > 1 else rows):
        own, slot, columns = rows[k], np.searchsorted(rows[k], row[entries[k]]), column[entries[k]]
        costed = add_up(slot, form.costed[columns], len(own))
        fresh = add_up(slot, form.costed[columns] & ~covered[columns], len(own))
        taken = (rank == 0) | ((2 * fresh > costed) & has_demand[own])
        balances[own[taken]] = True
        covered[columns[taken[slot]]] = True
    return balances
