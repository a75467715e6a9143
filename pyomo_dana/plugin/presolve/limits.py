"""Presolve of fixed variables, and of singleton, redundant and forcing rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Labels, Mask
from pyomo_dana.plugin.form import Form, Point, marked, net
from pyomo_dana.plugin.refusal import Infeasible, Obstacle, Refusal

Undo = Callable[[Point], None]
Reduction = tuple[Form, Undo] | None  # None: the step found nothing to do

SLACK = 1e-10  # bounds that cross by at most this relative amount are treated as equal
FAR_LIMIT = 1e8  # treated as no limit: a breakpoint that far out would lose digits near zero
NOTHING = np.arange(0)


def no_undo(point: Point) -> None:
    """Do nothing: the postsolve of a step that changes no value or dual."""


def fixed_variables(form: Form) -> Reduction:
    """Move each variable whose bounds are equal to the right-hand sides."""
    fixed = form.open & (form.lower == form.upper)
    if not fixed.any():
        return None
    x = np.where(fixed, form.lower, 0.0)
    gone = fixed[form.terms.column]
    with np.errstate(all="ignore"):
        values = replace(form.terms, weight=form.terms.weight * gone).values(x) * gone
    if not np.isfinite(values).all():
        reason = "its cost is not defined at the value at which it is fixed. Change that value."
        columns = form.terms.column[~np.isfinite(values)]
        raise Refusal.of(Obstacle(form.name(j), reason) for j in columns)
    nonlinear = form.totals(values)
    _, column, a = form.entries
    shares = a * x[column]
    shift = form.by_row.sum(shares) + nonlinear[:-1]
    size = form.by_row.sum(abs(shares)) + abs(nonlinear[:-1])
    rest = form.without(NOTHING, np.flatnonzero(fixed))
    row_tol = (
        form.row_tol + SLACK * size + form.by_row.sum(abs(a) * (form.bound_tol * fixed)[column])
    )

    def undo(point: Point) -> None:
        point.x[fixed] = x[fixed]
        point.subgradient[: len(gone)][gone] = (x[form.terms.column] > form.terms.datum)[gone]

    return replace(
        rest,
        constant=form.constant + form.cost @ x + nonlinear[-1],
        low=net(form.low - shift, size),
        high=net(form.high - shift, size),
        terms=replace(form.terms, weight=form.terms.weight * ~gone),
        row_tol=row_tol,
        fixed_supply=form.fixed_supply + form.by_row.sum(np.maximum(shares, 0)),
    ), undo


def limit_rows(form: Form) -> Reduction:
    """Turn each singleton row into bounds. The tightest row gets the reduced cost as its dual."""
    rows = np.flatnonzero((form.width == 1) & form.linear_row)
    if not len(rows):
        return None
    entry = form.matrix.indptr[rows]
    column, a = form.matrix.indices[entry], form.matrix.data[entry]
    ends = form.low[rows] / a, form.high[rows] / a
    low, high = np.where(a > 0, *ends), np.where(a > 0, *ends[::-1])
    tightened, share_of = tighten(form, column, low, high, rows, form.row_tol[rows] / abs(a))

    def undo(point: Point) -> None:
        point.duals[rows] = share_of(form.reduced_costs(point)) / a

    return tightened.without(rows, NOTHING), undo


def tighten(
    form: Form, column: Index, low: Array, high: Array, rows: Index, bound_tol: Array | None = None
) -> tuple[Form, Callable[[Array], Array]]:
    """Apply the bounds `low` and `high` that `rows` imply for the variables in `column`.

    Return the new form, and a function that assigns each reduced cost to the row that set the
    active bound.
    """
    lower, upper = form.lower.copy(), form.upper.copy()
    np.maximum.at(lower, column, low)
    np.minimum.at(upper, column, high)
    sets_lower = _first(column, (low == lower[column]) & np.isfinite(low))
    sets_upper = _first(column, (high == upper[column]) & np.isfinite(high))
    below, above = form.bound_tol * (lower == form.lower), form.bound_tol * (upper == form.upper)
    bound_tol = np.zeros(len(column)) if bound_tol is None else bound_tol
    below[column[sets_lower]], above[column[sets_upper]] = (
        bound_tol[sets_lower],
        bound_tol[sets_upper],
    )
    crossed = lower > upper
    noise = below + above + SLACK * np.maximum(abs(lower), abs(upper))
    for j in np.flatnonzero(lower - upper > noise):
        floor, cap = (
            next((form.row_name(row) for row in rows[sets & (column == j)]), "its own limit")
            for sets in (sets_lower, sets_upper)
        )
        raise Infeasible(
            f"{form.name(j)} must be at least {lower[j]:.10g} ({floor}) and at most "
            f"{upper[j]:.10g} ({cap}), which is {lower[j] - upper[j]:.10g} less"
        )
    surer = np.where(below <= above, lower, upper)
    lower[crossed] = upper[crossed] = np.clip(surer, form.lower, form.upper)[crossed]

    def share_of(reduced: Array) -> Array:
        own = reduced[column]
        return np.where(np.where(own > 0, sets_lower, sets_upper), own, 0.0)

    return replace(form, lower=lower, upper=upper, bound_tol=np.maximum(below, above)), share_of


def _first(column: Index, among: Mask) -> Mask:
    """Return a mask of the first candidate in `among` for each column."""
    where = np.flatnonzero(among)
    winner = np.full(column.max(initial=0) + 1, len(column))
    np.minimum.at(winner, column[where], where)
    return winner[column] == np.arange(len(column))


def redundant_rows(form: Form) -> Reduction:
    """Check the empty rows, and drop the rows that the bounds alone satisfy.

    A balance that cannot bind stays, so that it still gets its price from the method.
    """
    empty = (form.width == 0) & form.linear_row
    for row in np.flatnonzero(empty & (np.maximum(form.low, -form.high) > form.row_tol)):
        miss = max(form.low[row], -form.high[row])
        raise Infeasible(
            f"{form.row_name(row)} cannot hold: all its variables are fixed, and it misses by "
            f"{miss:.10g}"
        )
    for row in np.flatnonzero(form.low - form.high > form.row_tol):
        raise Infeasible(f"{form.row_name(row)} cannot hold: its lower bound is above its upper")
    if (crossed := form.low > form.high).any():
        return replace(form, high=np.where(crossed, form.low, form.high)), no_undo
    if (form.low == form.high).all():
        return None
    least, most = form.reach
    shared = form.count(form.height[form.matrix.indices] > 1) > 0
    idle = form.linear_row & shared & ~form.named & (least >= form.low) & (most <= form.high)
    idle |= np.isinf(form.low) & np.isinf(form.high) & ((form.width > 0) | ~form.linear_row)
    if not idle.any():
        return None
    terms = replace(form.terms, weight=form.terms.weight * ~np.append(idle, False)[form.terms.row])
    return replace(form.without(np.flatnonzero(idle), NOTHING), terms=terms), no_undo


def forcing_rows(form: Form) -> Reduction:
    """Fix the variables of each row that holds only at their bounds, as for a unit that is off."""
    row, column, a = form.entries
    shared = form.linear_row & ~form.named & (form.count(form.height[column] > 1) > 0)
    if not shared.any():
        return None
    least, most = form.reach
    side = shared * np.select([least == form.high, most == form.low], [-1.0, 1.0])
    # Rows that share a variable go in separate passes, as their duals depend on each other.
    forced = side[row] != 0
    side[row[forced][~_first(column[forced], forced[forced])]] = 0
    entry, rows = np.flatnonzero(side[row]), np.flatnonzero(side)
    if not len(entry):
        return None
    push, j = side[row[entry]], column[entry]
    lower, upper = form.lower.copy(), form.upper.copy()
    lower[j] = upper[j] = np.where(push * a[entry] > 0, upper[j], lower[j])

    def undo(point: Point) -> None:
        # Each hinge takes the slope that it has just inside the bounds.
        terms, own = form.terms, marked(j, form.size)[form.terms.column]
        subgradient = (terms.datum < point.x[terms.column]) | (
            terms.datum <= form.lower[terms.column]
        )
        point.subgradient[: len(terms)][own] = subgradient[own]
        needed = push * form.reduced_costs(point)[j] / a[entry]
        point.duals[rows] = (side * Labels(row[entry], len(side)).max(needed, 0.0))[rows]

    return replace(form, lower=lower, upper=upper).without(rows, NOTHING), undo
