"""Fixed variables, rows that are limits on one variable, and rows that cannot bind."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Labels, Mask
from pyomo_dana.plugin.form import Form, Point, marked, net
from pyomo_dana.plugin.refusal import Infeasible, Obstacle, Refusal

Undo = Callable[[Point], None]
Reduction = tuple[Form, Undo] | None  # None: the step found nothing to do

SLACK = 1e-10  # limits that cross by no more than this share are taken to meet
FAR_LIMIT = 1e8  # it stands for "none"; a kink that far out would round away the digits near zero
NOTHING = np.arange(0)


def no_undo(point: Point) -> None:
    """For a step that leaves values and duals as they are."""


def fixed_variables(form: Form) -> Reduction:
    """Move each variable whose limits meet to the right-hand sides."""
    fixed = form.open & (form.lower == form.upper)
    if not fixed.any():
        return None
    x = np.where(fixed, form.lower, 0.0)
    gone = fixed[form.terms.column]
    with np.errstate(all="ignore"):
        values = replace(form.terms, weight=form.terms.weight * gone).values(x) * gone
    if not np.isfinite(values).all():
        reason = "its cost is not defined at the value that it is held at. Change that value."
        columns = form.terms.column[~np.isfinite(values)]
        raise Refusal.of(Obstacle(form.name(j), reason) for j in columns)
    nonlinear = form.totals(values)
    _, column, a = form.entries
    shares = a * x[column]
    shift = form.by_row.sum(shares) + nonlinear[:-1]
    size = form.by_row.sum(abs(shares)) + abs(nonlinear[:-1])
    rest = form.without(NOTHING, np.flatnonzero(fixed))
    leeway = form.leeway + SLACK * size + form.by_row.sum(abs(a) * (form.play * fixed)[column])

    def undo(point: Point) -> None:
        point.x[fixed] = x[fixed]
        point.turned[: len(gone)][gone] = (x[form.terms.column] > form.terms.datum)[gone]

    return replace(
        rest,
        constant=form.constant + form.cost @ x + nonlinear[-1],
        low=net(form.low - shift, size),
        high=net(form.high - shift, size),
        terms=replace(form.terms, weight=form.terms.weight * ~gone),
        leeway=leeway,
        settled=form.settled + form.by_row.sum(np.maximum(shares, 0)),
    ), undo


def limit_rows(form: Form) -> Reduction:
    """Turn each row of one variable into limits. The tightest row earns the reduced cost."""
    rows = np.flatnonzero((form.width == 1) & form.linear_row)
    if not len(rows):
        return None
    entry = form.matrix.indptr[rows]
    column, a = form.matrix.indices[entry], form.matrix.data[entry]
    ends = form.low[rows] / a, form.high[rows] / a
    low, high = np.where(a > 0, *ends), np.where(a > 0, *ends[::-1])
    tightened, claim = tighten(form, column, low, high, rows, form.leeway[rows] / abs(a))

    def undo(point: Point) -> None:
        point.duals[rows] = claim(form.reduced_costs(point)) / a

    return tightened.without(rows, NOTHING), undo


def tighten(
    form: Form, column: Index, low: Array, high: Array, rows: Index, play: Array | None = None
) -> tuple[Form, Callable[[Array], Array]]:
    """Apply limits that `rows` imply. The function tells each one's share of the reduced costs."""
    lower, upper = form.lower.copy(), form.upper.copy()
    np.maximum.at(lower, column, low)
    np.minimum.at(upper, column, high)
    sets_lower = _first(column, (low == lower[column]) & np.isfinite(low))
    sets_upper = _first(column, (high == upper[column]) & np.isfinite(high))
    below, above = form.play * (lower == form.lower), form.play * (upper == form.upper)
    play = np.zeros(len(column)) if play is None else play
    below[column[sets_lower]], above[column[sets_upper]] = play[sets_lower], play[sets_upper]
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

    def claim(reduced: Array) -> Array:
        own = reduced[column]
        return np.where(np.where(own > 0, sets_lower, sets_upper), own, 0.0)

    return replace(form, lower=lower, upper=upper, play=np.maximum(below, above)), claim


def _first(column: Index, among: Mask) -> Mask:
    """One of each column's candidates."""
    where = np.flatnonzero(among)
    winner = np.full(column.max(initial=0) + 1, len(column))
    np.minimum.at(winner, column[where], where)
    return winner[column] == np.arange(len(column))


def idle_rows(form: Form) -> Reduction:
    """Check the rows that have no variable, and drop those that limits alone satisfy.

    A balance that cannot bind stays, so that it still gets its price from the method.
    """
    empty = (form.width == 0) & form.linear_row
    for row in np.flatnonzero(empty & (np.maximum(form.low, -form.high) > form.leeway)):
        miss = max(form.low[row], -form.high[row])
        raise Infeasible(
            f"{form.row_name(row)} cannot hold: all its variables are fixed, and it misses by "
            f"{miss:.10g}"
        )
    for row in np.flatnonzero(form.low - form.high > form.leeway):
        raise Infeasible(f"{form.row_name(row)} cannot hold: its lower end is above its upper end")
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
    """A row that holds only with every variable at a limit, as those of a unit that is off."""
    row, column, a = form.entries
    shared = form.linear_row & ~form.named & (form.count(form.height[column] > 1) > 0)
    if not shared.any():
        return None
    least, most = form.reach
    side = shared * np.select([least == form.high, most == form.low], [-1.0, 1.0])
    # Rows that share a variable take turns, as each one's dual depends on the other's.
    forced = side[row] != 0
    side[row[forced][~_first(column[forced], forced[forced])]] = 0
    entry, rows = np.flatnonzero(side[row]), np.flatnonzero(side)
    if not len(entry):
        return None
    push, j = side[row[entry]], column[entry]
    lower, upper = form.lower.copy(), form.upper.copy()
    lower[j] = upper[j] = np.where(push * a[entry] > 0, upper[j], lower[j])

    def undo(point: Point) -> None:
        # The hinges must turn as they do just inside the limits.
        terms, own = form.terms, marked(j, form.size)[form.terms.column]
        turned = (terms.datum < point.x[terms.column]) | (terms.datum <= form.lower[terms.column])
        point.turned[: len(terms)][own] = turned[own]
        needed = push * form.reduced_costs(point)[j] / a[entry]
        point.duals[rows] = (side * Labels(row[entry], len(side)).max(needed, 0.0))[rows]

    return replace(form, lower=lower, upper=upper).without(rows, NOTHING), undo
