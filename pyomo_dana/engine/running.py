"""Hands the agents their data, and runs the method on the network that the options ask for."""

from pyomo_dana.engine.driver import Outcome, Watcher, drive
from pyomo_dana.engine.start import starting_point
from pyomo_dana.network.local import LocalNetwork, Topology
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import distribute
from pyomo_dana.problem.arrays import Index, Labels
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.parts import Parts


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
    network = LocalNetwork(topology)
    network.deadline = deadline
    return drive(agents, network, options, start, watch)
