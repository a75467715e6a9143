"""What the experiments share: random graphs, flags, and a hand on a method's state."""

import argparse
import sys
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import pyomo_dana as dana
from pyomo_dana.comm.local import LocalNetwork
from pyomo_dana.engine.layout import lay_out
from pyomo_dana.linalg.arrays import Labels
from pyomo_dana.methods import dana_c
from pyomo_dana.methods.units import Units
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import distribute
from pyomo_dana.problem.costs import curvature_range
from pyomo_dana.problem.parts import find_parts
from pyomo_dana.weights.design import WeightDesign


def random_graph(nodes: int, links: int, rng: np.random.Generator) -> nx.Graph:
    """Uniform among the connected graphs of that size."""
    while True:
        graph = nx.gnm_random_graph(nodes, links, seed=int(rng.integers(2**31)))
        if nx.is_connected(graph):
            return graph


def boxed_problem(nodes: int, rng: np.random.Generator) -> dana.DispatchProblem:
    """The paper's distribution of costs and limits for DANA-C."""
    return dana.DispatchProblem.quadratic(
        c2=rng.uniform(0.5, 3, nodes) / 2,
        c1=rng.uniform(-2, 2, nodes),
        lower=rng.uniform(1.5, 3, nodes),
        upper=rng.uniform(3, 4.5, nodes),
        demand=3 * nodes,
    )


def units_on(problem: dana.DispatchProblem, design: WeightDesign) -> Units:
    """The agents on their network, for stepping a method from a state of one's own choice."""
    parts = find_parts(problem)
    curvature = curvature_range(problem.costs, problem.lower, problem.upper)
    node, topology = lay_out(problem, parts, Options(method="dana-c", weights=design), curvature)
    agents = distribute(problem, parts, node, Labels(topology.group, parts.count))
    return Units(agents, LocalNetwork(topology))


def flow(
    problem: dana.DispatchProblem,
    design: WeightDesign,
    q: int,
    times: tuple[float, float],
    start: tuple[np.ndarray, np.ndarray],
) -> list[dana_c.State]:
    """The paper's dynamics (28), by a step and up to an end of time, from x⁰ and λ(0)."""
    units, (step, end) = units_on(problem, design), times
    states = [dana_c.State(0.0, *start, np.ones(problem.size), np.zeros(problem.size))]
    for _ in range(round(end / step)):
        states.append(dana_c.advance(units, states[-1], q, step))
    return states


def parser(description: str | None, plot: bool = True) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--seed", type=int, default=0)
    if plot:
        flags.add_argument("--plot", type=Path, metavar="FILE", help="draw .png, .svg or .pdf")
    return flags


def panels(count: int) -> tuple[Figure, list]:
    figure = Figure(figsize=(3.6 * count + 2, 3.6), layout="constrained")
    return figure, list(figure.subplots(1, count))


def save(figure: Figure, path: Path | None) -> None:
    if path:
        figure.legend(loc="outside right upper", frameon=False)
        figure.savefig(path, dpi=85)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
