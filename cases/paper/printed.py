"""P4 exactly as the paper prints it, timed beside the package's designs on one graph."""

import time
from collections.abc import Callable, Sequence

import cvxpy as cp
import networkx as nx
import numpy as np

import pyomo_dana as dana
from cases.paper.common import parser, progress, random_graph
from pyomo_dana.output.text import table


def basis(n: int) -> np.ndarray:
    """The paper's TJᵀ: orthonormal columns that are orthogonal to 1."""
    top = (n + np.sqrt(n)) * np.eye(n - 1) - 1
    return np.vstack([top, np.full(n - 1, -1 - np.sqrt(n))]) / np.sqrt(n * (n + 1 + 2 * np.sqrt(n)))


def printed_epsilon(graph: nx.Graph, low: np.ndarray, high: np.ndarray, solver: str) -> float:
    """ε after P4 and post-scaling, with δ in (6) and Δ in (7) as printed."""
    n, incidence = len(graph), nx.incidence_matrix(graph, oriented=True).toarray().T
    t, eye = basis(n), np.eye(n - 1)
    weights = cp.Variable(len(incidence), nonneg=True)
    minus, plus = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    laplacian = incidence.T @ cp.diag(weights) @ incidence
    root = np.diag(np.sqrt(high))
    bullet = t.T @ (root @ laplacian + laplacian @ root) @ t / 2 - (1 - plus / 2) * eye
    constraints = [
        cp.bmat([[(minus + 1) * eye, t.T @ laplacian], [laplacian @ t, np.diag(1 / low)]]) >> 0,
        cp.bmat([[bullet, plus / np.sqrt(8) * eye], [plus / np.sqrt(8) * eye, eye]]) >> 0,
    ]
    cp.Problem(cp.Minimize(cp.maximum(minus, plus)), constraints).solve(solver=solver.upper())
    reduced = laplacian.value @ t
    bottom = np.linalg.eigvalsh(reduced.T * np.minimum(low, high) @ reduced)[0]
    top = np.linalg.eigvalsh(reduced.T * np.maximum(low, high) @ reduced)[-1]
    return (top - bottom) / (top + bottom)


def main(argv: Sequence[str] | None = None) -> None:
    flags = parser(__doc__, plot=False)
    flags.add_argument("--nodes", type=int, default=50, help="with three times as many links")
    flags.add_argument("--sdp-solver", default="scs")
    given = flags.parse_args(argv)
    rng, solver = np.random.default_rng(given.seed), given.sdp_solver
    graph = random_graph(given.nodes, 3 * given.nodes, rng)
    a = rng.uniform(0.8, 1.2, given.nodes)
    designs: dict[str, Callable[[], float]] = {
        "spectral": lambda: dana.design_weights(graph, a, weights="spectral").epsilon,
        f"sdp, {solver}": lambda: dana.design_weights(graph, a, sdp_solver=solver).epsilon,
        f"P4 as printed, {solver}": lambda: printed_epsilon(graph, a, a, solver),
    }
    rows = []
    for name, design in designs.items():
        progress(name)
        began = time.process_time()
        rows.append([name, f"{design():.5f}", f"{time.process_time() - began:.2f}"])
    print(table(["design", "ε", "CPU seconds"], rows))


if __name__ == "__main__":
    main()
