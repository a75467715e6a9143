"""Checks that each variable's smooth cost is defined and convex over its whole range.

The range is divided into intervals, called cells. Interval arithmetic proves a cell convex, or else
the cell is sampled and bisected. Uniform samples could miss a narrow concave region, whereas these
concentrate wherever the proof fails.
"""

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.plugin.curves.interval import Interval
from pyomo_dana.plugin.curves.shapes import nudged
from pyomo_dana.plugin.curves.terms import NonlinearTerms, add_up

FAR = 1e12  # stands in for a missing limit
_DEPTH = 64
_CELLS = 512  # the most unproved cells per variable and depth; beyond it, the samples decide
_BATCH = 2048  # variables at a time, which bounds the memory
_NOISE = 1e-11


def find_flaws(
    terms: NonlinearTerms, c2: Array, lower: Array, upper: Array
) -> dict[int, tuple[str, float]]:
    """Map each variable whose cost is "undefined" or "concave" to that word and a location."""
    columns = np.unique(terms.column[terms.live & (terms.kind >= 0)])
    flaws: dict[int, tuple[str, float]] = {}
    with np.errstate(all="ignore"):
        for first in range(0, len(columns), _BATCH):
            batch = columns[first : first + _BATCH]
            low, high = lower[batch], upper[batch]
            low = np.where(np.isfinite(low), nudged(low, 1), np.minimum(high, 0) - FAR)
            high = np.where(np.isfinite(high), nudged(high, -1), np.maximum(low, 0) + FAR)
            _search(terms, c2, (batch, low, np.maximum(low, high)), flaws)
    return flaws


def _search(
    terms: NonlinearTerms,
    c2: Array,
    cells: tuple[Index, Array, Array],
    flaws: dict[int, tuple[str, float]],
) -> None:
    column, low, high = cells
    for _ in range(_DEPTH):
        pairs = _Pairs(terms, c2, column)
        unproved = ~(pairs.least_curvature(low, high) >= 0)
        middle = _middle(low, high)
        samples = [(x, *pairs.sample(x)) for x in (middle, low, high)]
        for x, _, slope_size, curvature, size in samples:
            undefined = np.isnan(slope_size)
            # Terms may cancel within one curve, so concavity must be significant against the slope
            # too.
            size = size + 1e3 * slope_size / np.maximum(abs(x), 1)
            for kind, found in (("undefined", undefined), ("concave", curvature < -_NOISE * size)):
                for k in np.flatnonzero(found & unproved):
                    flaws.setdefault(int(column[k]), (kind, float(x[k])))
        # A pole or a kink has no curvature to sample, but the slope falls across it.
        (_, left, left_size, *_), (_, right, right_size, *_) = samples[1:]
        for k in np.flatnonzero(unproved & (left - right > _NOISE * (left_size + right_size))):
            flaws.setdefault(int(column[k]), ("concave", float(middle[k])))
        unproved &= ~np.isin(column, list(flaws)) & (low < middle) & (middle < high)
        unproved &= np.isfinite(left_size) | np.isfinite(right_size)  # else beyond floating point
        unproved &= add_up(column, unproved, len(c2))[column] <= _CELLS / 2
        if not unproved.any():
            return
        column, low, middle, high = (values[unproved] for values in (column, low, middle, high))
        column, low, high = np.tile(column, 2), np.append(low, middle), np.append(middle, high)


def _middle(low: Array, high: Array) -> Array:
    """Return where to bisect: off centre, to miss round singular points; log-scaled if wide."""
    wide = high - low > 1e3 * np.maximum(1, np.minimum(abs(low), abs(high)))
    spread = np.sinh(0.49 * np.arcsinh(low) + 0.51 * np.arcsinh(high))
    return np.where(wide, spread, low + 0.51 * (high - low))


class _Pairs:
    """Each cell, paired with each curve of its variable."""

    def __init__(self, terms: NonlinearTerms, c2: Array, column: Index) -> None:
        self.square = 2 * c2[column]
        self.groups = []
        for kind, curves in enumerate(terms.curves):
            own = np.flatnonzero((terms.kind == kind) & terms.live)
            cell, term = pair_up(column, terms.column[own])
            term = own[term]
            self.groups.append((cell, curves.take(terms.datum[term]), terms.weight[term]))

    def least_curvature(self, low: Array, high: Array) -> Array:
        least = self.square.copy()
        for cell, curves, weight in self.groups:
            value, _, curvature = map(Interval.of, curves.at(Interval(low[cell], high[cell])))
            bound = np.where(np.isnan(value.low), np.nan, (curvature * weight).low)
            least += add_up(cell, bound, len(low))
        return least

    def sample(self, x: Array) -> Array:
        """Return the slope, its terms' magnitude, the curvature, and its terms' magnitude."""
        sums = np.array([self.square * x, abs(self.square * x), self.square, abs(self.square)])
        for cell, curves, weight in self.groups:
            value, slope, curvature = (weight * part for part in curves.at(x[cell]))
            # An overflow gives an infinite magnitude, and an undefined value gives NaN.
            size = np.where(np.isfinite(value), abs(slope), abs(value))
            parts = slope, size, curvature, abs(curvature)
            sums += [add_up(cell, part, len(x)) for part in parts]
        return sums


def pair_up(left: Index, right: Index) -> tuple[Index, Index]:
    """Return all pairs of positions (i, j) with `left[i] == right[j]`."""
    order = np.argsort(right, kind="stable")
    begin, end = (np.searchsorted(right[order], left, side) for side in ("left", "right"))
    i = np.repeat(np.arange(len(left)), end - begin)
    return i, order[np.arange(len(i)) + (end - np.cumsum(end - begin))[i]]
