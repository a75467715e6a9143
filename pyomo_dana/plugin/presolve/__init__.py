"""Small reductions, each with its undo, that take a model's spelling away."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyomo_dana.linalg.arrays import Mask
from pyomo_dana.plugin.form import Form, Point, marked
from pyomo_dana.plugin.presolve.combinations import convex_combinations
from pyomo_dana.plugin.presolve.definitions import (
    hopeful_definitions,
    hopeful_nonlinear_definitions,
    nonlinear_definitions,
    total_definitions,
    unit_definitions,
)
from pyomo_dana.plugin.presolve.epigraph import epigraphs
from pyomo_dana.plugin.presolve.limits import (
    Reduction,
    Undo,
    fixed_variables,
    forcing_rows,
    idle_rows,
    limit_rows,
)
from pyomo_dana.plugin.presolve.nonlinear import (
    implied_limits,
    kinks_as_rows,
    lifted_limits,
    unsound_ends,
)
from pyomo_dana.plugin.presolve.rounding import near_misses
from pyomo_dana.plugin.presolve.segments import segment_sums

Step = Callable[[Form], Reduction]

LIMITS = (fixed_variables, near_misses, limit_rows, idle_rows, forcing_rows)
COSTS = (
    epigraphs,
    unit_definitions,
    convex_combinations,
    segment_sums,
    total_definitions,
)
# A chain, such as a store whose flows are fixed, yields one link a pass, and so would take time
# that grows as its length squared. The method takes what is left.
_MOST_PASSES = 16
_NEEDED = (
    fixed_variables,
    near_misses,
    idle_rows,
    nonlinear_definitions,
    hopeful_nonlinear_definitions,
)


@dataclass(eq=False)
class Presolve:
    form: Form
    undos: list[Undo] = field(default_factory=list)
    taken: Counter[Step] = field(default_factory=Counter)
    hoped: bool = False  # were limits set aside that a second attempt could keep?
    relaxed: bool = False  # were limits set aside that might be all that bounds the cost?

    def limits(self) -> None:
        while any(map(self._take, LIMITS)):
            pass

    def lifted(self, count: int) -> None:
        if count and self._take(partial(lifted_limits, count=count)):
            self.limits()

    def costs(self, hopeful: bool) -> None:
        """After each step that finds something, start again with the simplest."""
        before = self.form, list(self.undos), self.taken.copy()
        steps: tuple[Step, ...] = (nonlinear_definitions, *COSTS)
        if hopeful:
            steps = (hopeful_nonlinear_definitions, *COSTS, hopeful_definitions)
        while self._is_shared() and any(map(self._take, steps)):
            self.limits()
        if self.hoped and not self.form.linear_row.all():
            # The method gets nonlinear rows anyway, so a second solve is not worth the risk.
            self.form, self.undos, self.taken = before
            self.hoped = self.relaxed = False
            self.costs(False)

    def nonlinear_rows(self, tol: float) -> None:
        if not self.form.linear_row.all():
            self.relaxed |= self._take(partial(unsound_ends, tol=tol))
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
        if step in (hopeful_definitions, hopeful_nonlinear_definitions):
            limited = np.isfinite(before.lower) | np.isfinite(before.upper)
            closed = before.open & ~self.form.open
            self.hoped |= bool((closed & limited).any())
            self.relaxed |= step is hopeful_definitions or _could_bound(before, closed)
        return True


def is_bare(form: Form) -> bool:
    """Whether no step has work: one linear equality, within the reach of free variables."""
    if len(form.low) != 1 or form.width[0] < 2 or form.low[0] != form.high[0]:
        return False
    if form.terms.in_rows.any() or (form.lower == form.upper).any():
        return False
    least, most = form.entry_ranges
    return bool(least.sum() < form.low[0] < most.sum())


def _could_bound(form: Form, closed: Mask) -> bool:
    """Had a closed variable a limit, and in its row a variable that can run off?"""
    row, column, _ = form.entries
    limited = closed & (np.isfinite(form.lower) | np.isfinite(form.upper))
    endless = ~closed & np.isinf(form.upper - form.lower)
    rows = marked(row[limited[column]], len(form.low) + 1)
    terms = form.terms
    return bool(endless[column[rows[row]]].any() or endless[terms.column[rows[terms.row]]].any())
