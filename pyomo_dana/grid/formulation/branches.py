"""The variables and constraints of the branches: flows, angles, ratings and losses.

Each array of indices has one row per period, and -1 for an element that has no such variable.
"""

from __future__ import annotations

import numpy as np

from pyomo_dana.grid.formulation.members import Members
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index, Mask

Limits = tuple[Array, Array]  # the least and the greatest flow of each branch, in MW


def add_angles(program: Program, study: Study, agent: Index) -> Index:
    """Add the voltage angles, which are fixed only at slack buses, and return their indices."""
    supplied = study.island >= 0
    lower, upper = np.full(len(supplied), -np.inf), np.full(len(supplied), np.inf)
    held = study.held_angles
    lower[list(held)] = upper[list(held)] = list(held.values())
    buses, limits = Members.of(study.case, "bus", supplied), (lower[supplied], upper[supplied])
    return buses.expand(program.add_variables("angle", buses, limits, agent[supplied], "radians"))


def add_flows(program: Program, study: Study, balance: Index, agent: Index) -> Index:
    """Add each branch's flow to the balances at its two ends, and return the flows' indices."""
    branches, live = study.case.branches, study.live
    lower, upper = flow_limits(study)
    # Bounds cannot have lower > upper, so such limits become constraints, which are infeasible.
    crossed, members = live & (lower > upper), Members.of(study.case, "branch", live)
    limits = np.where(crossed, -np.inf, lower)[live], np.where(crossed, np.inf, upper)[live]
    flow = program.add_variables("flow", members, limits, agent[live], "MW")
    program.add(balance[:, branches.source[live]], -1, flow)
    program.add(balance[:, branches.target[live]], 1, flow)
    flow = members.expand(flow)
    if crossed.any():
        _add_sides(program, study, "flow_limit", flow, (lower, upper), crossed)
    return flow


def flow_limits(study: Study) -> Limits:
    """Return the hard limits on flows: angle limits, and ratings unless overloads are priced."""
    branches = study.case.branches
    if not study.rules.line_limits:
        return np.full(len(branches.keys), -np.inf), np.full(len(branches.keys), np.inf)
    lower, upper = _flows_at_angle_limits(study)
    if study.rules.overload_price is not None:
        return lower, upper
    return np.maximum(lower, -branches.limit), np.minimum(upper, branches.limit)


def _flows_at_angle_limits(study: Study) -> Limits:
    """Convert the angle limits to flow bounds by Ohm's law, so that they need no constraints."""
    branches = study.case.branches
    wired, rising = branches.reactance != 0, branches.reactance > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        least = (branches.least_angle - branches.shift) / branches.reactance
        most = (branches.most_angle - branches.shift) / branches.reactance
    lower, upper = np.where(rising, least, most), np.where(rising, most, least)
    return np.where(wired, lower, -np.inf), np.where(wired, upper, np.inf)


def add_ohms_law(program: Program, study: Study, flow: Index, angle: Index) -> None:
    """Impose ``angle[source] - angle[target] - reactance · flow = shift``; reactance may be 0."""
    branches, live = study.case.branches, study.live
    shift = branches.shift[live]
    rows = program.add_rows("ohm", Members.of(study.case, "branch", live).labels, shift, shift)
    program.add(rows, 1, angle[:, branches.source[live]])
    program.add(rows, -1, angle[:, branches.target[live]])
    program.add(rows, -branches.reactance[live], flow[:, live])


def add_interfaces(program: Program, study: Study, flow: Index) -> None:
    """Impose ``lower ≤ Σ sign · flow ≤ upper`` on each interface that has a limit."""
    assert study.interfaces is not None
    own = study.interfaces.limited()
    rows, terms = program.add_rows("interface", own.labels, own.lower, own.upper), own.signs.tocoo()
    live = study.live[terms.col]
    program.add(rows[:, terms.row[live]], terms.data[live], flow[:, terms.col[live]])


def add_losses(program: Program, study: Study, flow: Index, balance: Index) -> None:
    """Draw each branch's loss, ``resistance · flow²``, from the balances at its ends, half each."""
    branches = study.case.branches
    lossy = study.live & (branches.resistance > 0)
    for end in (branches.source, branches.target) if lossy.any() else ():
        program.add_squares(balance[:, end[lossy]], -branches.resistance[lossy] / 2, flow[:, lossy])


def add_overloads(
    program: Program, study: Study, flow: Index, agent: Index, limits: Limits, price: float
) -> Index:
    """Impose ``lower - overload ≤ flow ≤ upper + overload``, and return the overloads' indices."""
    rated = overloadable(study, limits)
    members, doc = Members.of(study.case, "branch", rated), "MW over the rating"
    own = program.add_variables("overload", members, (0.0, np.inf), agent[rated], doc, price)
    overload = members.expand(own)
    _add_sides(program, study, "rating", flow, limits, rated, overload)
    return overload


def overloadable(study: Study, limits: Limits) -> Mask:
    """Return which branches have a limit to exceed, before or after an outage."""
    after_outage = study.rules.secure & np.isfinite(study.case.branches.emergency)
    return study.live & (np.isfinite(limits[0]) | np.isfinite(limits[1]) | after_outage)


def _add_sides(
    program: Program,
    study: Study,
    name: str,
    flow: Index,
    limits: Limits,
    chosen: Mask,
    overload: Index | None = None,
) -> None:
    """Add ``±flow - overload ≤ ±limit`` for each finite limit of the ``chosen`` branches."""
    for side, sign, limit in zip(("backward", "forward"), (-1, 1), limits, strict=True):
        own = chosen & np.isfinite(limit)
        labels = Members.of(study.case, "branch", own).labels
        rows = program.add_rows(f"{name}_{side}", labels, -np.inf, sign * limit[own])
        program.add(rows, sign, flow[:, own])
        if overload is not None:
            program.add(rows, -1, overload[:, own])
