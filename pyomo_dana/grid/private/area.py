"""The optimal power flow of areas that each bring only their own grid and ties."""

from __future__ import annotations

import math
import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_dana.deferred import pd
from pyomo_dana.engine.mpi.briefing import brief, private_options, settings_of
from pyomo_dana.engine.mpi.coupled import solve_coupled
from pyomo_dana.engine.mpi.job import together, world
from pyomo_dana.errors import DispatchWarning, InputError
from pyomo_dana.grid.formulation import Formulation
from pyomo_dana.grid.formulation.to_engine import translate
from pyomo_dana.grid.private.formulation import (
    SHARED_ROWS,
    AreaStudy,
    formulate_area,
    formulate_shortfall,
    prepare_area,
)
from pyomo_dana.grid.private.joining import Report, join
from pyomo_dana.grid.private.sources import read_grid
from pyomo_dana.grid.private.tie_table import read_ties
from pyomo_dana.grid.private.ties import Tie
from pyomo_dana.grid.solve.operating_point import State, state_of
from pyomo_dana.grid.solve.runner import SOLVED, Run
from pyomo_dana.grid.study.study import Scenario
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Solution, Status

_LEAST_SHORTFALL = 1e-4  # MW; a smaller bound may be rounding, and proves nothing
_EFFORT = ("iterations", "rounds", "messages", "numbers")


@dataclass(frozen=True, eq=False)
class AreaDispatch:
    """The status and the cost are the whole system's, and the rest is this area's own.

    Where there is no dispatch, the numbers are NaN.
    """

    status: Status
    message: str
    cost: float
    own_cost: float
    dispatch: pd.Series = field(repr=False)  # MW by unit
    bus_prices: pd.Series = field(repr=False)
    branches: pd.DataFrame = field(repr=False)  # flow_mw and shadow_price
    ties: pd.DataFrame = field(repr=False)  # as given, with the flow_mw out of this area
    solution: Solution = field(repr=False)  # with the gap, the bound and the counts
    names: pd.Series = field(repr=False)  # the user's own, by key


def run_area(
    grid: Any, ties: Any, comm: Any = None, *, losses: bool = False, **options: Any
) -> AreaDispatch:
    """A DC optimal power flow. Call it on every rank of ``comm``, by default the whole MPI job.

    ``grid`` is this rank's net or case, without its ``ties``. See docs/distributed.md.
    """
    began, job = time.perf_counter(), world()
    with together(job if comm is None else comm) as comm:
        (study, checked), orders = brief(
            comm, lambda: _report(grid, ties, losses, options), lambda heard: join(heard, options)
        )
        given, study = study.ties, study.joined(orders.ties, orders.anchored)
        deadline = began + (math.inf if checked.time_limit is None else checked.time_limit)

        def solve(form: Formulation, chosen: Options) -> Run:
            translation = translate(form.program, None, SHARED_ROWS)
            solution = solve_coupled(translation.problem, orders.seat, chosen, comm, deadline)
            return Run(solution, translation.values(solution), translation.duals(solution))

        form = formulate_area(study, comm.rank)
        run = solve(form, checked)
        solution = run.solution
        ran_out = solution.status == Status.ITERATION_LIMIT and checked.max_iter is None
        if solution.status == Status.INACCURATE or ran_out:
            plain = replace(checked, tol=Options.of({}).tol, max_iter=None)
            shortfall = solve(formulate_shortfall(study, comm.rank), plain)
            solution = _explained(solution, shortfall)
    state = state_of(study, form, run) if run.solved else State.blank(study)
    solution = replace(solution, seconds=time.perf_counter() - began)
    doubts = [] if solution.status == Status.OPTIMAL else [f"Not optimal: {solution.message}"]
    for note in [*study.case.notes, *doubts]:
        warnings.warn(note, DispatchWarning, stacklevel=2)
    return _result(study, state, solution, pd.DataFrame(given, columns=Tie._fields), orders.places)


def _report(
    grid: Any, ties: Any, losses: bool, options: dict[str, Any]
) -> tuple[tuple[AreaStudy, Options], Report]:
    if refused := sorted(options.keys() & vars(Scenario()).keys()):
        raise InputError(
            f"run_area does not take {refused[0]}. It solves one period within line limits, with "
            "or without losses. For more, give run_dispatch the whole grid."
        )
    checked, (own, notes) = private_options("run_area", options, ["losses"]), read_ties(ties)
    case = read_grid(grid)
    case = replace(case, notes=[*case.notes, *notes])
    study = prepare_area(case, own, Scenario(line_limits=True, losses=losses, areas=1))
    has_slack = np.isin(np.arange(study.islands), study.island[list(study.case.slacks)])
    settings = {**settings_of(checked), "losses": study.rules.losses}
    pieces = study.island[study.tie_buses].tolist()
    return (study, checked), Report(own, pieces, has_slack.tolist(), settings)


def _explained(failed: Solution, shortfall: Run) -> Solution:
    """A positive dual bound on the least shortfall proves that there is no dispatch."""
    least = shortfall.solution
    spent: dict[str, Any] = {name: getattr(failed, name) + getattr(least, name) for name in _EFFORT}
    failed = replace(failed, **spent)
    if not (shortfall.solved and least.bound > _LEAST_SHORTFALL):
        return failed
    message = (
        "infeasible: within the limits of units, branches and ties, the buses' balances are "
        f"missed by at least {least.bound:.6g} MW in all."
    )
    nothing: dict[str, Any] = dict.fromkeys(("cost", "gap", "bound"), math.nan)
    return replace(failed, status=Status.INFEASIBLE, message=message, **nothing)


def _result(
    study: AreaStudy, state: State, solution: Solution, ties: pd.DataFrame, places: list[int]
) -> AreaDispatch:
    case, units = study.case, study.own_units
    output, imports = np.split(state.output[0], [len(units)])
    branches = {"flow_mw": state.flow[0], "shadow_price": state.shadow[0]}
    return AreaDispatch(
        solution.status,
        solution.message,
        solution.cost if solution.status in SOLVED else math.nan,
        float(sum(unit.cost(p) for unit, p in zip(units, output, strict=True))),
        pd.Series(output, [unit.key for unit in units], name="p_mw"),
        pd.Series(state.price[0], list(case.bus_labels), name="price"),
        pd.DataFrame(branches, list(case.branches.names)),
        ties.assign(flow_mw=-imports[np.argsort(places)]),
        solution,
        pd.Series(case.names, name="name", dtype=object),
    )
