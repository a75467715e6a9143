"""The DC optimal power flow of areas that each know only their own grid and tie lines."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Never

import numpy as np

from pyomo_dana.deferred import pd
from pyomo_dana.engine.diagnosis import is_undecided
from pyomo_dana.engine.mpi.briefing import brief, private_options, settings_of
from pyomo_dana.engine.mpi.coupled import solve_coupled
from pyomo_dana.engine.mpi.job import together, world
from pyomo_dana.errors import DispatchWarning, InputError
from pyomo_dana.grid.formulation.compose import Formulation
from pyomo_dana.grid.formulation.to_engine import Run, translate
from pyomo_dana.grid.io.sources import CaseSource, read_grid
from pyomo_dana.grid.private.formulation import (
    SHARED_ROWS,
    AreaStudy,
    formulate_area,
    formulate_shortfall,
    prepare_area,
)
from pyomo_dana.grid.private.joining import Report, join
from pyomo_dana.grid.private.tie_table import read_ties
from pyomo_dana.grid.private.ties import Tie
from pyomo_dana.grid.solve.operating_point import OperatingPoint, operating_point
from pyomo_dana.grid.study.scenario import KEYWORDS, Scenario, TableSource
from pyomo_dana.options import Options, options_in
from pyomo_dana.problem.solution import Solution, Status, as_infeasible, total_effort

_LEAST_SHORTFALL = 1e-4  # MW; a smaller bound may be rounding, and proves nothing


@dataclass(frozen=True, eq=False)
class AreaDispatch:
    """The result of `run_area` on one rank.

    ``status``, ``message`` and ``cost`` describe the whole system, and ``own_cost`` and the tables
    describe this area. If there is no dispatch, the numbers are NaN.
    """

    status: Status
    message: str
    cost: float
    own_cost: float
    dispatch: pd.Series = field(repr=False)  # MW by unit
    bus_prices: pd.Series = field(repr=False)
    branches: pd.DataFrame = field(repr=False)  # flow_mw and shadow_price
    ties: pd.DataFrame = field(repr=False)  # as given, with the flow_mw out of this area
    solution: Solution = field(repr=False)  # holds the duality gap, the bound and the rounds
    names: pd.Series = field(repr=False)  # the user's name of each element, by key


def run_area(
    grid: CaseSource,
    ties: TableSource | Sequence[Mapping[str, Any]],
    comm: Any = None,
    *,
    losses: bool = False,
    q: int | str = "auto",
    weights: str = "auto",
    sdp_solver: str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    time_limit: float | None = None,
    trace: bool = False,
    tee: bool = False,
    **unknown: Never,
) -> AreaDispatch:
    """Run a DC optimal power flow in which each MPI rank holds one area. Call it on every rank.

    Parameters
    ----------
    grid : pandapowerNet, str, path or dict
        This rank's own grid, without its ties.
    ties : path, DataFrame or list of dicts
        One row per tie line, with ``neighbour`` (a rank), ``bus``, ``far_bus`` and ``x_pu``, and
        optionally ``rating_mw``, ``r_pu``, ``shift_degree`` and the angle limits.
    comm : mpi4py.MPI.Comm, optional
        The ranks that take part. By default, it is the whole MPI job.
    losses : bool, default False
        Whether the branches and ties have losses.

    Returns
    -------
    AreaDispatch
        The status and cost of the whole system, and this area's dispatch, LMPs and flows.

    Other Parameters
    ----------------
    q, weights, sdp_solver, tol, max_iter, time_limit
        Options of the solver, as for `solve`. They must be the same on all ranks.
    trace, tee
        Options as for `solve`, which each rank chooses for itself. Only rank 0 prints.

    See Also
    --------
    cut_case : Writes the areas' files from a whole grid.
    """
    options = options_in(locals()) | unknown
    began, job = time.perf_counter(), world()
    with together(job if comm is None else comm) as comm:
        (study, checked), orders = brief(
            comm, lambda: _report(grid, ties, losses, options), lambda heard: join(heard, options)
        )
        given, study = study.ties, study.joined(orders.ties, orders.anchored)
        deadline = began + (math.inf if checked.time_limit is None else checked.time_limit)

        def solve(form: Formulation, chosen: Options) -> Run:
            translation = translate(form.program, None, SHARED_ROWS)
            solution = solve_coupled(translation.problem, orders.placement, chosen, comm, deadline)
            return translation.back(solution)

        form = formulate_area(study, comm.rank)
        run = solve(form, checked)
        solution = run.solution
        if is_undecided(solution, checked):
            plain = replace(checked, tol=Options.of({}).tol, max_iter=None)
            shortfall = solve(formulate_shortfall(study, comm.rank), plain)
            solution = _explained(solution, shortfall)
    state = (
        operating_point(study, form, run) if run.solution.solved else OperatingPoint.blank(study)
    )
    solution = replace(solution, seconds=time.perf_counter() - began)
    doubts = [] if solution.status == Status.OPTIMAL else [f"Not optimal: {solution.message}"]
    for note in [*study.case.notes, *doubts]:
        warnings.warn(note, DispatchWarning, stacklevel=2)
    return _result(study, state, solution, pd.DataFrame(given, columns=Tie._fields), orders.places)


def _report(
    grid: Any, ties: Any, losses: bool, options: dict[str, Any]
) -> tuple[tuple[AreaStudy, Options], Report]:
    """Read this rank's input. Return its study and options, and its report for rank 0."""
    if refused := sorted(options.keys() & KEYWORDS.keys()):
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
    """Return ``failed`` as infeasible if the minimum imbalance has a positive dual bound."""
    least = shortfall.solution
    failed = replace(failed, **total_effort(failed, least))
    if not (least.solved and least.bound > _LEAST_SHORTFALL):
        return failed
    message = (
        "infeasible: within the limits of units, branches and ties, the buses' balances are "
        f"missed by at least {least.bound:.6g} MW in all."
    )
    return as_infeasible(failed, message)


def _result(
    study: AreaStudy,
    state: OperatingPoint,
    solution: Solution,
    ties: pd.DataFrame,
    places: list[int],
) -> AreaDispatch:
    case, units = study.case, study.own_units
    output, imports = np.split(state.output[0], [len(units)])
    branches = {"flow_mw": state.flow[0], "shadow_price": state.shadow[0]}
    return AreaDispatch(
        solution.status,
        solution.message,
        solution.cost if solution.solved else math.nan,
        float(sum(unit.cost(p) for unit, p in zip(units, output, strict=True))),
        pd.Series(output, [unit.key for unit in units], name="p_mw"),
        pd.Series(state.price[0], list(case.bus_labels), name="price"),
        pd.DataFrame(branches, list(case.branches.names)),
        ties.assign(flow_mw=-imports[np.argsort(places)]),
        solution,
        pd.Series(case.names, name="name", dtype=object),
    )
