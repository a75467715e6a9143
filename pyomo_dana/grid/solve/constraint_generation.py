"""Solves one window of a study, and adds violated contingency constraints until none is left."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.infeasibility import explained
from pyomo_dana.grid.solve.operating_point import (
    OperatingPoint,
    contingency_prices,
    operating_point,
)
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.solve.screening import Screen
from pyomo_dana.grid.study.flows import AT_LIMIT
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.solution import Solution, Status


@dataclass(frozen=True)
class StudySolution:
    """The engine's solution of a study, and what it means for the grid."""

    solution: Solution
    state: OperatingPoint
    security: ContingencyConstraints  # the constraints that had to be added
    security_prices: Array  # the shadow price of each of those constraints
    plain_cost: float  # the optimal cost without contingency constraints

    @classmethod
    def failed(
        cls, study: Study, solution: Solution, security: ContingencyConstraints
    ) -> StudySolution:
        """Return the solution of a study that has no dispatch."""
        blank = OperatingPoint.blank(study)
        return cls(solution, blank, security, np.zeros(len(security)), math.nan)


def solve_window(study: Study, runner: Runner, screen: Screen | None, start: Any) -> StudySolution:
    """Solve, screen every outage, add the violated constraints, and repeat.

    Each round of constraint generation solves a relaxation. So its dual bound, and any proof of
    infeasibility, also hold for the full N-1 problem.
    """
    security, plain_cost = ContingencyConstraints.join(), math.nan
    while True:
        form = formulate(study, security)
        run = runner.run(form.program, start, diagnosing=not study.rules.networked)
        if not run.solution.solved:
            failed = explained(study, runner, security, run.solution)
            return StudySolution.failed(study, failed, security)
        solution, state = run.solution, operating_point(study, form, run)
        plain_cost = plain_cost if security else solution.cost
        violated = screen.violated(state.flow, state.overload) if screen else security
        known = set(security.identities())
        if not (new := [k for k, own in enumerate(violated.identities()) if own not in known]):
            break
        security, start = (
            ContingencyConstraints.join([security, violated.take(np.array(new))]),
            None,
        )
    if violated and (fault := _still_violated(study, state, violated, runner.options.tol)):
        failed = replace(solution, status=Status.INACCURATE, message=fault)
        return StudySolution.failed(study, failed, security)
    prices = contingency_prices(study, form, run, state, security)
    return StudySolution(solution, state, security, prices, plain_cost)


def _still_violated(
    study: Study, state: OperatingPoint, violated: ContingencyConstraints, tol: float
) -> str:
    """Describe the worst constraint that is in the model and is violated beyond the tolerance."""
    assert study.outages is not None
    allowed = violated.limit + state.overload[violated.period, violated.branch]
    excess = abs(violated.flows(study, state.flow)) - allowed
    worst = int(np.argmax(excess / allowed))
    if excess[worst] <= max(AT_LIMIT, 10 * tol) * allowed[worst]:
        return ""
    outage = study.outages.names[violated.outage[worst]]
    branch = study.case.branches.names[violated.branch[worst]]
    return f"after the loss of {outage}, {branch} stays {excess[worst]:.3g} MW over its rating"
