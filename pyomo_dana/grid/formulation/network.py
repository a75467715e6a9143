"""The laws of the network. Arrays of rows and columns have a row a period."""

from __future__ import annotations

from collections.abc import Hashable
from itertools import compress

import numpy as np

from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.solve.screening import Pairs
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index, Mask


def add_island_balances(program: Program, study: Study) -> Index:
    """Supply equals demand in each island. Returns the row of each bus."""
    demand = study.island_demand()
    return program.add_rows("balance", range(study.islands), demand, demand)[:, study.island]


def add_bus_balances(program: Program, study: Study) -> Index:
    """Supply less the flow out equals demand at each bus. Returns the row of each bus."""
    supplied = study.island >= 0
    demand = study.bus_demand()[:, supplied]
    return _spread(
        program.add_rows("bus_balance", _buses(study, supplied), demand, demand), supplied
    )


def add_shedding(program: Program, study: Study, balance: Index, agent: Index) -> None:
    """``0 ≤ shed ≤ load``, as a supply at ``shed_price``. ``agent`` is that of each bus."""
    assert study.rules.shed_price is not None
    most = study.sheddable()
    loaded = most.max(axis=0) > 0
    labels, limits = _buses(study, loaded), (0.0, most[:, loaded])
    shed = program.add_variables(
        "shed", labels, limits, agent[loaded], "MW not served", study.rules.shed_price
    )
    program.add(balance[:, loaded], 1, shed)
    program.constant += study.rules.shed_price * float(study.stranded().sum())


def add_angles(program: Program, study: Study, agent: Index) -> Index:
    """Free, but for those of the slacks."""
    supplied = study.island >= 0
    lower, upper = np.full(len(supplied), -np.inf), np.full(len(supplied), np.inf)
    held = study.held_angles
    lower[list(held)] = upper[list(held)] = list(held.values())
    labels, limits = _buses(study, supplied), (lower[supplied], upper[supplied])
    angle = program.add_variables("angle", labels, limits, agent[supplied], "radians")
    return _spread(angle, supplied)


def add_flows(program: Program, study: Study, balance: Index, agent: Index) -> Index:
    """A flow leaves its source and reaches its target. Returns the column of each branch."""
    branches, live = study.case.branches, study.live
    lower, upper = flow_limits(study)
    # Limits that no flow meets are no valid bounds. As rows, they make the problem infeasible.
    crossed = live & (lower > upper)
    limits = np.where(crossed, -np.inf, lower)[live], np.where(crossed, np.inf, upper)[live]
    flow = program.add_variables("flow", _branches(study, live), limits, agent[live], "MW")
    program.add(balance[:, branches.source[live]], -1, flow)
    program.add(balance[:, branches.target[live]], 1, flow)
    flow = _spread(flow, live)
    if crossed.any():
        _add_sides(program, study, "flow_limit", flow, (lower, upper), crossed)
    return flow


def flow_limits(study: Study) -> tuple[Array, Array]:
    """The least and most MW of each branch, by the limits that cannot be bought."""
    branches = study.case.branches
    if not study.rules.line_limits:
        return np.full(len(branches.keys), -np.inf), np.full(len(branches.keys), np.inf)
    lower, upper = flows_at_angle_limits(study)
    if study.rules.overload_price is not None:
        return lower, upper
    return np.maximum(lower, -branches.limit), np.minimum(upper, branches.limit)


def flows_at_angle_limits(study: Study) -> tuple[Array, Array]:
    """By Ohm's law an angle limit is a limit on the flow, which takes no row."""
    branches = study.case.branches
    wired, rising = branches.reactance != 0, branches.reactance > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        least = (branches.least_angle - branches.shift) / branches.reactance
        most = (branches.most_angle - branches.shift) / branches.reactance
    lower, upper = np.where(rising, least, most), np.where(rising, most, least)
    return np.where(wired, lower, -np.inf), np.where(wired, upper, np.inf)


