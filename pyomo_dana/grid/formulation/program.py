"""A mathematical program as named families of variables and constraint rows, in sparse arrays."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.linalg.arrays import Array, Index


@dataclass(frozen=True)
class Family:
    """Variables or rows of one kind, one per label and period, ordered by label and then period."""

    name: str
    labels: Sequence[Hashable]
    periods: range | None  # None where the index has no period
    start: int
    doc: str = ""

    def __len__(self) -> int:
        return len(self.labels) * self._depth

    @property
    def _depth(self) -> int:
        return 1 if self.periods is None else len(self.periods)

    @cached_property
    def index(self) -> Index:
        """The members' positions in the program, with one row per period and column per label."""
        return self.start + np.arange(len(self)).reshape(len(self.labels), self._depth).T

    def key(self, position: int) -> Hashable:
        """Return the Pyomo index of the member at ``position``."""
        item, period = divmod(position - self.start, self._depth)
        label = self.labels[item]
        return label if self.periods is None else (label, self.periods[period])


class Families(dict[str, Family]):
    """All families of variables, or all families of rows, by name."""

    size = 0

    def __init__(self) -> None:
        self._columns: dict[str, list[np.ndarray]] = {}

    def add(self, family: Family, **columns: ArrayLike) -> Index:
        """Append a family, and return its indices.

        Each of ``columns`` is an attribute, with one value per label, or per period and label.
        """
        self[family.name], self.size = family, self.size + len(family)
        for name, values in columns.items():
            full = np.empty(family.index.shape, np.asarray(values).dtype)
            full[:] = values
            self._columns.setdefault(name, []).append(full.T.ravel())
        return family.index

    def column(self, name: str) -> np.ndarray:
        """Return one attribute, such as ``lower``, of the members of all families."""
        return np.concatenate(self._columns[name])

    def name(self, position: int) -> str:
        """Return the Pyomo name of the member at ``position``, such as ``flow[line 3]``."""
        families = list(self.values())
        family = families[bisect_right(families, position, key=lambda f: f.start) - 1]
        key = family.key(position)
        return f"{family.name}[{','.join(map(str, key)) if isinstance(key, tuple) else key}]"


class Program:
    """A program that minimises the units' ``costs`` plus each variable times its price.

    Each variable has bounds, and a row is ``lower ≤ Σ coefficient·x + Σ square·x² ≤ upper``. The
    units' outputs are the first family, ``p``. Prices and costs are per hour.
    """

    def __init__(self, periods: int | None, hours: float, costs: Sequence[Cost]) -> None:
        self.periods = None if periods is None else range(periods)
        self.hours, self.costs = hours, costs
        self.constant = 0.0  # an hourly cost that no variable changes, summed over the periods
        self.variables, self.rows = Families(), Families()
        self.members: dict[str, Members] = {}  # the elements that index each family of variables
        self.relaxed: list[tuple[Index, float]] = []
        self._entries: list[tuple[Index, Index, Array]] = []
        self._squares: list[tuple[Index, Index, Array]] = []

    def add_variables(
        self,
        name: str,
        members: Members,
        limits: tuple[ArrayLike, ArrayLike],
        agent: Index,
        doc: str,
        price: ArrayLike = 0.0,
    ) -> Index:
        """Add one variable per member and period. Return their indices, one row per period."""
        family = Family(name, members.labels, self.periods, self.variables.size, doc)
        (lower, upper), self.members[name] = limits, members
        return self.variables.add(family, lower=lower, upper=upper, agent=agent, price=price)

    def add_rows(
        self,
        name: str,
        labels: Sequence[Hashable],
        lower: ArrayLike,
        upper: ArrayLike,
        skip: int = 0,
    ) -> Index:
        """Add one empty row per label and period, except in the first ``skip`` periods."""
        periods = None if self.periods is None else self.periods[skip:]
        family = Family(name, labels, periods, self.rows.size)
        return self.rows.add(family, lower=lower, upper=upper)

    def add_listed_rows(self, name: str, keys: Sequence[Hashable], upper: Array) -> Index:
        """Add one empty ``≤ upper`` row per key. Over a horizon, the key includes the period."""
        family = Family(name, keys, None, self.rows.size)
        return self.rows.add(family, lower=-np.inf, upper=upper)[0]

    def add(self, rows: Index, coefficient: ArrayLike, columns: Index) -> None:
        """Add ``coefficient · x[columns]`` to ``rows``."""
        self._entries.append(_flat(rows, columns, coefficient))

    def add_squares(self, rows: Index, coefficient: ArrayLike, columns: Index) -> None:
        """Add ``coefficient · x[columns]²`` to ``rows``."""
        self._squares.append(_flat(rows, columns, coefficient))

    def relax(self, rows: Index, price: float) -> None:
        """Allow ``rows`` to be violated in either direction, at this price per unit and hour."""
        self.relaxed.append((rows, price))

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The rows' linear coefficients. It is cached, so read it only after all are added."""
        return self._gathered(self._entries)

    @cached_property
    def squares(self) -> sparse.csr_array | None:
        """The rows' coefficients of x², or None if all rows are linear."""
        return self._gathered(self._squares) if self._squares else None

    def _gathered(self, entries: list[tuple[Index, Index, Array]]) -> sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        shape = self.rows.size, self.variables.size
        matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix


def _flat(rows: Index, columns: Index, coefficient: ArrayLike) -> tuple[Index, Index, Array]:
    values = np.empty(rows.shape)
    values[:] = coefficient
    return rows.ravel(), columns.ravel(), values.ravel()
