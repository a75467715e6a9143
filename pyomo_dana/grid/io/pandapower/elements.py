"""The elements on a net's buses, as units and fixed loads."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.case import Link, Loads, Storage, Unit, check_limits
from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.io.pandapower.costs import CostRows
from pyomo_dana.grid.io.pandapower.tables import Buses, Net, Table, characteristic
from pyomo_dana.linalg.arrays import Array, Index, Mask

PRODUCERS = ("ext_grid", "gen", "sgen")
CONSUMERS = ("load", "storage", "motor", "shunt", "ward", "xward")

_FLAT_PRICE = Cost(c1=1.0)


@dataclass(frozen=True)
class Elements:
    """One table of elements, split into units and fixed ones. Powers keep the table's sign."""

    table: Table
    bus: Index
    dispatched: Mask
    fixed: Mask
    set_point: Array

    @property
    def sign(self) -> float:
        """1 where a positive ``p_mw`` feeds the bus, -1 where it draws from it."""
        return 1.0 if self.table.name in PRODUCERS else -1.0

    def loads(self) -> Loads:
        """Return the fixed elements as loads."""
        power = -self.sign * self.set_point[self.fixed]
        keys = self.table.keys_where(self.fixed)
        return Loads.of(keys, self.bus[self.fixed], power, self.table.name)

    def units(self, costs: CostRows) -> Iterator[Unit]:
        """Yield the dispatched elements as units, whose power is positive when they generate."""
        if not self.dispatched.any():
            return
        table = self.table
        lowers, uppers = (limits.tolist() for limits in power_limits(table, self.dispatched))
        ramps = table.numbers("ramp_mw_per_h", math.inf).tolist()
        stores = _stores(table) if table.name == "storage" else [None] * len(table)
        for i in np.flatnonzero(self.dispatched).tolist():
            key, lower, upper = table.keys[i], lowers[i], uppers[i]
            check_limits(key, lower, upper)
            cost = costs.cost(key, lower, upper)
            if self.sign < 0:
                lower, upper, cost = 0.0 - upper, 0.0 - lower, cost.mirrored()
            cost = _FLAT_PRICE if costs.empty else cost
            yield Unit(key, int(self.bus[i]), lower, upper, cost, ramps[i], stores[i])


def read_elements(net: Net, buses: Buses) -> list[Elements]:
    """Read every table of bus elements that has rows."""
    found = []
    for name in PRODUCERS + CONSUMERS:
        table = Table.of(net, name)
        if len(table):
            bus, active = buses.place(table)
            dispatched = active & is_unit(table)
            fixed = active & ~dispatched
            power = _set_point(net, table, buses.voltage[bus], fixed)
            found.append(Elements(table, bus, dispatched, fixed, power))
    return found


def dc_lines(net: Net, buses: Buses, costs: CostRows) -> Iterator[Unit]:
    """Yield each DC line as a unit whose power is ``p_from_mw``."""
    table = Table.of(net, "dcline")
    if not len(table):
        return
    near, near_on = buses.place(table, "from_bus")
    far, far_on = buses.place(table, "to_bus")
    planned, most = table.numbers("p_mw", 0).tolist(), table.numbers("max_p_mw", math.inf).tolist()
    losses = table.numbers("loss_mw", 0).tolist()
    factors = (1 + table.numbers("loss_percent", 0) / 100).tolist()
    for i in np.flatnonzero(near_on & far_on).tolist():
        key, loss, factor = table.keys[i], losses[i], factors[i]
        if not 0 < factor < math.inf:
            raise InputError(f"{key} needs a finite loss_percent above -100.")
        # In either direction the line delivers (sent - loss) / factor, which is never negative.
        if planned[i] > 0:
            lower, upper, link = (
                loss,
                most[i],
                Link(int(far[i]), 1 / factor, loss / factor, planned[i]),
            )
        else:
            lower, upper, link = (
                (loss - most[i]) / factor,
                0.0,
                Link(int(far[i]), factor, loss, planned[i]),
            )
        cost = Cost(0, link.gain - 1, -link.loss) if costs.empty else costs.cost(key, lower, upper)
        yield Unit(key, int(near[i]), lower, upper, cost, link=link)


def is_unit(table: Table) -> Mask:
    """Return which rows are dispatched if they are in service."""
    if table.name in ("sgen", "load", "storage"):
        return table.flags("controllable", False)
    return np.full(len(table), table.name in ("ext_grid", "gen"))


def power_limits(table: Table, used: Mask) -> tuple[Array, Array]:
    """Return each row's minimum and maximum MW. A gen that is not controllable is fixed at p_mw."""
    lower, upper = table.numbers("min_p_mw", -math.inf), table.numbers("max_p_mw", math.inf)
    if table.name != "gen" or "controllable" not in table:
        return lower, upper
    # pandapower reads None as False here, and NaN as True.
    held = ~table.flags("controllable", True) | [v is None for v in table.raw("controllable")]
    power = table.numbers("p_mw")
    for key in table.keys_where(held & used & ~np.isfinite(power)):
        raise InputError(f"{key} is not controllable and has no finite p_mw. Give it a value.")
    return np.where(held, power, lower), np.where(held, power, upper)


def _stores(table: Table) -> list[Storage | None]:
    lowest, highest = table.numbers("min_e_mwh", 0), table.numbers("max_e_mwh", math.nan)
    with np.errstate(invalid="ignore"):
        start = table.numbers("soc_percent", math.nan) / 100 * highest
    efficiency = table.numbers("efficiency_percent", 100) / 100
    rows = np.column_stack([lowest, highest, start, efficiency]).tolist()
    return [Storage(*row) for row in rows]


def _set_point(net: Net, table: Table, voltage: Array, fixed: Mask) -> Array:
    """Return the MW of each element when it is not dispatched."""
    if not fixed.any():
        return np.zeros(len(table))
    if table.name in ("ward", "xward"):
        return table.numbers("ps_mw") + table.numbers("pz_mw")
    if table.name == "shunt":
        return _shunt_power(net, table, voltage, fixed)
    if table.name == "motor":
        loading = table.numbers("loading_percent", 100) / table.numbers("efficiency_percent", 100)
        power = table.numbers("pn_mech_mw") * loading
    elif table.name == "sgen":
        power = np.clip(table.numbers("p_mw"), *power_limits(table, fixed))
    else:
        power = table.numbers("p_mw")
    return power * table.numbers("scaling", 1)


def _shunt_power(net: Net, table: Table, voltage: Array, fixed: Mask) -> Array:
    power = table.numbers("p_mw") * table.numbers("step", 1)
    tabled = fixed & table.flags("step_dependency_table", False)
    if tabled.any():
        rows = characteristic(net, "shunt_characteristic_table", table, "step", tabled)
        power[tabled] = rows.numbers("p_mw")
    rated = table.numbers("vn_kv", math.nan)
    return np.where(np.isnan(rated) | (power == 0), power, power * (voltage / rated) ** 2)
