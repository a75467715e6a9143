"""Weights that each link works out from the degrees of its two ends."""

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.linalg.arrays import Array


def metropolis(graph: Graph) -> Array:
    return 1 / (1 + graph.degrees[graph.pairs].max(axis=1))


def uniform(graph: Graph) -> Array:
    return np.full(graph.links, 1 / (1 + graph.degrees.max()))
