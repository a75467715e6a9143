"""Checks the convexity of the rows' smooth terms, and converts them for the engine."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_dana.linalg.arrays import Index, Mask
from pyomo_dana.plugin.curves.convexity import find_flaws
from pyomo_dana.plugin.curves.smooth import smooth_terms
from pyomo_dana.plugin.curves.terms import HINGE, SQUARE, NonlinearTerms, add_up
from pyomo_dana.plugin.form import Form, marked, net
from pyomo_dana.plugin.refusal import Obstacle
from pyomo_dana.problem import terms as engine
from pyomo_dana.problem.costs import Costs

WRONG_SIDE = (
    "a cap on a function that is not convex, or a floor under one that is not concave. Correct "
    "the sign, narrow the limits, or use a global solver."
)
_MIXED = (
    "a nonlinear equality or range that is neither convex nor concave over its variables' ranges. "
    "Narrow the limits, or use a global solver."
)
_KINK = (
    "abs() in an equality or a range, or on the side of an inequality where it is not convex. "
    "Cap it with <=, or use a MILP solver."
)
_UNDEFINED = "a term is not defined there. Keep the variable's limits in the term's domain."


class RowTerms:
    """The rows' smooth terms, summed into one function per cell: a pair of row and column."""

    def __init__(self, form: Form) -> None:
        self.form, terms = form, form.terms
        own = np.flatnonzero(terms.in_rows & (terms.kind != HINGE))
        places = terms.row[own] * form.size + terms.column[own]
        cells, cell = np.unique(places, return_inverse=True)
        self.row, self.column = np.divmod(cells, max(form.size, 1))
        fields = terms.row[own], cell, terms.weight[own], terms.kind[own], terms.datum[own]
        self.terms = NonlinearTerms(*fields, terms.curves)  # with cells for columns
        square = self.terms.weight * (self.terms.kind == SQUARE)
        self.c2 = net(*(add_up(cell, w, len(cells)) for w in (square, abs(square))))
        self.limits = form.lower[self.column], form.upper[self.column]

    @cached_property
    def not_convex(self) -> dict[int, tuple[str, float]]:
        return self._flaws(1.0, np.isfinite(self.form.high))

    @cached_property
    def not_concave(self) -> dict[int, tuple[str, float]]:
        return self._flaws(-1.0, np.isfinite(self.form.low))

    def nonconvex_sides(self) -> tuple[Mask, Mask]:
        """Return masks of the rows whose lower bound, and whose upper bound, is nonconvex."""
        count = len(self.form.low)
        return marked(self.row[list(self.not_concave)], count), marked(
            self.row[list(self.not_convex)], count
        )

    def obstacles(self) -> list[Obstacle]:
        """Return the nonconvex rows. An equality is accepted if it is convex or concave."""
        form, terms = self.form, self.form.terms
        floor, cap = self.nonconvex_sides()
        refused = np.where(form.low == form.high, floor & cap, floor | cap)
        kinked = np.unique(terms.row[terms.in_rows & (terms.kind == HINGE)])
        found = [Obstacle(form.row_name(row), _KINK) for row in kinked]
        for cell, (kind, x) in sorted((self.not_concave | self.not_convex).items()):
            row = self.row[cell]
            if refused[row]:
                reason = _MIXED if floor[row] and cap[row] else WRONG_SIDE
                where = form.name(self.column[cell]) + ("" if np.isnan(x) else f" near {x:.4g}")
                reason = _UNDEFINED if kind == "undefined" else reason
                found.append(Obstacle(f"{form.row_name(row)} (in {where})", reason))
        return found

    def of_rows(self, rows: Index, columns: Index) -> engine.Terms | None:
        """Return the terms of `rows`, renumbered for a problem that starts with `columns`."""
        is_curved = marked(self.terms.column[self.terms.kind >= 0], len(self.c2))
        cells = np.flatnonzero(np.isin(self.row, rows) & (is_curved | (self.c2 != 0)))
        if not len(cells):
            return None
        smooth = smooth_terms(self.terms, self.limits, cells, np.zeros(0))
        return engine.Terms(
            np.searchsorted(rows, self.row[cells]),
            np.searchsorted(columns, self.column[cells]),
            Costs(self.c2[cells], np.zeros(len(cells)), 0.0, smooth),
        )

    def _flaws(self, sign: float, rows: Mask) -> dict[int, tuple[str, float]]:
        """Map each cell of `rows` that is not convex when times `sign` to a reason and a point."""
        terms = replace(self.terms, weight=sign * self.terms.weight * rows[self.terms.row])
        bent = rows[self.row] & (sign * self.c2 < 0)
        bent[terms.column[terms.kind >= 0]] = False
        flaws = dict.fromkeys(np.flatnonzero(bent).tolist(), ("concave", np.nan))
        return flaws | (find_flaws(terms, sign * self.c2, *self.limits) if terms.curves else {})
