"""An output that is the sum of its own segments gets their costs, as a cost with kinks."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Index, Mask
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import Form, Point, net
from pyomo_dana.plugin.presolve.groups import firsts, lasts, sum_before
from pyomo_dana.plugin.presolve.limits import FAR_LIMIT, Reduction, tighten


def segment_sums(form: Form) -> Reduction:
    """Each row says `p = offset + Σ u`, where u is a multiple of a segment variable."""
    row, column, a = form.entries
    is_segment = ((form.height == 1) & form.linear_column)[column]
    port = _ports(form, is_segment)
    while len(port):
        owner = np.full(len(form.low), -1)
        owner[row[port]] = np.arange(len(port))
        entry = np.flatnonzero(is_segment & (owner[row] >= 0))
        gain = -a[entry] / a[port][owner[row[entry]]]
        slope = form.cost[column[entry]] / gain
        ends = gain * form.lower[column[entry]], gain * form.upper[column[entry]]
        low, high = np.minimum(*ends), np.maximum(*ends)
        order = np.lexsort((high >= FAR_LIMIT, low > -FAR_LIMIT, slope, row[entry]))
        entry, gain, slope, low, high = (v[order] for v in (entry, gain, slope, low, high))
        group = owner[row[entry]]
        first, last = firsts(group), lasts(group)
        # Segments fill in order of cost only if none but the outermost is endless.
        unordered = ((low <= -FAR_LIMIT) & ~first) | ((high >= FAR_LIMIT) & ~last)
        if not unordered.any():
            break
        port = np.delete(port, group[unordered])
    if not len(port):
        return None
    rows, outputs, segments = row[port], column[port], column[entry]
    below = sum_before(group[::-1], low[::-1])[::-1]
    base = (form.low[rows] / a[port])[group] + sum_before(group, high) + below
    begin, end = (net(base + reach, abs(base)) for reach in (low, high))
    tightened, claim = tighten(form, outputs, begin[first], end[last], rows)
    jumps = slope[~first] - slope[~last]
    hinges = len(form.terms) + np.arange(len(jumps))
    cost = net(form.cost + add_up(outputs, slope[first], form.size), abs(form.cost))
    after = replace(
        replace(tightened, cost=cost).without(rows, segments),
        constant=form.constant + slope[~first] @ low[~first] - slope[first] @ base[first],
        terms=form.terms.with_hinges(outputs[group[~last]], end[~last], jumps),
    )

    def undo(point: Point) -> None:
        turns = add_up(group[~last], jumps * point.turned[hinges], len(rows))
        point.duals[rows] = (claim(after.reduced_costs(point)) - slope[first] - turns) / a[port]
        p, lower, upper = point.x[outputs][group], form.lower[segments], form.upper[segments]
        full, empty = np.where(gain > 0, upper, lower), np.where(gain > 0, lower, upper)
        partial = np.clip((p - base) / gain, lower, upper)
        point.x[segments] = np.select([p >= end, p <= begin], [full, empty], partial)

    return after, undo


def _ports(form: Form, is_segment: Mask) -> Index:
    """The entries of the outputs, each of which is the only other variable in its row.

    A balance of linear units and one other has that pattern too, and must stay for the method.
    There the other is on the units' side, or the offset is a negative demand.
    """
    row, column, a = form.entries
    rows = (form.low == form.high) & form.linear_row & ~form.named
    rows &= form.count(~is_segment) == 1
    rows &= abs(form.by_row.sum(np.sign(a))) < form.width
    port = np.flatnonzero(rows[row] & ~is_segment)
    port = port[form.low[row[port]] / a[port] >= 0]
    port = port[form.height[column[port]] > 1]
    port = port[np.argsort(form.width[row[port]], kind="stable")]  # leave the wider row
    return np.sort(port[np.unique(column[port], return_index=True)[1]])
