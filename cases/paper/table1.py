"""Table 1: ε of the weight design P4, and its lower bounds, on random graphs."""

import math
from collections.abc import Callable, Sequence

import networkx as nx
import numpy as np

import pyomo_dana as dana
from cases.paper.common import parser, progress, random_graph
from pyomo_dana.output.text import table

SPREADS = {"tight": (0.8, 1.2), "wide": (0.2, 5.0)}
PAPER_GRAPHS = 100
# From the paper's Table 1, by nodes and links: ε's mean, its deviation, and the mean of ε - ε_A.
PAPER = {
    (10, 30): {"tight": (0.6343, 0.0599, 0.2767), "wide": (0.6885, 0.0831, 0.3288)},
    (20, 60): {"tight": (0.8655, 0.0383, 0.2879), "wide": (0.8965, 0.0410, 0.3241)},
    (30, 90): {"tight": (0.9100, 0.0250, 0.2666), "wide": (0.9389, 0.0254, 0.2878)},
    (40, 120): {"tight": (0.9303, 0.0201, 0.2501), "wide": (0.9539, 0.0189, 0.2830)},
    (50, 150): {"tight": (0.9422, 0.0175, 0.2375), "wide": (0.9628, 0.0168, 0.2590)},
    (30, 144): {"tight": (0.7266, 0.0324, 0.2973), "wide": (0.7997, 0.0520, 0.3587)},
    (40, 256): {"tight": (0.6528, 0.0366, 0.2829), "wide": (0.7339, 0.0550, 0.3688)},
    (50, 400): {"tight": (0.5840, 0.0281, 0.2641), "wide": (0.6741, 0.0487, 0.3543)},
}


def tree_with_links(nodes: int, links: int, rng: np.random.Generator) -> nx.Graph:
    """The other usual way to draw a connected graph, which gives fewer nodes of degree one."""
    graph = nx.random_labeled_tree(nodes, seed=int(rng.integers(2**31)))
    absent = sorted(nx.non_edges(graph))
    graph.add_edges_from(rng.permutation(absent)[: links - nodes + 1].tolist())
    return graph


def trial(size: tuple[int, int], seed: list[int], draw: Callable, solver: str, check: bool) -> dict:
    """One graph, under both spreads of costs: ε by P4, by search and by Clarabel; then ε_A."""
    rng = np.random.default_rng(seed)
    graph = draw(*size, rng)
    bounds = [dana.weight_lower_bound(graph, hops, sdp_solver=solver) for hops in (1, 2)]
    results = {}
    for spread, ends in SPREADS.items():
        curvature = rng.uniform(*ends, size[0])
        rules = [{"sdp_solver": solver}, {"weights": "spectral"}, {"sdp_solver": "clarabel"}]
        found = [dana.design_weights(graph, curvature, **r).epsilon for r in rules[: 2 + check]]
        results[spread] = [*found, *([] if check else [math.nan]), *bounds]
    return results


def row(size: tuple[int, int], spread: str, results: np.ndarray) -> list[object]:
    sdp, search, _, one_hop, two_hops = results.T
    mean, deviation, gap = PAPER[size][spread]
    error = deviation * math.sqrt(1 / len(sdp) + 1 / PAPER_GRAPHS)  # of the two means' difference
    figures = (mean, sdp.mean(), search.mean(), mean - gap, one_hop.mean(), two_hops.mean())
    cells = [f"{figure:.4f}" for figure in figures]
    return [spread, *size, *cells[:2], f"{(sdp.mean() - mean) / error:+.1f}", *cells[2:]]


def main(argv: Sequence[str] | None = None) -> None:
    flags = parser(__doc__, plot=False)
    flags.add_argument("--graphs", type=int, default=20, help="in each row; the paper has 100")
    sizes = [links for _, links in PAPER]
    flags.add_argument("--links", type=int, choices=sizes, help="only the rows with so many")
    flags.add_argument("--from-tree", action="store_true", help="add links to a random tree")
    flags.add_argument("--sdp-solver", default="scs")
    flags.add_argument("--check", type=int, default=0, help="graphs a row to redo with Clarabel")
    given = flags.parse_args(argv)
    draw = tree_with_links if given.from_tree else random_graph
    results: dict = {}
    for size in (size for size in PAPER if given.links in (None, size[1])):
        for k in range(given.graphs):
            found = trial(size, [given.seed, *size, k], draw, given.sdp_solver, k < given.check)
            for spread, figures in found.items():
                results.setdefault((size, spread), []).append(figures)
            said = ", ".join(f"{spread} {figures[0]:.4f}" for spread, figures in found.items())
            progress(f"{size[0]} nodes, {size[1]} links, graph {k + 1}/{given.graphs}: {said}")
    header = ["costs", "nodes", "links", "paper ε", "P4 ε", "std errors", "spectral ε"]
    header += ["paper ε_A", "1-hop ε_A", "2-hop ε_A"]
    keys = sorted(results, key=lambda key: key[1])
    print(table(header, (row(*key, np.array(results[key])) for key in keys)))
    sdp, search, clarabel, _, two_hops = np.vstack(list(results.values())).T
    print(f"\nLeast ε - two-hop ε_A: {(np.minimum(sdp, search) - two_hops).min():.4f}")
    print(f"Greatest spectral ε - P4 ε: {(search - sdp).max():.1e}")
    if given.check:
        print(f"Greatest difference from Clarabel: {np.nanmax(abs(sdp - clarabel)):.1e}")


if __name__ == "__main__":
    main()
