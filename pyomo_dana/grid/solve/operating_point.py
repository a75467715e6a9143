"""A solved program in the grid's terms: its variables, LMPs and shadow prices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_dana.grid.formulation.branches import flow_limits
from pyomo_dana.grid.formulation.compose import Formulation
from pyomo_dana.grid.formulation.members import Axis, Members
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.to_engine import Run
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Mask

# An interior-point method leaves a small dual on every limit, and a small slack in those that bind.
# So a limit counts as binding if its dual, relative to the mean LMP, exceeds both this value and
# its slack, relative to the limit.
_LEAST_PRICE = 1e-6
PRICED_ROWS = "reserve_requirement", "interface"  # the families whose duals are results


@dataclass(frozen=True)
class Values:
    """One family of variables, with one row per period and one column per element of its axis."""

    axis: Axis
    chosen: Mask  # the elements that have such a variable; the others are 0
    table: Array

    @classmethod
    def of(cls, members: Members, values: Array) -> Values:
        """Widen ``values``, which has one column per member."""
        table = np.zeros((len(values), len(members.chosen)))
        table[:, members.chosen] = values
        return cls(members.axis, members.chosen, table)


@dataclass(frozen=True)
class OperatingPoint:
    """The values of a study's variables and prices. Each array has one row per period."""

    variables: Mapping[str, Values]  # every family of the program, by name
    price: Array  # the LMP of each bus, per MWh; NaN where there is no supply
    shadow: Array  # the shadow price of each branch's limit
    duals: Mapping[str, Array] = field(default_factory=dict)  # per hour, of the PRICED_ROWS

    @classmethod
    def blank(cls, study: Study) -> OperatingPoint:
        """Return the operating point of a study that has no dispatch, in which all is NaN."""

        def unknown(width: int) -> Array:
            return np.full((len(study.horizon), width), np.nan)

        units = Members.of(study.case, "unit")
        output = Values.of(units, unknown(len(units.labels)))
        return cls({"p": output}, unknown(len(study.island)), unknown(len(study.live)))

    def extended(self, periods: int) -> OperatingPoint:
        """Return room for the same tables over this many periods, for `put` to fill."""

        def room(table: Array) -> Array:
            return np.empty((periods, table.shape[1]))

        variables = {
            name: Values(own.axis, own.chosen.copy(), room(own.table))
            for name, own in self.variables.items()
        }
        return OperatingPoint(
            variables,
            room(self.price),
            room(self.shadow),
            {name: room(own) for name, own in self.duals.items()},
        )

    def put(self, periods: slice, window: OperatingPoint) -> None:
        """Copy the tables of a ``window`` into these periods."""
        self.price[periods], self.shadow[periods] = window.price, window.shadow
        for name, duals in window.duals.items():
            self.duals[name][periods] = duals
        for name, own in window.variables.items():
            self.variables[name].table[periods] = own.table
            self.variables[name].chosen[own.chosen] = True

    @property
    def output(self) -> Array:
        """The MW that each unit feeds in."""
        return self.variables["p"].table

    @cached_property
    def angle(self) -> Array:
        """The voltage angle of each bus in radians; NaN unless it was a variable."""
        angle = self.variables.get("angle")
        return np.where(angle.chosen, angle.table, np.nan) if angle else np.nan * self.price

    @cached_property
    def flow(self) -> Array:
        """The MW on each branch; NaN unless the flows were variables."""
        return self.table("flow", self.shadow, np.nan)

    @cached_property
    def shed(self) -> Array:
        """The MW of load that is shed at each bus."""
        return self.table("shed", self.price)

    @cached_property
    def overload(self) -> Array:
        """The MW by which each branch exceeds its rating at ``overload_price``."""
        return self.table("overload", self.shadow)

    def dual(self, family: str, width: int) -> Array:
        """Return the duals of one of the PRICED_ROWS; NaN if there is no dispatch."""
        is_known = width and family in self.duals
        return self.duals[family] if is_known else np.full((len(self.price), width), np.nan)

    def table(self, family: str, like: Array, absent: float = 0.0) -> Array:
        """Return a family's values. If the model has no such family, fill the shape of ``like``."""
        if family in self.variables:
            return self.variables[family].table
        value = np.nan if np.isnan(self.output[0, 0]) else absent
        return np.full(like.shape, value) if value else np.zeros(like.shape)  # zeros take no memory


