"""Runs the barrier on a `TableProblem`. The caller certifies the result on its own model."""

from typing import NamedTuple

import numpy as np

from pyomo_dana.comm.faulty import FaultyNetwork
from pyomo_dana.comm.local import LocalNetwork
from pyomo_dana.engine.driver import MethodRun, follow
from pyomo_dana.engine.log import Log
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.factor import MOST_ENTRIES, TooLarge
from pyomo_dana.methods.base import Iterate
from pyomo_dana.methods.dana.table.layout import Layout
from pyomo_dana.methods.dana.table.loop import Progress, run_table
from pyomo_dana.methods.dana.table.pooled import PooledNetwork, PooledStar
from pyomo_dana.methods.dana.table.star import Star, agents_of, star
from pyomo_dana.options import Options
from pyomo_dana.problem.solution import Record
from pyomo_dana.problem.table import TableProblem


class TableAnswer(NamedTuple):
    """The last point of a run."""

    x: Array  # each segment, by period
    duals: Array  # ∂cost/∂bound of each row
    ramp_duals: Array
    is_done: bool  # whether the agents' stopping test passed
    ran_away: bool  # whether the problem seems to be unbounded


def solve_table(
    problem: TableProblem,
    options: Options,
    deadline: float = np.inf,
    rough: bool = False,
    literal: bool = False,
) -> tuple[MethodRun, TableAnswer | None]:
    """Solve to ``options.tol``, or to a `rough` gap. There is no answer if no run started.

    With `literal`, and under simulated faults, every agent forms its own messages.
    """
    layout = Layout(problem)
    agents = _literal(layout, options) if literal or options.faults else _pooled(layout)
    network, log = agents.network, Log() if options.tee else None
    network.deadline = deadline
    if log:
        ramps = len(problem.ramp) * (problem.periods - 1)
        sizes = len(agents_of(layout)), problem.lower.size, len(problem.rows.kind), ramps
        log.heading(options, sizes, network.setup, "star")

    def observe(iteration: int, iterate: Iterate) -> Record:
        error = layout.split(iterate.x)[2] - layout.activity(layout.outputs(iterate.x))
        cost, imbalance = layout.costs.total(iterate.x), float(abs(error[layout.is_balance]).max())
        return Record(iteration, network.rounds, cost, imbalance, iterate.phase)

    steps = run_table(agents, options.tol, rough)
    iterates = (Iterate(own.point.x, np.empty(0), phase=own.phase, state=own) for own in steps)
    run = follow(iterates, observe, network, options, log.record if log else None)
    last = run.last.state if run.last else None
    if not isinstance(last, Progress):
        return run, None
    x, y, ramp_duals = last.point
    return run, TableAnswer(
        layout.split(x)[0], y[layout.place], ramp_duals, last.is_done, last.ran_away
    )


def _pooled(layout: Layout) -> Star:
    outputs = len(layout.problem.agent)
    _check_size(layout.width * (outputs + layout.groups * int(np.diff(layout.first).max())))
    return PooledStar(layout, PooledNetwork(star(layout, wired=False)))


def _literal(layout: Layout, options: Options) -> Star:
    _check_size(len(agents_of(layout)) * layout.groups * layout.width**2)
    topology = star(layout, wired=True)
    if options.faults is None:
        return Star(layout, LocalNetwork(topology))
    return Star(layout, FaultyNetwork(topology, options.faults, str))


def _check_size(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise TooLarge(
            f"The PTDF form's matrices would have about {entries:,} entries, and dana takes at "
            f"most {MOST_ENTRIES:,}. The angle form may fit."
        )
