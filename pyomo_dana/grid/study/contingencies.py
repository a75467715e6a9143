"""The outages that an N-1 secure dispatch has to survive."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.topology import adjacency, bridges, components
from pyomo_dana.grid.io.tables.contingencies import read_contingencies
from pyomo_dana.linalg.arrays import Index, Mask


@dataclass(frozen=True)
class Outages:
    """The contingencies of a study. Each outage opens one branch, or two.

    The outage of a three-winding transformer opens two windings, so the third carries no flow.
    """

    names: Sequence[str]
    opened: Index  # two branches per outage; the same one twice if the outage opens only one
    skipped: Sequence[str]  # the outages that are not studied, as they would split an island
    notes: Sequence[str]


def find_outages(case: Case, live: Mask, wanted: Any) -> Outages:
    """Return the outages that the keyword ``contingencies`` names."""
    branches = case.branches
    rows_of: dict[str, list[int]] = {key: [] for key in branches.keys}
    for row in np.flatnonzero(live).tolist():
        rows_of[branches.keys[row]].append(row)
    notes: list[str] = []
    if wanted is True or (isinstance(wanted, str) and wanted.strip().lower() == "all"):
        keys = [key for key, rows in rows_of.items() if rows and branches.kind[rows[0]] != "switch"]
    else:
        keys, notes = read_contingencies(wanted, case)
    is_bridge = np.zeros(len(live), bool)
    is_bridge[live] = bridges(branches.source[live], branches.target[live])
    is_bridge &= branches.circuits <= 1
    names, opened, skipped = [], [], []
    for key in filter(rows_of.__getitem__, keys):
        rows = rows_of[key]
        if is_bridge[rows].any() or (len(rows) > 2 and _splits(case, live, rows)):
            skipped.append(key)
        else:
            names.append(key)
            opened.append((rows[0], rows[1] if len(rows) > 2 else rows[0]))
    if skipped:
        count = f"{len(skipped):,} outage{'s' if len(skipped) > 1 else ''}"
        notes.append(
            f"Skipped {count} that would split an island: {listed(map(case.label, skipped))}."
        )
    if already := [key for key in keys if not rows_of[key]]:
        notes.append(f"Out of service already, so no outage: {listed(map(case.label, already))}.")
    return Outages(names, np.array(opened, np.intp).reshape(-1, 2), skipped, notes)


def _splits(case: Case, live: Mask, rows: list[int]) -> bool:
    """Return whether the outage of a three-winding transformer disconnects its buses.

    Its last winding stays closed, so that the star point does not count as an island.
    """
    rest = live.copy()
    rest[rows[:-1]] = False
    piece = components(adjacency(case, rest))
    return bool((piece[case.branches.source[rows]] != piece[case.branches.target[rows]]).any())
