"""A case made ready for dispatch: its live islands, periods, rules and agents."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pyomo_dana.deferred import nx
from pyomo_dana.grid.data.case import Case, Unit
from pyomo_dana.grid.data.extras import Interfaces
from pyomo_dana.grid.data.topology import live_branches, sum_by
from pyomo_dana.grid.study.areas import Areas
from pyomo_dana.grid.study.contingencies import Outages
from pyomo_dana.grid.study.horizon import (
    Horizon,
)
from pyomo_dana.grid.study.reserves import Reserves
from pyomo_dana.grid.study.scenario import Rules
from pyomo_dana.linalg.arrays import Array, Index, Mask


@dataclass(frozen=True)
class Study:
    """Everything that the formulation needs. ``case`` holds only the units to dispatch."""

    case: Case
    horizon: Horizon
    island: Index  # the island of each bus; -1 where there is no supply
    links: list[tuple[str, str]] | None  # the communication links, if the agents are units
    idle: list[Unit]  # DC lines whose flow changes neither a balance nor the cost
    rules: Rules = field(default_factory=Rules)
    areas: Areas | None = None  # the agents of a network problem
    outages: Outages | None = None
    formulation: str = "auto"
    reserves: Reserves | None = None
    interfaces: Interfaces | None = None

    @property
    def islands(self) -> int:
        """The number of islands that have a supply."""
        return int(self.island.max()) + 1

    @cached_property
    def graph(self) -> nx.Graph | None:
        """The units' communication graph; None if no links restrict it or the agents are areas."""
        if self.links is None:
            return None
        graph = nx.Graph()
        graph.add_nodes_from(unit.key for unit in self.case.units)
        graph.add_edges_from(self.links)
        return graph

    @cached_property
    def live(self) -> Mask:
        """The branches that carry power."""
        return live_branches(self.case, self.island)

    @cached_property
    def references(self) -> tuple[Index, Array]:
        """Each island's reference bus and its angle: the first slack, or the first unit's bus."""
        reference, angle = np.zeros(self.islands, np.intp), np.zeros(self.islands)
        fed = [(bus, 0.0) for unit in [*self.case.units, *self.idle] for bus, _ in unit.taps]
        island = self.island.tolist()
        for bus, slack_angle in reversed([*self.case.slacks.items(), *fed]):
            if island[bus] >= 0:
                reference[island[bus]], angle[island[bus]] = bus, slack_angle
        return reference, angle

    @cached_property
    def held_angles(self) -> dict[int, float]:
        """The buses whose angle is fixed, with that angle."""
        held = dict(zip(*(column.tolist() for column in self.references), strict=True))
        if self.case.holds_every_slack:
            held |= {bus: angle for bus, angle in self.case.slacks.items() if self.island[bus] >= 0}
        return held

    def bus_demand(self) -> Array:
        """Return each bus's fixed demand in MW, with one row per period."""
        demand = self._by_bus(self.horizon.loads)
        for unit in [*self.case.units, *self.idle]:
            if unit.link:
                demand[:, unit.link.bus] += unit.link.loss
        return demand * (self.island >= 0)

    def island_demand(self) -> Array:
        """Return each island's fixed demand in MW, with one row per period."""
        return self.by_island(self.bus_demand())

    def total_demand(self) -> Array:
        """Return each period's fixed demand in MW, whether it is served or shed."""
        return self.island_demand().sum(axis=1) + self.stranded().sum(axis=1)

    def by_island(self, values: Array) -> Array:
        """Sum ``values``, which has one column per bus, over each island."""
        return sum_by(self.island + 1, values, self.islands + 1)[:, 1:]

    def sheddable_loads(self) -> Array:
        """Return the MW that each fixed load may shed: all that it draws, unless it is a shunt."""
        return self._consumption() * (self.island[self.case.loads.bus] >= 0)

    def stranded(self) -> Array:
        """Return the MW that is shed at each bus that no generator reaches, by period."""
        if self.rules.shed_price is None:
            return np.zeros((len(self.horizon), len(self.island)))
        return self._by_bus(self._consumption()) * (self.island < 0)

    def _consumption(self) -> Array:
        return self.horizon.loads.clip(0) * (self.case.loads.kind != "shunt")

    def sheddable(self) -> Array:
        """Return the MW that each bus may shed, with one row per period."""
        return self._by_bus(self.sheddable_loads())

    def when(self, period: int) -> str:
        """Return `` in period 3`` for a message, or an empty string if there is no horizon."""
        periods = self.horizon.periods
        return "" if periods is None else f" in period {periods[period]}"

    def window(self, periods: slice) -> Study:
        """Return the same study over some of its periods."""
        horizon = self.horizon
        assert horizon.periods is not None
        limits = {key: (low[periods], high[periods]) for key, (low, high) in horizon.limits.items()}
        prices = {key: own[periods] for key, own in (horizon.prices or {}).items()}
        part = replace(
            horizon,
            loads=horizon.loads[periods],
            periods=horizon.periods[periods],
            limits=limits,
            prices=prices,
        )
        reserves = self.reserves and replace(
            self.reserves, required=self.reserves.required[periods]
        )
        return replace(self, horizon=part, reserves=reserves)

    def reserve_links(self) -> list[tuple[Unit, Unit]]:
        """Return pairs of units that join the islands, since a requirement may span them."""
        first = {self.island[unit.bus]: unit for unit in reversed(self.case.units)}
        return list(pairwise(first.values())) if self.reserves else []

    def offer_prices(self) -> Array:
        """Return the price that the profile adds to each unit's cost, with one row per period."""
        prices = np.zeros((len(self.horizon), len(self.case.units)))
        if given := self.horizon.prices:
            for j, unit in enumerate(self.case.units):
                prices[:, j] = given.get(unit.key, 0.0)
        return prices

    def unit_costs(self, output: Array) -> Array:
        """Return each unit's cost per hour at this ``output``, with one row per period."""
        rows = (
            [u.cost(p) for u, p in zip(self.case.units, row, strict=True)]
            for row in output.tolist()
        )
        return np.array(list(rows)) + self.offer_prices() * output

    def _by_bus(self, loads: Array) -> Array:
        return sum_by(self.case.loads.bus, loads, len(self.island))
