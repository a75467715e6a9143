"""The solver of `pyomo.environ.SolverFactory` and of `pyomo solve`.

Pyomo's stock wrapper refuses common keywords, keeps one call's options for the next, and raises
on an infeasible model. So this one has its own `solve`.
"""

import logging
import shlex
from contextlib import ExitStack
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.config import TextIO_or_Logger
from pyomo.contrib.solver.common.results import (
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core.base import Suffix, SymbolMap
from pyomo.core.base.label import NumericLabeler
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.opt import Solution, SolverResults, SolverStatus

from pyomo_dana.errors import InputError, suggest
from pyomo_dana.plugin.solver import FIGURES, Dana, Run

logger = logging.getLogger("pyomo.solvers")

# These are about the files that other solvers exchange with Pyomo.
_IGNORED = (
    "keepfiles", "solnfile", "solver_io", "symbolic_solver_labels", "file_determinism",
    "io_options", "writer_config",
)  # fmt: skip
_KEYWORDS = (
    "tee", "load_solutions", "timelimit", "warmstart", "options", "solver_options",
    "options_string", "suffixes", "logfile", "report_timing",
    "raise_exception_on_nonoptimal_result",
)  # fmt: skip


class LegacyDana(LegacySolverWrapper, Dana):
    """Economic dispatch by the Distributed Approximate Newton Algorithm."""

    def __init__(self, **keywords: Any) -> None:
        for name in ("solver_io", "executable"):
            keywords.pop(name, None)
        super().__init__(**keywords)

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        self.options.update(self.stored_options() | _as_dict(options))

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        for name in keywords.keys() - {*_KEYWORDS, *_IGNORED}:
            raise InputError(
                f"solve() has no keyword {name!r}.{suggest(name, _KEYWORDS)} dana's own options "
                f"go in options={{{name!r}: ...}}."
            )
        options = self.stored_options()
        for name in ("options_string", "solver_options", "options"):
            options |= _as_dict(keywords.get(name))
        settings = self._settings(keywords, options.pop("timelimit", None))
        with ExitStack() as stack:
            if keywords.get("logfile"):
                log = stack.enter_context(open(keywords["logfile"], "w", encoding="utf-8"))
                settings["tee"] = [*settings["tee"], log]
            run = Run.of(model, options, settings)
        answer, results = run.answer, _results(model, run)
        if keywords.get("raise_exception_on_nonoptimal_result"):
            run.require_optimal()
        if not run.is_optimal and settings["load_solutions"]:
            logger.warning("dana: %s: %s", answer.solution.status, answer.solution.message)
        if answer.point is not None:
            for name in keywords.get("suffixes") or ():
                if name in ("dual", "rc") and model.component(name) is None:
                    model.add_component(name, Suffix(direction=Suffix.IMPORT))
            if not settings["load_solutions"]:
                _attach_solution(model, run, results)
            elif results.solver.status != SolverStatus.error:  # at a limit, the last iterate
                answer.load_solution()
                _keep_for_store_to(model, run)
        if keywords.get("report_timing"):
            print(run.timing["timer"])
        return results

    def _settings(self, keywords: dict[str, Any], timelimit: Any) -> dict[str, Any]:
        """One call's keywords over the solver's config, which stays as it is."""
        given = {name: keywords.get(name) for name in ("load_solutions", "warmstart", "timer")}
        given["tee"] = None if keywords.get("tee") is None else TextIO_or_Logger(keywords["tee"])
        given["time_limit"] = (
            timelimit if keywords.get("timelimit") is None else keywords["timelimit"]
        )
        return {
            name: self.config[name] if value is None else value for name, value in given.items()
        }


def _as_dict(options: Any) -> dict[str, Any]:
    """Options come as a mapping, a ConfigDict, or text such as "graph=ring tol=1e-6"."""
    if options is None or hasattr(options, "items"):
        return {name: value for name, value in (options or {}).items() if value is not None}
    if not isinstance(options, str):
        raise InputError(f"options={options!r} is not valid. Give a dict, such as {{'tol': 1e-6}}.")
    pairs = [word.partition("=") for word in shlex.split(options)]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"The option {name!r} has no value. Write {name}=VALUE.")
    return {name: value for name, _, value in pairs}


def _results(model: Any, run: Run) -> SolverResults:
    answer, condition = run.answer, run.termination_condition
    reading, solution, legacy = answer.reading, answer.solution, SolverResults()
    solver, problem = legacy.solver, legacy.problem
    solver.name, solver.termination_condition = "dana", legacy_termination_condition_map[condition]
    no_optimum = solution.status in ("infeasible", "unbounded")
    solver.status = SolverStatus.warning if no_optimum else legacy_solver_status_map[condition]
    solver.message = solver.termination_message = solution.message
    solver.time = solver.wallclock_time = run.timing["wall_time"]
    for name in FIGURES:
        setattr(solver, name, getattr(solution, name))
    problem.name = model.name
    problem.number_of_constraints = len(reading.constraints)
    problem.number_of_variables = int((~reading.limits.fixed).sum())
    problem.number_of_objectives = int(reading.objective is not None)
    if reading.objective is not None:
        problem.sense = reading.objective.sense
        ends = run.objectives[::-1]
        for name, end in zip(
            ("lower_bound", "upper_bound"), ends[:: int(reading.sense)], strict=True
        ):
            if end is not None:
                setattr(problem, name, end)
    legacy.timing_info = run.timing
    legacy._smap_id = None
    return legacy


def _gap(run: Run) -> float | None:
    cost, bound = run.objectives
    return None if cost is None or bound is None else abs(cost - bound)


def _keep_for_store_to(model: Any, run: Run) -> None:
    """`model.solutions.store_to`, which `pyomo solve` calls, takes the values from the model."""
    if not hasattr(model, "solutions"):
        return
    kept, dual = ModelSolution(), model.component("dual")
    kept.status = legacy_solution_status_map(run)
    kept.gap = _gap(run)
    if isinstance(dual, Suffix) and dual.import_enabled():
        kept._entry["constraint"] = {id(row): (row, {"Dual": y}) for row, y in dual.items()}
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions, model.solutions.index = [kept], 0


def _attach_solution(model: Any, run: Run, legacy: SolverResults) -> None:
    """What `model.solutions.load_from` reads."""
    answer, solution, symbols = run.answer, Solution(), SymbolMap(NumericLabeler("x"))
    solution.status, solution._cuid = legacy_solution_status_map(run), False
    for variable, value in answer.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    wanted = {
        suffix.local_name for suffix in model.component_objects(Suffix) if suffix.import_enabled()
    }
    if "rc" in wanted:
        for variable, cost in answer.get_reduced_costs().items():
            solution.variable[symbols.getSymbol(variable)]["Rc"] = cost
    if "dual" in wanted:
        for row, dual in answer.get_duals().items():
            solution.constraint[symbols.getSymbol(row)] = {"Dual": dual}
    if (value := run.objectives[0]) is not None:
        solution.objective[symbols.getSymbol(answer.reading.objective)] = {"Value": value}
        solution.gap = _gap(run)
    legacy.solution.insert(solution)
    legacy._smap, legacy._smap_id = symbols, id(symbols)
