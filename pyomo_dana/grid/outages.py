"""The outages that a secure dispatch has to survive."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError, listed, suggest
from pyomo_dana.grid.case import Case
from pyomo_dana.grid.topology import adjacency, bridges, components
from pyomo_dana.problem.arrays import Index, Mask


@dataclass(frozen=True)
class Outages:
    """Each outage opens one branch, or two.

    A three-winding transformer goes out by two windings, which leaves the third with no flow.
    """

    names: Sequence[str]
    opened: Index  # two branches an outage; the same one twice where it opens only one
    skipped: Sequence[str]  # they would split an island
    notes: Sequence[str]


def find_outages(case: Case, live: Mask, wanted: Any) -> Outages:
    """The outages that the keyword ``contingencies`` names."""
    branches = case.branches
    rows_of: dict[str, list[int]] = {key: [] for key in branches.keys}
    for row in np.flatnonzero(live).tolist():
        rows_of[branches.keys[row]].append(row)
    if wanted is True or (isinstance(wanted, str) and wanted.strip().lower() == "all"):
        keys = [key for key, rows in rows_of.items() if rows and not key.startswith("switch")]
    else:
        keys = _named(list(rows_of), wanted)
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
    notes = []
    if skipped:
        count = f"{len(skipped):,} outage{'s' if len(skipped) > 1 else ''}"
        notes.append(f"Skipped {count} that would split an island: {listed(skipped)}.")
    if already := [key for key in keys if not rows_of[key]]:
        notes.append(f"Out of service already, so no outage: {listed(already)}.")
    return Outages(names, np.array(opened, np.intp).reshape(-1, 2), skipped, notes)


def _splits(case: Case, live: Mask, rows: list[int]) -> bool:
    """Whether a transformer's buses fall apart without it. Its last winding keeps the star."""
    rest = live.copy()
    rest[rows[:-1]] = False
    piece = components(adjacency(case, rest))
    return bool((piece[case.branches.source[rows]] != piece[case.branches.target[rows]]).any())


def _named(keys: list[str], wanted: Any) -> list[str]:
    """The keys that ``wanted`` names, each once. ``branch 3 (1-4)`` also goes by ``branch 3``."""
    if isinstance(wanted, str):
        wanted = wanted.split(",")
    if not isinstance(wanted, Iterable):
        raise InputError(
            f"contingencies={wanted!r:.40} is not valid. Give 'all', or a list or file of branches."
        )
    known = {_plain(form): key for key in keys for form in (key, key.partition(" (")[0])}
    found = []
    for name in wanted:
        text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name).strip()
        if isinstance(name, Integral) or text.isdecimal():
            text = f"branch {text}" if f"branch{text}" in known else text
        if _plain(text) not in known:
            short = (key.partition(" (")[0] for key in keys)
            hint = suggest(text, keys if "(" in text else short)
            example = f" Branches have names such as {keys[0]!r}." if keys else ""
            raise InputError(
                f"contingencies names {text!r:.60}, which is not a branch.{hint or example}"
            )
        found.append(known[_plain(text)])
    return list(dict.fromkeys(found))


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).lower()
