"""DANA-D beside weighted gradient descent, on 100 nodes with a sine in each cost."""

from collections.abc import Sequence

import numpy as np

import pyomo_dana as dana
from cases.paper.common import panels, parser, progress, random_graph, save
from pyomo_dana.output.text import table

ERROR = 1e-9  # of the cost
STEPS = np.arange(0.8, 2.05, 0.1).round(1)  # every method gets the best of these
# Method, q, whether the weights are designed, and which curvature bounds are known.
RUNS = {
    **{f"DANA-D, q = {q}": ("dana-d", q, True, "local") for q in (0, 1, 2, 5, 10)},
    "DANA-D, q = 0, global bounds": ("dana-d", 0, True, "global"),
    "DGD, designed": ("dgd", 0, True, "local"),
    "DGD, global bounds": ("dgd", 0, True, "global"),
    "DGD, uniform": ("dgd", 0, False, "local"),
}


def sine_problem(n: int, seed: int, known: str = "local") -> dana.DispatchProblem:
    rng = np.random.default_rng([seed, n])
    a, b, c, theta = (rng.uniform(*ends, n) for ends in ((2, 4), (-1, 1), (0, 1), (0, 2 * np.pi)))
    return dana.DispatchProblem.smooth(
        value=lambda x: a * x**2 / 2 + b * x + c * np.sin(x + theta),
        slope=lambda x: a * x + b + c * np.cos(x + theta),
        curvature=lambda x: a - c * np.sin(x + theta),
        lower=np.full(n, -np.inf),
        upper=np.inf,
        demand=2 * n,
        curvature_bounds=(a - c, a + c) if known == "local" else (min(a - c), max(a + c)),
    )


def errors(solution: dana.Solution, optimum: float) -> np.ndarray:
    """The cost's error at each iterate, up to the first that is below ERROR."""
    error = np.array([record.cost - optimum for record in solution.history])
    return error[: np.argmax(error < ERROR) + 1]


def tuned(problem: dana.DispatchProblem, optimum: float, **options: object) -> tuple:
    """The errors with a step of 1, then the best step and its errors."""
    first = best = errors(dana.solve(problem, tol=1e-10, **options), optimum)
    if not first[-1] < ERROR:
        raise SystemExit(f"{options['method']} did not reach an error of {ERROR}.")
    chosen = 1.0
    for step in STEPS[::-1]:
        run = dana.solve(problem, tol=1e-10, step=step, max_iter=len(best), **options)
        error = errors(run, optimum)
        if abs(error[-1]) < ERROR and len(error) < len(best):
            chosen, best = step, error
    return first, chosen, best


def main(argv: Sequence[str] | None = None) -> None:
    flags = parser(__doc__)
    flags.add_argument("--nodes", type=int, default=100, help="with 2.5 times as many links")
    flags.add_argument("--weights", default="spectral", help="sdp takes minutes")
    given = flags.parse_args(argv)
    graph = random_graph(given.nodes, given.nodes * 5 // 2, np.random.default_rng(given.seed))
    optimum = dana.solve(sine_problem(given.nodes, given.seed), tol=1e-13).cost
    figure, (by_iteration, by_round) = panels(2)
    rows, designs = [], {}
    for name, (method, q, designed, known) in RUNS.items():
        progress(name)
        problem, key = sine_problem(given.nodes, given.seed, known), (method, designed, known)
        if key not in designs:
            rule, bounds = given.weights if designed else "uniform", problem.costs.curvature_bounds
            designs[key] = dana.design_weights(graph, *bounds, weights=rule, method=method)
        first, step, best = tuned(problem, optimum, method=method, q=q, weights=designs[key])
        each = 1 if method == "dgd" else 2 * q + 2
        counts = (f"{(len(error) - 1) * k:,}" for error in (first, best) for k in (1, each))
        rows.append([name, f"{designs[key].epsilon:.4f}", *counts, step])
        style = "--" if method == "dgd" else "-"
        by_iteration.loglog(np.arange(1, len(best)), best[1:], style, label=name)
        by_round.loglog(each * np.arange(1, len(best)), best[1:], style)
    header = ["method", "ε", "iterations", "rounds", "iterations, tuned", "rounds, tuned", "step"]
    print(table(header, rows))
    print(f"\nTo a cost error of {ERROR}, without the rounds of stopping tests.")
    by_iteration.set(xlabel="iterations", ylabel="f(x) - f(x*)")
    by_round.set(xlabel="one-hop rounds")
    save(figure, given.plot)


if __name__ == "__main__":
    main()
