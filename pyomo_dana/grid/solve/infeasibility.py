"""Why a network has no dispatch: which branches are too small, and which buses go short.

Two more problems tell, in which the units cost nothing. One buys its way past the limits on flows,
and the other sheds load. DANA solves them, and their rounds count.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_dana.errors import listed
from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.formulation import Formulation, formulate
from pyomo_dana.grid.formulation.network import flow_limits
from pyomo_dana.grid.solve.runner import Run, Runner
from pyomo_dana.grid.solve.screening import Pairs
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.problem.solution import Solution, Status

# A MW that no unit can give or take costs this many MW of overload, so branches get the blame
# wherever larger ones would do.
_IMBALANCE_PRICE = 1000.0
_NOISE = 1e-7  # of the demand: a smaller shortfall proves nothing
_NEAR = 1e-2  # of the least overload: a run this close to its bound shows where that falls
_AT_ANGLE = " at its angle limit"
_NO_USE_SHEDDING = " Shedding load alone would not help."
_NAMED = 1e-4  # of the largest shortfall: a smaller one is not named


def explained(study: Study, runner: Runner, pairs: Pairs, failed: Solution) -> Solution:
    """``failed`` in the grid's terms. A positive bound on the least overload is a proof."""
    # With no dispatch, the engine's tactics may use up its default limit on iterations.
    gave_up = failed.status == Status.ITERATION_LIMIT and runner.options.max_iter is None
    is_open = gave_up or failed.status in (Status.INFEASIBLE, Status.INACCURATE)
    if not (study.rules.networked and is_open):
        return failed
    if study.rules.overload_price is not None:
        pairs = Pairs.join([])  # any of them can be bought
    form, imbalance_at = _elastic(study, pairs)
    run = runner.run(form.program, diagnosing=False)
    noise = max(_NOISE, 10 * runner.options.tol) * abs(study.bus_demand()).sum(axis=1).max()
    is_proved = (
        failed.status == Status.INFEASIBLE or run.solution.bound > noise * study.horizon.hours
    )
    # The bound needs only the duals, so it holds even where the run stopped short of `tol`.
    is_near = abs(run.solution.cost - run.solution.bound) <= _NEAR * run.solution.cost
    if not (is_proved and (run.solved or is_near)):
        return failed
    message, by_angles = _imbalance(study, form, run, imbalance_at, noise), None
    if not message:
        message, by_angles = _too_small(study, form, run, pairs)
    if by_angles is not None:
        unserved = _unserved(study, runner, pairs)
        message += unserved + _remedy(study, by_angles, unserved != _NO_USE_SHEDDING)
    blank: dict[str, Any] = dict.fromkeys(("cost", "gap", "bound"), math.nan)
    return replace(failed, status=Status.INFEASIBLE, message=message or failed.message, **blank)


def _costless(study: Study, **rules: Any) -> Study:
    units = [replace(unit, cost=Cost()) for unit in study.case.units]
    return replace(
        study, case=replace(study.case, units=units), rules=replace(study.rules, **rules)
    )


def _elastic(study: Study, pairs: Pairs) -> tuple[Formulation, Index]:
    """Every limit on a flow can be bought, and the slack buses make up any imbalance."""
    assert study.areas is not None
    shed_price = None if study.rules.shed_price is None else 0.0
    free = _costless(study, shed_price=shed_price, overload_price=1.0, secure=bool(pairs))
    unlimited = np.full(len(study.live), np.inf)
    branches = replace(study.case.branches, least_angle=-unlimited, most_angle=unlimited)
    free = replace(free, case=replace(free.case, branches=branches))
    form = formulate(free, pairs, soft=flow_limits(study))
    buses = np.array(list(study.held_angles), np.intp)
    labels, agent = [study.case.buses[bus] for bus in buses], study.areas.of_bus[buses]
    for name, sign in (("lack", 1), ("surplus", -1)):
        own = form.program.add_variables(name, labels, (0.0, np.inf), agent, "MW", _IMBALANCE_PRICE)
        form.program.add(form.balance[:, buses], sign, own)
    return form, buses


