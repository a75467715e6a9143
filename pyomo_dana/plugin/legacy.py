"""The solver of `pyomo.environ.SolverFactory` and of `pyomo solve`.

Pyomo's stock wrapper refuses common keywords, keeps one call's options for the next, and raises
on an infeasible model. So this one has its own `solve`.
"""

import logging
import shlex
from numbers import Real
from typing import Any

from pyomo.core.base import Suffix
from pyomo.opt import SolverResults, SolverStatus

from pyomo_dana.errors import InputError, suggest
from pyomo_dana.plugin.compat import LegacySolverWrapper, TextIO_or_Logger
from pyomo_dana.plugin.solver import Dana, Run
from pyomo_dana.plugin.solver_attributes import LegacyConfig, OptionsDict, SolverAttributes

logger = logging.getLogger("pyomo.solvers")

# These are about the files that other solvers exchange with Pyomo.
_IGNORED = (
    "keepfiles", "solnfile", "solver_io", "symbolic_solver_labels", "file_determinism",
    "io_options", "writer_config", "save_results", "export_nonlinear_variables",
    "skip_trivial_constraints", "output_fixed_variable_bounds",
)  # fmt: skip
_KEYWORDS = (
    "tee", "load_solutions", "timelimit", "warmstart", "options", "solver_options",
    "options_string", "suffixes", "logfile", "report_timing",
    "raise_exception_on_nonoptimal_result",
)  # fmt: skip


class LegacyDana(SolverAttributes, LegacySolverWrapper, Dana):
    """Economic dispatch by the Distributed Approximate Newton Algorithm."""

    CONFIG = LegacyConfig()

    def __init__(self, **keywords: Any) -> None:
        for name in ("solver_io", "executable", "validate", "only_child_vars"):
            keywords.pop(name, None)
        super().__init__(**keywords)
        self.options.__class__ = OptionsDict

    def default_variable_value(self) -> None:
        """Return None, because a solution lists every variable, including those at zero."""

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        self.options.update(_as_dict(options))

    def solve(self, model: Any = None, **keywords: Any) -> SolverResults:
        from pyomo_dana.plugin.results import attach_solution, keep_for_store_to, results_of

        for name in keywords.keys() - {*_KEYWORDS, *_IGNORED}:
            raise InputError(
                f"solve() has no keyword {name!r}.{suggest(name, _KEYWORDS)} dana's own options "
                f"go in options={{{name!r}: ...}}."
            )
        options = self.stored_options()
        for name in ("options_string", "solver_options", "options"):
            options |= _as_dict(keywords.get(name))
        settings = self._settings(keywords)
        with self.solving(model) as model:
            run = Run.of(model, options, settings)
        answer = self.last = run.answer
        results = results_of(model, run)
        if keywords.get("raise_exception_on_nonoptimal_result"):
            run.require_optimal()
        if not run.is_solved and settings["load_solutions"]:
            logger.warning("dana: %s: %s", answer.solution.status, answer.solution.message)
        if answer.point is not None:
            for name in keywords.get("suffixes") or ():
                if answer.suffix(name) and model.component(name) is None:
                    model.add_component(name, Suffix(direction=Suffix.IMPORT))
            if not settings["load_solutions"]:
                attach_solution(model, run, results)
            elif results.solver.status != SolverStatus.error:  # at a limit, the last iterate
                answer.load_solution()
                keep_for_store_to(model, run)
        if settings["report_timing"]:
            print(run.timing["timer"])
        return results

    def _settings(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """Return the solver's config overridden by one call's keywords, without changing it."""
        config = self.config
        names = "tee", "load_solutions", "warmstart", "timer", "time_limit", "logfile"
        settings = {name: config[name] for name in (*names, "report_timing")}
        as_for_appsi = {"tee": config.stream_solver, "load_solutions": config.load_solution}
        seconds = keywords.get("timelimit")
        if isinstance(seconds, Real) and seconds <= 0:  # to Pyomo's own solvers, that is no limit
            seconds = None
        for given in (as_for_appsi, keywords, {"time_limit": seconds}):
            settings |= {name: given[name] for name in settings if given.get(name) is not None}
        if settings["tee"] is not config.tee:
            settings["tee"] = TextIO_or_Logger(settings["tee"])
        return settings


def _as_dict(options: Any) -> dict[str, Any]:
    """Convert a mapping, a ConfigDict, or text such as "graph=ring tol=1e-6" to a dict."""
    if options is None or hasattr(options, "items"):
        return {name: value for name, value in (options or {}).items() if value is not None}
    if not isinstance(options, str):
        raise InputError(f"options={options!r} is not valid. Give a dict, such as {{'tol': 1e-6}}.")
    pairs = [word.partition("=") for word in shlex.split(options)]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"The option {name!r} has no value. Write {name}=VALUE.")
    return {name: value for name, _, value in pairs}
