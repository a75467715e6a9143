"""The solver of `pyomo.contrib.solver`'s interface."""

import io
import math
import sys
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from pyomo.common.config import Bool, ConfigValue
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_dana import __version__

if TYPE_CHECKING:
    from pyomo_dana.plugin.answer import Answer

FIGURES = ("method", "iterations", "rounds", "messages", "numbers", "gap")
_TERMINATION = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
    "iteration_limit": TerminationCondition.iterationLimit,
    "time_limit": TerminationCondition.maxTimeLimit,
}


class DanaConfig(SolverConfig):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        meaning = "Start from the model's last solution, or else from its variables' values."
        self.declare("warmstart", ConfigValue(False, Bool, meaning))


class Dana(SolverBase):
    """Economic dispatch by the Distributed Approximate Newton Algorithm."""

    CONFIG = DanaConfig()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, **keywords: Any) -> Results:
        options = self.stored_options() | dict(keywords.pop("solver_options", None) or {})
        config = self.config(value=keywords, preserve_implicit=True)
        results = self.results_of(model, config, options)
        answer = results.solution_loader
        if config.raise_exception_on_nonoptimal_result:
            require_optimal(answer)
        if config.load_solutions:
            answer.load_solution()
        return results

    def stored_options(self) -> dict[str, Any]:
        return dict(self.config.solver_options.value())

    def results_of(self, model: Any, config: DanaConfig, options: dict[str, Any]) -> Results:
        """Solve, without loading. Options stay out of `config`, which would copy or alter them."""
        from pyomo_dana.options import Options
        from pyomo_dana.plugin.pipeline import run

        stamp, began = datetime.now(UTC), time.perf_counter()
        if config.time_limit is not None:
            options = options | {"time_limit": config.time_limit}
        checked, log = Options.of(options), io.StringIO()
        streams = [log, *(config.tee or ([sys.stdout] if checked.tee else []))]
        timer = config.timer or HierarchicalTimer()
        timer.start("dana")
        try:
            answer = run(model, checked, streams, config.warmstart)
        finally:
            timer.stop("dana")
        StaleFlagManager.mark_all_as_stale()
        results = _results(answer)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp, results.timing_info.timer = stamp, timer
        results.timing_info.method_time = answer.solution.seconds
        results.timing_info.wall_time = time.perf_counter() - began
        return results


def require_optimal(answer: "Answer") -> None:
    if answer.solution.status != "optimal":
        raise NoOptimalSolutionError(
            f"dana: {answer.solution.status}: {answer.solution.message.rstrip('.')}. Pass "
            "raise_exception_on_nonoptimal_result=False and load_solutions=False to get results."
        )


def _results(answer: "Answer") -> Results:
    solution, results = answer.solution, Results()
    results.solution_loader = answer
    results.termination_condition = _TERMINATION.get(solution.status, TerminationCondition.error)
    if answer.point is not None:
        is_optimal = solution.status == "optimal"
        results.solution_status = SolutionStatus.optimal if is_optimal else SolutionStatus.unknown
        if answer.reading.objective is not None:
            results.incumbent_objective = solution.cost if is_optimal else None
            # A point that misses a balance within tol can cost a little less than the bound.
            pick = min if answer.reading.sense > 0 else max
            bound = pick(solution.bound, solution.cost) if is_optimal else solution.bound
            results.objective_bound = None if math.isnan(bound) else bound
    for name in (*FIGURES, "message"):
        results.extra_info[name] = getattr(solution, name)
    return results
