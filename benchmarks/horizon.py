"""Dispatch with ramp limits over a horizon, from the Pyomo model, beside tuned Ipopt and PIQP."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from benchmarks.matrices import time_piqp
from benchmarks.measure import Measurement, fastest, model_error, peak_megabytes
from benchmarks.models import time_dana, time_ipopt
from cases.day_ahead import DAY
from pyomo_dana.engine import solve_with
from pyomo_dana.grid.data.case import Case, Loads, Unit
from pyomo_dana.grid.data.costs import Cost
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.results.to_pyomo import build_model
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario
from pyomo_dana.grid.study.study import Study
from pyomo_dana.options import Options
from pyomo_dana.plugin.read.model import read
from pyomo_dana.plugin.recognize import recognize
from tests.support.arrays.fleet import Fleet, relative

SIZES = (125, 250, 500, 1_000)


def run(quick: bool) -> Iterator[Measurement]:
    day = pd.read_csv(DAY["profile"])["factor"].to_numpy()
    ieee = read_case("case118")
    for days in (1,) if quick else (1, 7):
        factors = np.outer(1 - 0.02 * np.arange(days), day).ravel()
        study = prepare(ieee, Scenario(profile=factors, ramp=DAY["ramp"]))
        yield from _measure("IEEE 118", f"{len(factors)} hours", len(factors), study)
    for size in (20, 40) if quick else SIZES:
        fleet = Fleet.random(size, "quadratic")
        rows = np.column_stack([fleet.lower, fleet.upper, fleet.c2, fleet.c1]).tolist()
        units = [Unit(f"g{i}", 0, low, high, Cost(*c)) for i, (low, high, *c) in enumerate(rows)]
        scenario = Scenario(demand=fleet.demand, profile=day, ramp="15%")
        study = prepare(Case("fleet", units, Loads.join([])), scenario)
        yield from _measure("24 hours", f"{size:,} units", size, study)


def _measure(series: str, case: str, size: int, study: Study) -> Iterator[Measurement]:
    measured, build = partial(Measurement, series, case, size), partial(build_model, study)
    ipopt_seconds, peer = time_ipopt(build())
    best = pyo.value(peer.cost, exception=False) or math.nan
    seconds, model, _ = time_dana(build)
    memory = math.nan
    if not study.graph:
        memory = peak_megabytes(partial(pyo.SolverFactory("dana").solve, build()))
    yield measured("dana", seconds, model_error(model, best), memory)
    if study.graph:
        seconds, model, _ = time_dana(build, graph="complete")
        yield measured("dana, complete graph", seconds, model_error(model, best))
    yield measured("dana, from arrays", *_time_engine(build(), best))
    yield measured("Ipopt", ipopt_seconds, model_error(peer, best))
    seconds, model = time_piqp(build())
    yield measured("PIQP", seconds, model_error(model, best))


def _time_engine(model: pyo.ConcreteModel, best: float) -> tuple[float, float]:
    """As PIQP is timed: with neither reading the model nor loading the results."""
    found = recognize(model, read(model), Options())
    seconds, _, solution = fastest(
        lambda problem: solve_with(problem, found.options), partial(replace, found.problem)
    )
    return seconds, relative(solution.cost, best) if solution.status == "optimal" else math.nan
