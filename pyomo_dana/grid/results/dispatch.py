"""A study's dispatch as its user reads it: tables by unit, bus, branch and area."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_dana.deferred import pd
from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.topology import sum_by
from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.results.loss_factors import delivery_factors
from pyomo_dana.grid.results.summary import as_html, dispatch_report
from pyomo_dana.grid.results.to_json import as_json
from pyomo_dana.grid.results.to_spreadsheet import as_csv, as_workbook, check_size
from pyomo_dana.grid.solve.constraint_generation import StudySolution
from pyomo_dana.grid.solve.operating_point import OperatingPoint
from pyomo_dana.grid.study.flows import Flow, Overload, injections
from pyomo_dana.grid.study.scenario import FilePath
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Mask
from pyomo_dana.output.files import write_file
from pyomo_dana.output.text import Text, counted, number, printable
from pyomo_dana.problem.solution import Solution

# The angle form is large, so after the PTDF form these fields are built only if they are read.
_OF_ANGLE_FORM = "problem", "local_duals"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Dispatch(Solution):
    """The result of `run_dispatch`: a `Solution` with tables by unit, bus, branch and area.

    Over a horizon, each table gains a period. Power is in MW, and prices are per MWh. The array
    ``x`` has each unit's output, and ``prices`` the LMP at each island's reference bus; over a
    horizon, both run period by period.

    Attributes
    ----------
    dispatch, energy : Series or DataFrame
        The output of each unit, and the MWh in each store.
    bus_prices, island_prices, shed : Series or DataFrame
        The LMP at each bus and at each island's reference bus, and the load shed at each bus.
    price_parts : DataFrame
        The energy, congestion and loss components of each LMP.
    branches, outages : DataFrame
        Each branch's flow and shadow price, and the contingency constraints that bind.
    reserves, reserve_prices, interfaces : Series or DataFrame
        The reserve of each unit, its price in each zone, and each interface's flow and price.
    areas, ties, bus_areas : DataFrame or Series
        Each area's cost and net export, the flows between areas, and the area of each bus.
    congestion_rent, losses_mw, security_cost : float or Series
        The merchandising surplus, the total loss, and the cost of N-1 security.
    overloads : tuple
        The overloaded branches, the worst first.
    skipped_outages, warnings : tuple of str
        The outages that would split an island, and the text of each warning.
    formulation : str
        How the flows were modelled: ``"ptdf"``, ``"angles"`` or ``"mixed"``.
    names : Series
        The user's own name of each element, by key.
    variables : dict
        The values of each family of the model's variables.
    model : pyomo.environ.ConcreteModel
        The Pyomo model with these values, which is built when it is first read.

    Examples
    --------
    >>> import json
    >>> import pyomo_dana as dana
    >>> result = dana.run_dispatch("case5", line_limits=True)
    >>> result.branches.query("shadow_price > 0").index.tolist()
    ['line 5']
    >>> json.loads(result.to_json())["status"]
    'optimal'
    """

    overloads: tuple[Overload, ...]
    warnings: tuple[str, ...]
    study: Study
    flow: Flow | None
    outcome: StudySolution

    def __post_init__(self) -> None:
        for name in _OF_ANGLE_FORM if self.outcome.in_angles else ():
            del vars(self)[name]

    if not TYPE_CHECKING:  # or a type checker would accept any misspelt attribute

        def __getattr__(self, name: str) -> Any:
            if name in _OF_ANGLE_FORM:
                return getattr(self.raw, name)
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        study = self.study
        parts = [str(self.status), *([f"cost {number(self.cost, 2)}"] if self.solved else [])]
        parts.append(counted(len(study.case.units), "unit"))
        if study.horizon.periods is not None:
            parts.append(counted(len(study.horizon), "period"))
        return f"<Dispatch of {printable(study.case.name)}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        return as_html(self)

    def summary(self) -> str:
        """Describe the dispatch as ``dana solve`` prints it.

        Returns
        -------
        str
            The units or the periods, the binding constraints, and the totals.
        """
        return Text(dispatch_report(self))

    def to_json(self, path: FilePath | None = None) -> str:
        """Export the dispatch as one JSON object, as ``dana solve --json`` prints it.

        Parameters
        ----------
        path : path, optional
            A ``.json`` file to write the text to.

        Returns
        -------
        str
            The JSON text. Numbers that are not finite are null.
        """
        text = as_json(self)
        if path is not None:
            write_file(path, ".json", lambda: f"{text}\n".encode())
        return text

    def to_excel(self, path: FilePath, *, summary_first: bool = True) -> None:
        """Write a workbook with a summary, the dispatch, and one sheet for each further result.

        The sheet ``summary`` has the status, the cost and the warnings. If there is no dispatch,
        it is the only sheet.

        Parameters
        ----------
        path : path
            The ``.xlsx`` file. An existing file is replaced whole, or not at all.
        summary_first : bool, default True
            If False, the summary is the last sheet and the dispatch the first, as in the workbooks
            of ``dana solve --output``.
        """
        check_size(self.study, Path(path))
        write_file(path, ".xlsx", lambda: as_workbook(self, summary_first))

    def to_csv(self, path: FilePath) -> None:
        """Write the dispatch with one row per unit and period, with its cost and its LMP.

        Parameters
        ----------
        path : path
            The ``.csv`` file. An existing file is replaced whole, or not at all.
        """
        if not self.solved:
            raise InputError(f"There is no dispatch to write: the status is {self.status}.")
        write_file(path, ".csv", lambda: as_csv(self))

    @property
    def state(self) -> OperatingPoint:
        """The arrays behind the tables."""
        return self.outcome.state

    @property
    def formulation(self) -> str | None:
        """``"ptdf"``, ``"angles"``, or ``"mixed"`` if windows differ; None without a network."""
        return self.outcome.formulation if self.study.rules.networked else None

    @cached_property
    def raw(self) -> Solution:
        """The engine's own solution, with arrays in the order of the angle form's variables."""
        solution, in_angles = self.outcome.solution, self.outcome.in_angles
        return in_angles.restated(solution) if in_angles else solution

    @cached_property
    def model(self) -> Any:
        """The Pyomo model of what was solved, with the dispatch as its values."""
        from pyomo_dana.grid.results.to_pyomo import solved_model

        return solved_model(self.study, self.outcome.security, self.state)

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
        """The price per MWh in each island; with a network, the LMP at its reference bus."""
        return self._labelled(self.prices, range(self.study.islands), "island")

    @property
    def energy(self) -> pd.Series | pd.DataFrame:
        """The MWh in each store at the end of each period; empty without a horizon."""
        units, timed = self.study.case.units, self.study.horizon.periods is not None
        stores = [j for j, unit in enumerate(units) if unit.storage and timed]
        stored = self.state.table("energy", self.state.output)[:, stores]
        return self._labelled(stored, [units[j].key for j in stores], "unit")

    @property
    def variables(self) -> dict[str, pd.Series | pd.DataFrame]:
        """The values of each family of variables, under its name in the Pyomo model."""
        tables = {}
        for name, values in self.state.variables.items():
            labels = Members.of(self.study.case, values.axis, values.chosen).labels
            tables[name] = self._labelled(values.table[:, values.chosen], labels, values.axis)
        return tables

    @property
    def bus_prices(self) -> pd.Series | pd.DataFrame:
        """The LMP of each bus, which is the cost of one more MWh there; NaN without a supply."""
        return self._labelled(self.state.price[:, self._is_bus], self._buses, "bus")

    @property
    def shed(self) -> pd.Series | pd.DataFrame:
        """The MW of load that is not served at each bus."""
        return self._labelled(self.state.shed[:, self._is_bus], self._buses, "bus")

    @property
    def price_parts(self) -> pd.DataFrame:
        """The components of each bus's LMP: ``energy``, ``congestion`` and ``loss``."""
        study, price = self.study, self.state.price
        energy = np.where(study.island >= 0, price[:, study.references[0][study.island]], np.nan)
        loss = energy * (delivery_factors(study, self.state.flow) - 1 if study.rules.losses else 0)
        parts = {"energy": energy, "congestion": price - energy - loss, "loss": loss + 0.0}
        return self._table(self._buses, "bus", self._is_bus, parts)

    @property
    def branches(self) -> pd.DataFrame:
        """The flow, limit, loading, shadow price and loss of each branch in service.

        ``shadow_price`` is the cost per hour that one more MW of limit would save.
        """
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
        """The MW lost in each branch, with one row per period and one column per branch."""
        study = self.study
        if not study.rules.losses:
            return np.full(self.state.flow.shape, 0.0 if self.solved else np.nan)
        return np.where(study.live, study.case.branches.resistance, 0.0) * self.state.flow**2

    @property
    def losses_mw(self) -> float | pd.Series:
        """The total MW lost in all branches."""
        return self._by_period(self.branch_losses.sum(axis=1))

    @property
    def congestion_rent(self) -> float | pd.Series:
        """What the loads pay minus what the units earn, each at the LMP of its bus."""
        state, supplied = self.state, self.study.island >= 0
        earned = state.price * injections(self.study, state.output, state.shed)
        rent = -earned[:, supplied].sum(axis=1) * self.study.horizon.hours
        return self._by_period(rent if self.study.rules.networked else 0.0 * abs(rent))

    @property
    def reserves(self) -> pd.Series | pd.DataFrame:
        """The MW of reserve that each unit holds."""
        keys = [unit.key for unit in self.study.case.units]
        return self._labelled(self.state.table("reserve", self.state.output), keys, "unit")

    @property
    def reserve_prices(self) -> pd.Series | pd.DataFrame:
        """The cost per hour of one more MW of reserve in each zone; empty without reserves."""
        zones = self.study.reserves.zones if self.study.reserves else []
        return self._labelled(self.state.dual("reserve_requirement", len(zones)), zones, "zone")

    @property
    def interfaces(self) -> pd.DataFrame:
        """Each interface's flow and limits, and the cost per hour that one more MW would save."""
        if (own := self.study.interfaces) is None:
            return pd.DataFrame(
                columns=["flow_mw", "min_mw", "max_mw", "shadow_price"], dtype=float
            )
        flow = self.state.flow @ own.signs.T
        price = 0 * flow + 0.0
        price[:, own.has_limit] = abs(self.state.dual("interface", int(own.has_limit.sum())))
        columns = {"flow_mw": flow, "min_mw": own.lower, "max_mw": own.upper, "shadow_price": price}
        return self._table(own.labels, "interface", np.ones(len(own.labels), bool), columns)

    @property
    def outages(self) -> pd.DataFrame:
        """The binding contingency constraints, with each branch's flow after the outage."""
        study, price = self.study, self.outcome.security_prices
        order = np.lexsort((-price, self.outcome.security.period))
        order = order[price[order] > 0]
        security, names = (
            self.outcome.security.take(order),
            study.outages.names if study.outages else (),
        )
        periods = study.horizon.periods
        outages = [names[k] for k in security.outage]
        branches = [study.case.branches.names[k] for k in security.branch]
        columns = {
            **({} if periods is None else {"period": periods[security.period]}),
            "outage": np.array(outages, object),
            "branch": np.array(branches, object),
            "flow_mw": security.flows(study, self.state.flow, self.state.output),
            "limit_mw": security.limit,
            "shadow_price": price[order],
            **self._names("outage_name", outages),
            **self._names("branch_name", branches),
        }
        return pd.DataFrame(columns)

    @property
    def skipped_outages(self) -> tuple[str, ...]:
        """The outages that would split an island or leave it no generator, and were not studied."""
        return tuple(self.study.outages.skipped) if self.study.outages else ()

    @property
    def security_cost(self) -> float:
        """The extra cost of N-1 security over the base-case optimum; NaN if it is not studied."""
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

        hourly = study.unit_costs(state.output)
        if study.reserves:
            hourly += study.reserves.price * state.table("reserve", state.output)
        cost = total(areas.of_bus[[unit.bus for unit in units]], hourly)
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
        """Return a column with the names of these branches, or none if no branch has a name."""
        case = self.study.case
        if case.names.keys().isdisjoint([*keys, *case.branches.keys]):
            return {}
        return {column: np.array([case.names.get(key, "") for key in keys], object)}

    def _transfers(self) -> tuple[list[str], np.ndarray, np.ndarray, Array]:
        """Return the tie lines' names, their two areas, and their flows by period."""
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
        """Which buses are real, as opposed to the star points of three-winding transformers."""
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
        """Return a table of the ``chosen`` elements, one row per label or per period and label."""
        index, periods = (
            pd.Index(labels, name=kind, tupleize_cols=False),
            self.study.horizon.periods,
        )
        if periods is not None:
            index = pd.MultiIndex.from_product([periods, index], names=["period", kind])
        shape = len(self.study.horizon), len(chosen)
        data = {name: np.broadcast_to(v, shape)[:, chosen].ravel() for name, v in columns.items()}
        return pd.DataFrame(data, index)
