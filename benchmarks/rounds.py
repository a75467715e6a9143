"""Rounds on the reference grids, beside exact sums, the diameter and the best-tuned ADMM."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import networkx as nx
import numpy as np

import pyomo_dana as dana
from benchmarks.measure import Measurement
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.run import solve_study
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario
from pyomo_dana.grid.study.study import Study
from tests.support.grids.references import references

QUICK = ("case14", "case118", "pglib_opf_case179_goc")
ADMM_ROUNDS = 8_000  # where ADMM gives up, or at twice the rounds of dana if that is more


def run(quick: bool) -> Iterator[Measurement]:
    known = references()
    for name in QUICK if quick else known:
        study = prepare(read_case(name), Scenario())
        ours = solve_study(study)
        rivals = {"dana, q=exact": solve_study(study, q="exact"), "admm": _best_admm(study, ours)}
        for solver, s in {"dana": ours, **rivals}.items():
            solved = s.status == "optimal"
            error = known[name].error(s.cost) if solved else math.nan
            yield Measurement(
                *("", name, known[name].units, solver, s.seconds, error),
                rounds=s.rounds,
                numbers=s.numbers,
                note="" if solved else f"over {s.rounds:,}",
            )


def _best_admm(study: Study, ours: dana.Solution) -> dana.Solution:
    """Its own penalty, then three decades around the units' range over the price, then finer."""
    units = study.case.units
    rows = [(u.cost.c2, u.cost.c1, u.cost.c0, u.lower, u.upper) for u in units]
    columns = dict(zip(("c2", "c1", "c0", "lower", "upper"), np.transpose(rows), strict=True))
    problem = dana.DispatchProblem.quadratic(**columns, demand=study.island_demand().item())
    graph = nx.relabel_nodes(study.graph, {unit.key: i for i, unit in enumerate(units)})
    solve = partial(dana.solve, problem, graph, method="admm")

    room = np.minimum(problem.upper - problem.lower, study.island_demand().item())
    centre = room.mean() / max(abs(ours.price), 1e-3)
    best = solve(max_iter=max(ADMM_ROUNDS, 2 * ours.rounds))
    for decades in ([0, 0.5, -0.5, 1, -1, 1.5, 2], [0.25, -0.25], [0.12, -0.12]):
        best, centre = _improved(solve, best, centre, decades)
        if best.status != "optimal":
            break
    return best


def _improved(
    solve: Callable[..., dana.Solution], best: dana.Solution, centre: float, decades: list[float]
) -> tuple[dana.Solution, float]:
    for penalty in centre * 10.0 ** np.array(decades):
        trial = solve(step=penalty, max_iter=best.iterations)  # a longer run cannot win
        if trial.status == "optimal" and (best.status != "optimal" or trial.rounds < best.rounds):
            best, centre = trial, penalty
    return best, centre
