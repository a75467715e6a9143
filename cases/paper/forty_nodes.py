"""DANA-C on 40 nodes: the state's error, V_Q and the cost against time, for several q."""

from collections.abc import Sequence

import numpy as np

import pyomo_dana as dana
from cases.paper.common import boxed_problem, flow, panels, parser, progress, random_graph, save
from pyomo_dana.output.text import table
from pyomo_dana.report.lyapunov import v_q

NODES, LINKS, STEP = 40, 156, 0.05
END = 300  # by then the state is at the saddle point, from which V_Q is measured
SHOWN = 100


def main(argv: Sequence[str] | None = None) -> None:
    given = parser(__doc__).parse_args(argv)
    rng = np.random.default_rng(given.seed)
    graph, problem = random_graph(NODES, LINKS, rng), boxed_problem(NODES, rng)
    design = dana.design_weights(graph, 2 * problem.costs.c2, weights="spectral")
    best = dana.solve(problem, tol=1e-12)
    reduced = problem.costs.slope(best.x) - best.price
    multipliers = np.maximum([reduced, -reduced], 0)
    figure, (state_axes, lyapunov_axes, cost_axes) = panels(3)
    rows = []
    for q in range(6):
        progress(f"q = {q}")
        states = flow(problem, design, q, (STEP, END), (np.full(NODES, 3.0), np.zeros((2, NODES))))
        time, lyapunov = np.array([state.time for state in states]), v_q(states, states[-1])
        error = np.array(
            [
                np.linalg.norm(s.x - best.x) + np.linalg.norm(s.multipliers - multipliers)
                for s in states
            ]
        )
        excess = np.array([problem.costs.total(state.x) for state in states]) - best.cost
        k = round(SHOWN / STEP)
        rises = int((np.diff(lyapunov) > 1e-12 * lyapunov[0]).sum())
        figures = (error[k // 4], error[k], error[-1], lyapunov[k // 4])
        rows.append([q, *(f"{v:.2e}" for v in figures), rises, f"{excess.min():.1f}"])
        state_axes.semilogy(time[:k], error[:k], label=f"q = {q}")
        lyapunov_axes.semilogy(time[:k], lyapunov[:k])
        cost_axes.plot(time[: k // 4], excess[: k // 4])
    times = [f"error, t = {t}" for t in (SHOWN // 4, SHOWN, END)]
    print(table(["q", *times, f"V_Q, t = {SHOWN // 4}", "rises of V_Q", "least f - f*"], rows))
    print(f"\nε = {design.epsilon:.4f}")
    state_axes.set(xlabel="t", title="‖x - x*‖ + ‖λ - λ*‖")
    lyapunov_axes.set(xlabel="t", title="V_Q")
    cost_axes.set(xlabel="t", title="f(x) - f(x*)")
    save(figure, given.plot)


if __name__ == "__main__":
    main()
