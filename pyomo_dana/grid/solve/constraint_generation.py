"""Solves one window of a study, and adds violated constraints until none is left."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.choice import Choice
from pyomo_dana.grid.solve.grid_point import InAngles
from pyomo_dana.grid.solve.operating_point import OperatingPoint, contingency_prices
from pyomo_dana.grid.solve.ptdf_form import NeedsAngles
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
    formulation: str = "angles"  # or "ptdf", or "mixed" if the windows differ
    in_angles: InAngles | None = None  # if `solution` is that of the PTDF form
    notes: tuple[str, ...] = ()

    @classmethod
    def failed(
        cls, study: Study, solution: Solution, security: ContingencyConstraints
    ) -> StudySolution:
        """Return the solution of a study that has no dispatch."""
        blank = OperatingPoint.blank(study)
        return cls(solution, blank, security, np.zeros(len(security)), math.nan)


def solve_window(
    study: Study, choice: Choice, screen: Screen | None, tol: float, start: Any = None
) -> StudySolution:
    """Solve, add the violated branch limits or else contingency constraints, and repeat.

    Each round of constraint generation solves a relaxation. So its dual bound, and any proof of
    infeasibility, also hold for the full N-1 problem.
    """
    form, security, plain_cost = choice.form(study, start), ContingencyConstraints.join(), math.nan
    while True:
        try:
            form.solve(security)
            if form.add_violated_limits():
                continue
            solution, state, duals, in_angles = form.answer()
        except NeedsAngles as reason:
            form = choice.instead(study, reason)
            continue
        if state is None:
            outcome = StudySolution.failed(study, solution, security)
            break
        plain_cost = plain_cost if security else solution.cost
        violated = (
            screen.violated(study, state.flow, state.output, state.overload) if screen else security
        )
        known = set(security.identities())
        if new := [k for k, own in enumerate(violated.identities()) if own not in known]:
            security = ContingencyConstraints.join([security, violated.take(np.array(new))])
            continue
        prices = contingency_prices(study, duals, state, security)
        outcome = StudySolution(solution, state, security, prices, plain_cost)
        if violated and (fault := _still_violated(study, state, violated, tol)):
            failed = replace(solution, status=Status.INACCURATE, message=fault)
            outcome = StudySolution.failed(study, failed, security)
        break
    return replace(outcome, formulation="ptdf", in_angles=in_angles) if in_angles else outcome


def _still_violated(
    study: Study, state: OperatingPoint, violated: ContingencyConstraints, tol: float
) -> str:
    """Describe the worst constraint that is in the model and is violated beyond the tolerance."""
    assert study.outages is not None
    allowed = violated.limit + state.overload[violated.period, violated.branch]
    excess = abs(violated.flows(study, state.flow, state.output)) - allowed
    worst = int(np.argmax(excess / allowed))
    if excess[worst] <= max(AT_LIMIT, 10 * tol) * allowed[worst]:
        return ""
    outage = study.outages.names[violated.outage[worst]]
    branch = study.case.branches.names[violated.branch[worst]]
    return f"after the loss of {outage}, {branch} stays {excess[worst]:.3g} MW over its rating"