def operating_point(study: Study, form: Formulation, run: Run) -> OperatingPoint:
    """Read the variables and prices from a solved ``run``."""
    value = _value_of_flows(study, form, run) if study.rules.line_limits else None
    duals = duals_of(form.program, run.duals)
    return priced(study, values_of(form.program, run.x), run.duals[form.balance], value, duals)


def duals_of(program: Program, duals: Array) -> dict[str, Array]:
    """Return the duals of those PRICED_ROWS that the program has, with one row per period."""
    return {name: duals[program.rows[name].index] for name in PRICED_ROWS if name in program.rows}


def values_of(program: Program, x: Array) -> dict[str, Values]:
    """Split ``x`` into the program's families of variables."""
    return {
        name: Values.of(members, x[program.variables[name].index])
        for name, members in program.members.items()
    }


def priced(
    study: Study,
    variables: dict[str, Values],
    bus_duals: Array,
    value: Array | None,
    duals: dict[str, Array],
) -> OperatingPoint:
    """Add the LMPs, and the shadow prices if there is a marginal ``value`` of the flows."""
    price = np.where(study.island >= 0, bus_duals, np.nan) / study.horizon.hours
    if shed := variables.get("shed"):
        variables["shed"] = replace(shed, table=_shed(study, shed.table, price))
    shadow = np.zeros((len(price), len(study.live)))
    if value is not None:
        shadow = _shadow_prices(study, value / study.horizon.hours, variables["flow"].table, price)
    hourly = {name: own / study.horizon.hours for name, own in duals.items()}
    hourly = {
        name: own * (abs(own) > _LEAST_PRICE * _mean(price)) + 0.0 for name, own in hourly.items()
    }
    return OperatingPoint(variables, price, shadow, hourly)


def contingency_prices(
    study: Study, duals: Array, state: OperatingPoint, security: ContingencyConstraints
) -> Array:
    """Return the shadow price of each contingency constraint, which is 0 unless it binds."""
    if not security:
        return np.empty(0)
    price = -duals / study.horizon.hours
    limit = security.limit + state.overload[security.period, security.branch]
    slack = 1 - security.sign * security.flows(study, state.flow, state.output) / limit
    return np.where(_binds(price / _mean(state.price)[security.period, 0], slack), price, 0.0)


def _shed(study: Study, shed: Array, price: Array) -> Array:
    """Zero the tiny values that an interior-point method leaves, and add the stranded load."""
    assert study.rules.shed_price is not None
    most = study.sheddable()
    with np.errstate(divide="ignore", invalid="ignore"):
        if not study.rules.networked:  # the location is arbitrary, so shed in proportion to load
            shed = most * (study.by_island(shed) / study.by_island(most))[:, study.island]
        is_shed = _binds(shed / most, 1 - price / study.rules.shed_price)
    return np.where(is_shed, shed, 0.0) + study.stranded()


def _value_of_flows(study: Study, form: Formulation, run: Run) -> Array:
    """Return the marginal value of each flow to all constraints but its branch's own rating."""
    program, duals = form.program, run.duals.copy()
    for name, family in program.rows.items():
        if name.startswith("rating"):
            duals[family.index] = 0
    value = duals @ program.matrix
    if program.squares is not None:
        value += 2 * run.x * (duals @ program.squares)
    return np.where(study.live, value[form.flow], 0.0)


def _shadow_prices(study: Study, value: Array, flow: Array, price: Array) -> Array:
    """Return the shadow price of each branch's limit, which is 0 unless the limit binds."""
    (lower, upper), rating = flow_limits(study), study.case.branches.limit
    limit = np.minimum(np.where(value > 0, upper, -lower), rating)
    with np.errstate(invalid="ignore"):
        slack = (limit - np.sign(value) * flow) / np.maximum(abs(limit), 1)
    return np.where(_binds(abs(value) / _mean(price), slack), abs(value), 0.0)


def _binds(price: Array, slack: Array) -> Mask:
    return price > np.maximum(slack, _LEAST_PRICE)


def _mean(price: Array) -> Array:
    return np.nanmean(abs(price), axis=1, keepdims=True) + _LEAST_PRICE
