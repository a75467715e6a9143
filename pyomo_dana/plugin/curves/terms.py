"""The nonlinear terms of a model, each a function of one variable, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.plugin.curves.shapes import Curves

OBJECTIVE = -1  # in place of a row
SQUARE, HINGE = -1, -2  # kinds of term; a kind of 0 or more is an index into `curves`


@dataclass(frozen=True, eq=False)
class NonlinearTerms:
    """Nonlinear terms of one variable: `weight` times x², a hinge max(0, x - datum), or a curve.

    Presolve only appends terms and sets weights to zero, so a term keeps its position.
    """

    row: Index
    column: Index
    weight: Array
    kind: Index
    datum: Array  # a hinge's breakpoint (knot), or a curve's position in its group
    curves: tuple[Curves, ...] = ()

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def live(self) -> Mask:
        return self.weight != 0

    @cached_property
    def in_rows(self) -> Mask:
        return self.live & (self.row != OBJECTIVE)

    def extended(
        self, row: Index, column: Index, weight: Array, kind: Index, datum: Array
    ) -> "NonlinearTerms":
        old = self.row, self.column, self.weight, self.kind, self.datum
        new = zip(old, (row, column, weight, kind, datum), strict=True)
        row, column, weight, kind, datum = (np.concatenate(pair) for pair in new)
        return NonlinearTerms(row, column, weight, kind, datum, self.curves)

    def with_hinges(self, column: Index, knot: Array, jump: Array) -> "NonlinearTerms":
        """Append hinges to the objective: the slope of `column` rises by `jump` at `knot`."""
        count = len(column)
        return self.extended(np.full(count, OBJECTIVE), column, jump, np.full(count, HINGE), knot)

    def values(self, x: Array) -> Array:
        at = x[self.column]
        plain = np.where(self.kind == SQUARE, at * at, np.maximum(at - self.datum, 0))
        return self._weighted(plain, at, 0)

    def slopes(self, x: Array, subgradient: Array) -> Array:
        """Return each term's slope at `x`, taking that of a hinge from `subgradient`."""
        at = x[self.column]
        return self._weighted(
            np.where(self.kind == SQUARE, 2 * at, subgradient[: len(self)]), at, 1
        )

    def _weighted(self, result: Array, at: Array, order: int) -> Array:
        for kind, group in enumerate(self.curves):
            own = np.flatnonzero((self.kind == kind) & self.live)
            result[own] = group.take(self.datum[own]).near(at[own], order)
        return result * self.weight


def add_up(index: Index, values: NDArray[Any], size: int) -> Array:
    """Return the sums of `values` by `index`, in an array of length `size`."""
    return np.bincount(index, values, size).astype(float, copy=False)
