"""The outages that an N-1 secure dispatch has to survive."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.topology import adjacency, bridges, components
from pyomo_dana.grid.io.tables.contingencies import read_contingencies
from pyomo_dana.linalg.arrays import Index, Mask


@dataclass(frozen=True)
class Outages:
    """The contingencies of a study. Each opens some branches, or trips some units, or both.

    The outage of a three-winding transformer opens two windings, so the third carries no flow.
    """

    names: Sequence[str]
    opened: Index  # one row of branches per outage, padded with -1
    skipped: Sequence[str]  # not studied, as they would split an island or leave it no generator
    notes: Sequence[str]
    units: Index | None = None  # see `tripped`

    @property
    def tripped(self) -> Index:
        """One row of units per outage, padded with -1."""
        return np.empty((len(self.names), 0), np.intp) if self.units is None else self.units

    @property
    def width(self) -> int:
        """The number of factors in a contingency constraint."""
        return self.opened.shape[1] + self.tripped.shape[1]


def find_outages(case: Case, island: Index, live: Mask, wanted: Any) -> Outages:
    """Return the outages that the keyword ``contingencies`` names."""
    branches, place = case.branches, {unit.key: j for j, unit in enumerate(case.units)}
    rows_of: dict[str, list[int]] = {key: [] for key in branches.keys}
    for row in np.flatnonzero(live).tolist():
        rows_of[branches.keys[row]].append(row)
    groups, notes = _listed(case, rows_of, wanted)
    is_bridge = np.zeros(len(live), bool)
    is_bridge[live] = bridges(branches.source[live], branches.target[live])
    is_bridge &= branches.circuits <= 1
    helpers = Counter(island[unit.bus] for unit in case.units if unit.can_pick_up)
    names, opened, tripped, splitting, unaided, already = [], [], [], [], [], []
    for name, keys in groups.items():
        # The last winding stays closed, so that the star point does not count as an island.
        rows = [row for key in keys if (own := rows_of.get(key)) for row in own[:-1] or own]
        units = [place[key] for key in keys if key in place]
        already += [key for key in keys if not (rows_of.get(key) or key in place)]
        if rows and (is_bridge[rows].any() or (len(rows) > 1 and _splits(case, live, rows))):
            splitting.append(name)
        elif units and _lacks_helpers(case, island, helpers, units):
            unaided.append(name)
        elif rows or units:
            names.append(name)
            opened.append(rows)
            tripped.append(units)
    for skipped, why in (
        (splitting, "split an island"),
        (unaided, "leave no generator to pick up"),
    ):
        if skipped:
            count = f"{len(skipped):,} outage{'s' if len(skipped) > 1 else ''}"
            notes.append(f"Skipped {count} that would {why}: {listed(map(case.label, skipped))}.")
    if already:
        labels = map(case.label, dict.fromkeys(already))
        notes.append(f"Out of service already, so no outage: {listed(labels)}.")
    return Outages(names, _padded(opened, 1), splitting + unaided, notes, _padded(tripped, 0))


def _listed(
    case: Case, rows_of: dict[str, list[int]], wanted: Any
) -> tuple[dict[str, list[str]], list[str]]:
    """Return the keys that fail in each contingency, and the warnings."""
    word = wanted.strip().lower() if isinstance(wanted, str) else "all" * (wanted is True)
    if word not in ("all", "n-1"):
        groups, notes = read_contingencies(wanted, case)
        for unit in case.units:
            if unit.link and any(unit.key in keys for keys in groups.values()):
                raise InputError(f"The outage of a DC line is not modelled. Leave {unit.key} out.")
        return groups, notes
    keys = [
        key for key, rows in rows_of.items() if rows and case.branches.kind[rows[0]] != "switch"
    ]
    keys += [unit.key for unit in case.units if unit.is_generator and word == "n-1"]
    return {key: [key] for key in keys}, []


def _splits(case: Case, live: Mask, rows: list[int]) -> bool:
    """Return whether opening these branches disconnects the buses of any of them."""
    rest = live.copy()
    rest[rows] = case.branches.circuits[rows] > 1
    piece = components(adjacency(case, rest))
    return bool((piece[case.branches.source[rows]] != piece[case.branches.target[rows]]).any())


def _lacks_helpers(case: Case, island: Index, helpers: Counter[int], tripped: list[int]) -> bool:
    units = [case.units[j] for j in tripped]
    left = helpers - Counter(island[unit.bus] for unit in units if unit.can_pick_up)
    return not all(left[island[unit.bus]] for unit in units)


def _padded(rows: list[list[int]], least: int) -> Index:
    width = max([least, *map(len, rows)])
    return np.array([row + [-1] * (width - len(row)) for row in rows], np.intp).reshape(
        len(rows), width
    )
