"""Converts curves to the engine's `Smooth` terms."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.plugin.curves.convexity import pair_up
from pyomo_dana.plugin.curves.shapes import Curves, nudged
from pyomo_dana.plugin.curves.terms import NonlinearTerms, add_up
from pyomo_dana.problem.costs import Smooth


def smooth_terms(
    terms: NonlinearTerms, limits: tuple[Array, Array], origin: Index, knots: Array
) -> tuple[Smooth, ...]:
    """Return one `Smooth` term per shape, over the pieces of the columns.

    `origin` gives each piece's column. The last `len(knots)` pieces start at the breakpoints
    `knots`.
    """
    whole = len(origin) - len(knots)
    start, smooth = np.append(np.zeros(whole), knots), []
    for kind, curves in enumerate(terms.curves):
        own = np.flatnonzero((terms.kind == kind) & terms.live)
        piece, term = pair_up(origin, terms.column[own])
        if not len(piece):
            continue
        term, column = own[term], origin[piece]
        index, slot = np.unique(piece, return_inverse=True)
        group = curves.take(terms.datum[term])
        ends = _usable(group, limits[0][column], 1), _usable(group, limits[1][column], -1)
        past = np.where(piece >= whole, group.near(start[piece], 0), 0.0)
        curve = _Curve(group, terms.weight[term], slot, start[piece], ends, past)
        smooth.append(Smooth(index, *(partial(curve.at, order) for order in range(3))))
    return tuple(smooth)


def _usable(curves: Curves, limit: Array, inward: int) -> Array:
    """Return the limit, or a point just inside it if a derivative is infinite there."""
    with np.errstate(all="ignore"):
        regular = np.isfinite(sum(curves.at(limit))) | np.isinf(limit)
        return np.where(regular, limit, nudged(limit, inward))


@dataclass(frozen=True, eq=False)
class _Curve:
    """Terms of one shape, each on a piece that begins at `start`; a piece may have several."""

    curves: Curves
    weight: Array
    slot: Index
    start: Array
    ends: tuple[Array, Array]
    past: Array  # the value that earlier pieces account for

    def at(self, order: int, x: Array) -> Array:
        result = self.curves.at(np.clip(x[self.slot] + self.start, *self.ends))[order]
        return add_up(self.slot, self.weight * (result if order else result - self.past), len(x))
