"""From a Pyomo model to loaded results, beside tuned Ipopt and HiGHS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from benchmarks.measure import Measurement, fastest, model_error
from pyomo_dana.report.ipopt import solve_with_ipopt
from tests.support.arrays.fleet import KINDS, Fleet

SIZES = (10, 100, 1_000, 10_000, 100_000)
HIGHS_SECONDS = 10

Builder = Callable[[], pyo.ConcreteModel]


def run(quick: bool) -> Iterator[Measurement]:
    for kind in KINDS:
        highs_copes = True
        for size in SIZES[:2] if quick else SIZES:
            fleet = Fleet.random(size, kind)
            best = fleet.least_cost()
            measured = partial(Measurement, kind, f"{size:,} units", size)
            seconds, model, solver = time_dana(fleet.model)
            yield measured("dana", seconds, model_error(model, best))
            yield measured("dana, new demand", *_again(fleet, model, solver, False))
            yield measured("dana, new demand, warm", *_again(fleet, model, solver, True))
            seconds, model = time_ipopt(fleet.model())
            yield measured("Ipopt", seconds, model_error(model, best))
            if highs_copes:
                seconds, model, note = _time_highs(fleet.model)
                yield measured("HiGHS", seconds, model_error(model, best), note=note)
                highs_copes = note != "maxTimeLimit"


def time_dana(build: Builder, **options: Any) -> tuple[float, pyo.ConcreteModel, Any]:
    """Each run has a new model and a new solver, so that nothing is remembered."""

    def solve(model: pyo.ConcreteModel) -> Any:
        solver = pyo.SolverFactory("dana")
        if not pyo.check_optimal_termination(solver.solve(model, options=options)):
            model.p[:].set_value(None)  # it counts as no answer
        return solver

    return fastest(solve, build)


def time_ipopt(model: pyo.ConcreteModel) -> tuple[float, pyo.ConcreteModel]:
    """Pyomo's writing and Ipopt's solve. Loading the results is left out, in Ipopt's favour."""
    stop, results = time.perf_counter() + 2, []
    while not results or (len(results) < 15 and time.perf_counter() < stop):
        results.append(solve_with_ipopt(model))
    for variable, value in results[-1].values.items():
        variable.set_value(value, skip_validation=True)
    return min(result.seconds for result in results), model


def _again(fleet: Fleet, model: pyo.ConcreteModel, solver: Any, warm: bool) -> tuple[float, float]:
    seconds = math.inf
    for share in (0.9, 1.1, 0.95, 1.05, 0.85):
        model.demand = share * fleet.demand
        start = time.perf_counter()
        solver.solve(model, warmstart=warm)
        seconds = min(seconds, time.perf_counter() - start)
    return seconds, model_error(model, replace(fleet, demand=model.demand.value).least_cost())


def _time_highs(build: Builder) -> tuple[float, pyo.ConcreteModel, str]:
    def solve(model: pyo.ConcreteModel) -> str:
        solver = pyo.SolverFactory("highs")
        results = solver.solve(model, timelimit=HIGHS_SECONDS, load_solutions=False)
        if not pyo.check_optimal_termination(results):
            return str(results.solver.termination_condition)
        model.solutions.load_from(results)
        return ""

    return fastest(solve, build)
