"""Small systems with known optima, as a student would model them.

Run with ``python -m cases.textbook``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import pyomo.environ as pyo


@dataclass(frozen=True)
class Losses:
    """Kron's formula: the network loses p·B·p + B0·p + B00 MW."""

    b: list[list[float]]
    b0: tuple[float, ...] = (0, 0, 0)
    b00: float = 0.0


@dataclass(frozen=True)
class System:
    """Each unit is (c2, c1, c0, pmin, pmax), and costs c2*p**2 + c1*p + c0 an hour."""

    units: list[tuple[float, float, float, float, float]]
    demand: float
    published_cost: float
    source: str
    losses: Losses | None = None


_OIL_UNITS = [(0.00194, 7.85, 310, 100, 400), (0.00482, 7.97, 78, 50, 200)]
_WOOD = (
    "Wood and Wollenberg's three units; the optimum is the one printed in "
    "SPS-L/Economic-Operation-examples, ED_example.ipynb"
)
_MATPOWER = "MATPOWER 8.1's data; the optimum is the one in the tests of Gurobi/gurobi-optimods"

SYSTEMS = {
    "wood_wollenberg_850": System(
        [(0.001562, 7.92, 561, 150, 600), *_OIL_UNITS], 850, 8194.356121270199, _WOOD
    ),
    "wood_wollenberg_850_cheap_coal": System(
        [(0.00128, 6.48, 459, 150, 600), *_OIL_UNITS], 850, 7252.8303220859025, _WOOD
    ),
    "saadat_550": System(
        [(0.004, 5.3, 500, 200, 450), (0.006, 5.5, 400, 150, 350), (0.009, 5.8, 200, 100, 225)],
        550,
        4676.0,
        "Saadat's three units; the optimum is the one printed in filipforro/thesis_pyomo, "
        "PSAO_2020_EconomicDispatch.ipynb",
    ),
    # Every unit is at its maximum, so the price is not unique.
    "soroudi_5unit_full_load": System(
        [
            (3.0, 20.0, 100.0, 28, 206),
            (4.05, 18.07, 98.87, 90, 284),
            (4.05, 15.55, 104.26, 68, 189),
            (3.99, 19.21, 107.21, 76, 266),
            (3.88, 26.18, 95.31, 19, 53),
        ],
        998,
        911044.09,
        "Soroudi's five units; the optimum is the one asserted in GAMS-dev/gamspy-examples, "
        "EDsensitivity.py",
    ),
    "matpower_case9": System(
        [(0.11, 5, 150, 10, 250), (0.085, 1.2, 600, 10, 300), (0.1225, 1, 335, 10, 270)],
        315,
        5216.026607,
        _MATPOWER,
    ),
    "matpower_case14": System(
        [(0.0430292599, 20, 0, 0, 332.4), (0.25, 20, 0, 0, 140), *[(0.01, 40, 0, 0, 100)] * 3],
        259,
        7642.591776,
        _MATPOWER,
    ),
}
_LOSSY = System(
    [(0.008, 7.0, 200, 10, 85), (0.009, 6.3, 180, 10, 80), (0.007, 6.8, 140, 10, 70)],
    150,
    1592.6495,
    "A common teaching example; the optimum was computed with SciPy",
    Losses([[218e-6, 0, 0], [0, 228e-6, 0], [0, 0, 179e-6]]),
)
_FULL_B = [[218e-6, 93e-6, 28e-6], [93e-6, 228e-6, 17e-6], [28e-6, 17e-6, 179e-6]]
SYSTEMS["losses_diagonal_b"] = _LOSSY
SYSTEMS["losses_full_b"] = replace(
    _LOSSY, published_cost=1599.984, losses=Losses(_FULL_B, (0.0003, 0.0031, 0.0015), 0.030523)
)


def build(system: System) -> pyo.ConcreteModel:
    """The economic dispatch of ``system``."""
    c2, c1, c0, pmin, pmax = zip(*system.units, strict=True)
    m = pyo.ConcreteModel()
    m.G = pyo.RangeSet(0, len(system.units) - 1)
    m.p = pyo.Var(m.G, bounds=lambda m, g: (pmin[g], pmax[g]))
    m.cost = pyo.Objective(expr=sum(c2[g] * m.p[g] ** 2 + c1[g] * m.p[g] + c0[g] for g in m.G))
    lost = 0
    if kron := system.losses:
        lost = sum(m.p[i] * kron.b[i][j] * m.p[j] for i in m.G for j in m.G)
        lost += sum(kron.b0[g] * m.p[g] for g in m.G) + kron.b00
    m.balance = pyo.Constraint(expr=sum(m.p[g] for g in m.G) - lost == system.demand)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def main() -> None:
    print(f"{'system':<32}{'cost':>14}{'known':>14}{'price':>10}  dispatch in MW")
    for name, system in SYSTEMS.items():
        m = build(system)
        pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(m))
        costs = f"{pyo.value(m.cost):14.4f}{system.published_cost:14.4f}"
        dispatch = ", ".join(f"{m.p[g].value:.1f}" for g in m.G)
        print(f"{name:<32}{costs}{m.dual[m.balance]:10.3f}  {dispatch}")


if __name__ == "__main__":
    main()
