"""The solver of `pyomo.contrib.solver`'s interface."""

import io
import math
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TextIO

from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dana import __version__
from pyomo_dana.errors import InputError, explaining_memory
from pyomo_dana.plugin.compat import (
    CONFIG_FIELD,
    Availability,
    NoOptimalSolutionError,
    Results,
    SolutionStatus,
    SolverBase,
    SolverConfig,
    TerminationCondition,
    failure,
)
from pyomo_dana.plugin.persistent import Persistent

if TYPE_CHECKING:
    from pyomo_dana.plugin.answer import Answer

FIGURES = ("method", "iterations", "rounds", "messages", "numbers", "gap", "bound")
_SMALLER = "Solve the model for fewer periods or scenarios at a time."
_TERMINATION = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "locally_optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
}


class DanaConfig(SolverConfig):
    """Pyomo's solver configuration, with `warmstart` added."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        meaning = "Start from the model's last solution, or else from its variables' values."
        self.declare("warmstart", ConfigValue(False, Bool, meaning))


@dataclass(frozen=True, eq=False)
class Run:
    """One solve, before anything is loaded. Both interfaces build their results from it."""

    answer: "Answer"
    log: str
    timing: dict[str, Any]

    @classmethod
    def of(cls, model: Any, options: dict[str, Any], settings: Mapping[str, Any]) -> "Run":
        """Solve a model. `settings` has the keys of `DanaConfig`."""
        from pyomo_dana.options import Options
        from pyomo_dana.plugin.foreign import translate
        from pyomo_dana.plugin.pipeline import run

        stamp, began = datetime.now(UTC), time.perf_counter()
        if settings["time_limit"] is not None:
            options = options | {"time_limit": settings["time_limit"]}
        given, log = translate(options), io.StringIO()
        checked = Options.of(given.options)
        shown = settings["tee"] or ([sys.stdout] if checked.tee else [])
        streams: list[Any] = [log] if given.quiet else [log, *shown]
        timer = settings["timer"] or HierarchicalTimer()
        with ExitStack() as stack:
            if path := settings.get("logfile") or given.logfile:
                streams.append(stack.enter_context(_log_file(path)))
            timer.start("dana")
            stack.callback(timer.stop, "dana")
            stack.enter_context(explaining_memory(_SMALLER))
            answer = run(model, checked, streams, settings["warmstart"])
        StaleFlagManager.mark_all_as_stale()
        timing = {"start_timestamp": stamp, "wall_time": time.perf_counter() - began}
        return cls(
            answer,
            log.getvalue(),
            timing | {"method_time": answer.solution.seconds, "timer": timer},
        )

    @property
    def termination_condition(self) -> TerminationCondition:
        return _TERMINATION.get(self.answer.solution.status, TerminationCondition.error)

    @property
    def solution_status(self) -> SolutionStatus:
        if self.answer.point is None:
            return SolutionStatus.noSolution
        if self.answer.solution.status == "locally_optimal":
            return SolutionStatus.feasible
        return SolutionStatus.optimal if self.is_solved else SolutionStatus.unknown

    @property
    def is_solved(self) -> bool:
        return self.answer.solution.solved

    @property
    def objectives(self) -> tuple[float | None, float | None]:
        """The incumbent objective, which only a feasible point has, and the bound on it."""
        solution, reading = self.answer.solution, self.answer.reading
        if reading.objective is None or math.isnan(solution.bound):
            return None, None
        if not self.is_solved:
            return None, solution.bound
        # A point that misses a balance within tol can cost a little less than the bound.
        return solution.cost, (min if reading.sense > 0 else max)(solution.bound, solution.cost)

    def require_optimal(self) -> None:
        solution = self.answer.solution
        if not self.is_solved:
            raise failure(
                NoOptimalSolutionError,
                f"dana: {solution.status}: {solution.message.rstrip('.')}. Pass "
                "raise_exception_on_nonoptimal_result=False and load_solutions=False for results.",
            )


def _log_file(path: Any) -> TextIO:
    try:
        return open(path, "w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"The log cannot be written to {path}: {error.strerror}.") from None


class Dana(Persistent, SolverBase):
    """Economic dispatch by the Distributed Approximate Newton Algorithm."""

    CONFIG = DanaConfig()
    name = "dana"

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any = None, **keywords: Any) -> Results:
        # One call's options stay out of the config, which would copy a graph or a design.
        options = self.stored_options() | dict(keywords.pop("solver_options", None) or {})
        config = self.config(value=keywords, preserve_implicit=True)
        with self.solving(model) as model:
            run = Run.of(model, options, config)
        self.last = run.answer
        if config.raise_exception_on_nonoptimal_result:
            run.require_optimal()
        if config.load_solutions:
            run.answer.load_solution()
        results = Results()
        results.solution_loader, results.solution_status = run.answer, run.solution_status
        results.termination_condition = run.termination_condition
        results.incumbent_objective, results.objective_bound = run.objectives
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_log, results[CONFIG_FIELD] = run.log, config
        for name, value in run.timing.items():
            results.timing_info[name] = value
        for name in (*FIGURES, "message"):
            results.extra_info[name] = getattr(run.answer.solution, name)
        return results

    def stored_options(self) -> dict[str, Any]:
        return dict(self.config.solver_options.value())
