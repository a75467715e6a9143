"""Hands the agents their data, and runs the method on the network that the options ask for."""

from dataclasses import replace

from pyomo_dana.engine.driver import Outcome, Watcher, drive
from pyomo_dana.engine.ranks.job import announced_size
from pyomo_dana.engine.ranks.joining import run_in_job
from pyomo_dana.engine.ranks.launch import run_launched
from pyomo_dana.engine.ranks.pieces import Whole
from pyomo_dana.engine.start import starting_point
from pyomo_dana.network.faulty import FaultyNetwork
from pyomo_dana.network.local import LocalNetwork, Topology
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import distribute
from pyomo_dana.problem.arrays import Index, Labels
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts
from pyomo_dana.problem.solution import Status


def run(
    problem: DispatchProblem,
    parts: Parts,
    layout: tuple[Index | None, Topology],
    options: Options,
    deadline: float,
    watch: Watcher | None,
) -> Outcome:
    node, topology = layout
    groups = Labels(topology.group, parts.count)
    agents = distribute(problem, parts, node, groups)
    start = starting_point(problem, parts, agents, groups, options.start)
    if options.ranks:
        whole = Whole(agents, topology, options, start, deadline)
        if announced_size() > 1:
            return run_in_job(whole, watch)
        return run_launched(whole, options.ranks, watch)
    faults = options.faults
    network = (
        FaultyNetwork(topology, faults, problem.agent_name) if faults else LocalNetwork(topology)
    )
    network.deadline = deadline
    outcome = drive(agents, network, options, start, watch)
    return _blame_noise(outcome, faults.noise) if faults and faults.noise else outcome


def _blame_noise(outcome: Outcome, noise: float) -> Outcome:
    """What to say if the certificate fails. If it holds, the noise did no harm."""
    said = f"noise={noise:g} corrupted the messages. Lower it, or raise tol"
    reason = f"{outcome.reason}; {said}" if outcome.reason else said
    return replace(outcome, stopped=outcome.stopped or Status.NETWORK_FAILURE, reason=reason)
