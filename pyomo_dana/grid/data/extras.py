"""What a case holds for studies that ask for it: reserve offers, interfaces, and spare units."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array, Mask

T = TypeVar("T")


class Offer(NamedTuple):
    """A unit's offer of reserve."""

    most: float  # MW; infinite if only the unit's maximum limits it
    price: float  # per MW and hour
    zones: tuple[Hashable, ...]


@dataclass(frozen=True)
class Offers:
    """The offers of reserve by unit key, and any requirements that come with them, in MW."""

    by_unit: Mapping[str, Offer]
    required: Mapping[Hashable, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Interfaces:
    """The limits ``lower ≤ signs · flows ≤ upper``, with one row of ``signs`` per interface."""

    labels: Sequence[Hashable]
    signs: sparse.csr_array
    lower: Array
    upper: Array

    @property
    def has_limit(self) -> Mask:
        return np.isfinite(self.lower) | np.isfinite(self.upper)

    def limited(self) -> Interfaces:
        """Return the interfaces that have a limit."""
        own = np.flatnonzero(self.has_limit)
        labels = [self.labels[k] for k in own.tolist()]
        return Interfaces(labels, self.signs[own], self.lower[own], self.upper[own])


@dataclass(frozen=True)
class Extras:
    """Optional data. Where it is faulty it holds the error, for the study that asks for it."""

    offers: Offers | InputError | None = None
    interfaces: Interfaces | InputError | None = None
    spare: Mapping[str, Any] = field(default_factory=dict)  # each `Unit` that is out of service
    zones: Sequence[Hashable] = ()  # MATPOWER's ZONE of each bus; `Case.zones` has its BUS_AREA
    unused: Mapping[str, str] = field(default_factory=dict)  # a keyword, and the data it would use


def or_error(read: Callable[..., T], *arguments: object) -> T | InputError:
    """Return what ``read`` gives, or its error."""
    try:
        return read(*arguments)
    except InputError as error:
        return InputError(str(error))


def or_raise(value: T | InputError) -> T:
    """Return the value that `or_error` gave, or raise its error."""
    if isinstance(value, InputError):
        raise InputError(str(value))
    return value


def offers_of(
    keys: Sequence[str], most: Array, price: Array, zones: Sequence[tuple[Hashable, ...]]
) -> dict[str, Offer]:
    """Check one offer per key, and return them by key."""
    offers = dict(zip(keys, map(Offer, most.tolist(), price.tolist(), zones), strict=True))
    for key, offer in offers.items():
        if not (offer.most >= 0 and abs(offer.price) < float("inf")):
            raise InputError(
                f"{key} offers {offer.most:g} MW of reserve at a price of {offer.price:g}. Give it "
                "zero or more MW, and a finite price."
            )
    return offers


def checked_limits(interfaces: Interfaces) -> Interfaces:
    """Refuse an interface whose limits no flow satisfies."""
    for label, lower, upper in zip(
        interfaces.labels, interfaces.lower, interfaces.upper, strict=True
    ):
        if not (lower <= upper and lower < float("inf") and upper > -float("inf")):
            raise InputError(
                f"Interface {label} has a minimum of {lower:g} MW and a maximum of {upper:g} MW. "
                "Give it a minimum at or below its maximum."
            )
    return interfaces
