"""Converts a run to the `SolverResults` of Pyomo's legacy interface."""

from typing import Any

from pyomo.core.base import Suffix, SymbolMap
from pyomo.core.base.label import NumericLabeler
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pyomo_dana.plugin import slots
from pyomo_dana.plugin.solver import FIGURES, Run

_STOPPED = SolverStatus.aborted, SolutionStatus.stoppedByLimit
# For each of our statuses: the termination condition, the solver's status and the solution's.
_ENDINGS = {
    "optimal": (TerminationCondition.optimal, SolverStatus.ok, SolutionStatus.optimal),
    "locally_optimal": (
        TerminationCondition.locallyOptimal,
        SolverStatus.ok,
        SolutionStatus.feasible,
    ),
    "infeasible": (
        TerminationCondition.infeasible,
        SolverStatus.warning,
        SolutionStatus.infeasible,
    ),
    "unbounded": (TerminationCondition.unbounded, SolverStatus.warning, SolutionStatus.unbounded),
    "iteration_limit": (TerminationCondition.maxIterations, *_STOPPED),
    "time_limit": (TerminationCondition.maxTimeLimit, *_STOPPED),
}
_FAILED = TerminationCondition.error, SolverStatus.error, SolutionStatus.error


def _ending(run: Run) -> tuple[Any, ...]:
    return _ENDINGS.get(run.answer.solution.status, _FAILED)


def results_of(model: Any, run: Run) -> SolverResults:
    """Return the status, counts and objective bounds of a run, without its variables' values."""
    reading, solution, legacy = run.answer.reading, run.answer.solution, SolverResults()
    solver, problem = legacy.solver.add(), legacy.problem.add()
    solver.name = "dana"
    solver.termination_condition, solver.status, _ = _ending(run)
    solver.message = solver.termination_message = solution.message
    solver.time = solver.wallclock_time = run.timing["wall_time"]
    solver.error_rc = solver.return_code = 0  # an executable's exit status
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
    slots.attach_symbols(legacy, None)
    return legacy


def keep_for_store_to(model: Any, run: Run) -> None:
    """Record the solution for `model.solutions.store_to`, which `pyomo solve` calls.

    The variables' values are left out, because `store_to` takes them from the model.
    """
    if not hasattr(model, "solutions"):
        return
    dual = model.component("dual")
    is_wanted = isinstance(dual, Suffix) and dual.import_enabled()
    kept = slots.solution_to_store(dual.items() if is_wanted else ())
    if kept is None:  # the public way, which takes several times as long
        results = SolverResults()
        attach_solution(model, run, results)
        model.solutions.load_from(results)
        return
    kept.status, kept.gap = _ending(run)[2], _gap(run)
    model.solutions.clear(clear_symbol_maps=False)
    model.solutions.solutions, model.solutions.index = [kept], 0


def attach_solution(model: Any, run: Run, legacy: SolverResults) -> None:
    """Add the values and suffixes to `legacy`, for `model.solutions.load_from` to read."""
    answer, solution, symbols = run.answer, Solution(), SymbolMap(NumericLabeler("x"))
    solution.status = _ending(run)[2]
    variables, values = answer.primal()
    of_variables = {"Value": values}
    of_rows: dict[str, list[float]] = {}
    for name in answer.import_suffixes():
        if found := answer.suffix(name):
            table = of_variables if found[0] is variables else of_rows
            table[name[0].upper() + name[1:]] = found[1]
    for entries, members, table in (
        (solution.variable, variables, of_variables),
        (solution.constraint, answer.reading.constraints, of_rows),
    ):
        for member, row in zip(members, zip(*table.values(), strict=True), strict=False):
            entries[symbols.getSymbol(member)] = dict(zip(table, row, strict=True))
    if (value := run.objectives[0]) is not None:
        solution.objective[symbols.getSymbol(answer.reading.objective)] = {"Value": value}
        solution.gap = _gap(run)
    legacy.solution.insert(solution)
    slots.attach_symbols(legacy, symbols)


def _gap(run: Run) -> float | None:
    cost, bound = run.objectives
    return None if cost is None or bound is None else abs(cost - bound)
