"""A net's data for studies that ask for it: reserve offers, and units that are out of service."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dana.grid.data.extras import Offer, Offers, offers_of, or_error
from pyomo_dana.grid.data.regions import plain_label
from pyomo_dana.grid.io.pandapower.costs import CostRows
from pyomo_dana.grid.io.pandapower.elements import PRODUCERS, Elements, is_unit
from pyomo_dana.grid.io.pandapower.tables import Buses

_COLUMNS = MOST, PRICE, ZONE = "max_reserve_mw", "reserve_price", "reserve_zone"


def reserve_offers(elements: list[Elements]) -> Offers | None:
    """Return the offers in the tables that have any of the reserve columns."""
    offers: dict[str, Offer] = {}
    for table in (group.table for group in elements):
        if any(column in table for column in _COLUMNS):
            zones = [() if zone is None else (zone,) for zone in map(plain_label, table.raw(ZONE))]
            most, price = table.numbers(MOST, math.inf), table.numbers(PRICE, 0)
            offers |= offers_of(table.keys, most, price, zones)
    return Offers(offers) if offers else None


def spare_units(elements: list[Elements], buses: Buses, costs: CostRows) -> dict[str, Any]:
    """Return the generators that are off at a bus in service, each as a unit or an error."""
    spare = {}
    for group in (group for group in elements if group.table.name in PRODUCERS):
        table, rows = group.table, np.arange(len(group.table))
        is_off = is_unit(table) & ~group.dispatched & buses.in_service[group.bus]
        for row in np.flatnonzero(is_off).tolist():
            units = replace(group, dispatched=rows == row).units(costs)
            with np.errstate(all="ignore"):
                spare[table.keys[row]] = or_error(next, units)
    return spare
