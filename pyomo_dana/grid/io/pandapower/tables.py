"""Checked array access to a net's tables, without the cost of pandas operations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.io.spreadsheet.sheet import as_text
from pyomo_dana.linalg.arrays import Array, Index, Mask

Net = Mapping[str, Any]

_NO_ROWS = pd.DataFrame()
_WORDS = {"true": True, "false": False, "1": True, "0": False}


@dataclass(frozen=True)
class Table:
    """One table of a net. The arrays it hands out may be the net's own: never write to them."""

    name: str
    frame: pd.DataFrame

    @classmethod
    def of(cls, net: Net, name: str) -> Table:
        """Return the table ``name``, with no rows if the net lacks it."""
        frame = net.get(name)
        if not isinstance(frame, pd.DataFrame):
            return cls(name, _NO_ROWS)
        for labels, kind in ((frame.index, "index"), (frame.columns, "column")):
            if len(frame) and not labels.is_unique:
                twice = listed(labels[labels.duplicated()].tolist())
                raise InputError(f"net.{name} has the {kind} {twice} twice. Make each unique.")
        return cls(name, frame)

    def __len__(self) -> int:
        return len(self.frame.index)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    @cached_property
    def keys(self) -> list[str]:
        """The key of each row, such as ``gen 3``."""
        return [f"{self.name} {index}" for index in self.frame.index.tolist()]

    def keys_where(self, chosen: Mask) -> list[str]:
        """Return the keys of the ``chosen`` rows."""
        return [self.keys[row] for row in np.flatnonzero(chosen).tolist()]

    def names(self) -> dict[str, str]:
        """Return the column ``name`` by key, for the rows that have a name."""
        cells = self.raw("name")
        given = np.flatnonzero(~pd.isna(cells)).tolist()
        return {self.keys[row]: text for row in given if (text := as_text(cells[row]))}

    def raw(self, column: str) -> NDArray[Any]:
        """Return a column unconverted, or all None if it is missing."""
        if not len(self) or column not in self:
            return np.full(len(self), None)
        return np.asarray(self.frame[column].values)

    def numbers(self, column: str, default: float | None = None) -> Array:
        """Return a column as floats, with ``default`` for blanks. With no default it must exist."""
        if not len(self) or column not in self:
            if default is None and len(self):
                raise InputError(
                    f"net.{self.name} has no column {column!r}. If the net is from an old "
                    "pandapower, open it with a current one and save it again."
                )
            return np.full(len(self), default, dtype=float)
        values = self.raw(column)
        if values.dtype.kind not in "fiub":
            values = self._parsed(column, values)
        values = values.astype(float, copy=False)
        return values if default is None else np.where(np.isnan(values), default, values)

    def flags(self, column: str, default: bool) -> Mask:
        """Return a column as booleans, with ``default`` for blanks."""
        if not len(self) or column not in self:
            return np.full(len(self), default)
        values = self.raw(column)
        if values.dtype == bool:
            return values
        blank = pd.isna(values)
        cells = enumerate(values.tolist())
        return np.array([default if blank[i] else self._truth(column, i, v) for i, v in cells])

    def texts(self, column: str) -> NDArray[np.str_]:
        """Return a column of short codes, such as ``hv``, with an empty string for blanks."""
        return np.array([v[:32] if isinstance(v, str) else "" for v in self.raw(column)], str)

    def rows_of(self, owner: Table, column: str, used: Mask | None = None) -> Index:
        """Return the rows that ``owner[column]`` refers to. Only ``used`` references must exist."""
        wanted = owner.numbers(column)
        rows = np.zeros(len(wanted), np.intp)
        missing = np.ones(len(wanted), bool)
        if len(self):
            order, labels = self._sorted_index
            place = np.minimum(np.searchsorted(labels, wanted), len(self) - 1)
            rows, missing = order[place], labels[place] != wanted
        if used is not None:
            missing &= used
        if missing.any():
            row = int(missing.argmax())
            raise InputError(
                f"{owner.keys[row]} has {column} {wanted[row]:.0f}, which is not in "
                f"net.{self.name}. Correct it, or drop the row."
            )
        return rows

    @cached_property
    def _sorted_index(self) -> tuple[Index, NDArray[Any]]:
        labels = np.asarray(self.frame.index)
        if labels.dtype.kind not in "iu":
            try:
                labels = labels.astype(np.int64)
            except (TypeError, ValueError, OverflowError):
                raise InputError(f"The index of net.{self.name} must be whole numbers.") from None
        order = np.argsort(labels)
        return order, labels[order]

    def _parsed(self, column: str, values: NDArray[Any]) -> Array:
        numbers = np.full(len(values), np.nan)
        for row in np.flatnonzero(~pd.isna(values)):
            try:
                numbers[row] = float(values[row])
            except (TypeError, ValueError, OverflowError):
                raise InputError(
                    f"{self.keys[row]} has {column} {values[row]!r:.40}, which is not a number."
                ) from None
        return numbers

    def _truth(self, column: str, row: int, value: object) -> bool:
        if not isinstance(value, str):
            return bool(value)
        if value.strip().lower() not in _WORDS:
            raise InputError(f"{self.keys[row]} has {column} {value!r:.40}. Use True or False.")
        return _WORDS[value.strip().lower()]


@dataclass(frozen=True)
class Buses:
    """The bus table, with the columns that other tables look up."""

    table: Table
    in_service: Mask
    voltage: Array  # kV

    @classmethod
    def of(cls, net: Net) -> Buses:
        """Read the buses of ``net``."""
        table = Table.of(net, "bus")
        return cls(table, table.flags("in_service", True), table.numbers("vn_kv"))

    def place(self, table: Table, column: str = "bus") -> tuple[Index, Mask]:
        """Return each element's bus, and whether both the element and its bus are in service."""
        rows = self.table.rows_of(table, column)
        return rows, table.flags("in_service", True) & self.in_service[rows]


def characteristic(net: Net, name: str, table: Table, step: str, used: Mask) -> Table:
    """Return the rows of the characteristic table ``name`` at the ``used`` elements' steps."""
    source = Table.of(net, name)
    pairs = zip(source.numbers("id_characteristic"), source.numbers("step"), strict=True)
    row_of = {pair: row for row, pair in enumerate(pairs)}
    curves, steps = table.numbers("id_characteristic_table", np.nan), table.numbers(step, np.nan)
    rows = []
    for i in np.flatnonzero(used):
        if (curves[i], steps[i]) not in row_of:
            raise InputError(
                f"{table.keys[i]} takes its values from net.{name}, which has no row for "
                f"id_characteristic {curves[i]:g} and step {steps[i]:g}. Add that row."
            )
        rows.append(row_of[curves[i], steps[i]])
    return Table(name, source.frame.iloc[rows])
