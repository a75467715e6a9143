"""What constraint generation needs of a formulation, and the angle form of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from pyomo_dana.grid.formulation.compose import formulate
from pyomo_dana.grid.formulation.security import ContingencyConstraints
from pyomo_dana.grid.solve.grid_point import InAngles
from pyomo_dana.grid.solve.infeasibility import explained
from pyomo_dana.grid.solve.operating_point import OperatingPoint, operating_point
from pyomo_dana.grid.solve.runner import Runner
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.solution import Solution


class Answer(NamedTuple):
    """The certified solution of a window, with the constraints that it has so far."""

    solution: Solution
    state: OperatingPoint | None  # None if there is no dispatch
    security_duals: Array
    in_angles: InAngles | None = None  # for the PTDF form


class Form(ABC):
    """One window of a study, in one formulation."""

    @abstractmethod
    def solve(self, security: ContingencyConstraints) -> None:
        """Solve with ``security``, which extends that of the last call."""

    def add_violated_limits(self) -> bool:
        """Monitor the branch limits that the dispatch violates. Return whether to solve again."""
        return False

    @abstractmethod
    def answer(self) -> Answer:
        """Return the last solution."""


class AngleForm(Form):
    """The form with every flow, angle and branch limit, or that of a study with no network."""

    def __init__(self, study: Study, runner: Runner, start: Any = None) -> None:
        self._study, self._runner, self._start = study, runner, start

    def solve(self, security: ContingencyConstraints) -> None:
        study, form = self._study, formulate(self._study, security)
        run = self._runner.run(form.program, self._start, diagnosing=not study.rules.networked)
        self._start, duals = None, np.empty(0)
        if not run.solution.solved:
            self._answer = Answer(
                explained(study, self._runner, security, run.solution), None, duals
            )
            return
        if security:
            duals = run.duals[form.program.rows["security"].index[0]]
        self._answer = Answer(run.solution, operating_point(study, form, run), duals)

    def answer(self) -> Answer:
        return self._answer
