"""The texts of a MATPOWER case: its version, and the names of its buses, units and branches."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_dana.grid.io.spreadsheet.sheet import as_text

TEXT_FIELDS = ("version", "bus_name", "gen_name", "branch_name", "dcline_name")

_TEXT = r"""'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
_TOKEN = re.compile(rf"{_TEXT}|[;\n]|[^\s,]")
_SUBSCRIPT = re.compile(r"[({](\d{1,9}|end\+1)(?:,[1:])?[)}]")


def as_labels(given: Any) -> np.ndarray:
    """Return one text per row. Of several columns, as in RTS-GMLC's ``gen_name``, use the first."""
    cells = np.array(given, dtype=object, ndmin=1)
    if cells.ndim > 1 and cells.size:
        cells = cells.reshape(len(cells), -1)
        cells = cells[0] if len(cells) == 1 else cells[:, 0]
    # A MAT-file holds each text of a cell array in an array of its own.
    unwrapped = (next(iter(c.ravel()), "") if isinstance(c, np.ndarray) else c for c in cells.flat)
    return np.array([as_text(cell) for cell in unwrapped], dtype=object)


def first_column(source: str) -> np.ndarray:
    """Return the labels in a MATLAB string or list of strings; none if it holds anything else."""
    source = source.removesuffix("'") if source.endswith("}'") else source
    rows: list[list[str]] = [[]]
    for token in _TOKEN.findall(source[1:-1] if source[:1] in "{[" else source):
        if token in ";\n":
            rows.append([])
        elif len(token) > 1:
            rows[-1].append(token[1:-1].replace(token[0] * 2, token[0]))
        else:
            return as_labels([])
    rows = [row for row in rows if row]
    return as_labels(rows[0] if len(rows) == 1 else [row[0] for row in rows])


def edited(labels: np.ndarray, subscript: str, source: str) -> np.ndarray:
    """Return ``labels`` with one row set, added or deleted; none after any other assignment."""
    if not (len(labels) and (place := _SUBSCRIPT.fullmatch(subscript.replace(" ", "")))):
        return as_labels([])
    row, new = int(place[1]) - 1 if place[1].isdecimal() else len(labels), first_column(source)[:1]
    if not (0 <= row <= len(labels) and (len(new) or source.replace(" ", "") == "[]")):
        return as_labels([])
    return np.concatenate([labels[:row], new, labels[row + 1 :]])


def read_names(
    fields: Mapping[str, np.ndarray], keys: Mapping[str, Sequence[str]]
) -> tuple[dict[str, str], list[str]]:
    """Return the names by key, given the ``keys`` of each table's rows, and the warnings."""
    names: dict[str, str] = {}
    notes = []
    for table, own in keys.items():
        if (given := fields.get(f"{table}_name")) is None:
            continue
        labels = given if given.dtype == object else as_labels(given)
        if len(labels) == len(own):
            names |= {key: name for key, name in zip(own, labels.tolist(), strict=True) if name}
        else:
            notes.append(
                f"mpc.{table}_name is ignored, as it is not a plain list with one name for each of "
                f"the {len(own):,} rows of mpc.{table}."
            )
    return names, notes