def add_ohms_law(program: Program, study: Study, flow: Index, angle: Index) -> None:
    """``angle[source] - angle[target] - reactance · flow = shift``, also with no reactance."""
    branches, live = study.case.branches, study.live
    shift = branches.shift[live]
    rows = program.add_rows("ohm", _branches(study, live), shift, shift)
    program.add(rows, 1, angle[:, branches.source[live]])
    program.add(rows, -1, angle[:, branches.target[live]])
    program.add(rows, -branches.reactance[live], flow[:, live])


def add_losses(program: Program, study: Study, flow: Index, balance: Index) -> None:
    """A branch loses ``resistance · flow²``, half at each end."""
    branches = study.case.branches
    lossy = study.live & (branches.resistance > 0)
    for end in (branches.source, branches.target) if lossy.any() else ():
        program.add_squares(balance[:, end[lossy]], -branches.resistance[lossy] / 2, flow[:, lossy])


def add_overloads(
    program: Program,
    study: Study,
    flow: Index,
    agent: Index,
    limits: tuple[Array, Array],
    price: float,
) -> Index:
    """``lower - overload ≤ flow ≤ upper + overload``. Returns the column of each branch."""
    lower, upper = limits
    rated = overloadable(study, limits)
    labels = _branches(study, rated)
    overload = program.add_variables(
        "overload", labels, (0.0, np.inf), agent[rated], "MW over the rating", price
    )
    overload = _spread(overload, rated)
    _add_sides(program, study, "rating", flow, (lower, upper), rated, overload)
    return overload


def overloadable(study: Study, limits: tuple[Array, Array]) -> Mask:
    """The branches with one of ``limits``, or with a rating after outages."""
    after = study.rules.secure & np.isfinite(study.case.branches.emergency)
    return study.live & (np.isfinite(limits[0]) | np.isfinite(limits[1]) | after)


def add_security(
    program: Program, study: Study, flow: Index, pairs: Pairs, overload: Index | None
) -> None:
    """``±(flow + factor · flow[outage]) ≤ rating + overload`` for each pair."""
    assert study.outages is not None
    outages, names, timed = study.outages, study.case.branches.names, program.periods is not None
    keys: list[Hashable] = [
        (outages.names[outage], names[branch], sign, *[period] * timed)
        for period, outage, branch, sign in pairs.codes()
    ]
    rows = program.add_listed_rows("security", keys, pairs.limit)
    program.add(rows, pairs.sign, flow[pairs.period, pairs.branch])
    for opened, factor in zip(outages.opened[pairs.outage].T, pairs.factor.T, strict=True):
        program.add(rows, pairs.sign * factor, flow[pairs.period, opened])
    if overload is not None:
        program.add(rows, -1, overload[pairs.period, pairs.branch])


def _add_sides(
    program: Program,
    study: Study,
    name: str,
    flow: Index,
    limits: tuple[Array, Array],
    chosen: Mask,
    overload: Index | None = None,
) -> None:
    """A row for each finite side: ``±flow - overload ≤ ±limit``."""
    for side, sign, limit in zip(("backward", "forward"), (-1, 1), limits, strict=True):
        own = chosen & np.isfinite(limit)
        rows = program.add_rows(f"{name}_{side}", _branches(study, own), -np.inf, sign * limit[own])
        program.add(rows, sign, flow[:, own])
        if overload is not None:
            program.add(rows, -1, overload[:, own])


def _buses(study: Study, chosen: Mask) -> list[Hashable]:
    return list(compress(study.case.bus_labels, chosen.tolist()))


def _branches(study: Study, chosen: Mask) -> list[Hashable]:
    return list(compress(study.case.branches.names, chosen.tolist()))


def _spread(index: Index, chosen: Mask) -> Index:
    """``index`` with a column for every bus or branch; -1 for those not ``chosen``."""
    whole = np.full((len(index), len(chosen)), -1)
    whole[:, chosen] = index
    return whole
