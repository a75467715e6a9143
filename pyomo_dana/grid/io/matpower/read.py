"""Converts MATPOWER's tables to a case."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import (
    OUT_OF_SERVICE,
    Branches,
    Case,
    Link,
    Loads,
    Unit,
    check_limits,
    check_unit_count,
)
from pyomo_dana.grid.data.costs import Cost, piecewise
from pyomo_dana.grid.data.extras import Extras, or_error
from pyomo_dana.grid.io.matpower import columns, cut_notes, extensions
from pyomo_dana.grid.io.matpower.labels import read_names
from pyomo_dana.linalg.arrays import Array, Index, Mask

Fields = Mapping[str, np.ndarray]

_FULL_TURN = 360  # degrees
# The widths of mpc.branch after a power flow and after an OPF.
_SOLVED_IN_VERSION_1 = (15, 17)
_READ = {"baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost"}
_ON_REQUEST = {"reserves": "reserves", "interfaces": "if"}  # by the keyword that asks for them
# Labels, and the results of an earlier run.
_WITHOUT_EFFECT = {
    *("version", "areas", "gentype", "genfuel", "bus_name", "gen_name", "branch_name"),
    *("dcline_name", "dana"),
    *("order", "et", "success", "iterations", "f", "x", "om", "mu", "var", "lin", "nle", "nli"),
    *("qdc", "raw", "internal"),
}


@dataclass(frozen=True)
class _Table:
    """One of MATPOWER's tables, whose columns are read by name and checked for NaN."""

    name: str
    data: Array
    columns: Mapping[str, int]

    @classmethod
    def of(cls, fields: Fields, name: str, names: Mapping[str, int], last: str) -> _Table:
        data = np.asarray(fields.get(name, ()), dtype=float)
        if not data.size:
            data = np.empty((0, names[last]))
        if data.ndim != 2 or data.shape[1] < names[last]:
            raise InputError(
                f"mpc.{name} has {data.shape[-1]} columns, and needs {names[last]}, up to {last}."
            )
        return cls(name, data, names)

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, column: str) -> Array:
        values = self.data[:, self.columns[column] - 1]
        for row in np.flatnonzero(np.isnan(values)):
            raise InputError(f"Row {row + 1} of mpc.{self.name} has NaN for {column}.")
        return values

    def optional(self, column: str) -> Array:
        """Return a column that a short table may lack, with 0 where it is missing or NaN."""
        if self.data.shape[1] < self.columns[column]:
            return np.zeros(len(self))
        values = self.data[:, self.columns[column] - 1]
        return np.where(np.isnan(values), 0.0, values)


@dataclass(frozen=True)
class _Buses:
    """The numbers and status of the buses, for looking up the buses of other tables."""

    numbers: Array
    in_service: Mask
    labels: list[int]

    def place(self, table: _Table, column: str) -> tuple[Index, Mask]:
        """Return the position of each row's bus in ``column``, and whether it is in service."""
        wanted, order = table[column], np.argsort(self.numbers)
        rows = order[np.minimum(np.searchsorted(self.numbers[order], wanted), len(order) - 1)]
        for row in np.flatnonzero(self.numbers[rows] != wanted):
            raise InputError(
                f"Row {row + 1} of mpc.{table.name} is at bus {wanted[row]:.0f}, "
                "which is not in mpc.bus."
            )
        return rows, self.in_service[rows]


def read_tables(fields: Fields, name: str) -> Case:
    """Return the case that the fields of an ``mpc`` struct describe."""
    for needed in ("bus", "gen"):
        if not np.size(fields.get(needed, ())):
            raise InputError(f"It has no mpc.{needed}, so it is not a MATPOWER case.")
    bus = _Table.of(fields, "bus", columns.BUS, "GS")
    numbers, counts = np.unique(bus["BUS_I"], return_counts=True)
    for number in numbers[(counts > 1) | ~(abs(numbers) < 2**53) | (numbers != numbers.round())]:
        raise InputError(f"mpc.bus needs distinct whole bus numbers, and has {number:g}.")
    in_service = bus["BUS_TYPE"] != columns.BUS_TYPES["NONE"]
    buses = _Buses(bus["BUS_I"], in_service, cut_notes.bus_numbers(fields, bus["BUS_I"]))
    fields, labels = _as_version_2(fields), buses.labels
    slacks = np.flatnonzero(bus["BUS_TYPE"] == columns.BUS_TYPES["REF"]).tolist()
    generators, spare = _generators(fields, buses)
    units = [*generators, *_dc_lines(fields, buses)]
    branches = _branches(fields, buses, labels)
    keys = {table: _keys(fields, table) for table in ("gen", "dcline")}
    keys |= {"bus": [f"bus {label}" for label in labels], "branch": list(branches.keys)}
    names, name_notes = read_names(fields, keys)
    dispatched = {unit.key for unit in units}
    absent = [key for key in keys["gen"] + keys["dcline"] if key not in dispatched]
    return Case(
        name,
        units,
        Loads.join([_loads(bus, buses, "PD", "bus"), _loads(bus, buses, "GS", "shunt")]),
        labels,
        branches,
        dict(zip(slacks, np.radians(bus.optional("VA")[slacks]).tolist(), strict=True)),
        _notes(fields, bus, buses) + name_notes,
        bus.optional("BUS_AREA").tolist(),
        holds_every_slack=True,
        names=names,
        absent=dict.fromkeys([*absent, *compress(keys["bus"], ~in_service)], OUT_OF_SERVICE),
        bad_ratings=_negative_ratings(fields, branches),
        extras=_extras(fields, spare, bus.optional("ZONE").tolist(), len(branches.keys)),
    )


