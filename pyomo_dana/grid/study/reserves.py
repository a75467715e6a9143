"""The reserves that a study must hold: the zones, their requirements, and the units' offers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.case import Case, Unit
from pyomo_dana.grid.data.extras import Offer, Offers, or_raise
from pyomo_dana.grid.data.names import spelt_alike
from pyomo_dana.grid.data.regions import plain_label, region_of_buses
from pyomo_dana.linalg.arrays import Array, Mask

SYSTEM = "system"  # the zone of all units
_FORMS = "MW, a share of the demand such as '5%', one of these per period or by zone, or 'case'"


@dataclass(frozen=True)
class Reserves:
    """Upward reserve. Each MW that a unit holds counts in all of its zones."""

    zones: Sequence[Hashable]
    is_member: Mask  # one row per zone, and one column per unit
    most: Array  # the MW that each unit offers; 0 for none
    price: Array  # per MW and hour
    required: Array  # MW, with one row per period and one column per zone


def find_reserves(
    case: Case, periods: Any, demand: Array, wanted: Any
) -> tuple[Reserves, list[str]]:
    """Return what the keyword ``reserves`` asks for, and warnings. ``demand`` is by period."""
    own = or_raise(case.extras.offers) if case.extras else None
    offers = [_offer(unit, own) for unit in case.units]
    zones = [offer.zones for offer in offers]
    if not (own and any(offer.zones for offer in own.by_unit.values())):
        regions = region_of_buses(case)
        zones = [(regions[unit.bus],) for unit in case.units]
    known = {SYSTEM, *(own.required if own else ()), *(z for some in zones for z in some)} - {None}
    by_zone = _requirements(wanted, own, known, periods)
    if unknown := [repr(zone) for zone in by_zone if zone not in known]:
        raise InputError(
            f"reserves names the zone {listed(unknown)}, which no unit is in. The zones are "
            f"{listed(sorted(map(repr, known)))}."
        )
    is_member = np.array([[zone == SYSTEM or zone in some for some in zones] for zone in by_zone])
    most = np.array([offer.most for offer in offers]) * 1.0
    most[~is_member.any(axis=0)] = 0
    required = np.column_stack(
        [_by_period(zone, _aligned(value, periods), demand) for zone, value in by_zone.items()]
    )
    reserves = Reserves(
        list(by_zone), is_member, most, np.array([o.price for o in offers]), required
    )
    has_zones = bool(by_zone.keys() - {SYSTEM})
    return reserves, spelt_alike(sorted(known, key=str), "reserve zones") if has_zones else []


def _offer(unit: Unit, own: Offers | None) -> Offer:
    """Without an offer of its own, a generator gives all that it can for free, and others none."""
    offer = Offer(math.inf, 0.0, ())
    if own:
        offer = own.by_unit.get(unit.key, Offer(0.0, 0.0, ()) if own.required else offer)
    is_listed = own is not None and (offer.most < math.inf or bool(own.required))
    can_give = (unit.is_generator or is_listed) and not unit.link and unit.upper < math.inf
    return offer if can_give and unit.lower < unit.upper else offer._replace(most=0.0)


def _requirements(
    wanted: Any, own: Offers | None, zones: set[Any], periods: Any
) -> dict[Hashable, Any]:
    if isinstance(wanted, str) and wanted.strip().lower() == "case":
        if not (own and own.required):
            raise InputError("The case has no mpc.reserves. Give reserves in MW, or as '5%'.")
        return dict(own.required)
    if isinstance(wanted, str) and "=" in wanted:
        pairs = [part.rpartition("=")[::2] for part in wanted.split(",")]
    elif (
        isinstance(wanted, Mapping)
        or hasattr(wanted, "columns")
        or _is_by_zone(wanted, zones, periods)
    ):
        pairs = list(wanted.items())
    else:
        return {SYSTEM: wanted.split(";") if isinstance(wanted, str) else wanted}
    by_zone = {plain_label(zone): value for zone, value in pairs}
    if len(by_zone) < len(pairs) or not pairs or None in by_zone:
        raise InputError("reserves must name each of its zones once, as in north=60,south=20.")
    return by_zone


def _is_by_zone(wanted: Any, zones: set[Any], periods: Any) -> bool:
    """Return whether ``wanted`` is a Series whose labels are zones, and not periods."""
    if not _has_labels(wanted):
        return False
    are_periods = periods is not None and bool(periods.isin(wanted.index).all())
    are_zones = set(map(plain_label, wanted.index)) <= zones
    if are_periods and are_zones:
        raise InputError("The labels of reserves may be zones or periods. Give a dict or a list.")
    return are_zones or (not are_periods and wanted.index.inferred_type == "string")


def _has_labels(value: Any) -> bool:
    return hasattr(value, "reindex") and type(value.index).__name__ != "RangeIndex"


def _aligned(value: Any, periods: Any) -> Any:
    """Return a Series by its labels, in the order of the periods."""
    if periods is None or not hasattr(value, "reindex"):
        return value
    if value.index.is_unique and periods.isin(value.index).all():
        return value.loc[periods]
    if _has_labels(value):
        raise InputError("reserves needs one value under each period's label. Or give it a list.")
    return value


def _by_period(zone: Hashable, value: Any, demand: Array) -> Array:
    """Return a zone's MW in each period."""
    items = np.array(value, dtype=object, ndmin=1)
    if items.ndim > 1 or len(items) not in (1, len(demand)):
        raise InputError(
            f"reserves has {items.size} values for {len(demand)} periods. Give {_FORMS}."
        )
    texts = [str(item).strip() for item in items]
    is_share = np.array([text.endswith("%") for text in texts])
    try:
        numbers = np.array([float(text.removesuffix("%")) for text in texts])
    except ValueError:
        raise InputError(f"reserves={value!r:.40} is not valid. Give {_FORMS}.") from None
    if not ((numbers >= 0) & (numbers < math.inf)).all():
        raise InputError(f"reserves must be finite and not negative, and has {value!r:.40}.")
    if is_share.any() and zone != SYSTEM:
        raise InputError(f"Give the reserve of zone {zone} in MW. A share is of the whole demand.")
    return np.where(is_share, numbers / 100 * demand.clip(0), numbers)
