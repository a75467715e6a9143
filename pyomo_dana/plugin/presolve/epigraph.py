"""Replaces an epigraph variable, which lies above several lines, by a piecewise linear cost."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Index, Labels
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import Form, Point, marked, net
from pyomo_dana.plugin.presolve.groups import firsts, lasts, lower_hull
from pyomo_dana.plugin.presolve.limits import FAR_LIMIT, Reduction

_OWN_LIMIT = -1  # in place of a row, for the flat line that the variable's limit makes


def epigraphs(form: Form) -> Reduction:
    """Eliminate each y whose rows all say `z >= slope * p + height`, where z = ±y is minimised."""
    lines = _lines(form)
    if lines is None:
        return None
    y, p, row, a, slope, height = lines
    dropped = row[row != _OWN_LIMIT]
    kept, knots = lower_hull(y, slope, -height)
    y, p, row, a, slope, height = (values[kept] for values in lines)
    first, last, price = firsts(y), lasts(y), abs(form.cost[y])
    jumps = price[~last] * (slope[~first] - slope[~last])
    hinges = len(form.terms) + np.arange(len(knots))
    base = price[first] * slope[first]
    cost = net(form.cost + add_up(p[first], base, form.size), abs(form.cost))

    def undo(point: Point) -> None:
        top = np.maximum.reduceat(slope * point.x[p] + height, np.flatnonzero(first))
        own = y[first]
        point.x[own] = np.clip(np.sign(form.cost[own]) * top, form.lower[own], form.upper[own])
        before, after = np.ones(len(y)), np.zeros(len(y))
        before[~first] = after[~last] = point.subgradient[hinges]
        real = row != _OWN_LIMIT
        point.duals[row[real]] = (form.cost[y] * (before - after) / a)[real]

    return replace(
        replace(form, cost=cost).without(dropped, y[first]),
        constant=form.constant + float(price[first] @ height[first]),
        terms=form.terms.with_hinges(p[~last], knots, jumps),
    ), undo


def _lines(form: Form) -> tuple[Index, ...] | None:
    """Return each line's epigraph variable y, output, row, coefficient of y, slope and height."""
    pairs = (form.width == 2) & form.linear_row & ~form.named
    rows = np.flatnonzero(pairs & (np.isinf(form.low) != np.isinf(form.high)))
    if not len(rows):
        return None
    start, row = form.matrix.indptr[rows], np.tile(rows, 2)
    own, other = np.append(start, start + 1), np.append(start + 1, start)
    _, column, data = form.entries
    y, p, a, sign = column[own], column[other], data[own], np.sign(form.cost[column[own]])
    is_floor = np.isfinite(form.low[row])
    slope = -sign * data[other] / a
    height = sign * np.where(is_floor, form.low[row], form.high[row]) / a
    by_y = Labels(y, form.size)
    holds = np.where(is_floor, 1, -1) * a * sign > 0
    fits = form.linear_column & (by_y.sum(1.0 * holds) == form.height)
    fits &= by_y.min(1.0 * p) == by_y.max(1.0 * p)
    # The lines must not be able to reach the opposite bound of y.
    peak = (
        slope * np.where(slope > 0, form.upper[p], np.where(slope < 0, form.lower[p], 0)) + height
    )
    fits &= by_y.max(peak) <= np.where(form.cost > 0, form.upper, -form.lower)
    floor = np.where(form.cost > 0, form.lower, -form.upper)
    trough = slope * np.where(slope > 0, form.lower[p], np.where(slope < 0, form.upper[p], 0))
    is_floored = np.isfinite(floor) & (floor >= by_y.max(trough + height))
    fits &= ~is_floored | (floor > -FAR_LIMIT)
    chosen = fits[y] & (form.height[p] > 1)  # else the row is a balance of two units
    chosen &= ~fits[p] | (y > p)
    if not chosen.any():
        return None
    output = np.zeros(form.size, dtype=int)
    output[y[chosen]] = p[chosen]
    flat = np.flatnonzero(marked(y[chosen], form.size) & is_floored)
    zero = np.zeros(len(flat))
    return (
        np.append(y[chosen], flat),
        np.append(p[chosen], output[flat]),
        np.append(row[chosen], np.full(len(flat), _OWN_LIMIT)),
        np.append(a[chosen], zero + 1),
        np.append(slope[chosen], zero),
        np.append(height[chosen], floor[flat]),
    )