def _extras(fields: Fields, spare: dict[str, Any], zones: list[float], branches: int) -> Extras:
    structs = {name.partition(".")[0] for name in fields}
    offers = interfaces = None
    if "reserves" in structs:
        ramp = _Table.of(fields, "gen", columns.GEN, "PMIN").optional("RAMP_10")
        offers = or_error(extensions.read_reserves, fields, ramp)
    if "if" in structs:
        interfaces = or_error(extensions.read_interfaces, fields, branches)
    unused = {keyword: f"mpc.{name}" for keyword, name in _ON_REQUEST.items() if name in structs}
    return Extras(offers, interfaces, spare, zones, unused)


def _keys(fields: Fields, table: str) -> list[str]:
    rows = len(fields[table]) if np.size(fields.get(table, ())) else 0
    return [f"{table} {row}" for row in range(1, rows + 1)]


def _as_version_2(fields: Fields) -> Fields:
    """Drop the result columns of a version 1 case, where version 2 has angle and ramp limits."""
    gen, branch = (np.atleast_2d(fields.get(name, ())) for name in ("gen", "branch"))
    if (version := np.ravel(fields.get("version", ()))).size:
        is_old = str(version[0]).strip() in ("1", "1.0")
    else:
        is_old = gen.shape[1] < columns.GEN["APF"] and branch.shape[1] in _SOLVED_IN_VERSION_1
    if not is_old:
        return fields
    inputs = {"gen": gen[:, : columns.GEN["PMIN"]]}
    return {**fields, **inputs, "branch": branch[:, : columns.BRANCH["BR_STATUS"]]}


def _negative_ratings(fields: Fields, branches: Branches) -> list[str]:
    table = _Table.of(fields, "branch", columns.BRANCH, "BR_STATUS")
    return [
        f"{branches.keys[row]} has {column} {table.optional(column)[row]:g}"
        for column in ("RATE_A", "RATE_C")
        for row in np.flatnonzero((table.optional(column) < 0) & branches.closed).tolist()
    ]


def _loads(bus: _Table, buses: _Buses, column: str, word: str) -> Loads:
    rows = np.flatnonzero(buses.in_service & ((bus[column] != 0) | (column == "PD")))
    keys = [f"{word} {buses.labels[row]}" for row in rows.tolist()]
    return Loads.of(keys, rows, bus[column][rows], "load" if column == "PD" else "shunt")


def _generators(fields: Fields, buses: _Buses) -> tuple[list[Unit], dict[str, Any]]:
    """Return the generators in service, and by key those that are switched off."""
    gen = _Table.of(fields, "gen", columns.GEN, "PMIN")
    check_unit_count(len(gen))
    costs = _Table.of(fields, "gencost", columns.COST, "COST")
    if not len(costs):
        raise InputError("It has no mpc.gencost, so there is no cost to minimise. Add that table.")
    if len(costs) not in (len(gen), 2 * len(gen)):
        raise InputError(
            f"mpc.gencost has {len(costs)} rows for {len(gen)} generators. Give it one for each."
        )
    bus, active = buses.place(gen, "GEN_BUS")
    lower, upper = gen["PMIN"].tolist(), gen["PMAX"].tolist()
    has_ramps = gen.data.shape[1] >= columns.GEN["RAMP_30"]
    ramp = 2 * gen.data[:, columns.GEN["RAMP_30"] - 1] if has_ramps else np.zeros(len(gen))
    ramps = np.where(ramp > 0, ramp, math.inf).tolist()

    def unit(i: int) -> Unit:
        key = f"gen {i + 1}"
        cost = _cost(key, costs.data[i].tolist(), lower[i], upper[i])
        return Unit(key, int(bus[i]), lower[i], upper[i], cost, ramp=ramps[i])

    is_on = gen["GEN_STATUS"] > 0
    spare = {f"gen {i + 1}": or_error(unit, i) for i in np.flatnonzero(active & ~is_on).tolist()}
    return [unit(i) for i in np.flatnonzero(active & is_on).tolist()], spare


