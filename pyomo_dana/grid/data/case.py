"""What every reader produces: units, fixed loads and branches, in MW, on numbered buses."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.costs import Cost, check_convex
from pyomo_dana.grid.data.extras import Extras
from pyomo_dana.linalg.arrays import Array, Index, Mask

MAX_UNITS = 200_000
OUT_OF_SERVICE = "out of service"
SIDES = ("hv", "mv", "lv")  # the windings of a three-winding transformer, in the order of its rows


@dataclass(frozen=True)
class Link:
    """The far end of a DC line, which gets ``gain * p - loss`` when the near end takes ``p``."""

    bus: int
    gain: float
    loss: float
    set_point: float = 0.0


@dataclass(frozen=True)
class Storage:
    """Energy limits in MWh. ``start`` is NaN where the dispatch may choose it."""

    lowest: float
    highest: float
    start: float = math.nan
    efficiency: float = 1.0  # of a round trip


@dataclass(frozen=True)
class Unit:
    """A dispatchable element. Its power is the MW fed into ``bus``, or for a DC line taken out."""

    key: str
    bus: int
    lower: float
    upper: float
    cost: Cost = field(default_factory=Cost)
    ramp: float = math.inf  # MW per hour
    storage: Storage | None = None
    link: Link | None = None

    def __post_init__(self) -> None:
        check_limits(self.key, self.lower, self.upper)
        cost = self.cost
        if not math.isfinite(cost.c2 + cost.c1 + cost.c0 + sum(cost.higher)):
            raise InputError(f"{self.key} has a cost coefficient that is not a finite number.")
        if cost.c2 < 0 and not cost.higher and self.lower < self.upper:
            raise InputError(
                f"{self.key} has a concave cost: its quadratic coefficient is {cost.c2:g}. "
                "Make it zero or positive."
            )

        if cost.higher and self.lower < self.upper:
            check_convex(self.key, cost, self.lower, self.upper)

    @property
    def is_generator(self) -> bool:
        """Whether the unit can produce, and is neither a store nor a DC line."""
        return self.upper > 0 and not (self.storage or self.link)

    @property
    def can_pick_up(self) -> bool:
        """Whether the unit takes a share of a tripped generator's output."""
        return self.is_generator and self.lower < self.upper

    @property
    def taps(self) -> tuple[tuple[int, float], ...]:
        """Each bus that the unit feeds, with the MW injected there per MW of the unit's power."""
        if self.link is None:
            return ((self.bus, 1.0),)
        return (self.bus, -1.0), (self.link.bus, self.link.gain)


@dataclass(frozen=True)
class Loads:
    """Fixed consumption in MW. Fixed generation is a negative load."""

    keys: Sequence[str]
    bus: Index
    power: Array
    kind: NDArray[np.str_]  # "load", "shunt", or another of pandapower's tables, such as "sgen"

    @property
    def varies(self) -> Mask:
        """Which elements a load profile scales. Shunts and fixed generation stay as they are."""
        return self.kind == "load"

    @classmethod
    def of(cls, keys: Sequence[str], bus: Index, power: Array, kind: str) -> Loads:
        """Return loads of one kind, after checking that their powers are finite."""
        if not np.isfinite(power).all():
            bad = listed(compress(keys, ~np.isfinite(power)))
            raise InputError(f"The power of {bad} is not a finite number. Give it a value.")
        return cls(keys, bus, power, np.full(len(keys), kind))

    @classmethod
    def join(cls, parts: Sequence[Loads]) -> Loads:
        """Concatenate ``parts``."""
        return cls(
            [key for part in parts for key in part.keys],
            np.concatenate([np.empty(0, np.intp), *(part.bus for part in parts)]),
            np.concatenate([np.empty(0), *(part.power for part in parts)]),
            np.concatenate([np.empty(0, str), *(part.kind for part in parts)]),
        )


