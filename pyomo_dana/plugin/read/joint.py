"""Lifts terms of several variables: each linear expression in one becomes a variable of its own.

A lifted variable y has a row `y - a·x = c`, after the user's rows. The term is then one of y alone.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Index
from pyomo_dana.plugin.curves.terms import OBJECTIVE, SQUARE, NonlinearTerms, add_up
from pyomo_dana.plugin.form import Entries, Form
from pyomo_dana.plugin.read.quadratic import Products, Squares, as_squares

_DIGITS = 13  # expressions that agree to this many digits share a lifted variable
_SHOWN = 3  # the most variables shown in a lifted variable's name


class Linear(NamedTuple):
    """A linear expression of the columns, plus a constant."""

    slopes: dict[int, float]  # by column, none of them zero
    constant: float = 0.0

    def over(self, other: "Linear") -> tuple[float, float] | None:
        """Return (factor, offset) such that this is `factor * other + offset`, or None."""
        if self.slopes.keys() != other.slopes.keys():
            return None
        ratios = [a / other.slopes[j] for j, a in self.slopes.items()]
        if max(ratios) - min(ratios) > 10.0**-_DIGITS * abs(ratios[0]):
            return None
        return ratios[0], self.constant - ratios[0] * other.constant

    def text(self, name: Callable[[int], str]) -> str:
        parts = [
            ("- " if a < 0 else "+ ") + ("" if abs(a) == 1 else f"{abs(a):.4g}*") + name(j)
            for j, a in list(self.slopes.items())[:_SHOWN]
        ]
        if len(self.slopes) > _SHOWN:
            parts.append("+ ...")
        elif self.constant:
            parts.append(f"{'-' if self.constant < 0 else '+'} {abs(self.constant):.4g}")
        return f"({' '.join(parts).removeprefix('+ ')})"


class Joint:
    """The terms of several variables, and the lifted variables that separate them.

    Until all the user's variables are known, lifted variable k has the column `~k`.
    """

    def __init__(self) -> None:
        self.lifted: list[Linear] = []
        self.products: list[tuple[int, int, int, float]] = []  # as the fields of `Products`
        self.squares: list[tuple[int, float, Linear]] = []  # row, weight, what is squared
        # The caller adds their linear parts.
        self.multiplied_out: list[tuple[int, float, Linear]] = []
        self._known: dict[tuple[object, ...], int] = {}

    def column(self, linear: Linear) -> tuple[int, float]:
        """Return a lifted variable's column, and the factor by which `linear` is its multiple."""
        slopes = sorted(linear.slopes.items())
        lead = max((a for _, a in slopes), key=abs)
        own = Linear({j: a / lead for j, a in slopes}, linear.constant / lead + 0.0)
        key = *own.slopes, *(f"{a:.{_DIGITS}g}" for a in (*own.slopes.values(), own.constant))
        if key not in self._known:
            self._known[key] = len(self.lifted)
            self.lifted.append(own)
        return ~self._known[key], lead

    def separate(
        self, terms: NonlinearTerms, size: int
    ) -> tuple[NonlinearTerms, list[tuple[int, Index]]]:
        """Return `terms` plus the products as squares of one variable, and the indefinite blocks.

        Squares stay as they were written, which keeps their digits. Where their signs are mixed,
        as in `3*p**2 + 3*q**2 - (p - q)**2`, they are multiplied out if the whole is definite.
        """
        is_own = (terms.kind == SQUARE) & (terms.column >= 0) & np.isfinite(terms.weight)
        own = terms.row[is_own], terms.column[is_own], terms.column[is_own], terms.weight[is_own]

        def factors(rows: set[int]) -> tuple[set[int], Squares]:
            more = self.products + [
                (row, i, j, weight * a * b)
                for row, weight, linear in self.squares
                if row in rows
                for i, a in linear.slopes.items()
                for j, b in linear.slopes.items()
            ]
            found = as_squares(Products(*joined(own, more)), size)
            return {row for row, _ in found.indefinite}, found

        flawed, found = factors(set())
        signs = {(row, weight > 0) for row, weight, _ in self.squares}
        written = {row for row, _ in signs}
        signs.update(zip(found.row.tolist(), (found.weight > 0).tolist(), strict=True))
        mixed = {row for row in written if row in flawed or {(row, True), (row, False)} <= signs}
        if mixed:
            mixed -= factors(mixed)[0]
            found = factors(mixed)[1]
        self.multiplied_out = [square for square in self.squares if square[0] in mixed]

        added = []
        for row, weight, linear in self.squares:
            if row not in mixed:
                column, factor = self.column(linear)
                added.append((row, column, weight * factor**2, SQUARE, 0.0))
        matrix = found.matrix
        ends, columns, slopes = (v.tolist() for v in (matrix.indptr, matrix.indices, matrix.data))
        for k, (row, weight) in enumerate(zip(found.row, found.weight, strict=True)):
            entries = slice(ends[k], ends[k + 1])
            column = columns[ends[k]]
            if ends[k + 1] - ends[k] > 1:
                column = ~len(self.lifted)
                self.lifted.append(
                    Linear(dict(zip(columns[entries], slopes[entries], strict=True)))
                )
            added.append((row, column, weight, SQUARE, 0.0))
        old = terms.row, terms.column, terms.weight, terms.kind, terms.datum
        rest = tuple(field[~is_own] for field in old)
        return replace(NonlinearTerms(*joined(rest, added)), curves=terms.curves), found.indefinite

    def defined_in(self, form: Form, on_lifted: Entries) -> Form:
        """Return `form` with the lifted variables, their rows and their entries `on_lifted`."""
        lifted, size, count = self.lifted, form.size, len(form.low)
        widths = [len(linear.slopes) for linear in lifted]
        each, constants = np.arange(len(lifted)), np.array([linear.constant for linear in lifted])
        row, column, a = on_lifted
        is_cost = row == OBJECTIVE
        entries = (
            np.concatenate([count + each, np.repeat(count + each, widths), row[~is_cost]]),
            np.concatenate(
                [size + each, [j for own in lifted for j in own.slopes], size + ~column[~is_cost]]
            ),
            np.concatenate(
                [1.0 + 0 * each, [-a for own in lifted for a in own.slopes.values()], a[~is_cost]]
            ),
        )
        longer, terms = form.appended(len(lifted), (constants, constants), entries), form.terms

        def name(j: int) -> str:
            return form.name(j) if j < size else lifted[j - size].text(form.name)

        def row_name(r: int) -> str:
            return form.row_name(r) if r < count else f"the definition of {name(size + r - count)}"

        placed = np.where(terms.column < 0, size + ~terms.column, terms.column)
        return replace(
            longer,
            cost=longer.cost + add_up(size + ~column[is_cost], a[is_cost], longer.size),
            terms=replace(terms, column=placed),
            name=name,
            row_name=row_name,
        )


def joined(arrays: tuple[Any, ...], more: list[Any]) -> Any:
    """Append a list of tuples to arrays, one for each field."""
    table = np.array(more, dtype=float).reshape(-1, len(arrays)).T
    return tuple(
        np.append(old, new.astype(old.dtype)) for old, new in zip(arrays, table, strict=True)
    )
