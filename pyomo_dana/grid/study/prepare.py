"""Applies a scenario to a case, and finds the islands, agents and contingencies of the study."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case, Loads, Unit, price_key
from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.data.extras import Interfaces, or_raise
from pyomo_dana.grid.data.topology import adjacency, components, unit_links
from pyomo_dana.grid.io.spreadsheet.sheet import is_frame
from pyomo_dana.grid.io.spreadsheet.text import is_path, naming
from pyomo_dana.grid.io.tables.areas import read_areas
from pyomo_dana.grid.io.tables.interfaces import read_interfaces
from pyomo_dana.grid.io.tables.links import read_links
from pyomo_dana.grid.io.tables.storage import add_storage
from pyomo_dana.grid.study.areas import DefaultAreas, find_areas
from pyomo_dana.grid.study.contingencies import find_outages
from pyomo_dana.grid.study.horizon import (
    Horizon,
    horizon_of,
    shares,
    with_offer_prices,
    with_ramps,
    with_relaxed_minima,
    with_spare_units,
)
from pyomo_dana.grid.study.reserves import find_reserves
from pyomo_dana.grid.study.scenario import Rules, Scenario, TableSource
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index

T = TypeVar("T")

_CUT_OFF = "cut off from every generator"


def prepare(case: Case, scenario: Scenario) -> Study:
    """Apply ``scenario`` to ``case``, and find its islands and its agents."""
    study = _prepared(_with_unused_notes(case, scenario), scenario)
    if scenario.reserves is None:
        return study
    reserves, notes = find_reserves(
        study.case, study.horizon.periods, study.total_demand(), scenario.reserves
    )
    case = replace(study.case, notes=[*study.case.notes, *notes])
    study = replace(study, case=case, reserves=reserves)
    if study.links is None or scenario.links is not None:
        return study
    return replace(study, links=study.links + [(a.key, b.key) for a, b in study.reserve_links()])


def _with_unused_notes(case: Case, scenario: Scenario) -> Case:
    unused = case.extras.unused.items() if case.extras else ()
    notes = [
        f"Not modelled, and left out: {data}. To use it, set {keyword}."
        for keyword, data in unused
        if getattr(scenario, keyword) is None
    ]
    return replace(case, notes=[*case.notes, *notes]) if notes else case


def _prepared(case: Case, scenario: Scenario) -> Study:
    rules = scenario.rules()
    if rules.networked and not (case.has_network or case.slacks):
        raise InputError(
            f"{case.name} has no branches, so line_limits, losses and contingencies do not apply. "
            "Give a pandapower net or a MATPOWER case."
        )
    case, horizon = _over_time(_with_demand(case, scenario), scenario)
    wires = adjacency(case, case.branches.closed)
    island, notes = _islands(case, wires, horizon, rules)
    supplied = [unit for unit in case.units if island[unit.bus] >= 0]
    priced = horizon.prices or {}
    idle = (
        []
        if rules.networked
        else [u for u in supplied if _is_idle(u, island) and u.key not in priced]
    )
    units = [unit for unit in supplied if not (idle and _is_idle(unit, island))]
    if not units:
        raise InputError(
            f"{case.name} has no generator in service, so there is nothing to dispatch."
        )
    cut_off = {unit.key: _CUT_OFF for unit in case.units if island[unit.bus] < 0}
    notes = [*case.notes, *notes, *_rating_notes(case, rules)]
    case = replace(case, units=units, notes=notes, absent={**case.absent, **cut_off})
    if rules.networked:
        return _with_network(Study(case, horizon, island, None, idle, rules), scenario)
    links: list[tuple[str, str]] | None
    if scenario.links is not None:
        links, notes = _from_table(scenario.links, partial(read_links, case=case))
        case = replace(case, notes=[*case.notes, *notes])
    else:
        links = unit_links(case, wires) if case.has_network else None
    return Study(case, horizon, island, links, idle, rules)


def _rating_notes(case: Case, rules: Rules) -> list[str]:
    """Refuse negative ratings if ratings are enforced, and otherwise return a warning."""
    if not case.bad_ratings:
        return []
    text = f"A rating cannot be negative, but {listed(case.bad_ratings)}."
    if rules.line_limits:
        raise InputError(f"{text} Correct it, or make it 0 for no limit.")
    return [f"{text} Such a rating is not checked."]


def _with_network(study: Study, scenario: Scenario) -> Study:
    """Check the branch data, and return ``study`` with its areas and outages."""
    case, branches = study.case, study.case.branches
    needed = {"reactance": branches.reactance + branches.shift}
    if study.rules.losses:
        needed["resistance"] = branches.resistance
    for quantity, values in needed.items():
        if (unknown := study.live & ~np.isfinite(values)).any():
            keys = listed(compress(branches.names, unknown))
            raise InputError(f"The {quantity} of {keys} is not a finite number. Give it a value.")
    beyond = (branches.shift < branches.least_angle) | (branches.shift > branches.most_angle)
    if study.rules.line_limits and (stuck := study.live & (branches.reactance == 0) & beyond).any():
        raise InputError(
            f"With no reactance, the angle across {listed(compress(branches.names, stuck))} is its "
            "phase shift, which is outside its angle limits. Correct one of them."
        )
    wanted: Any = scenario.areas
    notes: list[str] = []
    if is_frame(wanted) or (is_path(wanted) and wanted != "case"):
        wanted, notes = _from_table(wanted, partial(read_areas, case=case))
    interfaces, interface_notes = _interfaces(case, scenario.interfaces)
    notes += interface_notes
    is_default = wanted is None
    areas = (
        DefaultAreas(case, study.island) if is_default else find_areas(case, study.island, wanted)
    )
    outages = (
        find_outages(case, study.island, study.live, scenario.contingencies)
        if study.rules.secure
        else None
    )
    notes = [*case.notes, *notes, *areas.notes(), *(outages.notes if outages else ())]
    case, formulation = replace(case, notes=notes), scenario.formulation or "auto"
    return replace(
        study,
        case=case,
        areas=areas,
        outages=outages,
        formulation=formulation,
        interfaces=interfaces,
    )


def _interfaces(case: Case, wanted: Any) -> tuple[Interfaces | None, list[str]]:
    if wanted is None:
        return None, []
    if not (isinstance(wanted, str) and wanted.strip().lower() == "case"):
        return _from_table(wanted, partial(read_interfaces, case=case))
    if not (case.extras and case.extras.interfaces):
        raise InputError(f"{case.name} has no mpc.if. Give interfaces a table.")
    return or_raise(case.extras.interfaces), []


def _from_table(source: TableSource, read: Callable[[Any], T]) -> T:
    if isinstance(source, str | os.PathLike):
        with naming(os.fspath(source)):
            return read(Path(source))
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"Expected a file or a DataFrame, and got {type(source).__name__}.")
    return read(source)


def _with_demand(case: Case, scenario: Scenario) -> Case:
    """Return ``case`` with its loads scaled to the demand. A table of units gains one load."""
    loads = case.loads
    if not case.has_network and not loads.keys:
        loads = Loads.of(["demand"], np.zeros(1, np.intp), np.ones(1), "load")
        if scenario.demand is None:
            return case
    if scenario.demand is not None:
        power = loads.power.copy()
        power[loads.varies] = scenario.demand * shares(power[loads.varies])
        loads = replace(loads, power=power)
    return replace(case, loads=loads)


def _over_time(case: Case, scenario: Scenario) -> tuple[Case, Horizon]:
    needs_demand = not case.loads.keys and not case.has_network and not case.slacks
    no_demand = InputError(f"{case.name} has no load. Give the demand in MW (--demand, demand=).")
    if scenario.profile is None:
        if needs_demand:
            raise no_demand
        case = with_relaxed_minima(case) if scenario.relax_minima else case
        return case, Horizon(case.loads.power[None, :])
    from pyomo_dana.grid.io.profiles.joining import read_profiles, some_periods  # imports pandas

    if scenario.storage is not None:
        case = _from_table(scenario.storage, lambda source: add_storage(case, source))
    known = with_spare_units(case) if scenario.put_in_service else case
    how = scenario.period_hours, scenario.demand_column, scenario.profile_columns
    profile = read_profiles(scenario.profile, known, *how)
    if isinstance(scenario.periods, tuple):
        profile = some_periods(profile, *scenario.periods)
    if scenario.put_in_service:
        named = profile.elements
        case = with_spare_units(
            case, {u.key for u in known.units if u.key in named or price_key(u.key) in named}
        )
    case = with_relaxed_minima(case) if scenario.relax_minima else case
    if scenario.ramp is not None:
        case = with_ramps(case, scenario.ramp)
    case = replace(case, notes=[*case.notes, *profile.notes])
    if needs_demand:
        if profile.demand is None:
            raise no_demand
        case = _with_demand(case, Scenario(demand=1.0))
    horizon = horizon_of(case, profile, scenario.rules().networked)
    return with_offer_prices(case, horizon), horizon


def _islands(
    case: Case, wires: sparse.csr_matrix, horizon: Horizon, rules: Rules
) -> tuple[Index, list[str]]:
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
        fate = "left out" if rules.shed_price is None else "counted as shed"
        names = listed(map(case.label, keys))
        notes.append(
            f"Cut off from every generator, and {fate} with {power:g} MW of load: {names}."
        )
    first_bus = np.unique(label, return_index=True)[1]
    if case.has_network and (alone := first_bus[live & ~has_slack]).size:
        names = listed(map(case.bus_label, alone))
        notes.append(f"An island with no slack is dispatched on its own units: that of {names}.")
    return np.where(live, np.cumsum(live) - 1, -1)[label], notes


def _is_idle(unit: Unit, island: Index) -> bool:
    """Return whether ``unit`` is a DC line that changes neither a balance nor the cost."""
    link = unit.link
    if link is None:
        return False
    return bool(link.gain == 1 and island[link.bus] == island[unit.bus] and unit.cost == Cost())
