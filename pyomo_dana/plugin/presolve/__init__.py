"""Small reductions, each with its undo, that take a model's spelling away."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyomo_dana.plugin.form import Form, Point
from pyomo_dana.plugin.presolve.combinations import convex_combinations
from pyomo_dana.plugin.presolve.definitions import (
    nonlinear_definitions,
    total_definitions,
    unit_definitions,
)
from pyomo_dana.plugin.presolve.epigraph import epigraphs
from pyomo_dana.plugin.presolve.limits import (
    Reduction,
    Undo,
    fixed_variables,
    idle_rows,
    limit_rows,
)
from pyomo_dana.plugin.presolve.segments import segment_sums

Step = Callable[[Form], Reduction]

LIMITS = (fixed_variables, limit_rows, idle_rows)
COSTS = (
    nonlinear_definitions,
    epigraphs,
    unit_definitions,
    convex_combinations,
    segment_sums,
    total_definitions,
)


@dataclass(eq=False)
class Presolve:
    form: Form
    undos: list[Undo] = field(default_factory=list)
    relaxed: bool = False  # were any limits set aside, to be checked by an undo?

    def limits(self) -> None:
        while any(map(self._take, LIMITS)):
            pass

    def costs(self) -> None:
        """After each step that finds something, start again with the simplest."""
        while self._is_shared() and any(map(self._take, COSTS)):
            self.limits()

    def undo(self, point: Point) -> None:
        with np.errstate(all="ignore"):
            for undo in reversed(self.undos):
                undo(point)

    def _is_shared(self) -> bool:
        return bool(self.form.height.max(initial=0) > 1 or not self.form.linear_row.all())

    def _take(self, step: Step) -> bool:
        before = self.form
        with np.errstate(all="ignore"):
            reduction = step(before)
        if reduction is None:
            return False
        self.form, undo = reduction
        self.undos.append(undo)
        if step is nonlinear_definitions:
            limited = np.isfinite(before.lower) | np.isfinite(before.upper)
            self.relaxed |= bool((limited & before.open & ~self.form.open).any())
        return True
