"""Replaces a convex combination of breakpoints by a piecewise linear cost: their lower hull."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Index, Labels
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import Form, Point, net
from pyomo_dana.plugin.presolve.groups import firsts, lasts, lower_hull
from pyomo_dana.plugin.presolve.limits import Reduction, tighten


def convex_combinations(form: Form) -> Reduction:
    """Eliminate the weights λ of the rows `Σ λ = total` and `p = offset + Σ λ·breakpoint`."""
    found = _find(form)
    if found is None:
        return None
    sums, output_entry = found
    row, column, a = form.entries
    links, outputs = row[output_entry], column[output_entry]
    owner = np.full(len(form.low), -1)
    owner[sums] = np.arange(len(sums))
    entry = np.flatnonzero(owner[row] >= 0)
    weights, group, a_sum = column[entry], owner[row[entry]], a[entry]
    owner[sums], owner[links] = -1, np.arange(len(sums))
    a_link = add_up(column, a * (owner[row] >= 0), form.size)[weights]
    total = form.low[sums][group] / a_sum  # each weight's value when all the others are zero
    x = (form.low[links][group] - total * a_link) / a[output_entry][group]
    y = total * form.cost[weights]

    kept, slopes = lower_hull(group, x, y)
    corner, unit = x[kept], group[kept]
    first, last = firsts(unit), lasts(unit)
    leaving = np.zeros(len(kept))
    leaving[~last] = slopes
    inner = ~first & ~last
    jumps, base = np.diff(leaving, prepend=0)[inner], leaving[first]
    hinges = len(form.terms) + np.arange(len(jumps))
    tightened, share_of = tighten(form, outputs, corner[first], corner[last], links)
    cost = net(form.cost + add_up(outputs, base, form.size), abs(form.cost))
    after = replace(
        replace(tightened, cost=cost).without(np.append(sums, links), weights),
        constant=form.constant + (y[kept][first] - base * corner[first]).sum(),
        terms=form.terms.with_hinges(outputs[unit[inner]], corner[inner], jumps),
    )

    def undo(point: Point) -> None:
        added_slope = add_up(unit[inner], jumps * point.subgradient[hinges], len(sums))
        dual = (share_of(after.reduced_costs(point)) - base - added_slope) / a[output_entry]
        left = (form.cost[weights] - dual[group] * a_link) * total
        point.duals[links] = dual
        point.duals[sums] = Labels(group, len(sums)).min(left) / form.low[sums]
        passed = (point.x[outputs][unit] - corner)[~last] / (corner[~first] - corner[~last])
        reached, gone = np.ones(len(kept)), np.zeros(len(kept))
        reached[~first] = gone[~last] = np.clip(passed, 0, 1)
        point.x[weights] = 0.0
        point.x[weights[kept]] = (reached - gone) * total[kept]

    return after, undo


def _find(form: Form) -> tuple[Index, Index] | None:
    """Return the rows that sum weights, and for each the output's entry in the linking row."""
    row, column, a = form.entries
    count = len(form.low)
    equal = (form.low == form.high) & form.linear_row & ~form.named
    total = form.low[row] / a
    is_weight = (form.linear_column & (form.lower == 0) & (form.height <= 2))[column]
    is_weight &= (total > 0) & (form.upper[column] >= total) & (a == form.by_row.max(a)[row])
    is_sum = equal & (form.width > 1) & (form.count(is_weight) == form.width)
    if not is_sum.any():
        return None
    home = np.full(form.size, -1)
    home[column[is_sum[row]]] = row[is_sum[row]]
    away = (home[column] >= 0) & (home[column] != row)
    by_sum = Labels(home[column[away]], count)
    link = by_sum.max(1.0 * row[away], -1)
    sums = np.flatnonzero(is_sum & (link == by_sum.min(1.0 * row[away])))
    links = link[sums].astype(int)
    fits = equal[links] & ~is_sum[links]
    fits &= form.width[links] == by_sum.sum(np.ones(away.sum()))[sums] + 1
    sum_of = np.full(count, -1)
    sum_of[links[fits]] = sums[fits]
    output_entry = np.flatnonzero((sum_of[row] >= 0) & (home[column] < 0))
    output_entry = output_entry[np.unique(column[output_entry], return_index=True)[1]]
    return (sum_of[row[output_entry]], output_entry) if len(output_entry) else None
