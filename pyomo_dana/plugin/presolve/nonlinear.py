"""Brings the remaining nonlinear rows to the engine's form: smooth terms, on the convex side."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Mask
from pyomo_dana.plugin.curves.terms import HINGE, OBJECTIVE, SQUARE, add_up
from pyomo_dana.plugin.form import Form, Point, marked
from pyomo_dana.plugin.presolve.limits import Reduction, tighten
from pyomo_dana.plugin.refusal import LimitBinds, Obstacle
from pyomo_dana.plugin.row_terms import WRONG_SIDE, RowTerms


def lifted_limits(form: Form, count: int) -> Reduction:
    """Give the last `count` columns, the lifted ones, the bounds that their defining rows imply.

    A curve need only be convex within these bounds, and a nonlinear row's dual bound relies on
    them.
    """
    terms, (row, column, _) = form.terms, form.entries
    needs = marked(terms.column[terms.live & ((terms.kind >= 0) | terms.in_rows)], form.size)
    columns = np.arange(form.size - count, form.size)
    rows = columns + len(form.low) - form.size
    chosen = needs[columns] & (form.width[rows] > 1)
    if not chosen.any():
        return None
    rows, columns = rows[chosen], columns[chosen]
    is_lifted = column - form.size == row - len(form.low)
    least, most = (
        form.by_row.sum(np.where(is_lifted, 0.0, ends))[rows] for ends in form.entry_ranges
    )
    tightened, share_of = tighten(
        form, columns, form.low[rows] - most, form.low[rows] - least, rows
    )

    def undo(point: Point) -> None:
        point.duals[rows] += share_of(form.reduced_costs(point))

    return tightened, undo


def nonconvex_sides(form: Form, tol: float) -> Reduction:
    """Drop the nonconvex side of a range such as `0 <= emissions <= cap`; postsolve checks it."""
    is_range = np.isfinite(form.high - form.low) & (form.low < form.high) & ~form.linear_row
    if not is_range.any():
        return None
    floor, cap = RowTerms(form).nonconvex_sides()
    terms = form.terms
    kinks = terms.in_rows & (terms.kind == HINGE) & _is_inside(form)
    floor[terms.row[kinks & (terms.weight > 0)]] = cap[terms.row[kinks & (terms.weight < 0)]] = True
    low = np.where(is_range & floor & ~cap, -np.inf, form.low)
    high = np.where(is_range & cap & ~floor, np.inf, form.high)
    rows = np.flatnonzero((low != form.low) | (high != form.high))
    if not len(rows):
        return None

    def undo(point: Point) -> None:
        body = form.activity(point.x)
        miss = np.where(low < form.low, form.low - body, body - form.high)
        size = abs(form.matrix) @ abs(point.x) + form.totals(abs(terms.values(point.x)))[:-1]
        if len(broken := rows[(miss > tol * size + form.row_tol)[rows]]):
            reason = f"one end of this range would bind, which makes it {WRONG_SIDE}"
            raise LimitBinds.of(Obstacle(form.row_name(row), reason) for row in broken)

    return replace(form, low=low, high=high), undo


def implied_limits(form: Form) -> Reduction:
    """Drop a bound such as `loss >= 0`, which `loss == r * flow**2` implies.

    At zero flow both would bind, and the row's dual could then take the sign for which the gap
    cannot prove optimality.
    """
    terms, count = form.terms, len(form.low) + 1
    up, down, other = (
        marked(terms.row[terms.in_rows & which], count)[:-1]
        for which in (terms.weight > 0, terms.weight < 0, terms.kind != SQUARE)
    )
    rows = np.flatnonzero((form.width == 1) & (form.low == form.high) & (up != down) & ~other)
    entry = form.matrix.indptr[rows]
    column, a = form.matrix.indices[entry], form.matrix.data[entry]
    end, is_floor, is_linear = form.low[rows] / a, down[rows] == (a > 0), form.linear_column[column]
    lower, upper = form.lower.copy(), form.upper.copy()
    lower[column[is_linear & is_floor & (form.lower[column] == end)]] = -np.inf
    upper[column[is_linear & ~is_floor & (form.upper[column] == end)]] = np.inf
    freed = np.flatnonzero((lower != form.lower) | (upper != form.upper))
    if not len(freed):
        return None

    def undo(point: Point) -> None:
        point.x[freed] = np.clip(point.x[freed], form.lower[freed], form.upper[freed])

    return replace(form, lower=lower, upper=upper), undo


def kinks_as_rows(form: Form) -> Reduction:
    """Replace a hinge max(0, x - knot) by a variable h >= 0 with the row h - x >= -knot.

    This is exact where h is minimised: on a row's convex side, or in the cost. A hinge in the cost
    needs it only if x has smooth terms in rows, and so cannot be split into pieces.
    """
    terms, size, count = form.terms, form.size, len(form.low)
    hinges, inside = terms.live & (terms.kind == HINGE), _is_inside(form)
    is_whole = marked(terms.column[terms.in_rows & ~hinges], size)[terms.column]
    push = np.append(1.0 * np.isinf(form.low) - np.isinf(form.high), 1.0)[terms.row]
    is_lifted = hinges & inside & (push * terms.weight > 0) & (terms.in_rows | is_whole)
    is_straight = hinges & ~inside & terms.in_rows
    if not (is_lifted | is_straight).any():
        return None
    is_passed = is_straight & (terms.datum <= form.lower[terms.column])
    k, each = np.flatnonzero(is_lifted), np.arange(is_lifted.sum())
    row, weight, in_row = terms.row[k], terms.weight[k], terms.row[k] != OBJECTIVE
    entries = (
        (count + each, size + each, np.ones(len(k))),
        (count + each, terms.column[k], -np.ones(len(k))),
        (row[in_row], size + each[in_row], weight[in_row]),
        (terms.row[is_passed], terms.column[is_passed], terms.weight[is_passed]),
    )
    shift = add_up(terms.row[is_passed], (terms.weight * terms.datum)[is_passed], count)
    rows, columns, a = map(np.concatenate, zip(*entries, strict=True))
    longer = replace(form, low=form.low + shift, high=form.high + shift).appended(
        len(k), (-terms.datum[k], np.full(len(k), np.inf)), (rows, columns, a)
    )

    def name(j: int) -> str:
        if j < size:
            return form.name(j)
        return f"{form.name(terms.column[k[j - size]])} above {terms.datum[k[j - size]]:.10g}"

    def undo(point: Point) -> None:
        jump = weight * np.append(-point.duals[:count], 1.0)[row]
        share = np.clip(point.duals[count:] / jump, 0, 1)
        point.subgradient[k] = np.where(jump > 0, share, 0.0)
        point.subgradient[np.flatnonzero(is_passed)] = 1.0
        point.x, point.duals = point.x[:size], point.duals[:count]

    return replace(
        longer,
        cost=np.append(form.cost, weight * ~in_row),
        lower=np.append(form.lower, np.zeros(len(k))),
        terms=replace(terms, weight=terms.weight * ~(is_lifted | is_straight)),
        name=name,
        row_name=lambda r: (
            form.row_name(r) if r < count else f"the kink of {name(size + r - count)}"
        ),
    ), undo


def _is_inside(form: Form) -> Mask:
    """Return whether each hinge's breakpoint lies strictly between its variable's bounds."""
    terms = form.terms
    return (form.lower[terms.column] < terms.datum) & (terms.datum < form.upper[terms.column])
