"""Presolve: small reductions that bring equivalent formulations of a model to the same form.

Each reduction returns the reduced form and an `undo` function, which is its postsolve step.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyomo_dana.linalg.arrays import Mask
from pyomo_dana.plugin.form import Form, Point, marked
from pyomo_dana.plugin.presolve.combinations import convex_combinations
from pyomo_dana.plugin.presolve.definitions import (
    nonlinear_definitions,
    relaxed_definitions,
    relaxed_nonlinear_definitions,
    total_definitions,
    unit_definitions,
)
from pyomo_dana.plugin.presolve.epigraph import epigraphs
from pyomo_dana.plugin.presolve.limits import (
    Reduction,
    Undo,
    fixed_variables,
    forcing_rows,
    limit_rows,
    redundant_rows,
)
from pyomo_dana.plugin.presolve.nonlinear import (
    implied_limits,
    kinks_as_rows,
    lifted_limits,
    nonconvex_sides,
)
from pyomo_dana.plugin.presolve.rounding import near_misses
from pyomo_dana.plugin.presolve.segments import segment_sums

Step = Callable[[Form], Reduction]

LIMITS = (fixed_variables, near_misses, limit_rows, redundant_rows, forcing_rows)
COSTS = (
    epigraphs,
    unit_definitions,
    convex_combinations,
    segment_sums,
    total_definitions,
)
# A chain, such as a storage unit with fixed flows, loses one link per pass, which would take
# quadratic time. So passes are limited, and the method solves what is left.
_MOST_PASSES = 16
_NEEDED = (
    fixed_variables,
    near_misses,
    redundant_rows,
    nonlinear_definitions,
    relaxed_nonlinear_definitions,
)


@dataclass(eq=False)
class Presolve:
    """The current form, and the postsolve steps that lead back to the original."""

    form: Form
    undos: list[Undo] = field(default_factory=list)
    taken: Counter[Step] = field(default_factory=Counter)
    can_retry: bool = False  # whether bounds were dropped that a second attempt could keep
    relaxed: bool = False  # whether a dropped bound might be all that keeps the cost bounded

    def limits(self) -> None:
        """Apply the reductions on fixed variables and bounds until none finds anything."""
        while any(map(self._take, LIMITS)):
            pass

    def lifted(self, count: int) -> None:
        """Derive bounds for the `count` lifted variables."""
        if count and self._take(partial(lifted_limits, count=count)):
            self.limits()

    def costs(self, drop_bounds: bool) -> None:
        """Turn cost definitions into costs, restarting from the simplest step after each success.

        With `drop_bounds`, the bounds of a substituted variable are dropped, and checked in
        postsolve.
        """
        before = self.form, list(self.undos), self.taken.copy()
        steps: tuple[Step, ...] = (nonlinear_definitions, *COSTS)
        if drop_bounds:
            steps = (relaxed_nonlinear_definitions, *COSTS, relaxed_definitions)
        while self._is_shared() and any(map(self._take, steps)):
            self.limits()
        if self.can_retry and not self.form.linear_row.all():
            # The method gets nonlinear rows anyway, so a second solve is not worth the risk.
            self.form, self.undos, self.taken = before
            self.can_retry = self.relaxed = False
            self.costs(False)

    def nonlinear_rows(self, tol: float) -> None:
        """Bring the remaining nonlinear rows into the form that the engine accepts."""
        if not self.form.linear_row.all():
            self.relaxed |= self._take(partial(nonconvex_sides, tol=tol))
            if self._take(kinks_as_rows):
                self.limits()
            self._take(implied_limits)

    def undo(self, point: Point) -> None:
        with np.errstate(all="ignore"):
            for undo in reversed(self.undos):
                undo(point)

    def _is_shared(self) -> bool:
        return bool(self.form.height.max(initial=0) > 1 or not self.form.linear_row.all())

    def _take(self, step: Step) -> bool:
        if self.taken[step] >= _MOST_PASSES and step not in _NEEDED:
            return False
        before = self.form
        with np.errstate(all="ignore"):
            reduction = step(before)
        if reduction is None:
            return False
        self.form, undo = reduction
        self.undos.append(undo)
        self.taken[step] += 1
        if step in (relaxed_definitions, relaxed_nonlinear_definitions):
            limited = np.isfinite(before.lower) | np.isfinite(before.upper)
            closed = before.open & ~self.form.open
            self.can_retry |= bool((closed & limited).any())
            self.relaxed |= step is relaxed_definitions or _could_bound(before, closed)
        return True


def is_bare(form: Form) -> bool:
    """Return whether there is nothing to presolve.

    That is so for a single linear equality with no fixed variable, whose right-hand side is
    strictly between its minimum and maximum activity.
    """
    if len(form.low) != 1 or form.width[0] < 2 or form.low[0] != form.high[0]:
        return False
    if form.terms.in_rows.any() or (form.lower == form.upper).any():
        return False
    least, most = form.entry_ranges
    return bool(least.sum() < form.low[0] < most.sum())


def _could_bound(form: Form, closed: Mask) -> bool:
    """Return whether an eliminated variable had a bound, and an unbounded variable in its row."""
    row, column, _ = form.entries
    limited = closed & (np.isfinite(form.lower) | np.isfinite(form.upper))
    unbounded = ~closed & np.isinf(form.upper - form.lower)
    rows = marked(row[limited[column]], len(form.low) + 1)
    terms = form.terms
    return bool(
        unbounded[column[rows[row]]].any() or unbounded[terms.column[rows[terms.row]]].any()
    )
