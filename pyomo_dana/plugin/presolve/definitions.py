"""Substitutes out the variables that only define a cost or a total."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.plugin.curves.terms import OBJECTIVE, add_up
from pyomo_dana.plugin.form import Form, Point, marked, net
from pyomo_dana.plugin.presolve.limits import SLACK, Reduction
from pyomo_dana.plugin.refusal import LimitBinds, Obstacle


def unit_definitions(form: Form) -> Reduction:
    """Substitute definitions such as `cost[g] == b * p[g] + c`."""
    return _implied(form, form.width == 2)


def total_definitions(form: Form) -> Reduction:
    """Substitute `total == sum(...)`. This runs late, when balances are easier to recognise."""
    return _implied(form, form.width > 2)


def relaxed_definitions(form: Form) -> Reduction:
    """Substitute `total == sum(costs)`, where a bound such as `total >= 0` is unlikely to bind.

    The bound is dropped, and checked in postsolve.
    """
    row, column, a = form.entries
    rows = form.count(form.costed[column]) == 1
    rows &= form.by_row.max(1.0 * form.height[column]) > 1
    rows &= abs(form.by_row.sum(np.sign(a))) < form.width
    entry, side = _candidates(form)
    chosen = (
        rows[row[entry]]
        & form.costed[column[entry]]
        & np.isinf(np.where(form.cost > 0, form.upper, form.lower)[column[entry]])
    )
    return _substitute(form, entry[chosen], side[chosen], True) if chosen.any() else None


def nonlinear_definitions(form: Form) -> Reduction:
    """Substitute `cost[g] >= f(p[g])`, or a total of such costs, if the variable has no bound."""
    return _near_nonlinear(form, False)


def relaxed_nonlinear_definitions(form: Form) -> Reduction:
    """Substitute nonlinear definitions, dropping bounds such as `cost[g] >= 0` until postsolve."""
    return _near_nonlinear(form, True)


def _near_nonlinear(form: Form, drop_bounds: bool) -> Reduction:
    if form.linear_row.all():
        return None
    entry, side = _candidates(form)
    row, column, _ = form.entries
    r, j = row[entry], column[entry]
    fits = np.isinf(form.lower[j]) & np.isinf(form.upper[j])
    if drop_bounds:
        # Shed load in a balance with losses looks the same, but has a demand and other units.
        others = form.count(form.costed[column])[r] - form.costed[j]
        only_here = form.count((form.costed & (form.height == 1))[column])[r] - form.costed[j]
        fits |= (side == 0) | (others + only_here < 2)
    entry, side = entry[fits], side[fits]
    if not len(entry):
        return None
    near = ~form.linear_row
    while not near[row[entry]].any():
        costs = marked(column[near[row]], form.size) & form.linear_column
        wider = near | marked(row[costs[column]], len(near))
        if (wider == near).all():
            return None
        near = wider
    chosen = near[row[entry]]
    return _substitute(form, entry[chosen], side[chosen], True)


def _candidates(form: Form) -> tuple[Index, Array]:
    """Return the entries of linear column singletons, and the active bound of each one's row."""
    row, column, a = form.entries
    entry = np.flatnonzero(
        (form.height == 1)[column] & form.linear_column[column] & ~form.named[row]
    )
    low, high, dual = (
        form.low[row[entry]],
        form.high[row[entry]],
        form.cost[column[entry]] / a[entry],
    )
    side = np.where((dual > 0) | ((dual == 0) & np.isfinite(low)), low, high)
    return entry[np.isfinite(side)], side[np.isfinite(side)]


def _implied(form: Form, rows: Mask) -> Reduction:
    """Substitute the implied free variables of linear rows: those whose bounds cannot bind."""
    row, column, a = form.entries
    rows = rows & form.linear_row & (form.by_row.max(form.height[column].astype(float)) > 1)
    if not rows.any():
        return None
    entry, side = _candidates(form)
    entry, side = entry[rows[row[entry]]], side[rows[row[entry]]]
    r, j = row[entry], column[entry]
    # A balance with a slack unit looks the same, but has a demand and other units with costs.
    others_cost = form.count(form.costed[column])[r] > form.costed[j]
    opposed = (form.width[r] == 2) & (form.by_row.sum(np.sign(a))[r] == 0)
    low, high = form.entry_ranges
    least, most = -_of_others(form, -low, entry), _of_others(form, high, entry)
    reach = (side - least) / a[entry], (side - most) / a[entry]
    inside = (np.minimum(*reach) >= form.lower[j]) & (np.maximum(*reach) <= form.upper[j])
    chosen = inside & ((side == 0) | ~others_cost | opposed)
    return _substitute(form, entry[chosen], side[chosen]) if chosen.any() else None


def _of_others(form: Form, ends: Array, entry: Index) -> Array:
    """Return an upper bound on the sum of the other entries in each entry's row.

    The largest is summed separately: subtracting 1e9 from a total would leave mostly rounding.
    """
    row, infinite = form.entries[0], np.isinf(ends)
    finite = np.where(infinite, 0.0, ends)
    is_top = abs(finite) == form.by_row.max(abs(finite))[row]
    top, rest = finite * is_top, finite * ~is_top

    def others(values: Array) -> Array:
        return form.by_row.sum(values)[row[entry]] - values[entry]

    total = net(others(top) + others(rest), form.by_row.sum(abs(rest))[row[entry]])
    return np.where(others(infinite.astype(float)) > 0, np.inf, total)


def _substitute(form: Form, entry: Index, side: Array, relaxed: bool = False) -> Reduction:
    """Add to the objective the multiple of each row that cancels its variable's cost."""
    row, column, a = form.entries
    limited = 1 * np.isfinite(form.lower[column[entry]]) + np.isfinite(form.upper[column[entry]])
    order = np.lexsort((form.cost[column[entry]] == 0, limited, row[entry]))
    one = order[np.unique(row[entry][order], return_index=True)[1]]
    entry, side = entry[one], side[one]
    rows, columns = row[entry], column[entry]
    dual = np.zeros(len(form.low))
    dual[rows] = form.cost[columns] / a[entry]
    paid = dual[row] * a
    cost = net(form.cost - add_up(column, paid, form.size), add_up(column, abs(paid), form.size))
    terms = form.terms
    moved = marked(rows, len(dual) + 1)[terms.row]
    weight = np.where(moved, -dual[terms.row] * terms.weight, terms.weight)

    def undo(point: Point) -> None:
        point.x[columns] = 0.0
        values = terms.values(point.x)
        rest = (form.matrix @ point.x + form.totals(values)[:-1])[rows]
        size = (abs(form.matrix) @ abs(point.x) + form.totals(abs(values))[:-1])[rows] + abs(side)
        x = (side - rest) / a[entry]
        inside = np.clip(x, form.lower[columns], form.upper[columns])
        beyond = abs((x - inside) * a[entry]) > SLACK * size
        if relaxed and beyond.any():
            raise LimitBinds.of(Obstacle(form.name(j), "its limit binds") for j in columns[beyond])
        point.x[columns], point.duals[rows] = inside, dual[rows]

    return replace(
        replace(form, cost=cost).without(rows, columns),
        constant=form.constant + float(dual[rows] @ side),
        terms=replace(terms, row=np.where(moved, OBJECTIVE, terms.row), weight=weight),
    ), undo