def _imbalance(study: Study, form: Formulation, run: Run, buses: Index, noise: float) -> str:
    """What larger branches would not mend."""
    lack, surplus = (run.x[form.program.variables[name].index] for name in ("lack", "surplus"))
    short = lack - surplus
    if abs(short).max() <= noise:
        return ""
    several = len(buses) > 1
    misses = (
        f"{'falls short of' if short[t, k] > 0 else 'exceeds'} demand by {abs(short[t, k]):.6g} MW"
        + (f" around {study.case.bus_label(buses[k])}" if several else "")
        + study.when(t)
        for t, k in _largest(abs(short))
    )
    text = f"Even with no limits on the branches, supply {listed(misses)}."
    if len(buses) > study.islands:
        text += " Each slack holds its own angle, which fixes the flow between those of an island."
    if short.min() >= -noise and study.rules.shed_price is None:
        text += " Set shed_price to get a dispatch that sheds load."
    return text


def _too_small(study: Study, form: Formulation, run: Run, pairs: Pairs) -> tuple[str, bool | None]:
    """The branches that the least total overload falls on, and whether any is at an angle limit."""
    assert form.flow is not None
    flow = np.where(study.live, run.x[form.flow], 0.0)
    lower, upper = flow_limits(study)
    excess = np.where(study.live, np.maximum(flow - upper, lower - flow), 0.0).clip(0)
    outage = np.full(excess.shape, -1)
    if pairs:
        after = pairs.sign * pairs.flows(study, flow) - pairs.limit
        for k in np.argsort(after).tolist():
            if after[k] > excess[place := (pairs.period[k], pairs.branch[k])] * (1 + _NAMED):
                excess[place], outage[place] = after[k], pairs.outage[k]

    def miss(t: int, k: int) -> str:
        text = f"{study.case.branch_label(k)} by {excess[t, k]:.5g} MW"
        if study.outages and outage[t, k] >= 0:
            text += f" after the loss of {study.case.label(study.outages.names[outage[t, k]])}"
        elif (upper[k] if flow[t, k] > upper[k] else -lower[k]) < study.case.branches.limit[k]:
            text += _AT_ANGLE
        return text + study.when(t)

    if not excess.any():
        return "", None
    # Other outages may ask for more, but they were never reached.
    total = f"{'at least ' if study.rules.secure else ''}{excess.sum():.5g} MW"
    misses = [miss(t, k) for t, k in _largest(excess)]
    by_angles = any(_AT_ANGLE in text for text in misses)
    return f"The branches are too small, by {total} in all: {listed(misses)}.", by_angles


def _unserved(study: Study, runner: Runner, pairs: Pairs) -> str:
    """The least load whose shedding would keep the flows within their limits."""
    if study.rules.shed_price is not None:
        return ""
    overload_price = None if study.rules.overload_price is None else 0.0
    shedding = _costless(study, shed_price=1.0, overload_price=overload_price)
    family = (program := formulate(shedding, pairs).program).variables["shed"]
    run = runner.run(program, diagnosing=False)
    if run.solution.status == Status.INFEASIBLE:
        return _NO_USE_SHEDDING
    if not run.solved:
        return ""
    shed = run.x[family.index]
    misses = (
        f"{shed[t, k]:.5g} MW at {study.case.label(f'bus {family.labels[k]}')}{study.when(t)}"
        for t, k in _largest(shed)
    )
    total = f"{'at least ' if study.rules.secure else ''}{shed.sum():.5g} MW"
    return f" Within their limits, {total} cannot be served: {listed(misses)}."


def _remedy(study: Study, by_angles: bool, shedding_helps: bool) -> str:
    """Only a price that would give a dispatch is advised."""
    helps = {"shed_price": shedding_helps, "overload_price": not by_angles}
    unset = [name for name in helps if helps[name] and getattr(study.rules, name) is None]
    if unset:
        text = f" Set {' or '.join(unset)} to get a dispatch that pays for it."
    else:
        text = " Widen the limits of these branches, or of the units behind them."
    return text + (" overload_price buys ratings, but not angle limits." if by_angles else "")


def _largest(misses: Array) -> list[tuple[int, int]]:
    """The period and column of each miss that is worth naming, the largest first."""
    places = np.argwhere(misses > _NAMED * misses.max(initial=0))
    order = np.argsort(-misses[tuple(places.T)], kind="stable")
    return [(t, k) for t, k in places[order].tolist()]
