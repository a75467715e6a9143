"""A case made ready for dispatch: its live islands, periods and communication graph."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.case import Case, Floats, Ints, Loads, Unit
from pyomo_dana.grid.cost import Cost
from pyomo_dana.grid.files.links import read_links
from pyomo_dana.grid.files.profile import read_profile
from pyomo_dana.grid.files.storage import add_storage
from pyomo_dana.grid.files.text import naming
from pyomo_dana.grid.horizon import Horizon, Ramp, finite, horizon_of, shares, with_ramps
from pyomo_dana.grid.topology import adjacency, components, unit_graph

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame
T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    """What the user adds to a case. docs/grids.md describes each field."""

    demand: float | None = None
    links: TableSource | None = None
    profile: Any = None
    ramp: Ramp | None = None
    storage: TableSource | None = None
    period_hours: float | None = None


@dataclass(frozen=True)
class Study:
    """Everything that the model needs. ``case`` holds only the units to dispatch."""

    case: Case
    horizon: Horizon
    island: Ints  # of each bus; -1 where there is no supply
    graph: nx.Graph | None
    idle: list[Unit]  # DC lines whose flow changes neither a balance nor the cost

    @property
    def islands(self) -> int:
        """How many balances each period has."""
        return int(self.island.max()) + 1

    def bus_demand(self) -> Floats:
        """The fixed MW of each bus, a row a period."""
        size, bus = len(self.island), self.case.loads.bus
        demand = np.array([np.bincount(bus, row, size) for row in self.horizon.loads], dtype=float)
        for unit in [*self.case.units, *self.idle]:
            if unit.link:
                demand[:, unit.link.bus] += unit.link.loss
        return demand * (self.island >= 0)

    def island_demand(self) -> Floats:
        """The fixed MW of each island, a row a period."""
        return np.array([np.bincount(self.island + 1, row)[1:] for row in self.bus_demand()])


def prepare(case: Case, scenario: Scenario) -> Study:
    """Apply ``scenario`` to ``case``, and find its islands."""
    case, horizon = _over_time(_with_demand(case, scenario), scenario)
    wires = adjacency(case, case.branches.closed)
    island, notes = _islands(case, wires, horizon)
    live = [unit for unit in case.units if island[unit.bus] >= 0]
    idle = [unit for unit in live if _is_idle(unit, island)]
    units = [unit for unit in live if not _is_idle(unit, island)]
    if not units:
        raise InputError(
            f"{case.name} has no generator in service, so there is nothing to dispatch."
        )
    case = replace(case, units=units, notes=[*case.notes, *notes])
    if scenario.links is not None:
        graph = _from_table(scenario.links, lambda s: read_links(s, [u.key for u in units]))
    else:
        graph = unit_graph(case, wires) if case.has_network else None
    return Study(case, horizon, island, graph, idle)


def _from_table(source: TableSource, read: Callable[[Any], T]) -> T:
    if isinstance(source, str | os.PathLike):
        with naming(os.fspath(source)):
            return read(Path(source))
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Expected a file or a DataFrame, and got {type(source).__name__}.")
    return read(source)


def _with_demand(case: Case, scenario: Scenario) -> Case:
    """``case`` with its loads scaled to the demand. A table of units gets its one load here."""
    loads = case.loads
    if not case.has_network and not loads.keys:
        loads = Loads.of(["demand"], np.zeros(1, np.intp), np.ones(1), varies=True)
        if scenario.demand is None:
            return case
    if scenario.demand is not None:
        power = loads.power.copy()
        power[loads.varies] = finite("demand", scenario.demand) * shares(power[loads.varies])
        loads = replace(loads, power=power)
    return replace(case, loads=loads)


def _over_time(case: Case, scenario: Scenario) -> tuple[Case, Horizon]:
    needs_demand = not case.loads.keys and not case.has_network and not case.slacks
    no_demand = InputError(f"{case.name} has no load. Give the demand in MW (--demand, demand=).")
    if scenario.profile is None:
        for name in ("ramp", "storage", "period_hours"):
            if getattr(scenario, name) is not None:
                raise InputError(f"{name} needs several periods. Give a load profile too.")
        if needs_demand:
            raise no_demand
        return case, Horizon(case.loads.power[None, :])
    if scenario.storage is not None:
        case = _from_table(scenario.storage, lambda source: add_storage(case, source))
    if scenario.ramp is not None:
        case = with_ramps(case, scenario.ramp)
    keys = [*case.loads.keys, *(unit.key for unit in case.units)]
    if isinstance(scenario.profile, str | os.PathLike):
        profile = _from_table(scenario.profile, lambda source: read_profile(source, keys))
    else:
        profile = read_profile(scenario.profile, keys)
    if needs_demand:
        if profile.demand is None:
            raise no_demand
        case = _with_demand(case, Scenario(demand=1.0))
    return case, horizon_of(case, profile, scenario.period_hours)


def _islands(case: Case, wires: sparse.csr_matrix, horizon: Horizon) -> tuple[Ints, list[str]]:
    """Number the islands that have a supply, and describe the others."""
    label = components(wires)
    has_slack, has_unit, has_supply = np.zeros((3, label.max() + 1), bool)
    has_slack[label[list(case.slacks)]] = True
    has_unit[label[[bus for unit in case.units for bus, _ in unit.taps]]] = True
    feeds = [bus for u in case.units if u.upper > 0 or u.link for bus, _ in u.taps]
    has_supply[label[feeds]] = True
    load_label = label[case.loads.bus]
    has_supply |= np.bincount(load_label, horizon.loads.min(axis=0), len(has_unit)) < 0
    live = has_unit & (has_supply | has_slack | (not case.has_network))
    notes = []
    lost = ~live[load_label] & horizon.loads.any(axis=0)
    keys = list(compress(case.loads.keys, lost))
    keys += [unit.key for unit in case.units if not live[label[unit.bus]]]
    if keys:
        power = horizon.loads[:, lost].clip(0).sum(axis=1).max()
        notes.append(
            f"Cut off from every generator, and left out with {power:g} MW of load: {listed(keys)}."
        )
    first_bus = np.unique(label, return_index=True)[1]
    if case.has_network and (alone := first_bus[live & ~has_slack]).size:
        names = listed(f"bus {case.buses[bus]}" for bus in alone)
        notes.append(f"An island with no slack is dispatched on its own units: that of {names}.")
    return np.where(live, np.cumsum(live) - 1, -1)[label], notes


def _is_idle(unit: Unit, island: Ints) -> bool:
    link = unit.link
    if link is None:
        return False
    return bool(link.gain == 1 and island[link.bus] == island[unit.bus] and unit.cost == Cost())
