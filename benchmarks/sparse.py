"""Models whose rows are many and sparse, from the Pyomo model to loaded results.

The peers are HiGHS and, with losses, tuned Ipopt. Times are the processor's.
"""

from __future__ import annotations

import gc
import logging
import math
import multiprocessing
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from benchmarks.measure import Measurement, model_error
from pyomo_dana.report.ipopt import solve_with_ipopt
from tests.support.models import long_models as long
from tests.support.models.egret_models import btheta

YEAR = 8760
BUDGET = 1.0  # seconds, after which a solver gets no further run

Builder = Callable[[], pyo.ConcreteModel]

# Each series has the unit of its size, and a model for each size.
LINEAR: dict[str, tuple[str, dict[int, Builder]]] = {
    "battery": ("hours", {n: partial(long.lone_store, n) for n in (336, YEAR)}),
    "river": ("hours", {168: long.river}),
    "two stages": ("scenarios", {20: long.two_stages}),
    "mesh": ("buses", {35**2: partial(long.mesh, 35)}),
    "mesh over a day": ("buses", {11**2: partial(long.mesh, 11, 24)}),
    "units and a store": ("hours", {n: partial(long.units_and_store, n) for n in (168, YEAR)}),
    "Egret": (
        "buses",
        {300: partial(btheta, "case300_ieee"), 1354: partial(btheta, "case1354_pegase")},
    ),
}
LOSSY = {14: "case14_ieee", 118: "case118_ieee", 1354: "case1354_pegase"}


def run(quick: bool) -> Iterator[Measurement]:
    for series, (unit, builders) in LINEAR.items():
        for size, build in list(builders.items())[: 1 if quick else None]:
            measured = partial(Measurement, series, f"{size:,} {unit}", size)
            yield from _beside(measured, build, "HiGHS", partial(_solve, "highs"))
    for size, name in list(LOSSY.items())[: 1 if quick else None]:
        measured = partial(Measurement, "Egret with losses", f"{size:,} buses", size)
        yield from _beside(measured, partial(btheta, name, losses=True), "Ipopt", _ipopt)
    for hours in () if quick else (YEAR, 10 * YEAR):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            yield pool.apply(_alone, (hours,))


def _beside(
    measured: Callable[..., Measurement], build: Builder, peer: str, solve: Callable[[Any], float]
) -> Iterator[Measurement]:
    peer_seconds, theirs = _fastest(solve, build)
    seconds, ours = _fastest(partial(_solve, "dana"), build)
    best = pyo.value(theirs.cost, exception=False) or math.nan
    yield measured("dana", seconds, model_error(ours, best) if seconds < math.inf else math.nan)
    yield measured(peer, peer_seconds, model_error(theirs, best))


def _fastest(solve: Callable[[Any], float], build: Builder) -> tuple[float, pyo.ConcreteModel]:
    """The best of two to five runs, each on a new model; and the last model."""
    times: list[float] = []
    while len(times) < 2 or (len(times) < 5 and sum(times) < BUDGET):
        model = build()
        gc.collect()
        times.append(solve(model))
    return min(times), model


def _solve(name: str, model: pyo.ConcreteModel) -> float:
    start = time.process_time()
    results = pyo.SolverFactory(name).solve(model)
    return time.process_time() - start if pyo.check_optimal_termination(results) else math.inf


def _ipopt(model: pyo.ConcreteModel) -> float:
    """Pyomo's writing and Ipopt's solve, by the clock. Loading is left out, in Ipopt's favour."""
    found = solve_with_ipopt(model)
    for variable, value in found.values.items():
        variable.set_value(value, skip_validation=True)
    return found.seconds


def _alone(hours: int) -> Measurement:
    """In a new process, whose peak memory includes Python, the model and the factor.

    There is no peer: the cost is dana's own, which its duality gap proves.
    """
    logging.disable(logging.WARNING)
    _solve("dana", long.units_and_store(168))
    model = long.units_and_store(hours)
    seconds = _solve("dana", model)
    error = model_error(model, pyo.value(model.cost)) if seconds < math.inf else math.nan
    case = f"{hours:,} hours"
    return Measurement("years with a store", case, hours, "dana", seconds, error, _peak_megabytes())


def _peak_megabytes() -> float:
    """Linux tells. `getrusage` would count the parent's peak too."""
    status = Path("/proc/self/status")
    lines = status.read_text(encoding="utf-8").splitlines() if status.exists() else []
    return next((int(s.split()[1]) * 1024 / 1e6 for s in lines if s.startswith("VmHWM")), math.nan)
