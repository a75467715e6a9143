"""Solves a study. Periods that no ramp or storage couples are solved in consecutive windows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.formulation.units import ramped
from pyomo_dana.grid.solve.constraint_generation import StudySolution, solve_window
from pyomo_dana.grid.solve.operating_point import OperatingPoint
from pyomo_dana.grid.solve.progress import progress
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.solve.screening import Screen
from pyomo_dana.grid.study.study import Study
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Solution, Status

# The size of a window, as (buses + branches) times periods. Larger windows need more memory, and
# are no faster.
WINDOW = 20_000


def solve(study: Study, options: Options) -> StudySolution:
    """Solve ``study``. The solution counts the iterations and rounds of every run that it took."""
    runner, screen = Runner(study, options), Screen(study) if study.outages else None
    periods, length = len(study.horizon), _window_length(study)
    if length >= periods:
        outcome = solve_window(study, runner, screen, options.start)
        return replace(outcome, solution=runner.total(outcome.solution))
    parts: list[StudySolution] = []
    with progress(periods, "dispatching", "periods") as bar:
        for first in range(0, periods, length):
            window = study.window(slice(first, first + length))
            part = solve_window(window, runner, screen, None)
            security = replace(part.security, period=part.security.period + first)
            if not part.solution.solved:
                return StudySolution.failed(study, runner.total(part.solution), security)
            # With a running total, each window's problem can be freed.
            total = _summed([parts[-1].solution, part.solution]) if parts else part.solution
            parts.append(replace(part, solution=total, security=security))
            bar.update(len(window.horizon))
    return StudySolution(
        runner.total(parts[-1].solution),
        OperatingPoint.join([part.state for part in parts]),
        ContingencyConstraints.join([part.security for part in parts]),
        np.concatenate([part.security_prices for part in parts]),
        sum(part.plain_cost for part in parts),
    )


def _window_length(study: Study) -> int:
    coupled = ramped(study) or any(unit.storage for unit in study.case.units)
    if coupled or not study.rules.networked:
        return len(study.horizon)
    return max(WINDOW // (len(study.island) + len(study.live)), 1)


def _summed(windows: list[Solution]) -> Solution:
    """Add up the windows' costs and bounds. The status and gap are those of the worst window."""
    worst = max(windows, key=lambda window: (window.status != Status.OPTIMAL, window.gap))
    return replace(worst, cost=sum(w.cost for w in windows), bound=sum(w.bound for w in windows))
