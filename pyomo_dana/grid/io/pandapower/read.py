"""Converts a pandapower net to a case."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import OUT_OF_SERVICE, SIDES, Branches, Case, Loads, check_unit_count
from pyomo_dana.grid.data.extras import Extras, or_error
from pyomo_dana.grid.io.pandapower.branches import (
    Part,
    negative_ratings,
    read_branches,
    unused_data,
)
from pyomo_dana.grid.io.pandapower.costs import CostRows
from pyomo_dana.grid.io.pandapower.elements import Elements, dc_lines, read_elements
from pyomo_dana.grid.io.pandapower.extras import reserve_offers, spare_units
from pyomo_dana.grid.io.pandapower.tables import Buses, Net, Table
from pyomo_dana.linalg.arrays import Array

NOT_MODELLED = (
    "asymmetric_load",
    "asymmetric_sgen",
    "svc",
    "ssc",
    "tcsc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "b2b_vsc",
    "bi_vsc",
    "line_dc",
    "load_dc",
    "source_dc",
)


@dataclass(frozen=True)
class NetCase:
    """A case, with the tables it came from, for writing results back."""

    case: Case
    buses: Buses
    elements: list[Elements]
    parts: list[Part]


def read_net(net: Net, name: str = "") -> NetCase:
    """Read ``net`` without changing it."""
    if not isinstance(net, Mapping) or not len(Table.of(net, "bus")):
        raise InputError(
            f"Expected a pandapower net with buses, and got {type(net).__name__}. "
            "For a case's name or file, use load_case."
        )
    # Bad numbers are reported by name where they matter, not by numpy.
    with np.errstate(all="ignore"):
        buses, costs = Buses.of(net), CostRows.of(net)
        elements, parts = read_elements(net, buses), read_branches(net, buses)
        check_unit_count(sum(int(group.dispatched.sum()) for group in elements))
        units = [unit for group in elements for unit in group.units(costs)]
        units += dc_lines(net, buses, costs)
    fixed = [group.loads() for group in elements]
    tables = [*(group.table for group in elements), Table.of(net, "dcline")]
    known = [key for table in tables for key in table.keys]
    fixed_keys = {key for loads in fixed for key in loads.keys}
    in_service = fixed_keys | {unit.key for unit in units}
    notes = [*costs.notes(fixed_keys, set(known)), *_not_modelled(net), *unused_data(net, parts)]
    case = Case(
        name or str(net.get("name") or "net"),
        units,
        Loads.join(fixed),
        buses.table.frame.index.tolist() + [-1] * len(Table.of(net, "trafo3w")),
        Branches.join([part.branches for part in parts]),
        _slacks(elements),
        notes,
        buses.table.raw("zone").tolist(),
        locate=partial(_coordinates, *_geodata(net, buses.table)),
        names=_names([*tables, buses.table], parts),
        absent={key: OUT_OF_SERVICE for key in known if key not in in_service},
        bad_ratings=negative_ratings(parts),
        extras=Extras(
            or_error(reserve_offers, elements), spare=spare_units(elements, buses, costs)
        ),
    )
    return NetCase(case, buses, elements, parts)


def _names(tables: list[Table], parts: list[Part]) -> dict[str, str]:
    """Return the user's names by key. Each winding has the name of its transformer."""
    names: dict[str, str] = {}
    for table in {table.name: table for table in [*tables, *(p.table for p in parts)]}.values():
        names |= (own := table.names())
        if table.name == "trafo3w":
            names |= {f"{key} {side}": name for key, name in own.items() for side in SIDES}
    return names


def _slacks(elements: list[Elements]) -> dict[int, float]:
    slacks: dict[int, float] = {}
    for group in elements:
        table = group.table
        if table.name in ("ext_grid", "gen"):
            angles = table.numbers("va_degree", 0)
            for i in np.flatnonzero(group.dispatched & table.flags("slack", table.name != "gen")):
                slacks.setdefault(int(group.bus[i]), math.radians(angles[i]))
    return dict(sorted(slacks.items()))  # rundcopp's reference is the first by bus


def _geodata(net: Net, buses: Table) -> tuple[list[Any], pd.DataFrame | None]:
    """Return each bus's GeoJSON, and the table that held coordinates before pandapower 3."""
    old = Table.of(net, "bus_geodata")
    is_used = len(old) and "x" in old and "y" in old
    return buses.raw("geo").tolist(), old.frame.reindex(buses.frame.index) if is_used else None


def _coordinates(points: list[Any], old: pd.DataFrame | None) -> Array:
    found = np.full((len(points), 2), np.nan)
    if old is not None:
        found[:] = old[["x", "y"]].apply(pd.to_numeric, errors="coerce")
    for row, point in enumerate(points):
        # An unreadable point counts as missing, and the map then chooses the bus's position.
        with suppress(TypeError, ValueError, KeyError):
            x, y = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
            found[row] = float(x), float(y)
    return np.where(np.isfinite(found), found, np.nan)


def _not_modelled(net: Net) -> list[str]:
    tables = [table for name in NOT_MODELLED if len(table := Table.of(net, name))]
    found = [table.keys_where(table.flags("in_service", True)) for table in tables]
    return [f"Not modelled, and left out: {listed(keys)}." for keys in found if keys]