def _dc_lines(fields: Fields, buses: _Buses) -> Iterator[Unit]:
    table = _Table.of(fields, "dcline", columns.DCLINE, "LOSS1")
    check_unit_count(len(table))
    costs = _Table.of(fields, "dclinecost", columns.COST, "COST")
    if len(costs) not in (0, len(table)):
        raise InputError(f"mpc.dclinecost has {len(costs)} rows for {len(table)} DC lines.")
    (near, near_on), (far, far_on) = buses.place(table, "F_BUS"), buses.place(table, "T_BUS")
    rows = np.column_stack([table[name] for name in ("PMIN", "PMAX", "LOSS0", "LOSS1", "PF")])
    for i in np.flatnonzero(near_on & far_on & (table["BR_STATUS"] > 0)).tolist():
        key, (lower, upper, loss, share, planned) = f"dcline {i + 1}", rows[i].tolist()
        if not math.isfinite(share):
            raise InputError(f"{key} needs a finite LOSS1.")
        check_limits(key, lower, upper)
        if lower < 0 and share >= 1:
            raise InputError(f"{key} needs a LOSS1 below 1 to run in reverse.")
        # A negative limit applies to PT = (1 - LOSS1) · PF - LOSS0, and any other applies to PF.
        lower, upper = ((p + loss) / (1 - share) if p < 0 else p for p in (lower, upper))
        cost = _cost(key, costs.data[i].tolist(), lower, upper) if len(costs) else Cost()
        link = Link(int(far[i]), 1 - share, loss, planned)
        yield Unit(key, int(near[i]), lower, upper, cost, link=link)


def _cost(key: str, row: list[float], lower: float, upper: float) -> Cost:
    check_limits(key, lower, upper)
    model, _, _, count, *data = row
    if model not in columns.COST_MODELS.values():
        raise InputError(f"{key} has cost model {model:g}. Use 1 (piecewise) or 2 (polynomial).")
    is_curve = model == columns.COST_MODELS["PW_LINEAR"]
    needed = count * 2 if is_curve else count
    if not (0 <= needed <= len(data) and count.is_integer()):
        raise InputError(f"The cost row of {key} has NCOST {count:g}, but {len(data)} values.")
    data = data[: int(needed)]
    if is_curve:
        return piecewise(key, list(zip(data[::2], data[1::2], strict=True)), lower, upper)
    *higher, c2, c1, c0 = [0.0] * (3 - len(data)) + data
    return Cost(c2, c1, c0, higher=tuple(reversed(higher)) if any(higher) else ())


def _branches(fields: Fields, buses: _Buses, labels: list[int]) -> Branches:
    table = _Table.of(fields, "branch", columns.BRANCH, "BR_STATUS")
    (source, near), (target, far) = buses.place(table, "F_BUS"), buses.place(table, "T_BUS")
    base = np.ravel(fields.get("baseMVA", ()))
    if base.size != 1 or not 0 < base[0] < math.inf:
        raise InputError("mpc.baseMVA must be one positive number.")
    ends = enumerate(zip(source.tolist(), target.tolist(), strict=True), 1)
    limit, emergency = (
        np.where(table["RATE_A"] > 0, table["RATE_A"], math.inf),
        table.optional("RATE_C"),
    )
    return Branches(
        [f"branch {row} ({labels[a]}-{labels[b]})" for row, (a, b) in ends],
        source,
        target,
        near & far & (table["BR_STATUS"] != 0),
        cut_notes.reactances(fields, table["BR_X"])
        * np.where(table["TAP"] == 0, 1, table["TAP"])
        / base[0],
        np.maximum(table.optional("BR_R"), 0) / base[0],
        np.radians(table["SHIFT"]),
        limit,
        np.where(emergency > 0, emergency, limit),
        limit,
        *_angle_limits(table.optional("ANGMIN"), table.optional("ANGMAX")),
        np.ones(len(table), np.intp),
        np.full(len(table), "branch"),
    )


def _angle_limits(least: Array, most: Array) -> tuple[Array, Array]:
    """Return the limits in radians. MATPOWER reads two zeros as no limit, but one as a limit."""
    unset = (least == 0) & (most == 0)
    return (
        np.where(unset | (least <= -_FULL_TURN), -math.inf, np.radians(least)),
        np.where(unset | (most >= _FULL_TURN), math.inf, np.radians(most)),
    )


def _notes(fields: Fields, bus: _Table, buses: _Buses) -> list[str]:
    notes = []
    if len(fields["gencost"]) > len(fields["gen"]):
        notes.append("The reactive power costs, in the second half of mpc.gencost, are ignored.")
    cut_off = ~buses.in_service & (bus["PD"] != 0)
    if cut_off.any():
        names = listed([f"bus {number:.0f}" for number in buses.numbers[cut_off]])
        notes.append(f"{bus['PD'][cut_off].sum():g} MW of load is left out: {names} (isolated).")
    others = sorted(
        {name.partition(".")[0] for name in fields}
        - {*_READ, *_WITHOUT_EFFECT, *_ON_REQUEST.values()}
    )
    if others:
        notes.append(f"Not modelled, and left out: {listed([f'mpc.{n}' for n in others])}.")
    return notes
