"""Demand rises by 1% on the IEEE systems: the rounds from the last solution, and from cold.

Run with ``python -m cases.load_step [CASE ...]``.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from statistics import geometric_mean

import pyomo.environ as pyo

import pyomo_dana as dana
from cases.ieee import CASES
from pyomo_dana.output.text import table

STEP = 1.01


def rounds(model: pyo.ConcreteModel, warm: bool) -> int:
    results = pyo.SolverFactory("dana").solve(model, warmstart=warm)
    pyo.assert_optimal_termination(results)
    return results.solver.rounds


def study(case: str) -> tuple[int, int]:
    """The warm and the cold rounds after the step."""
    model = dana.load_case(case)
    rounds(model, warm=False)
    for balance in model.balance.values():
        balance.set_value(balance.body == STEP * balance.ub)
    return rounds(model, warm=True), rounds(model, warm=False)


def main(cases: Sequence[str] = CASES) -> None:
    counts = {case: study(case) for case in cases}
    rows = [[case, warm, cold, f"{warm / cold:.2f}"] for case, (warm, cold) in counts.items()]
    print(table(["case", "warm rounds", "cold rounds", "ratio"], rows))
    print(f"\nGeometric mean of the ratio: {geometric_mean(w / c for w, c in counts.values()):.2f}")


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
