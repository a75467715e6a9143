"""The engine's variables: one per open column, and one more per breakpoint of its cost."""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.plugin.curves.convexity import find_flaws
from pyomo_dana.plugin.curves.smooth import smooth_terms
from pyomo_dana.plugin.curves.terms import HINGE, SQUARE, add_up
from pyomo_dana.plugin.form import Form, Point, net
from pyomo_dana.plugin.presolve.groups import sum_before
from pyomo_dana.plugin.refusal import Obstacle
from pyomo_dana.problem.costs import Costs
from pyomo_dana.problem.piecewise import Segments
from pyomo_dana.problem.tolerances import ROUNDING

_CONVEX = (
    "dana needs costs that are convex (benefits that are concave) over each unit's range: "
    "correct the sign, narrow the limits, or use a global solver."
)


class Pieces:
    """The columns of a form, split into segments at the breakpoints (kinks) of their costs.

    A column's first piece runs up to its first breakpoint. Each further piece is measured from 0 at
    its own breakpoint.
    """

    def __init__(self, form: Form) -> None:
        terms = replace(form.terms, weight=form.terms.weight * ~form.terms.in_rows)
        self.form, self.terms = form, terms  # only the objective's terms
        square = terms.weight * (terms.kind == SQUARE)
        self.c2 = net(*(add_up(terms.column, w, form.size) for w in (square, abs(square))))
        hinges = np.flatnonzero((terms.kind == HINGE) & terms.live)
        hinges = hinges[np.lexsort((terms.datum[hinges], terms.column[hinges]))]
        column, knot = terms.column[hinges], terms.datum[hinges]
        near = 10 * ROUNDING * abs(knot)
        passed = knot - near <= form.lower[column]
        self.passed = hinges[passed]
        self.kinks = hinges[~passed & (knot + near < form.upper[column])]
        self.columns = np.flatnonzero(form.open)
        self.kinked, self.knots = terms.column[self.kinks], terms.datum[self.kinks]
        self.jumps = terms.weight[self.kinks]
        self.segments = Segments(self.columns, self.kinked, self.knots)
        self.origin = self.segments.origin
        early = terms.column[self.passed], terms.weight[self.passed]
        self.c1 = net(form.cost + add_up(*early, form.size), abs(form.cost))
        self.constant = form.constant - early[1] @ terms.datum[self.passed]

    def obstacles(self) -> list[Obstacle]:
        """Return an obstacle for each cost that is not convex or not defined within its limits."""
        form, terms = self.form, self.terms
        concave = self.c2 < 0
        concave[terms.column[terms.live & (terms.kind >= 0)]] = False
        found = [
            Obstacle(form.name(j), f"{said}. {_CONVEX}")
            for said, columns in (
                ("its cost is a concave quadratic", np.flatnonzero(concave)),
                ("its cost has a concave kink", self.kinked[self.jumps < 0]),
            )
            for j in columns
        ]
        if terms.curves:
            reasons = {
                "concave": f"its cost is not convex there. {_CONVEX}",
                "undefined": "its cost is not defined there. Keep its limits in the cost's domain.",
            }
            flaws = find_flaws(terms, self.c2, form.lower, form.upper)
            found += [
                Obstacle(f"{form.name(j)} near {x:.4g}", reasons[kind])
                for j, (kind, x) in sorted(flaws.items())
            ]
        return found

    def limits(self) -> tuple[Array, Array]:
        return self.segments.limits(self.form.lower, self.form.upper)

    def costs(self) -> Costs:
        """Return the cost of each piece."""
        form, terms, kinked = self.form, self.terms, self.kinked
        if not len(kinked) and not terms.curves:
            return Costs(self.c2[self.columns], self.c1[self.columns], float(self.constant))
        steps = [self.c1[kinked], sum_before(kinked, self.jumps), self.jumps]
        steps.append(2 * self.c2[kinked] * self.knots)
        later = net(np.sum(steps, axis=0), np.abs(steps).sum(axis=0))
        smooth = smooth_terms(terms, (form.lower, form.upper), self.origin, self.knots)
        c1 = np.append(self.c1[self.columns], later)
        return Costs(self.c2[self.origin], c1, float(self.constant), smooth)

    def spread(self, x: Array) -> Array:
        """Return the pieces' values, filled in order, given one value per column."""
        return np.clip(np.append(x[self.columns], x[self.kinked] - self.knots), *self.limits())

    def gather(self, x: Array, duals: Array) -> Point:
        """Return the columns' values, with the subgradient that the duals imply at each hinge."""
        form, kinked, knots = self.form, self.kinked, self.knots
        point = Point(add_up(self.origin, x, form.size), duals, np.zeros(len(form.terms)))
        point.subgradient[self.passed] = 1.0
        if len(kinked):
            noise = 10 * ROUNDING * add_up(self.origin, abs(x), form.size)[kinked]
            for marks in (knots, form.lower[kinked], form.upper[kinked]):
                there = abs(point.x[kinked] - marks) <= noise
                point.x[kinked[there]] = marks[there]
            np.clip(point.x, form.lower, form.upper, out=point.x, where=form.open)
            with np.errstate(all="ignore"):
                paid = -form.reduced_costs(point)[kinked] - sum_before(kinked, self.jumps)
            point.subgradient[self.kinks] = np.clip(paid / self.jumps, 0, 1)
        return point
