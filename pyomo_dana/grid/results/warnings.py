"""The checks of a solved dispatch, and the warnings that they give."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import compress

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.grid.data.power_flow import FlowError
from pyomo_dana.grid.solve.constraint_generation import StudySolution
from pyomo_dana.grid.solve.operating_point import OperatingPoint
from pyomo_dana.grid.study.flows import AT_LIMIT, Flow, Overload, dc_flow, injections, overloads
from pyomo_dana.grid.study.study import Study

# Simultaneous charging and discharging below this share of a store's power range is solver noise.
_OVERLAP = 1e-3
_REMEDY = "Set line_limits=True (--line-limits) to keep within them."


def check(study: Study, outcome: StudySolution) -> tuple[Flow | None, list[Overload], list[str]]:
    """Return the flows, the overloaded branches, and the warnings."""
    state, branches = outcome.state, study.case.branches
    notes = [*_local_optimum(outcome), *_wasted_energy(study, state), *_overdrawn(study, state)]
    notes += _shed_load(study, state)
    flow = Flow(state.angle, state.flow)
    if not study.rules.networked:
        try:
            flow = dc_flow(study, injections(study, state.output, state.shed))
        except FlowError as error:
            notes.append(f"The dispatch was not checked against the grid's limits: {error}.")
            return None, [], notes
    if not study.rules.line_limits:
        over = overloads(study, flow, branches.checked)
        notes += [*_ignored_ratings(study, over), *_violated_angle_limits(study, flow)]
        return flow, over, [*notes, *_unchecked(study, flow)]
    paid = overloads(study, flow, branches.limit) if study.rules.overload_price else []
    unlimited = overloads(study, flow, np.where(np.isinf(branches.limit), branches.checked, np.inf))
    if paid:
        notes.append(f"At overload_price, this dispatch overloads {_branches(study, paid)}.")
    if unlimited:
        notes.append(
            f"This dispatch overloads {_branches(study, unlimited)}. As in rundcopp, a branch "
            "with no max_loading_percent has no limit: give it one."
        )
    over = sorted([*paid, *unlimited], key=lambda o: -o.flow_mw / o.limit_mw)
    return flow, over, [*notes, *_overloads_after_outages(study, outcome)]


def _local_optimum(outcome: StudySolution) -> Iterator[str]:
    solution = outcome.solution
    if solution.status == "locally_optimal":
        bound = f" No dispatch costs less than {solution.bound:.10g}."
        yield (
            "This dispatch is only locally optimal: where prices are negative, losses make the "
            f"problem nonconvex.{bound if math.isfinite(solution.bound) else ''}"
        )


def _wasted_energy(study: Study, state: OperatingPoint) -> Iterator[str]:
    """Warn of stores that charge and discharge at once, which real stores cannot do.

    The convex model does so to dissipate surplus power in the stores' losses.
    """
    if "charge" not in state.variables:
        return
    charge, discharge = (state.variables[name].table for name in ("charge", "discharge"))
    overlap, size = np.minimum(charge, discharge).max(axis=0), charge.max() + discharge.max() + 1
    keys = [
        study.case.label(unit.key)
        for unit, both in zip(study.case.units, overlap, strict=True)
        if both > _OVERLAP * min(unit.upper - unit.lower, size)
    ]
    if keys:
        yield f"Charging and discharging in the same period, to use up spare power: {listed(keys)}."


def _overdrawn(study: Study, state: OperatingPoint) -> Iterator[str]:
    """Warn of stores that deliver more than they hold in a single period.

    As in rundcopp, a single period has no energy balance.
    """
    found = []
    for unit, power in zip(study.case.units, state.output[0].tolist(), strict=True):
        if (store := unit.storage) and study.horizon.periods is None:
            held = max(
                (store.highest if math.isnan(store.start) else store.start) - store.lowest, 0
            )
            if power - held > AT_LIMIT * max(abs(state.output).max(), 1):
                name = study.case.label(unit.key)
                found.append(f"{name} delivers {power:.5g} MW and holds {held:.5g} MWh")
    if found:
        yield (
            f"Over an hour, a store delivers more than it holds: {listed(found)}. Energy limits "
            "apply only with a profile; without one, limit min_p_mw."
        )


def _shed_load(study: Study, state: OperatingPoint) -> Iterator[str]:
    shed, periods = state.shed.sum(axis=0) * study.horizon.hours, study.horizon.periods
    if shed.any():
        unit, buses = "MW" if periods is None else "MWh", np.argsort(-shed)[: (shed > 0).sum()]
        places = listed(f"{shed[bus]:.5g} at {study.case.bus_label(bus)}" for bus in buses)
        where = f": {places}" if study.rules.networked else ""
        yield f"At shed_price, {shed.sum():.6g} {unit} of load is shed{where}."


def _ignored_ratings(study: Study, over: list[Overload]) -> Iterator[str]:
    if over:
        yield (
            f"This dispatch ignores line limits, and would overload {_branches(study, over)}. "
            f"It is not an optimal power flow. {_REMEDY}"
        )


def _violated_angle_limits(study: Study, flow: Flow) -> Iterator[str]:
    branches = study.case.branches
    across = flow.angle[:, branches.source] - flow.angle[:, branches.target]
    limit = np.clip(across, branches.least_angle, branches.most_angle)
    excess = np.where(study.live, abs(across - limit), 0.0)
    period, peak = excess.argmax(axis=0), excess.max(axis=0)
    violated = np.argsort(-peak, kind="stable")[: (peak > AT_LIMIT).sum()]
    worst = [
        f"{study.case.branch_label(k)} with {math.degrees(across[period[k], k]):.4g} degrees on a "
        f"limit of {math.degrees(limit[period[k], k]):.4g}{study.when(period[k])}"
        for k in violated
    ]
    if worst:
        yield (
            f"This dispatch ignores angle limits, and would exceed those of {_counted(worst)}. "
            f"{_REMEDY}"
        )


def _unchecked(study: Study, flow: Flow) -> Iterator[str]:
    branches = study.case.branches
    unknown = np.isnan(flow.power[0]) & np.isfinite(branches.checked)
    if unknown.any():
        yield (
            f"The ratings of {listed(compress(branches.names, unknown))} were not checked: in a "
            "loop with no reactance, the flows are not unique."
        )


def _overloads_after_outages(study: Study, outcome: StudySolution) -> Iterator[str]:
    security = outcome.security
    if not (security and study.outages and study.rules.overload_price):
        return
    size, worst = abs(security.flows(study, outcome.state.flow, outcome.state.output)), {}
    for k in np.argsort(-size / security.limit).tolist():
        if size[k] > security.limit[k] * (1 + AT_LIMIT) and security.branch[k] not in worst:
            worst[security.branch[k]] = (
                f"{study.case.branch_label(security.branch[k])} with {size[k]:.5g} MW on a limit "
                f"of {security.limit[k]:.5g} without "
                f"{study.case.label(study.outages.names[security.outage[k]])}"
                f"{study.when(security.period[k])}"
            )
    if worst:
        yield f"At overload_price, an outage would overload {_counted(worst.values())}."


def _branches(study: Study, over: list[Overload]) -> str:
    worst = (
        f"{study.case.label(o.branch)} with {o.flow_mw:.5g} MW on a limit of {o.limit_mw:.5g}"
        f"{study.when(o.period)}"
        for o in over
    )
    return _counted(worst)


def _counted(branches: Iterable[str]) -> str:
    """Return a count and a list, such as ``2 branches: a, b``."""
    branches = list(branches)
    return f"{len(branches)} branch{'es' if len(branches) > 1 else ''}: {listed(branches, 3)}"
