"""Solves a problem in which each rank holds its own variables and rows, and shares some rows.

Each of a rank's `balances` is an equality that it shares with one neighbour. Both ranks know the
right-hand side, and each has only its own terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.comm.shard import Shard, shard_of
from pyomo_dana.engine.driver import drive
from pyomo_dana.engine.log import Log
from pyomo_dana.engine.mpi.briefing import weighted_topology
from pyomo_dana.engine.mpi.verdicts import certify_coupled
from pyomo_dana.engine.verdict import blank_solution, certified, recorded
from pyomo_dana.linalg.arrays import Index, Labels
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents, distribute
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts
from pyomo_dana.problem.solution import Solution


@dataclass(frozen=True, eq=False)
class Placement:
    """One rank's place in the network, and in the rows that ranks share."""

    shard: Shard
    weights: str
    q: int | str
    row: Index  # the index of each of this rank's balances among all shared rows, ascending
    partner: Index  # the rank that holds the other terms of each balance
    shared: int  # the number of shared rows over all ranks


def placements(
    size: int, holders: Sequence[tuple[int, int]], options: dict[str, Any]
) -> list[Placement]:
    """Return each rank's placement, given the two `holders` of each shared row."""
    checked, topology = Options.of(options), weighted_topology(size, holders, options)
    ends, q = np.array(holders, np.intp).reshape(-1, 2), checked.q
    if q == "auto":
        q = "exact" if checked.weights == "auto" else "sweep"
    if q == "exact":
        topology = topology.routed(ends.ravel(), np.repeat(np.arange(len(ends)), 2))
    found = []
    for rank in range(size):
        row, end = np.nonzero(ends == rank)
        shard = shard_of(topology, np.arange(size), rank)
        found.append(Placement(shard, topology.weights, q, row, ends[row, 1 - end], len(ends)))
    return found


def solve_coupled(
    problem: DispatchProblem, placement: Placement, options: Options, comm: Any, deadline: float
) -> Solution:
    """Solve with all ranks. The result has this rank's arrays, and the global status and totals."""
    from pyomo_dana.comm.mpi import MpiNetwork

    options, network = replace(options, q=placement.q), MpiNetwork(placement.shard, comm)
    network.deadline = deadline
    agents, held = _agents(problem, placement)
    log = Log() if options.tee and comm.rank == 0 else None
    outcome = drive(agents, network, options, watch=log.record if log else None)
    solution = recorded(
        blank_solution(problem, options, placement.weights), replace(outcome, q=placement.q)
    )
    if (last := outcome.last) is not None:
        x = np.clip(last.x[: problem.size], problem.lower, problem.upper)
        duals = np.zeros(len(problem.rows))
        duals[held] = last.duals
        with np.errstate(all="ignore"):
            certificate = certify_coupled(
                problem, network, placement.partner, x, duals, options.tol
            )
        prices, local = np.split(duals, [len(problem.balances)])
        solution = replace(solution, x=x, prices=prices, local_duals=local)
        solution = certified(solution, certificate, x, options)
    network.close()
    return solution


def _agents(problem: DispatchProblem, placement: Placement) -> tuple[Agents, Index]:
    """Return this rank as one node of one group, and the problem's index of each row it holds."""
    size, count, halves = problem.size, len(problem.rows), len(placement.row)
    parts = Parts(Labels.single(size), Labels.single(count), placement.row, False)
    agents = distribute(problem, parts, np.zeros(size, np.intp), Labels.single(1))
    rows = agents.rows
    assert rows is not None
    weight = np.where(rows.row < halves, 0.5, 1.0)
    # Local rows are never sent, so their indices only have to differ from the shared rows'.
    number = np.append(placement.row, placement.shared + np.arange(count - halves))
    halved = replace(rows, share=rows.share * weight, weight=weight, row=number[rows.row])
    halved = replace(halved, width=max(placement.shared, 1), balances=placement.shared)
    return replace(agents, rows=halved), rows.row
