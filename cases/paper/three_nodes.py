"""DANA-C's trajectories on three nodes, from the paper's start, which lies outside the limits."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

import pyomo_dana as dana
from cases.paper.common import flow, panels, parser, save
from pyomo_dana.output.text import table

PROBLEM = dana.DispatchProblem.quadratic(
    c2=[0.25, 0.75, 2], c1=0.5, lower=[0.2, 2.5, 1.5], upper=[1, 6, 4], demand=6
)
START, MULTIPLIERS = np.array([5.0, -1, 2]), np.array([[1.5, 0.5, 0], [0, 2, 1]])
PLANE = np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]])  # orthonormal, and ⊥ 1
STEP, END = 0.05, 120


def main(argv: Sequence[str] | None = None) -> None:
    given = parser(__doc__).parse_args(argv)
    design = dana.design_weights(nx.path_graph(3), 2 * PROBLEM.costs.c2, weights="sdp")
    figure, views = panels(2)
    rows = []
    for q in range(4):
        states = flow(PROBLEM, design, q, (STEP, END), (START, MULTIPLIERS))
        x = np.array([state.x for state in states])
        prices = PROBLEM.costs.slope(x[-1]) + [-1, 1] @ states[-1].multipliers
        early, last = (", ".join(f"{v:.4f}" for v in x[k]) for k in (round(5 / STEP), -1))
        rows.append([q, early, last, f"{prices.mean():.4f}"])
        marks = slice(0, round(5 / STEP) + 1, round(0.2 / STEP))
        for axes, label in zip(views, (f"q = {q}", None), strict=True):
            axes.plot(*PLANE @ x.T, "o-", markevery=marks, ms=2.5, lw=1, label=label)
    print(table(["q", "x at t = 5", f"x at t = {END}", "price"], rows))
    print(f"\nε = {design.epsilon:.4f}")
    optimum = PLANE @ dana.solve(PROBLEM).x
    for axes, reach in zip(views, (6.5, 1.3), strict=True):
        _draw_problem(axes, optimum, reach)
    save(figure, given.plot)


def _draw_problem(axes, centre: np.ndarray, reach: float) -> None:
    """The cost's level sets and the feasible region, in the plane Σx = d."""
    u, v = np.meshgrid(*(np.linspace(c - reach, c + reach, 400) for c in centre))
    x = 2 + np.stack([u, v], axis=-1) @ PLANE
    room = np.minimum(x - PROBLEM.lower, PROBLEM.upper - x).min(axis=-1)
    axes.contourf(u, v, room, [0, np.inf], colors="0.85")
    axes.contour(
        u, v, PROBLEM.costs.value(x).sum(-1), colors="0.6", linestyles="--", linewidths=0.5
    )
    axes.plot(*centre, "k*", ms=10)
    axes.set(xlim=u[0, [0, -1]], ylim=v[[0, -1], 0], aspect="equal")
    axes.set(xlabel="(x₁ - x₂)/√2", ylabel="(x₁ + x₂ - 2x₃)/√6")


if __name__ == "__main__":
    main()
