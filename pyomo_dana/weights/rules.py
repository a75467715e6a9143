"""Simple weight rules that depend only on the degrees of the nodes."""

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.linalg.arrays import Array


def metropolis(graph: Graph) -> Array:
    """Return the Metropolis weight of each link: 1/(1 + the greater degree of its ends)."""
    return 1 / (1 + graph.degrees[graph.pairs].max(axis=1))


def uniform(graph: Graph) -> Array:
    """Return the same weight for every link: 1/(1 + the greatest degree in the graph)."""
    return np.full(graph.links, 1 / (1 + graph.degrees.max()))
