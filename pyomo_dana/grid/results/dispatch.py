"""A study's dispatch as its user reads it: tables by unit, bus, branch and area."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dana.errors import explaining_memory
from pyomo_dana.grid.solve import windows
from pyomo_dana.grid.results.warnings import check
from pyomo_dana.deferred import pd
from pyomo_dana.grid.study.flows import Flow
from pyomo_dana.grid.study.flows import Overload
from pyomo_dana.grid.study.flows import injections
from pyomo_dana.grid.results.loss_factors import delivery_factors
from pyomo_dana.grid.solve.runner import SMALLER
from pyomo_dana.grid.solve.runner import SOLVED
from pyomo_dana.grid.solve.operating_point import State
from pyomo_dana.grid.study.study import Study
from pyomo_dana.grid.data.topology import sum_by
from pyomo_dana.options import Options
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.arrays import Mask
from pyomo_dana.problem.solution import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatch(Solution):
    """A solution in the grid's terms. Over a horizon each table gains a period.

    ``x`` has the MW of each unit, and ``prices`` the price of a MWh at each island's reference
    bus; over a horizon both run period by period.
    """

    overloads: tuple[Overload, ...]  # the worst first
    warnings: tuple[str, ...]
    study: Study = field(repr=False)
    flow: Flow | None = field(repr=False)
    outcome: windows.Outcome = field(repr=False)

    @property
    def solved(self) -> bool:
        """Whether there is a dispatch: the status is ``optimal`` or ``locally_optimal``."""
        return self.status in SOLVED

    @property
    def state(self) -> State:
        """The arrays behind the tables."""
        return self.outcome.state

    @property
    def raw(self) -> Solution:
        """In the order of the engine's variables."""
        return self.outcome.solution

    @cached_property
    def model(self) -> Any:
        """The Pyomo model of what was solved, with the dispatch as its values."""
        from pyomo_dana.grid.results.to_pyomo import solved_model

        return solved_model(self.study, self.outcome.pairs, self.state)

    @property
    def names(self) -> pd.Series:
        """The user's own name of each element that has one, by key."""
        return pd.Series(self.study.case.names, name="name", dtype=object).rename_axis("key")

    @property
    def dispatch(self) -> pd.Series | pd.DataFrame:
        """The MW that each unit feeds in."""
        return self._labelled(self.x, [unit.key for unit in self.study.case.units], "unit")

    @property
    def island_prices(self) -> pd.Series | pd.DataFrame:
        """The price of a MWh in each island; with a network, at its reference bus."""
        return self._labelled(self.prices, range(self.study.islands), "island")

    @property
    def energy(self) -> pd.Series | pd.DataFrame:
        """The MWh in each store at the end of each period; empty without a horizon."""
        stored = self.state.energy
        keys = [unit.key for unit in self.study.case.units if unit.storage and stored.size]
        return self._labelled(stored, keys, "unit")

    @property
    def bus_prices(self) -> pd.Series | pd.DataFrame:
        """The cost of one more MWh at each bus; NaN without a supply."""
        return self._labelled(self.state.price[:, self._is_bus], self._buses, "bus")

    @property
    def shed(self) -> pd.Series | pd.DataFrame:
        """The MW of load that is not served at each bus."""
        return self._labelled(self.state.shed[:, self._is_bus], self._buses, "bus")

    @property
    def price_parts(self) -> pd.DataFrame:
        """Each bus's price as the sum of ``energy``, ``congestion`` and ``loss``."""
        study, price = self.study, self.state.price
        energy = np.where(study.island >= 0, price[:, study.references[0][study.island]], np.nan)
        loss = energy * (delivery_factors(study, self.state.flow) - 1 if study.rules.losses else 0)
        parts = {"energy": energy, "congestion": price - energy - loss, "loss": loss + 0.0}
        return self._table(self._buses, "bus", self._is_bus, parts)

    @property
    def branches(self) -> pd.DataFrame:
        """Each branch in service. ``shadow_price`` is what one more MW of limit saves an hour."""
        study, branches = self.study, self.study.case.branches
        flow = self.flow.power if self.flow else self.state.flow
        limit = branches.limit if study.rules.line_limits else branches.checked
        numbers = np.array(study.case.buses)
        columns = {
            "from_bus": numbers[branches.source],
            "to_bus": numbers[branches.target],
            "flow_mw": flow,
            "limit_mw": limit,
            "loading_percent": np.where(np.isinf(limit), np.nan, 100 * abs(flow) / limit),
            "shadow_price": self.state.shadow,
            "loss_mw": self.branch_losses,
            **self._names("name", branches.names),
        }
        return self._table(
            list(compress(branches.names, study.live)), "branch", study.live, columns
        )

    @property
    def branch_losses(self) -> Array:
        """MW, by period and the branch's position."""
        study = self.study
        if not study.rules.losses:
            return np.full(self.state.flow.shape, 0.0 if self.solved else np.nan)
        return np.where(study.live, study.case.branches.resistance, 0.0) * self.state.flow**2

    @property
    def losses_mw(self) -> float | pd.Series:
        """What all branches lose."""
        return self._by_period(self.branch_losses.sum(axis=1))

    @property
    def congestion_rent(self) -> float | pd.Series:
        """What the loads pay less what the units earn, each at the price of its bus."""
        state, supplied = self.state, self.study.island >= 0
        earned = state.price * injections(self.study, state.output, state.shed)
        rent = -earned[:, supplied].sum(axis=1) * self.study.horizon.hours
        return self._by_period(rent if self.study.rules.networked else 0.0 * abs(rent))

    @property
    def outages(self) -> pd.DataFrame:
        """The pairs of outage and branch that bind, with the branch's flow after the outage."""
        study, price = self.study, self.outcome.pair_prices
        order = np.lexsort((-price, self.outcome.pairs.period))
        order = order[price[order] > 0]
        pairs, names = self.outcome.pairs.take(order), study.outages.names if study.outages else ()
        periods = study.horizon.periods
        outages = [names[k] for k in pairs.outage]
        branches = [study.case.branches.names[k] for k in pairs.branch]
        columns = {
            **({} if periods is None else {"period": periods[pairs.period]}),
            "outage": np.array(outages, object),
            "branch": np.array(branches, object),
            "flow_mw": pairs.flows(study, self.state.flow) if pairs else np.empty(0),
            "limit_mw": pairs.limit,
            "shadow_price": price[order],
            **self._names("outage_name", outages),
            **self._names("branch_name", branches),
        }
        return pd.DataFrame(columns)

    @property
    def skipped_outages(self) -> tuple[str, ...]:
        """The outages that would split an island, and so were not studied."""
        return tuple(self.study.outages.skipped) if self.study.outages else ()

    @property
    def security_cost(self) -> float:
        """The cost less that of the optimum without outages; NaN without ``contingencies``."""
        if not (self.study.rules.secure and self.solved):
            return math.nan
        return max(self.cost - self.outcome.plain_cost, 0.0)

    @property
    def bus_areas(self) -> pd.Series:
        """The area of each supplied bus; empty without a network."""
        areas = self.study.areas
        own = [] if areas is None else zip(self._buses, areas.of_bus[self._is_bus], strict=True)
        labels = {bus: areas.labels[area] for bus, area in own if areas and area >= 0}
        return pd.Series(labels, name="area").rename_axis("bus")

    @property
    def areas(self) -> pd.DataFrame:
        """Each area's ``buses``, its ``cost``, and its ``net_export_mw`` over ties and DC lines."""
        study, areas = self.study, self.study.areas
        if areas is None:
            return pd.DataFrame(columns=["buses", "cost", "net_export_mw"], dtype=float)
        count, state, rules, units = len(areas.labels), self.state, study.rules, study.case.units

        def total(area: ArrayLike, values: Array) -> Array:
            return sum_by(np.asarray(area, np.intp) + 1, values, count + 1)[:, 1:]

        hourly = [
            [unit.cost(p) for unit, p in zip(units, row, strict=True)] for row in state.output
        ]
        cost = total(areas.of_bus[[unit.bus for unit in units]], np.array(hourly))
        cost += total(areas.of_bus, state.shed) * (rules.shed_price or 0)
        cost += total(areas.of_branch, state.overload) * (rules.overload_price or 0)
        source, target, sent = self._transfers()[1:]
        columns = {
            "buses": np.bincount(areas.of_bus[self._is_bus] + 1, minlength=count + 1)[1:],
            "cost": cost * study.horizon.hours,
            "net_export_mw": total(source, sent) - total(target, sent),
        }
        return self._table(areas.labels, "area", np.ones(count, bool), columns)

    @property
    def ties(self) -> pd.DataFrame:
        """The branches and DC lines between areas: ``from_area``, ``to_area`` and ``flow_mw``."""
        if self.study.areas is None:
            return pd.DataFrame(columns=["from_area", "to_area", "flow_mw"], dtype=float)
        names, source, target, sent = self._transfers()
        labels = pd.Index(self.study.areas.labels, tupleize_cols=False).to_numpy()
        columns = {"from_area": labels[source], "to_area": labels[target], "flow_mw": sent}
        columns |= self._names("name", names)
        return self._table(names, "branch", np.ones(len(names), bool), columns)

    def _names(self, column: str, keys: Sequence[str]) -> dict[str, np.ndarray]:
        """A column with the names of these branches, if the grid's branches have any."""
        case = self.study.case
        if case.names.keys().isdisjoint([*keys, *case.branches.keys]):
            return {}
        return {column: np.array([case.names.get(key, "") for key in keys], object)}

    def _transfers(self) -> tuple[list[str], np.ndarray, np.ndarray, Array]:
        """Each tie's name, its two areas, and its flow by period."""
        case, areas = self.study.case, self.study.areas
        assert areas is not None
        names = [*case.branches.names, *(unit.key for unit in case.units)]
        near, far = np.array([(u.bus, u.link.bus if u.link else u.bus) for u in case.units]).T
        source = areas.of_bus[np.append(case.branches.source, near)]
        target = areas.of_bus[np.append(case.branches.target, far)]
        is_tie = (source != target) & np.append(self.study.live, np.ones(len(near), bool))
        sent = np.hstack([self.state.flow, self.state.output])[:, is_tie]
        return list(compress(names, is_tie)), source[is_tie], target[is_tie], sent

    @cached_property
    def _is_bus(self) -> Mask:
        """False for the star point of a transformer."""
        return np.array(self.study.case.buses) != -1

    @property
    def _buses(self) -> list[int]:
        return list(compress(self.study.case.buses, self._is_bus))

    def _by_period(self, values: Array) -> float | pd.Series:
        periods = self.study.horizon.periods
        return float(values[0]) if periods is None else pd.Series(values, periods)

    def _labelled(
        self, values: Array, labels: Sequence[Any], kind: str
    ) -> pd.Series | pd.DataFrame:
        columns, periods = pd.Index(list(labels), name=kind), self.study.horizon.periods
        if periods is None:
            return pd.Series(values.ravel(), columns, copy=True)
        return pd.DataFrame(values.reshape(len(periods), len(labels)), periods, columns, copy=True)

    def _table(
        self, labels: Sequence[Hashable], kind: str, chosen: Mask, columns: dict[str, Any]
    ) -> pd.DataFrame:
        """A row for each label, or for each period and label, from the ``chosen`` columns."""
        index, periods = (
            pd.Index(labels, name=kind, tupleize_cols=False),
            self.study.horizon.periods,
        )
        if periods is not None:
            index = pd.MultiIndex.from_product([periods, index], names=["period", kind])
        shape = len(self.study.horizon), len(chosen)
        data = {name: np.broadcast_to(v, shape)[:, chosen].ravel() for name, v in columns.items()}
        return pd.DataFrame(data, index)


def solve_study(study: Study, **options: Any) -> Dispatch:
    """Dispatch ``study`` with DANA. The numbers are NaN unless it is solved."""
    if isinstance(start := options.get("start"), Dispatch):
        options["start"] = start.raw
    with explaining_memory(SMALLER[study.horizon.periods is not None]):
        outcome = windows.solve(study, Options.of(options))
    raw, state = outcome.solution, outcome.state
    flow, over, notes = check(study, outcome) if raw.status in SOLVED else (None, [], [])
    common = {item.name: getattr(raw, item.name) for item in fields(Solution)}
    common.update(x=state.output.ravel(), prices=state.price[:, study.references[0]].ravel())
    warnings = (*study.case.notes, *notes)
    return Dispatch(
        **common, overloads=tuple(over), warnings=warnings, study=study, flow=flow, outcome=outcome
    )
