"""The robust form on 20 nodes: a start that misses the balance, and noise on the whole state."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

import pyomo_dana as dana
from cases.paper.common import boxed_problem, panels, parser, random_graph, save, units_on
from pyomo_dana.methods.dana_robust import RobustState, advance
from pyomo_dana.methods.units import Units
from pyomo_dana.output.text import table

NODES, LINKS, STEP, NOISE = 20, 40, 0.25, 0.5


def perturbed_run(units: Units, q: int, interval: float, seed: int) -> list[list[RobustState]]:
    """Four stretches of time. Before each, noise is added to x, z and the prices."""
    rng, n = np.random.default_rng(seed), len(units.lower)
    state, stretches = RobustState(0.0, units.upper, *np.zeros((3, n))), []
    for _ in range(4):
        x, z, prices = rng.normal([state.x, state.z, state.prices], NOISE)
        states = [state._replace(x=x, z=z, prices=prices)]
        for _ in range(round(interval / STEP)):
            states.append(advance(units, states[-1], q, STEP))
        state = states[-1]
        stretches.append(states)
    return stretches


def main(argv: Sequence[str] | None = None) -> None:
    flags = parser(__doc__)
    flags.add_argument("--interval", type=float, default=200, help="time between perturbations")
    given = flags.parse_args(argv)
    rng = np.random.default_rng(given.seed)
    graph, problem = random_graph(NODES, LINKS, rng), boxed_problem(NODES, rng)
    design = dana.design_weights(graph, 2 * problem.costs.c2, weights="spectral")
    best = dana.solve(problem, tol=1e-12)
    figure, (state_axes, balance_axes) = panels(2)
    rows = []
    for q in (0, 2, 4, 8):
        stretches = perturbed_run(units_on(problem, design), q, given.interval, given.seed)
        time, x, _, prices, _ = map(np.array, zip(*chain(*stretches), strict=True))
        error = np.linalg.norm(x - best.x, axis=1) + np.linalg.norm(prices - best.price, axis=1)
        imbalance = abs(x.sum(axis=1) - best.x.sum())
        ends = (values.reshape(4, -1)[:, -1] for values in (error, imbalance))
        rows.append([q, *(", ".join(f"{v:.1e}" for v in values) for values in ends)])
        state_axes.semilogy(time, error, label=f"q = {q}")
        balance_axes.semilogy(time, imbalance)
    print(table(["q", "error at the end of each stretch", "imbalance there"], rows))
    state_axes.set(xlabel="t", title="‖x - x*‖ + ‖p - p*‖")
    balance_axes.set(xlabel="t", title="|Σx - d|")
    save(figure, given.plot)


if __name__ == "__main__":
    main()
