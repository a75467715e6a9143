"""Lines, transformers, impedances and switches of a net, as branches."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.grid.data.case import SIDES, Branches
from pyomo_dana.grid.io.pandapower.tables import Buses, Net, Table
from pyomo_dana.grid.io.pandapower.transformers import (
    as_impedance,
    three_winding,
    two_winding,
    unread_splines,
)
from pyomo_dana.linalg.arrays import Array, Index, Mask

SWITCH_RX_RATIO = 0.5  # the resistance of a switch over its reactance, as rundcopp takes it

_LOADING = "max_loading_percent"
# pandapower.contingency accepts both column names. The second takes precedence.
_LOADING_AFTER_OUTAGE = ("max_loading_nminus1_percent", "max_loading_percent_nminus1")
# Whatever their columns say, rundcopp limits an impedance to its sn_mva, and never limits a switch.
_FIXED_LOADING = {"impedance": 100.0, "switch": math.nan}
_RATING_FACTORS = ("max_i_ka", "in_ka", "df", "parallel", "sn_mva", *(f"sn_{s}_mva" for s in SIDES))


@dataclass(frozen=True)
class Part:
    """The branches of one table, one per row. ``net.trafo3w`` has one part per winding."""

    table: Table
    branches: Branches
    rating: Array  # the MW that load a branch to 100%


def read_branches(net: Net, buses: Buses) -> list[Part]:
    """Read every branch of the net. Star points are numbered after the buses."""
    switches = Table.of(net, "switch")
    readers = {"line": _lines, "trafo": _trafos, "trafo3w": _trafos3w, "impedance": _impedances}
    parts = []
    for name, read in readers.items():
        table = Table.of(net, name)
        if len(table):
            parts += read(net, table, buses, switches)
    return [*parts, _couplers(switches, buses)] if len(switches) else parts


def _part(
    table: Table,
    ends: tuple[Index, Index],
    closed: Mask,
    impedance: np.ndarray,
    rating: Array,
    nominal: Array | None = None,
    shift: Array | None = None,
) -> Part:
    """Build the branches of one of the net's tables.

    ``nominal`` is the flow that rundcopp reports as 100% loading. It defaults to ``rating``.
    """
    allowed, after_outage = _allowed_percent(table)
    nominal = rating if nominal is None else nominal
    unlimited = np.full(len(table), math.inf)
    branches = Branches(
        table.keys,
        *ends,
        closed,
        reactance=impedance.imag,
        resistance=np.maximum(impedance.real, 0),
        shift=np.zeros(len(table)) if shift is None else shift,
        limit=_positive(nominal * allowed / 100),
        emergency=_positive(nominal * after_outage / 100),
        checked=_positive(rating * np.where(np.isnan(allowed), 100, allowed) / 100),
        least_angle=-unlimited,
        most_angle=unlimited,
        circuits=table.numbers("parallel", 1).astype(np.intp),
        kind=np.full(len(table), table.name),
    )
    return Part(table, branches, rating)


def _allowed_percent(table: Table) -> tuple[Array, Array]:
    """Return the loading that is allowed before and after an outage; NaN is no limit."""
    if table.name in _FIXED_LOADING:
        fixed = np.full(len(table), _FIXED_LOADING[table.name])
        return fixed, fixed
    before = after = table.numbers(_LOADING, math.nan)
    for column in filter(table.__contains__, _LOADING_AFTER_OUTAGE):
        given = table.numbers(column)
        after = np.where(np.isnan(given), after, given)
    return before, after


def negative_ratings(parts: list[Part]) -> list[str]:
    """Return a phrase for each negative factor in the rating of a branch in service."""
    found = []
    for part in parts:
        table = part.table
        loading = () if table.name in _FIXED_LOADING else (_LOADING, *_LOADING_AFTER_OUTAGE)
        for column in filter(table.__contains__, (*_RATING_FACTORS, *loading)):
            values = table.numbers(column)
            rows = np.flatnonzero((values < 0) & part.branches.closed).tolist()
            found += [f"{table.keys[row]} has {column} {values[row]:g}" for row in rows]
    return list(dict.fromkeys(found))


def unused_data(net: Net, parts: list[Part]) -> Iterator[str]:
    """Yield warnings about branch columns that seem to have an effect, but are ignored."""
    for table in {part.table.name: part.table for part in parts}.values():
        loading = (_LOADING, *_LOADING_AFTER_OUTAGE) if table.name in _FIXED_LOADING else ()
        for column in filter(table.__contains__, loading):
            given = table.numbers(column)
            if keys := table.keys_where(np.isfinite(given) & (given != _FIXED_LOADING[table.name])):
                yield f"As in rundcopp, the {column} of {listed(keys)} is ignored."
        if keys := unread_splines(net, table):
            yield (
                f"The tap_dependent_impedance of {listed(keys)} is ignored, and the impedance at "
                "the neutral tap is used. Give it in net.trafo_characteristic_table."
            )


def _positive(limit: Array) -> Array:
    return np.where(limit > 0, limit, math.inf)


def _end(table: Table, column: str, buses: Buses, switches: Table, kind: str) -> tuple[Index, Mask]:
    """Return the bus at one end, and whether that end is in service with no open switch."""
    bus, closed = buses.place(table, column)
    opened = ~switches.flags("closed", True)
    if opened.any():
        opened &= switches.texts("et") == kind
        rows = table.rows_of(switches, "element", opened)[opened]
        here = bus[rows] == buses.table.rows_of(switches, "bus")[opened]
        closed[rows[here]] = False
    return bus, closed


def _lines(net: Net, table: Table, buses: Buses, switches: Table) -> list[Part]:
    source, near = _end(table, "from_bus", buses, switches, "l")
    target, far = _end(table, "to_bus", buses, switches, "l")
    parallel, voltage = table.numbers("parallel", 1), buses.voltage[source]
    ohms = table.numbers("r_ohm_per_km", math.nan), table.numbers("x_ohm_per_km")
    impedance = as_impedance(*ohms, table.numbers("length_km") / parallel / voltage**2)
    amperes = table.numbers("max_i_ka", math.nan) * table.numbers("df", 1) * parallel
    rating = math.sqrt(3) * amperes * np.minimum(voltage, buses.voltage[target])
    nominal = math.sqrt(3) * amperes * voltage
    return [_part(table, (source, target), near & far, impedance, rating, nominal)]


def _trafos(net: Net, table: Table, buses: Buses, switches: Table) -> list[Part]:
    source, near = _end(table, "hv_bus", buses, switches, "t")
    target, far = _end(table, "lv_bus", buses, switches, "t")
    high, low = buses.voltage[source], buses.voltage[target]
    windings = two_winding(net, table)
    split = (
        table.numbers("leakage_resistance_ratio_hv", 0.5),
        table.numbers("leakage_reactance_ratio_hv", 0.5),
    )
    impedance = windings.series_impedance(high, low, split)
    # pandapower rates transformers by current, so a bus below the rated voltage derates them.
    derating = np.minimum(high / table.numbers("vn_hv_kv"), low / table.numbers("vn_lv_kv"))
    nominal, ends = windings.rating * table.numbers("df", 1), (source, target)
    return [_part(table, ends, near & far, impedance, nominal * derating, nominal, windings.shift)]


def _trafos3w(net: Net, table: Table, buses: Buses, switches: Table) -> list[Part]:
    star = len(buses.table) + np.arange(len(table))
    star_voltage = buses.voltage[buses.place(table, "hv_bus")[0]]
    parts = []
    for side, leg in zip(SIDES, three_winding(net, table), strict=True):
        bus, closed = _end(table, f"{side}_bus", buses, switches, "t3")
        impedance = leg.series_impedance(star_voltage, buses.voltage[bus])
        rating = leg.rating * buses.voltage[bus] / table.numbers(f"vn_{side}_kv")
        ends = (bus, star) if side == "hv" else (star, bus)
        parts.append(_part(table, ends, closed, impedance, rating, leg.rating, leg.shift))
    return parts


def _impedances(net: Net, table: Table, buses: Buses, switches: Table) -> list[Part]:
    source, near = buses.place(table, "from_bus")
    target, far = buses.place(table, "to_bus")
    rating = table.numbers("sn_mva")
    impedance = as_impedance(table.numbers("rft_pu", math.nan), table.numbers("xft_pu"), 1 / rating)
    return [_part(table, (source, target), near & far, impedance, rating)]


def _couplers(table: Table, buses: Buses) -> Part:
    """Read the bus-to-bus switches as branches. The rows of other switches become open branches."""
    coupler = table.texts("et") == "b"
    source, near = buses.place(table)
    target = np.where(coupler, buses.table.rows_of(table, "element", coupler), source)
    closed = coupler & table.flags("closed", True) & near & buses.in_service[target]
    voltage = buses.voltage[source]
    ohms = np.maximum(table.numbers("z_ohm", 0), 0) / math.hypot(1, SWITCH_RX_RATIO)
    impedance = as_impedance(SWITCH_RX_RATIO * ohms, ohms, 1 / voltage**2)
    rating = math.sqrt(3) * table.numbers("in_ka", math.nan) * voltage
    return _part(table, (source, target), closed, impedance, rating)
