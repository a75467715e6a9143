"""Solves a study. Periods that no ramp or storage couples are solved in consecutive windows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.units import ramped
from pyomo_dana.grid.solve.choice import Choice
from pyomo_dana.grid.solve.constraint_generation import StudySolution, solve_window
from pyomo_dana.grid.solve.operating_point import OperatingPoint
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.solve.screening import Screen
from pyomo_dana.grid.study.study import Study
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Status

# The size of a window, as (buses + branches) times periods. Larger windows need more memory, and
# are no faster.
WINDOW = 20_000
# The PTDF form's windows are this many times as long, once it has solved one.
PTDF_WINDOWS = 10


def solve(study: Study, options: Options) -> StudySolution:
    """Solve ``study``. The solution counts the iterations and rounds of every run that it took."""
    runner, screen = Runner(study, options), Screen(study) if study.outages else None
    choice = Choice(study, options, runner)
    if (length := _window_length(study)) >= len(study.horizon):
        outcome = solve_window(study, choice, screen, options.tol, options.start)
    else:
        outcome = _in_windows(study, choice, screen, options.tol, length)
    return replace(outcome, solution=runner.total(outcome.solution), notes=tuple(choice.notes))


def _in_windows(
    study: Study, choice: Choice, screen: Screen | None, tol: float, shortest: int
) -> StudySolution:
    periods, first, forms = len(study.horizon), 0, set()
    securities, prices = [], []
    state: OperatingPoint | None = None
    total: StudySolution | None = None  # with a running total, each window's problem can be freed
    with progress(periods, "dispatching", "periods") as bar:
        while first < periods:
            length = shortest * (PTDF_WINDOWS if choice.has_learnt else 1)
            window = study.window(slice(first, first + length))
            part = solve_window(window, choice, screen, tol)
            forms.add(part.formulation)
            formulation = part.formulation if len(forms) == 1 else "mixed"
            security = replace(part.security, period=part.security.period + first)
            if not part.solution.solved:
                failed = StudySolution.failed(study, part.solution, security)
                return replace(failed, formulation=formulation, in_angles=part.in_angles)
            state = state or part.state.extended(periods)
            state.put(slice(first, first + length), part.state)
            securities.append(security)
            prices.append(part.security_prices)
            total, first = _summed([total, part]) if total else part, first + length
            bar.update(len(window.horizon))
    assert total and state
    return replace(
        total,
        state=state,
        security=ContingencyConstraints.join(securities),
        security_prices=np.concatenate(prices),
        formulation=formulation,
    )


def _window_length(study: Study) -> int:
    coupled = ramped(study) or any(unit.storage for unit in study.case.units)
    if coupled or not study.rules.networked:
        return len(study.horizon)
    return max(WINDOW // (len(study.island) + len(study.live)), 1)


def _summed(windows: list[StudySolution]) -> StudySolution:
    """Add up the windows' costs and bounds. The status and gap are those of the worst window."""
    worst = max(windows, key=lambda w: (w.solution.status != Status.OPTIMAL, w.solution.gap))
    cost, bound = sum(w.solution.cost for w in windows), sum(w.solution.bound for w in windows)
    solution = replace(worst.solution, cost=cost, bound=bound)
    return replace(worst, solution=solution, plain_cost=sum(w.plain_cost for w in windows))
