"""Array operations on items that are sorted into groups, such as the segments of each unit."""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index, Mask


def firsts(group: Index) -> Mask:
    """Return which items are the first of their group."""
    return np.diff(group, prepend=-1) != 0


def lasts(group: Index) -> Mask:
    """Return which items are the last of their group."""
    return np.diff(group, append=-1) != 0


def sum_before(group: Index, values: Array) -> Array:
    """Return, for each item, the sum of the earlier items in its group.

    It uses recursive doubling: one running sum over all groups would lose the small groups' digits.
    """
    sums = np.where(firsts(group), 0.0, np.roll(values, 1))
    reach = 1
    while (same := group[reach:] == group[:-reach]).any():
        sums[reach:] += np.where(same, sums[:-reach], 0.0)
        reach *= 2
    return sums


def lower_hull(group: Index, x: Array, y: Array) -> tuple[Index, Array]:
    """Return the points on each group's lower convex hull, in order, and the slopes between."""
    order = np.lexsort((x, group))
    at = x[order]
    apart = firsts(group[order]) | (np.diff(at, prepend=0) > 1e-13 * abs(at))
    cluster = np.cumsum(apart)
    kept = order[np.lexsort((y[order], cluster))[apart]]  # the lowest point at each x
    while True:
        joined = ~lasts(group[kept])[:-1]
        slopes = np.diff(y[kept]) / np.where(joined, np.diff(x[kept]), np.nan)
        above = np.flatnonzero(slopes[:-1] >= slopes[1:]) + 1
        if not len(above):
            return kept, slopes[joined]
        kept = np.delete(kept, above)
