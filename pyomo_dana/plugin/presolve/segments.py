"""Replaces an output that is the sum of its own segments by one with a piecewise linear cost."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Index, Mask
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import Form, Point, net
from pyomo_dana.plugin.presolve.groups import firsts, lasts, sum_before
from pyomo_dana.plugin.presolve.limits import FAR_LIMIT, Reduction, tighten


def segment_sums(form: Form) -> Reduction:
    """Eliminate the rows `p = offset + Σ u`, where each u is a multiple of a segment variable."""
    row, column, a = form.entries
    is_segment = ((form.height == 1) & form.linear_column)[column]
    output_entry = _output_entries(form, is_segment)
    while len(output_entry):
        owner = np.full(len(form.low), -1)
        owner[row[output_entry]] = np.arange(len(output_entry))
        entry = np.flatnonzero(is_segment & (owner[row] >= 0))
        gain = -a[entry] / a[output_entry][owner[row[entry]]]
        slope = form.cost[column[entry]] / gain
        ends = gain * form.lower[column[entry]], gain * form.upper[column[entry]]
        low, high = np.minimum(*ends), np.maximum(*ends)
        order = np.lexsort((high >= FAR_LIMIT, low > -FAR_LIMIT, slope, row[entry]))
        entry, gain, slope, low, high = (v[order] for v in (entry, gain, slope, low, high))
        group = owner[row[entry]]
        first, last = firsts(group), lasts(group)
        # Segments fill in order of cost only if all but the outermost are bounded.
        unordered = ((low <= -FAR_LIMIT) & ~first) | ((high >= FAR_LIMIT) & ~last)
        if not unordered.any():
            break
        output_entry = np.delete(output_entry, group[unordered])
    if not len(output_entry):
        return None
    rows, outputs, segments = row[output_entry], column[output_entry], column[entry]
    below = sum_before(group[::-1], low[::-1])[::-1]
    base = (form.low[rows] / a[output_entry])[group] + sum_before(group, high) + below
    begin, end = (net(base + reach, abs(base)) for reach in (low, high))
    tightened, share_of = tighten(form, outputs, begin[first], end[last], rows)
    jumps = slope[~first] - slope[~last]
    hinges = len(form.terms) + np.arange(len(jumps))
    cost = net(form.cost + add_up(outputs, slope[first], form.size), abs(form.cost))
    after = replace(
        replace(tightened, cost=cost).without(rows, segments),
        constant=form.constant + slope[~first] @ low[~first] - slope[first] @ base[first],
        terms=form.terms.with_hinges(outputs[group[~last]], end[~last], jumps),
    )

    def undo(point: Point) -> None:
        added_slope = add_up(group[~last], jumps * point.subgradient[hinges], len(rows))
        point.duals[rows] = (share_of(after.reduced_costs(point)) - slope[first] - added_slope) / a[
            output_entry
        ]
        p, lower, upper = point.x[outputs][group], form.lower[segments], form.upper[segments]
        full, empty = np.where(gain > 0, upper, lower), np.where(gain > 0, lower, upper)
        partial = np.clip((p - base) / gain, lower, upper)
        point.x[segments] = np.select([p >= end, p <= begin], [full, empty], partial)

    return after, undo


def _output_entries(form: Form, is_segment: Mask) -> Index:
    """Return the entries of the outputs, each the only variable in its row that is not a segment.

    A balance of linear units and one other unit has the same pattern, and must be kept. It differs
    in that the other unit has the same sign as the rest, or the offset is a negative demand.
    """
    row, column, a = form.entries
    rows = (form.low == form.high) & form.linear_row & ~form.named
    rows &= form.count(~is_segment) == 1
    rows &= abs(form.by_row.sum(np.sign(a))) < form.width
    output_entry = np.flatnonzero(rows[row] & ~is_segment)
    output_entry = output_entry[form.low[row[output_entry]] / a[output_entry] >= 0]
    output_entry = output_entry[form.height[column[output_entry]] > 1]
    output_entry = output_entry[
        np.argsort(form.width[row[output_entry]], kind="stable")
    ]  # leave the wider row
    return np.sort(output_entry[np.unique(column[output_entry], return_index=True)[1]])
