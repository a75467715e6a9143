"""A solved program in the grid's terms: arrays by period, and by unit, bus or branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from pyomo_dana.grid.formulation import Formulation
from pyomo_dana.grid.formulation.network import flow_limits
from pyomo_dana.grid.solve.runner import Run
from pyomo_dana.grid.solve.screening import Pairs
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index, Mask

# A barrier method leaves a trace of a price on every limit, and a trace of room at those that
# bind. A limit binds if its price, as a share of the mean bus price, is above this and above its
# room as a share of the limit.
_LEAST_PRICE = 1e-6


@dataclass(frozen=True)
class State:
    """A row a period. Prices are for a MWh, and NaN at a bus with no supply."""

    output: Array  # MW, by unit
    energy: Array  # MWh, by store
    charge: Array  # MW, by store that has losses
    discharge: Array
    price: Array  # by bus
    shed: Array
    angle: Array  # NaN unless the network is solved for
    flow: Array  # by branch, likewise
    shadow: Array
    overload: Array  # MW paid for

    @classmethod
    def blank(cls, study: Study) -> State:
        """All NaN, where there is no dispatch."""
        units, timed = study.case.units, study.horizon.periods is not None
        stores = [unit.storage for unit in units if unit.storage and timed]
        lossy = sum(store.efficiency < 1 for store in stores)
        buses, branches = len(study.island), len(study.live)
        widths = len(units), len(stores), lossy, lossy, *[buses] * 3, *[branches] * 3
        return cls(*(np.full((len(study.horizon), width), np.nan) for width in widths))

    @classmethod
    def join(cls, parts: Sequence[State]) -> State:
        """The periods of ``parts``, in order."""
        return cls(*(np.vstack([getattr(part, f.name) for part in parts]) for f in fields(cls)))


def state_of(study: Study, form: Formulation, run: Run) -> State:
    """Read a solved ``run``."""
    periods, variables = len(study.horizon), form.program.variables

    def family(name: str) -> Array:
        return run.x[variables[name].index] if name in variables else np.empty((periods, 0))

    def placed(columns: Index | None, width: int, blank: float) -> Array:
        if columns is None:
            return np.full((periods, width), blank)
        return np.where(columns >= 0, run.x[columns], blank)

    price = np.where(study.island >= 0, run.duals[form.balance], np.nan) / study.horizon.hours
    buses, branches = len(study.island), len(study.live)
    flow = placed(form.flow, branches, np.nan if form.flow is None else 0.0)
    return State(
        output=family("p"),
        energy=family("energy"),
        charge=family("charge"),
        discharge=family("discharge"),
        price=price,
        shed=_shed(study, family("shed"), price),
        angle=placed(form.angle, buses, np.nan),
        flow=flow,
        shadow=_shadow_prices(study, form, run, flow, price),
        overload=placed(form.overload, branches, 0.0),
    )


def pair_prices(study: Study, form: Formulation, run: Run, state: State, pairs: Pairs) -> Array:
    """What one more MW of rating would save in each pair, for an hour; 0 unless it binds."""
    if not pairs:
        return np.empty(0)
    price = -run.duals[form.program.rows["security"].index[0]] / study.horizon.hours
    limit = pairs.limit + state.overload[pairs.period, pairs.branch]
    room = 1 - pairs.sign * pairs.flows(study, state.flow) / limit
    return np.where(_binds(price / _mean(state.price)[pairs.period, 0], room), price, 0.0)


def _shed(study: Study, values: Array, price: Array) -> Array:
    shed = np.zeros(price.shape)
    if study.rules.shed_price is None:
        return shed
    most = study.sheddable()
    shed[:, most.any(axis=0)] = values
    with np.errstate(divide="ignore", invalid="ignore"):
        if not study.rules.networked:  # where it is shed makes no difference, so all share alike
            shed = most * (study.by_island(shed) / study.by_island(most))[:, study.island]
        is_shed = _binds(shed / most, 1 - price / study.rules.shed_price)
    return np.where(is_shed, shed, 0.0) + study.stranded()


def _shadow_prices(study: Study, form: Formulation, run: Run, flow: Array, price: Array) -> Array:
    """The worth of one more MW of flow to all rows but its own limits."""
    if form.flow is None or not study.rules.line_limits:
        return np.zeros(flow.shape)
    program, duals = form.program, run.duals.copy()
    for name, family in program.rows.items():
        if name.startswith("rating"):
            duals[family.index] = 0
    worth = duals @ program.matrix
    if program.squares is not None:
        worth += 2 * run.x * (duals @ program.squares)
    worth = np.where(study.live, worth[form.flow], 0.0) / study.horizon.hours
    (lower, upper), rating = flow_limits(study), study.case.branches.limit
    limit = np.minimum(np.where(worth > 0, upper, -lower), rating)
    with np.errstate(invalid="ignore"):
        room = (limit - np.sign(worth) * flow) / np.maximum(abs(limit), 1)
    return np.where(_binds(abs(worth) / _mean(price), room), abs(worth), 0.0)


def _binds(price: Array, room: Array) -> Mask:
    return price > np.maximum(room, _LEAST_PRICE)


def _mean(price: Array) -> Array:
    return np.nanmean(abs(price), axis=1, keepdims=True) + _LEAST_PRICE
