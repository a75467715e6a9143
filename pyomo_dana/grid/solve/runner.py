"""Runs the engine on a study's programs, with one deadline and one count of rounds for them all."""

from __future__ import annotations

import math
import time
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any

from pyomo_dana.engine import solve_with
from pyomo_dana.engine.log import Log
from pyomo_dana.engine.table import TableAnswer, solve_table
from pyomo_dana.engine.verdict import recorded
from pyomo_dana.errors import InputError, suggest
from pyomo_dana.grid.formulation.program import Program
from pyomo_dana.grid.formulation.to_engine import Run, translate
from pyomo_dana.grid.solve.agent_graph import with_agent_graph
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index
from pyomo_dana.linalg.factor import TooLarge
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Record, Solution, total_effort
from pyomo_dana.problem.table import TableProblem


def how_to_shrink(study: Study) -> str:
    """Return the advice for a study that is too large."""
    if study.horizon.periods is None:
        return "Reduce the grid, or list fewer contingencies."
    return "Split the profile, or leave out the ramps and stores, which tie its periods together."


class Runner:
    """Solves programs over the agents of one study."""

    def __init__(self, study: Study, options: Options) -> None:
        self.study, self.began = study, time.perf_counter()
        self.options = options
        self.effort: Any = Counter(total_effort())
        self.history: list[Record] = []

    def run(self, program: Program, start: Any = None, diagnosing: bool = True) -> Run:
        """Solve ``program``. With ``diagnosing``, the engine itself explains a failure."""
        options, node = self._among_agents
        options = replace(options, start=start, coupling=None)
        if options.time_limit is not None:
            left = options.time_limit - (time.perf_counter() - self.began)
            options = replace(options, time_limit=max(left, 0.0))
        translation = translate(program, node, _coupling(program, self.options.coupling))
        log = Log() if options.tee else None
        try:
            solution = solve_with(translation.problem, options, log, diagnosing)
        except TooLarge as error:
            raise InputError(f"{error} {how_to_shrink(self.study)}") from None
        self._count(solution)
        return translation.back(solution)

    def run_table(
        self, problem: TableProblem, blank: Solution, rough: bool
    ) -> tuple[Solution, TableAnswer | None]:
        """Solve a problem of the PTDF form. Return ``blank`` with the counts, and the point."""
        limit = self.options.time_limit
        deadline = math.inf if limit is None else self.began + limit
        try:
            outcome, answer = solve_table(problem, self.options, deadline, rough)
        except TooLarge as error:
            raise InputError(f"{error} {how_to_shrink(self.study)}") from None
        solution = replace(recorded(blank, outcome), q="exact")
        self._count(solution)
        return solution, answer

    @cached_property
    def _among_agents(self) -> tuple[Options, Index | None]:
        return with_agent_graph(self.study, _with_step(self.study, self.options))

    def total(self, solution: Solution) -> Solution:
        """Return ``solution`` with the effort, time and history of all runs so far."""
        seconds = time.perf_counter() - self.began
        return replace(solution, **self.effort, seconds=seconds, history=tuple(self.history))

    def _count(self, solution: Solution) -> None:
        done, rounds = self.effort["iterations"], self.effort["rounds"]
        self.history += [
            replace(record, iteration=done + record.iteration, rounds=rounds + record.rounds)
            if self.history
            else record
            for record in solution.history
        ]
        self.effort.update(total_effort(solution))


def _with_step(study: Study, options: Options) -> Options:
    """Among areas, elimination along a tree takes fewer rounds than sweeps, so prefer it."""
    is_default = options.method == "dana" and options.q == "auto" and options.weights == "auto"
    return replace(options, q="exact") if study.areas and is_default else options


def _coupling(program: Program, given: Any) -> list[str]:
    """Return the families of rows that the option ``coupling`` names."""
    named = [] if given is None else given if isinstance(given, list | tuple | set) else [given]
    families = [str(name).partition("[")[0] for name in named]
    for name in set(families) - set(program.rows):
        raise InputError(
            f"coupling names {name!r}, which is not a constraint.{suggest(name, program.rows)}"
        )
    return families
