"""Solve a study: window by window over independent periods, and pass by pass over outages."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.grid.formulation import formulate
from pyomo_dana.grid.formulation.units import ramped
from pyomo_dana.grid.solve.infeasibility import explained
from pyomo_dana.grid.solve.operating_point import State, pair_prices, state_of
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.solve.runner import SOLVED, Runner
from pyomo_dana.grid.solve.screening import Pairs, Screen
from pyomo_dana.grid.study.flows import AT_LIMIT
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Solution, Status

# Buses and branches, times periods, in one run. Larger runs are no quicker, and need more memory.
WINDOW = 20_000


@dataclass(frozen=True)
class Outcome:
    """What solving a study gave."""

    solution: Solution
    state: State
    pairs: Pairs  # those that had to be added
    pair_prices: Array
    plain_cost: float  # without the outages


def solve(study: Study, options: Options) -> Outcome:
    """The effort of every window, pass and explanation is counted."""
    runner, screen = Runner(study, options), Screen(study) if study.outages else None
    periods, length = len(study.horizon), _window_length(study)
    if length >= periods:
        outcome = _in_passes(study, runner, screen, options.start)
        return replace(outcome, solution=runner.total(outcome.solution))
    parts: list[Outcome] = []
    with progress(periods, "dispatching", "periods") as bar:
        for first in range(0, periods, length):
            window = study.window(slice(first, first + length))
            part = _in_passes(window, runner, screen, None)
            pairs = replace(part.pairs, period=part.pairs.period + first)
            if part.solution.status not in SOLVED:
                return _failed(study, runner.total(part.solution), pairs)
            # A running total, so that each window's problem can be freed.
            total = _summed([parts[-1].solution, part.solution]) if parts else part.solution
            parts.append(replace(part, solution=total, pairs=pairs))
            bar.update(len(window.horizon))
    return Outcome(
        runner.total(parts[-1].solution),
        State.join([part.state for part in parts]),
        Pairs.join([part.pairs for part in parts]),
        np.concatenate([part.pair_prices for part in parts]),
        sum(part.plain_cost for part in parts),
    )


def _window_length(study: Study) -> int:
    coupled = ramped(study) or any(unit.storage for unit in study.case.units)
    if coupled or not study.rules.networked:
        return len(study.horizon)
    return max(WINDOW // (len(study.island) + len(study.live)), 1)


def _in_passes(study: Study, runner: Runner, screen: Screen | None, start: Any) -> Outcome:
    """Add the violated pairs and solve again, until a screening of every outage finds none.

    Each pass solves a relaxation, so its bound and its proof of infeasibility hold for the whole.
    """
    pairs, plain_cost = Pairs.join([]), math.nan
    while True:
        form = formulate(study, pairs)
        run = runner.run(form.program, start, diagnosing=not study.rules.networked)
        if not run.solved:
            return _failed(study, explained(study, runner, pairs, run.solution), pairs)
        solution, state = run.solution, state_of(study, form, run)
        plain_cost = plain_cost if pairs else solution.cost
        violated = screen.violated(state.flow, state.overload) if screen else pairs
        known = set(pairs.codes())
        if not (new := [k for k, code in enumerate(violated.codes()) if code not in known]):
            break
        pairs, start = Pairs.join([pairs, violated.take(np.array(new))]), None
    if violated and (fault := _still_over(study, state, violated, runner.options.tol)):
        return _failed(study, replace(solution, status=Status.INACCURATE, message=fault), pairs)
    return Outcome(solution, state, pairs, pair_prices(study, form, run, state, pairs), plain_cost)


def _still_over(study: Study, state: State, violated: Pairs, tol: float) -> str:
    """These pairs have their rows already, so only the solver's tolerance may excuse them."""
    assert study.outages is not None
    allowed = violated.limit + state.overload[violated.period, violated.branch]
    excess = abs(violated.flows(study, state.flow)) - allowed
    worst = int(np.argmax(excess / allowed))
    if excess[worst] <= max(AT_LIMIT, 10 * tol) * allowed[worst]:
        return ""
    outage = study.outages.names[violated.outage[worst]]
    branch = study.case.branches.names[violated.branch[worst]]
    return f"after the loss of {outage}, {branch} stays {excess[worst]:.3g} MW over its rating"


def _failed(study: Study, solution: Solution, pairs: Pairs) -> Outcome:
    return Outcome(solution, State.blank(study), pairs, np.zeros(len(pairs)), math.nan)


def _summed(windows: list[Solution]) -> Solution:
    """The windows' total, with the status and the arrays of the one that is least well proved."""
    weakest = max(windows, key=lambda window: (window.status != Status.OPTIMAL, window.gap))
    return replace(weakest, cost=sum(w.cost for w in windows), bound=sum(w.bound for w in windows))
