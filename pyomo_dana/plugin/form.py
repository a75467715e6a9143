"""A model as arrays: the form that presolve reduces before it becomes a dispatch problem."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index, Labels, Mask, widths
from pyomo_dana.linalg.csr import by_column
from pyomo_dana.plugin.curves.terms import OBJECTIVE, NonlinearTerms, add_up
from pyomo_dana.problem.tolerances import ROUNDING

Entries = tuple[Index, Index, Array]  # rows, columns and coefficients


@dataclass(eq=False)
class Point:
    """A primal and dual solution, which postsolve maps back to the original model."""

    x: Array
    duals: Array
    subgradient: Array  # per hinge: the fraction (0 to 1) of its jump in slope that applies


@dataclass(frozen=True, eq=False)
class Form:
    """Minimise `cost·x + constant + terms` with `low <= matrix @ x + terms <= high`.

    Presolve empties rows, closes (eliminates) columns and appends both, but never renumbers them.
    """

    cost: Array
    constant: float
    lower: Array
    upper: Array
    matrix: sparse.csr_array
    low: Array
    high: Array
    terms: NonlinearTerms
    open: Mask  # the columns that presolve has not eliminated
    fixed_supply: Array  # per row: the fixed variables' supply; `low` and `high` are net of it
    named: Mask  # the rows that the option `coupling` names, which presolve keeps as rows
    row_tol: Array  # per row: a violation up to this may be rounding, and proves nothing
    bound_tol: Array  # per column: the same tolerance for bounds that were derived from rows
    name: Callable[[Any], str]  # returns a column's name
    row_name: Callable[[Any], str]

    @property
    def size(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Index:
        """The number of linear entries in each row."""
        return widths(self.matrix.indptr)

    @cached_property
    def height(self) -> Index:
        """The number of linear entries in each column."""
        return np.bincount(self.matrix.indices, minlength=self.size)

    @cached_property
    def entries(self) -> tuple[Index, Index, Array]:
        rows = np.arange(len(self.low)).repeat(self.width)
        return rows, self.matrix.indices, self.matrix.data

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """The matrix, with a stored zero where a variable is in a row only nonlinearly."""
        own = self.terms.in_rows
        if not own.any():
            return self.matrix
        more = self.terms.row[own], self.terms.column[own], np.zeros(own.sum())
        row, column, a = map(np.append, self.entries, more)
        return sparse.csr_array((a, (row, column)), shape=self.matrix.shape)

    @cached_property
    def by_row(self) -> Labels:
        return Labels(self.entries[0], len(self.low))

    @cached_property
    def entry_ranges(self) -> tuple[Array, Array]:
        """The minimum and maximum of each entry's term, within its variable's bounds."""
        _, column, a = self.entries
        ends = a * self.lower[column], a * self.upper[column]
        return np.minimum(*ends), np.maximum(*ends)

    @cached_property
    def reach(self) -> tuple[Array, Array]:
        """The minimum and maximum activity of each row's linear terms."""
        least, most = self.entry_ranges
        return self.by_row.sum(least), self.by_row.sum(most)

    @cached_property
    def linear_row(self) -> Mask:
        return ~marked(self.terms.row[self.terms.in_rows], len(self.low))

    @cached_property
    def linear_column(self) -> Mask:
        return ~marked(self.terms.column[self.terms.live], self.size)

    @cached_property
    def costed(self) -> Mask:
        """Whether each column appears in the objective."""
        own = self.terms.live & (self.terms.row == OBJECTIVE)
        return (self.cost != 0) | marked(self.terms.column[own], self.size)

    def count(self, entries: Mask) -> Array:
        """Return how many of the selected entries each row has."""
        return add_up(self.entries[0], entries, len(self.low))

    def totals(self, terms: Array) -> Array:
        """Add up one value per term, giving one sum per row and a last one for the objective."""
        sums = add_up(self.terms.row + 1, terms, len(self.low) + 1)
        return np.concatenate([sums[1:], sums[:1]])

    def activity(self, x: Array) -> Array:
        return self.matrix @ x + self.totals(self.terms.values(x))[:-1]

    def reduced_costs(self, point: Point) -> Array:
        weight = np.append(-point.duals, 1.0)[self.terms.row]
        slopes = weight * self.terms.slopes(point.x, point.subgradient)
        paid = by_column(point.duals, self.matrix)
        return self.cost - paid + add_up(self.terms.column, slopes, self.size)

    def without(self, rows: Index, columns: Index) -> "Form":
        """Return the form with `rows` emptied and unbounded, and `columns` eliminated."""
        gone, closed = marked(rows, len(self.low)), marked(columns, self.size)
        row, column, a = self.entries
        kept = ~(gone[row] | closed[column])
        ends = np.append(0, np.cumsum(np.bincount(row[kept], minlength=len(gone))))
        return replace(
            self,
            cost=np.where(closed, 0.0, self.cost),
            matrix=sparse.csr_array((a[kept], column[kept], ends), shape=self.matrix.shape),
            low=np.where(gone, -np.inf, self.low),
            high=np.where(gone, np.inf, self.high),
            open=self.open & ~closed,
        )

    def appended(self, count: int, ends: tuple[Array, Array], entries: Entries) -> "Form":
        """Return the form with `count` more free columns and rows. `entries` may be in any row."""

        def longer(values: NDArray[Any], fill: Any) -> Any:
            return np.append(values, np.full(count, fill, dtype=values.dtype))

        row, column, a = map(np.append, self.entries, entries)
        shape = len(self.low) + count, self.size + count
        return replace(
            self,
            cost=longer(self.cost, 0),
            lower=longer(self.lower, -np.inf),
            upper=longer(self.upper, np.inf),
            matrix=matrix_of(row, column, a, shape),
            low=np.append(self.low, ends[0]),
            high=np.append(self.high, ends[1]),
            open=longer(self.open, True),
            fixed_supply=longer(self.fixed_supply, 0),
            named=longer(self.named, False),
            row_tol=longer(self.row_tol, 0),
            bound_tol=longer(self.bound_tol, 0),
        )


def matrix_of(rows: Index, columns: Index, a: Array, shape: tuple[int, int]) -> sparse.csr_array:
    """Build a CSR matrix, adding up repeated entries and dropping those that cancel."""
    places = rows * shape[1] + columns
    if not (places[1:] > places[:-1]).all():
        places, which = np.unique(places, return_inverse=True)
        a = net(add_up(which, a, len(places)), add_up(which, abs(a), len(places)))
        rows, columns = np.divmod(places, max(shape[1], 1))
    kept = a != 0
    ends = rows[kept].searchsorted(np.arange(shape[0] + 1))
    return sparse.csr_array((a[kept], columns[kept], ends), shape=shape, dtype=float)


def marked(index: Index, size: int) -> Mask:
    """Return a mask of length `size` that is true at `index`."""
    mask = np.zeros(size, dtype=bool)
    mask[index] = True
    return mask


def members_by_label(label: Index) -> dict[int, Index]:
    """Return the positions that have each non-negative label."""
    order = np.argsort(label, kind="stable")
    starts = np.flatnonzero(np.diff(label[order], prepend=-2))
    groups = zip(label[order[starts]].tolist(), np.split(order, starts[1:]), strict=False)
    return {value: group for value, group in groups if value >= 0}


def net(total: Array, size: Array) -> Array:
    """Return `total`, with zero where it is only the rounding error of terms as large as `size`."""
    return np.where(np.isfinite(total) & (abs(total) <= ROUNDING * size), 0.0, total)
