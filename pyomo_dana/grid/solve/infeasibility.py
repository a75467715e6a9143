"""Explains an infeasible network: which branches are too small, and which load is not served.

Two elastic problems, in which generation costs nothing, give the explanation. One minimises the
violation of the flow limits, and the other minimises the load that is shed. DANA solves both, and
their communication rounds are added to the study's count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dana.engine.diagnosis import is_undecided
from pyomo_dana.errors import listed
from pyomo_dana.grid.formulation.branches import flow_limits
from pyomo_dana.grid.formulation.compose import Formulation
from pyomo_dana.grid.formulation.elastic import (
    least_overload,
    least_reserve_shortfall,
    least_shedding,
)
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.to_engine import Run
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.study.reserves import SYSTEM
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.solution import Solution, Status, as_infeasible

_NOISE = 1e-7  # relative to the demand; a smaller shortfall does not prove infeasibility
_USABLE_GAP = 1e-2  # a run within this relative duality gap suffices to locate the overloads
_AT_ANGLE = " at its angle limit"
_SHEDDING_FAILS = " Shedding load alone would not help."
_NEGLIGIBLE = 1e-4  # relative to the largest violation; a message leaves out smaller ones


def explained(
    study: Study, runner: Runner, security: ContingencyConstraints, failed: Solution
) -> Solution:
    """Return ``failed`` with a message in the grid's terms, if the study is infeasible.

    A positive dual bound on the minimum overload proves infeasibility, even if the engine did not.
    """
    may_be_infeasible = failed.status == Status.INFEASIBLE or is_undecided(failed, runner.options)
    if study.reserves and may_be_infeasible:
        form = least_reserve_shortfall(study, security)
        run = runner.run(form.program, diagnosing=False)
        if run.solution.solved:
            return _short_of_reserves(study, form, run, failed, runner.options.tol)
        study = replace(study, reserves=None)  # there is no dispatch even with no reserves
    if not (study.rules.networked and may_be_infeasible):
        return failed
    if study.rules.overload_price is not None:
        security = ContingencyConstraints.join()  # priced overloads can satisfy any of them
    form = least_overload(study, security)
    run = runner.run(form.program, diagnosing=False)
    noise = max(_NOISE, 10 * runner.options.tol) * abs(study.bus_demand()).sum(axis=1).max()
    is_proved = (
        failed.status == Status.INFEASIBLE or run.solution.bound > noise * study.horizon.hours
    )
    # The bound needs only the duals, so it holds even where the run stopped short of `tol`.
    is_near = abs(run.solution.cost - run.solution.bound) <= _USABLE_GAP * run.solution.cost
    if not (is_proved and (run.solution.solved or is_near)):
        return failed
    message, by_angles = _imbalance(study, form, run, noise), None
    if not message:
        tight = _over_interfaces(study, form, run, noise)
        message, by_angles = _too_small(study, form, run, security, noise if tight else 0.0)
        if tight:
            message, by_angles = f"{tight} {message}".strip(), None
    if by_angles is not None:
        unserved = _unserved(study, runner, security)
        message += unserved + _remedy(study, by_angles, unserved != _SHEDDING_FAILS)
    return as_infeasible(failed, message or failed.message)


def _short_of_reserves(
    study: Study, form: Formulation, run: Run, failed: Solution, tol: float
) -> Solution:
    """Say by how much the reserves fall short, if the dual bound proves that they do."""
    assert study.reserves is not None
    noise = max(_NOISE, 10 * tol) * (
        study.reserves.required.max() + abs(study.total_demand()).max()
    )
    if run.solution.bound <= noise * study.horizon.hours:
        return failed
    short = run.shortfall[form.program.rows["reserve_requirement"].index]
    zones = study.reserves.zones
    places = (
        f"{short[t, k]:.6g} MW{'' if zones[k] == SYSTEM else f' in zone {zones[k]}'}{study.when(t)}"
        for t, k in _largest(short)
    )
    remedy = "" if study.rules.shed_price else ", or set shed_price to shed load for it"
    at_least = "at least " * study.rules.secure
    text = f"The reserves fall short, by {at_least}{listed(places)}. Require less{remedy}."
    return as_infeasible(failed, text)


def _over_interfaces(study: Study, form: Formulation, run: Run, noise: float) -> str:
    """Describe the interfaces that the minimum total overload falls on."""
    if study.interfaces is None:
        return ""
    excess = abs(run.shortfall[form.program.rows["interface"].index])
    if excess.max(initial=0) <= noise:
        return ""
    labels = study.interfaces.limited().labels
    places = (f"{labels[k]} by {excess[t, k]:.5g} MW{study.when(t)}" for t, k in _largest(excess))
    return f"The limits of these interfaces are too tight: {listed(places)}. Widen them."


def _imbalance(study: Study, form: Formulation, run: Run, noise: float) -> str:
    """Describe the mismatch between supply and demand that larger branches would not remove."""
    buses = list(study.held_angles)
    short = run.shortfall[form.balance[:, buses]]
    if abs(short).max() <= noise:
        return ""
    several = len(buses) > 1
    violations = (
        f"{'falls short of' if short[t, k] > 0 else 'exceeds'} demand by {abs(short[t, k]):.6g} MW"
        + (f" around {study.case.bus_label(buses[k])}" if several else "")
        + study.when(t)
        for t, k in _largest(abs(short))
    )
    text = f"Even with no limits on the branches, supply {listed(violations)}."
    if len(buses) > study.islands:
        text += " Each slack holds its own angle, which fixes the flow between those of an island."
    if short.min() >= -noise and study.rules.shed_price is None:
        text += " Set shed_price to get a dispatch that sheds load."
    return text


def _too_small(
    study: Study, form: Formulation, run: Run, security: ContingencyConstraints, least: float
) -> tuple[str, bool | None]:
    """Describe the branches that the minimum total overload falls on.

    Also return whether any of them is at an angle limit, or None if no limit is violated.
    """
    assert form.flow is not None
    flow = np.where(study.live, run.x[form.flow], 0.0)
    lower, upper = flow_limits(study)
    excess = np.where(study.live, np.maximum(flow - upper, lower - flow), 0.0).clip(0)
    outage = np.full(excess.shape, -1)
    if security:
        after = (
            security.sign * security.flows(study, flow, run.x[form.program.variables["p"].index])
            - security.limit
        )
        for k in np.argsort(after).tolist():
            if after[k] > excess[place := (security.period[k], security.branch[k])] * (
                1 + _NEGLIGIBLE
            ):
                excess[place], outage[place] = after[k], security.outage[k]

    def describe(t: int, k: int) -> str:
        text = f"{study.case.branch_label(k)} by {excess[t, k]:.5g} MW"
        if study.outages and outage[t, k] >= 0:
            text += f" after the loss of {study.case.label(study.outages.names[outage[t, k]])}"
        elif (upper[k] if flow[t, k] > upper[k] else -lower[k]) < study.case.branches.limit[k]:
            text += _AT_ANGLE
        return text + study.when(t)

    if not (excess > least).any():
        return "", None
    # Contingency constraints that were not generated yet may need a larger overload.
    total = f"{'at least ' if study.rules.secure else ''}{excess.sum():.5g} MW"
    violations = [describe(t, k) for t, k in _largest(excess)]
    by_angles = any(_AT_ANGLE in text for text in violations)
    return f"The branches are too small, by {total} in all: {listed(violations)}.", by_angles


def _unserved(study: Study, runner: Runner, security: ContingencyConstraints) -> str:
    """Describe the least load that must be shed to keep the flows within their limits."""
    if study.rules.shed_price is not None:
        return ""
    program = least_shedding(study, security).program
    family = program.variables["shed"]
    run = runner.run(program, diagnosing=False)
    if run.solution.status == Status.INFEASIBLE:
        return _SHEDDING_FAILS
    if not run.solution.solved:
        return ""
    shed = run.x[family.index]
    violations = (
        f"{shed[t, k]:.5g} MW at {study.case.label(f'bus {family.labels[k]}')}{study.when(t)}"
        for t, k in _largest(shed)
    )
    total = f"{'at least ' if study.rules.secure else ''}{shed.sum():.5g} MW"
    return f" Within their limits, {total} cannot be served: {listed(violations)}."


def _remedy(study: Study, by_angles: bool, shedding_helps: bool) -> str:
    """Return the advice, which names a price only if setting it would give a dispatch."""
    helps = {"shed_price": shedding_helps, "overload_price": not by_angles}
    unset = [name for name in helps if helps[name] and getattr(study.rules, name) is None]
    if unset:
        text = f" Set {' or '.join(unset)} to get a dispatch that pays for it."
    else:
        text = " Widen the limits of these branches, or of the units behind them."
    return text + (" overload_price relaxes ratings, but not angle limits." if by_angles else "")


def _largest(violations: Array) -> list[tuple[int, int]]:
    """Return the period and column of each violation that is not negligible, largest first."""
    places = np.argwhere(violations > _NEGLIGIBLE * violations.max(initial=0))
    order = np.argsort(-violations[tuple(places.T)], kind="stable")
    return [(t, k) for t, k in places[order].tolist()]
