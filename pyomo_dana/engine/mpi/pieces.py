"""Cuts a run into one piece per rank, runs a piece, and joins the ranks' outcomes."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.comm.local import Topology
from pyomo_dana.comm.shard import Shard, shard_of
from pyomo_dana.engine.driver import MethodRun, Watcher, drive
from pyomo_dana.linalg.arrays import Array, Index, Labels
from pyomo_dana.methods.base import Iterate
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.costs import sample_points


@dataclass(frozen=True, eq=False)
class Piece:
    """All the data that one rank receives."""

    agents: Agents
    shard: Shard
    options: Options
    start: Iterate | None

    def run(self, comm: Any, deadline: float, watch: Watcher | None) -> MethodRun:
        from pyomo_dana.comm.mpi import MpiNetwork

        network = MpiNetwork(self.shard, comm)
        network.deadline = deadline
        outcome = drive(self.agents, network, self.options, self.start, watch)
        network.close()
        return outcome


@dataclass(frozen=True, eq=False)
class Whole:
    """The data of a run, before they are divided among the ranks."""

    agents: Agents
    topology: Topology
    options: Options
    start: Iterate | None
    deadline: float  # on the clock `time.perf_counter`

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()


class Cutting:
    """The division of a run among ranks, where `rank_of` gives each node's rank."""

    def __init__(self, whole: Whole, rank_of: Index) -> None:
        self.whole, agents = whole, whole.agents
        self._of_node = rank_of
        self._of_variable = rank_of if agents.node is None else rank_of[agents.node.of]
        self._of_row = rank_of[:0] if agents.rows is None else rank_of[agents.rows.node]

    def piece(self, rank: int) -> Piece:
        """Return the data of one rank. Rank 0 gets the constant cost."""
        whole, start = self.whole, self.whole.start
        nodes, variables, rows = (
            np.flatnonzero(ranks == rank)
            for ranks in (self._of_node, self._of_variable, self._of_row)
        )
        agents = _some_agents(whole.agents, nodes, variables)
        if rank == 0:
            constant = whole.agents.costs.constant
            agents = replace(agents, costs=replace(agents.costs, constant=constant))
        if start is not None:
            duals, shares = _some(start.duals, rows), _some(start.shares, nodes)
            start = replace(start, x=start.x[variables], duals=duals, shares=shares)
        # These four options may hold the whole problem, and are not needed after the set-up.
        options = replace(whole.options, graph=None, weights="auto", start=None, coupling=None)
        return Piece(agents, shard_of(whole.topology, self._of_node, rank), options, start)

    def join(self, outcomes: list[MethodRun]) -> MethodRun:
        """Join the ranks' outcomes, which differ only in each rank's own variables and duals."""
        outcome = outcomes[0]
        if outcome.last is None:
            return outcome
        lasts: list[Any] = [each.last for each in outcomes]
        x, duals = _joined([last.x for last in lasts], self._of_variable), None
        if outcome.last.duals is not None:
            duals = _joined([last.duals for last in lasts], self._of_row)
        history = outcome.history
        if self.whole.options.trace:
            history = tuple(
                replace(
                    records[0],
                    x=_joined([record.x for record in records], self._of_variable),
                    state=self._joined_state([record.state for record in records]),
                )
                for records in zip(*(each.history for each in outcomes), strict=True)
            )
        last = Iterate(x, outcome.last.prices, duals, outcome.last.phase)
        return replace(outcome, last=last, history=history)

    def _joined_state(self, states: list[Any]) -> object:
        """Join the method's states: named tuples whose arrays have the nodes on their last axis."""
        if states[0] is None:
            return None
        return states[0]._make(
            _joined(list(field), self._of_node) if np.ndim(field[0]) else field[0]
            for field in zip(*states, strict=True)
        )


def _some_agents(agents: Agents, nodes: Index, variables: Index) -> Agents:
    costs, rows, node, part = agents.costs, agents.rows, agents.node, agents.part
    inside = sample_points(agents.lower, agents.upper, 0.5) if costs.smooth else agents.lower
    return Agents(
        costs.take(variables, inside),
        agents.lower[variables],
        agents.upper[variables],
        None if node is None else Labels(np.searchsorted(nodes, node.of[variables]), len(nodes)),
        Labels(part.of[variables], part.count),
        agents.demand[nodes],
        _some(agents.coefficient, variables),
        rows and rows.some(nodes, variables, (agents.lower, agents.upper)),
    )


def _some(values: Array | None, index: Index) -> Array | None:
    return None if values is None else values[index]


def _joined(arrays: list[Any], rank_of: Index) -> Array:
    result = np.empty((*arrays[0].shape[:-1], len(rank_of)))
    for rank, array in enumerate(arrays):
        result[..., rank_of == rank] = array
    return result
