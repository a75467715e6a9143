"""The fields under ``mpc.dana``, in which ``cut_case`` records what it changed to suit MATPOWER.

MATPOWER ignores them. Our reader undoes the changes, so that an area is read as it is in the whole
grid.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array

VERSION = 1
VERSION_FIELD = "dana.version"
RENUMBERED = "dana.renumbered"  # each new bus number, beside the one that was not positive
NO_REACTANCE = "dana.no_reactance"  # the rows of mpc.branch that got SMALL_REACTANCE in place of 0
SMALL_REACTANCE = 1e-6  # per unit


def bus_numbers(fields: Mapping[str, np.ndarray], numbers: Array) -> list[int]:
    """Return each bus's number in the whole grid."""
    former = dict(_noted(fields, RENUMBERED, 2).tolist())
    labels = [former.get(number, number) for number in numbers.astype(np.int64).tolist()]
    if former and len(set(labels)) < len(labels):
        raise InputError(f"mpc.{RENUMBERED} gives two buses one number. Correct or remove it.")
    return labels


def reactances(fields: Mapping[str, np.ndarray], written: Array) -> Array:
    """Return each branch's reactance in the whole grid. A value that the user edited is kept."""
    is_noted = np.isin(np.arange(len(written)) + 1, _noted(fields, NO_REACTANCE, 1))
    return np.where(is_noted & (written == SMALL_REACTANCE), 0.0, written)


def _noted(fields: Mapping[str, np.ndarray], name: str, columns: int) -> np.ndarray:
    if name not in fields:
        return np.empty((0, columns), np.int64)
    table, version = fields[name], np.ravel(fields.get(VERSION_FIELD, ())).tolist()
    if version != [VERSION] or table.shape[1:] != (columns,) or not np.isfinite(table).all():
        raise InputError(f"mpc.{name} is damaged, or from a later release. Cut the case again.")
    return table.astype(np.int64)