@dataclass(frozen=True)
class Branches:
    """Lines, windings and switches: ``reactance * flow = angle difference - shift``.

    A limit is infinite where there is none.
    """

    keys: Sequence[str]  # the three windings of a transformer share one
    source: Index
    target: Index
    closed: Mask
    reactance: Array  # radians per MW; 0 gives both buses one angle
    resistance: Array  # MW lost per MW² of flow
    shift: Array  # radians
    limit: Array  # the rating in MW that an optimal power flow enforces
    emergency: Array  # the rating in MW that applies after an outage
    checked: Array  # the MW above which a flow is reported, where no rating is enforced
    least_angle: Array  # the limits on the source's angle minus the target's, in radians
    most_angle: Array
    circuits: Index  # the number of identical parallel circuits, of which an outage opens one
    kind: NDArray[np.str_]  # "branch" in a MATPOWER case, and otherwise pandapower's table

    @classmethod
    def join(cls, parts: Sequence[Branches]) -> Branches:
        """Concatenate ``parts``."""
        kinds = dict.fromkeys(("source", "target", "circuits"), "intp") | {
            "closed": "?",
            "kind": "U",
        }
        columns = (
            [np.empty(0, kinds.get(item.name, float)), *(getattr(p, item.name) for p in parts)]
            for item in fields(cls)[1:]
        )
        return cls([key for part in parts for key in part.keys], *map(np.concatenate, columns))

    @cached_property
    def names(self) -> Sequence[str]:
        """A distinct label for each branch: its key, or ``trafo3w 0 hv`` for a winding."""
        if len(set(self.keys)) == len(self.keys):
            return self.keys
        sides = {key: iter(SIDES) for key in compress(self.keys, self.kind == "trafo3w")}
        return [f"{key} {next(sides[key])}" if key in sides else key for key in self.keys]


@dataclass(frozen=True)
class Case:
    """A grid as read. A table of units is a case with one bus and no branches."""

    name: str
    units: Sequence[Unit]
    loads: Loads
    buses: Sequence[int] = (0,)  # the user's number of each bus; -1 for a star point
    branches: Branches = field(default_factory=lambda: Branches.join([]))
    slacks: Mapping[int, float] = field(default_factory=dict)  # bus: angle in radians
    notes: Sequence[str] = ()  # warnings for the user, such as what was left out
    zones: Sequence[Hashable] = ()  # the file's own area of each bus; None or NaN for a blank
    # MATPOWER fixes the angle of every slack, and pandapower only that of an island's first.
    holds_every_slack: bool = False
    # Only a map needs coordinates, so they are parsed when asked for.
    locate: Callable[[], Array] | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # the user's own names, by key
    absent: Mapping[str, str] = field(default_factory=dict)  # why a unit or a load is left out
    bad_ratings: Sequence[str] = ()  # such as "line 3 has max_i_ka -1"
    extras: Extras | None = None

    @property
    def has_network(self) -> bool:
        """Whether the case has more than one bus."""
        return len(self.buses) > 1

    def label(self, key: str) -> str:
        """Return ``key`` with the user's name for it, unless that name is a bare number."""
        name = self.names.get(key, key)
        return key if name.isdecimal() or name.lower() == key.lower() else f"{key} ({name})"

    def bus_label(self, bus: int) -> str:
        """Return the ``label`` of the bus at this position."""
        return self.label(f"bus {self.buses[bus]}")

    def branch_label(self, branch: int) -> str:
        """Return the ``label`` of the branch or winding at this position."""
        return self.label(self.branches.names[branch])

    def coordinates(self) -> Array:
        """Return the x and y of each bus; NaN where they are not known."""
        known = self.locate() if self.locate else np.empty((0, 2))
        return np.vstack([known, np.full((len(self.buses) - len(known), 2), np.nan)])

    @cached_property
    def bus_labels(self) -> Sequence[int | str]:
        """The user's number of each bus. A star point is named after its transformer."""
        labels: list[int | str] = list(self.buses)
        for k in np.flatnonzero(self.branches.kind == "trafo3w").tolist():
            if labels[target := self.branches.target[k]] == -1:
                labels[target] = f"star of {self.branches.keys[k]}"
        return labels


def price_key(key: str) -> str:
    """Return the key under which a profile holds a unit's offer prices."""
    return f"the price of {key}"


def check_limits(key: str, lower: float, upper: float) -> None:
    """Refuse limits that no power satisfies."""
    if not (lower <= upper and lower < math.inf and upper > -math.inf):
        raise InputError(
            f"{key} has a minimum of {lower:g} MW and a maximum of {upper:g} MW. "
            "Give it limits with the minimum at or below the maximum."
        )


def check_unit_count(count: int) -> None:
    """Refuse a case that is too large, before any work is spent on it."""
    if count > MAX_UNITS:
        raise InputError(
            f"The case has {count:,} units, and the limit is {MAX_UNITS:,}. "
            "Pass larger problems to pyomo_dana.solve as arrays."
        )
