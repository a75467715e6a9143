"""A profile from one of MATPOWER's tables of scenarios. Each label is one period."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.data.regions import KINDS, loads_by_region
from pyomo_dana.grid.io.matpower.changes import Change, read_changes
from pyomo_dana.grid.io.profiles.read import Profile
from pyomo_dana.linalg.arrays import Array

_ALL = "CT_LOAD_ALL_PQ", "CT_LOAD_ALL_P"
_FIXED = "CT_LOAD_FIX_PQ", "CT_LOAD_FIX_P"
_TAKEN = "a scenario can only change the fixed load of an area or a bus, or a generator's PMAX"


def read_scenarios(path: Path, case: Case, hours: float | None, kind: str | None) -> Profile:
    """Apply each label's changes to the case as it is. ``kind`` says what the table's areas are."""
    changes, notes = read_changes(path, case), []
    wanted = {f"{c.row}" for c in changes if c.table == "CT_TAREALOAD"}
    regions = {word: loads_by_region(case, word) for word in KINDS}
    fits = {word: {f"{word} {n}" for n in wanted} <= own.keys() for word, own in regions.items()}
    if kind is None and fits["zone"] and not fits["area"]:
        kind = "zone"
        notes.append("The scenarios' areas are read as the case's zones, as it has no such areas.")
    kind = kind or "area"
    base = {key: float(case.loads.power[own].sum()) for key, own in regions[kind].items()}
    base |= dict(zip(case.loads.keys, case.loads.power.tolist(), strict=True))
    base |= {u.key: u.upper for u in case.units if u.lower < u.upper and u.upper > 0}
    base["total"] = float(case.loads.power[case.loads.varies].sum())

    labels = sorted({change.label for change in changes})
    period = {label: k for k, label in enumerate(labels)}
    has_dispatchable = any(u.lower < 0 and u.upper == 0 and not u.link for u in case.units)
    columns: dict[str, Array] = {}
    for change in changes:
        if (key := _key(change, case, kind, has_dispatchable)) not in base:
            raise change.refused(f"the case has no {key} that is in service and can vary")
        if key not in columns:
            columns[key] = np.full(len(labels), base[key])
        columns[key][period[change.label]] = _applied(change, columns[key][period[change.label]])
    _refuse_overlap(columns, regions[kind], case)
    if (np.diff(labels) != 1).any():
        notes.append("The scenarios' labels have gaps, and are read as consecutive periods.")
    demand, index = columns.pop("total", None), pd.Index(labels, name="period")
    return Profile(index, hours or 1.0, None, demand, columns, tuple(notes))


def _key(change: Change, case: Case, kind: str, has_dispatchable: bool) -> str:
    what = change.table, change.column
    if what == ("CT_TGEN", "PMAX"):
        return f"gen {change.row}"
    is_load = change.column in _FIXED or (change.column in _ALL and not has_dispatchable)
    if change.table == "CT_TAREALOAD" and is_load:
        return f"{kind} {change.row}"
    if change.table == "CT_TLOAD" and is_load and change.row == 0:
        return "total"
    if (change.table == "CT_TLOAD" and is_load) or what == ("CT_TBUS", "PD"):
        if not 0 < change.row <= len(case.buses):
            raise change.refused("it must name one row of mpc.bus")
        return f"bus {case.buses[change.row - 1]}"
    raise change.refused(_TAKEN)


def _applied(change: Change, old: float) -> float:
    new = {"CT_REP": change.value, "CT_REL": old * change.value, "CT_ADD": old + change.value}
    if not np.isfinite(new.get(change.kind, np.nan)):
        raise change.refused("it must replace, scale or add, and give a finite number")
    return new[change.kind]


def _refuse_overlap(columns: dict[str, Array], regions: dict[str, np.ndarray], case: Case) -> None:
    """MATPOWER applies changes in turn, so two that share a load would depend on their order."""
    loads = {key: [k] for k, key in enumerate(case.loads.keys)} | regions
    loads["total"] = np.flatnonzero(case.loads.varies)
    changed = np.concatenate([np.empty(0, np.intp), *(loads.get(key, ()) for key in columns)])
    for k in np.flatnonzero(np.bincount(changed.astype(np.intp)) > 1).tolist():
        raise InputError(
            f"The load of {case.loads.keys[k]} is changed in two ways: by itself, with its area or "
            "with all loads. Keep one."
        )
