"""A weight design, and the choice of the rule that makes one."""

from collections.abc import Hashable
from dataclasses import dataclass

from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.network.graph import Graph
from pyomo_dana.network.spectrum import spectrum
from pyomo_dana.options import Options
from pyomo_dana.problem.arrays import Array
from pyomo_dana.weights import rules


@dataclass(frozen=True, eq=False)
class WeightDesign:
    graph: Graph  # weighted; without edges it is complete, with equal weights
    low: float  # λ2 and λn of the Laplacian
    high: float
    name: str  # the rule that made it
    epsilon: float | None = None
    nodes: tuple[Hashable, ...] | None = None  # the user's names for the nodes, in order

    @property
    def laplacian(self) -> sparse.csr_array:
        if self.graph.edges is None:
            return self.graph.laplacian * (self.high / self.graph.size)
        return self.graph.laplacian


def design_for(
    graph: Graph, options: Options, curvature: tuple[Array, Array] | None
) -> WeightDesign:
    """Weigh a connected graph of two or more nodes for `options.method`.

    Where `options.weights` is a design, `graph` already has its weights, in the agents' order.
    `curvature` is each node's δ and Δ, for the methods that ask for them.
    """
    if graph.weights is not None:
        return WeightDesign(graph, *spectrum(graph.laplacian), options.weights.name)
    if graph.edges is None:
        return WeightDesign(graph, 1.0, 1.0, "uniform")
    name = "metropolis" if options.weights == "auto" else options.weights
    if name not in ("metropolis", "uniform"):
        raise InputError(f"weights={name!r} is not built. Use metropolis or uniform.")
    weighted = graph.weighted(getattr(rules, name)(graph))
    return WeightDesign(weighted, *spectrum(weighted.laplacian), name)
