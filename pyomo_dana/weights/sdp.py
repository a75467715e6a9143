"""The semidefinite programs: the paper's P4 and P5, and the convex one-sided design."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dana.comm.graph import Graph
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.weights import backends
from pyomo_dana.weights.target import Target


def sdp_weights(
    graph: Graph, target: Target, solver: str | None, deadline: float
) -> tuple[Array | None, str]:
    """Return the weights, up to a factor, and the solver's name. None means equal weights."""
    if graph.edges is None and target.is_even:  # by symmetry there is nothing to solve
        return None, backends.choose(solver, 1)
    # With equal curvatures LHL is a multiple of L², and P3 itself is the one-sided problem.
    two_sided = target.two_sided and not target.is_even
    solver = backends.choose(solver, graph.size * (2 if two_sided else 1))
    import cvxpy as cp

    weights, top = cp.Variable(graph.links, nonneg=True), cp.Variable()
    middle = np.sqrt(target.least.min() * target.greatest.max())
    least, greatest = target.least / middle, target.greatest / middle
    if target.is_even:
        least = greatest = np.ones(graph.size)
    build = _p4 if two_sided else _one_sided
    constraints = build(laplacian_of(graph, weights), top, least, greatest)
    backends.minimise(top, constraints, solver, deadline)
    return np.maximum(weights.value, 0), solver


def _p4(laplacian: Any, top: Any, least: Array, greatest: Array) -> list[Any]:
    """Return the constraints of P4, without ε₋ and ε₊.

    Both of its inequalities only bound the scale of L, which post-scaling then resets, so one side
    can be fixed at 1. The paper has δ and Δ the other way round, by a misprint.
    """
    import cvxpy as cp

    size = len(least)
    eye, ones = np.eye(size), np.ones((size, 1))
    upper = sparse.diags_array(np.sqrt(greatest)) @ laplacian
    lower = sparse.diags_array(np.sqrt(least)) @ laplacian
    # Subtracting row and column means replaces the paper's dense T, and keeps the SDP sparse.
    means = cp.Variable((1, size))
    centred = lower - ones @ means
    return [
        cp.bmat([[top * eye, upper.T], [upper, top * eye]]) >> 0,  # (6)
        means == ones.T @ lower / size,
        (centred + centred.T) / 2 + 2 / size >> eye,  # (7); 2/n shifts the zero eigenvalue
    ]


def _one_sided(laplacian: Any, top: Any, least: Array, greatest: Array) -> list[Any]:
    """Return constraints for the least λn(√Δ L √Δ) / λ2(√δ L √δ), which is λn/λ2 if δ = Δ = 1."""
    high, low = (sparse.diags_array(np.sqrt(bound)) for bound in (greatest, least))
    eye, null = np.eye(len(least)), 1 / np.sqrt(least * np.sum(1 / least))
    return [
        high @ laplacian @ high << top * eye,
        low @ laplacian @ low + 2 * np.outer(null, null) >> eye,
    ]


def p5(pattern: Graph, solver: str) -> float:
    """Return the least ε of any A with zero row sums and entries of either sign on `pattern`."""
    import cvxpy as cp

    epsilon, eye = cp.Variable(), np.eye(pattern.size)
    error = eye - 1 / pattern.size - laplacian_of(pattern, cp.Variable(pattern.links))
    backends.minimise(epsilon, [error << epsilon * eye, error >> -epsilon * eye], solver)
    return float(np.clip(epsilon.value, 0, 1))


def laplacian_of(graph: Graph, weights: Any) -> Any:
    """Return L = EᵀXE as one sparse map of the weights, which cvxpy compiles quickly."""
    (i, j), size = graph.pairs.T, graph.size
    entries = np.concatenate([i * size + i, j * size + j, i * size + j, j * size + i])
    signs = np.repeat([1.0, 1.0, -1.0, -1.0], graph.links)
    links = np.tile(np.arange(graph.links), 4)
    spread = sparse.csc_array((signs, (entries, links)), shape=(size * size, graph.links))
    return (spread @ weights).reshape((size, size), order="C")
