"""DANA and Ipopt on the same Pyomo model."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_dana.grid.case import Flags, Floats, Unit
from pyomo_dana.grid.model import build_model, by_period
from pyomo_dana.grid.study import Study
from pyomo_dana.plugin import solve_model
from pyomo_dana.report.ipopt import solve_with_ipopt
from pyomo_dana.report.tables import LEFT_OUT, number, table

_TIE = 1e-5  # a slope this near the price, relatively, may be tied with it


@dataclass(frozen=True)
class Outcome:
    """One solver's answer. With several balances, ``price`` is their mean."""

    status: str
    cost: float
    price: float
    seconds: float


@dataclass(frozen=True)
class Comparison:
    """Both answers for one case."""

    case: str
    units: int
    dana: Outcome
    ipopt: Outcome
    cost_difference: float  # relative
    dispatch_difference: float  # MW, over the units whose optimal output is unique
    rounds: int

    @property
    def solved(self) -> bool:
        """Whether both solvers found an optimum."""
        return self.dana.status == self.ipopt.status == "optimal"


def compare_with_ipopt(study: Study, **options: Any) -> Comparison:
    """Solve the study's model with each solver, timed from the model to its answer."""
    model = build_model(study)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    peer = solve_with_ipopt(model)  # first, so that it does not start from DANA's answer
    solve_model(build_model(study), max_iter=0)  # imports are no part of either time
    start = time.perf_counter()
    solution = solve_model(model, **options)
    seconds = time.perf_counter() - start
    prices, peer_prices = (
        by_period(study, [duals.get(row) for row in model.balance.values()]) / study.horizon.hours
        for duals in (model.dual, peer.duals)
    )
    apart = abs(
        by_period(study, [power.value for power in model.p.values()])
        - by_period(study, [peer.values.get(power) for power in model.p.values()])
    )[:, _unique(study, prices)]
    cost = solution.cost if solution.status == "optimal" else math.nan
    return Comparison(
        study.case.name,
        len(study.case.units),
        Outcome(str(solution.status), cost, float(prices.mean()), seconds),
        Outcome(peer.status, peer.cost, float(peer_prices.mean()), peer.seconds),
        abs(cost - peer.cost) / max(abs(peer.cost), 1.0),
        float(apart.max()) if apart.size else math.nan,
        solution.rounds,
    )


def comparison_table(comparisons: Sequence[Comparison]) -> str:
    """A row a case, and what the columns mean."""
    header = ["case", "units", "DANA cost", "Ipopt cost", "rel. diff", "DANA price", "Ipopt price"]
    header += ["max MW diff", "DANA ms", "Ipopt ms", "rounds"]
    legend = "max MW diff covers the units whose optimal output is unique."
    return "\n".join([table(header, map(_row, comparisons)), "", legend, LEFT_OUT])


def _row(comparison: Comparison) -> list[str]:
    def small(value: float) -> str:
        return "-" if math.isnan(value) else f"{value:.1e}"

    both = comparison.dana, comparison.ipopt
    return [
        comparison.case,
        f"{comparison.units:,}",
        *(f"{o.cost:z.4f}" if o.status == "optimal" else o.status for o in both),
        small(comparison.cost_difference),
        *(number(outcome.price, 4) for outcome in both),
        small(comparison.dispatch_difference),
        *(number(1000 * outcome.seconds, 1) for outcome in both),
        f"{comparison.rounds:,}",
    ]


def _unique(study: Study, prices: Floats) -> Flags:
    """The units whose output is sure to be the same at every optimum."""
    units = study.case.units
    curved = np.array([u.cost.c2 > 0 or bool(u.cost.higher) or u.lower == u.upper for u in units])
    if study.horizon.periods is not None or any(unit.link for unit in units):
        return curved
    island = study.island[[unit.bus for unit in units]]
    tied = ~curved & [_is_tied(u, price) for u, price in zip(units, prices[0, island], strict=True)]
    return ~tied | (np.bincount(island, tied)[island] == 1)


def _is_tied(unit: Unit, price: float) -> bool:
    slopes = [slope for slope, _ in unit.cost.lines] or [unit.cost.c1]
    return any(abs(slope - price) <= _TIE * max(abs(price), 1.0) for slope in slopes)
