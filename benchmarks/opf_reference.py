"""Status and cost on the 127 reference grids: ``python -m benchmarks.opf_reference [CASE ...]``.

In opf.csv, ``cost`` is the optimum with line limits, from PIQP or HiGHS and confirmed by a second
solver. ``secure_cost`` adds all outages and a shed_price of 10,000, and ``lossy_cost`` adds losses.
Where that point is only locally optimal, ``lossy_bound`` is the convex relaxation's cost.
``ac_cost`` is the AC optimum that PGLib-OPF v23.07 publishes.
"""

from __future__ import annotations

import argparse
import csv
import math
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from pyomo_dana import options
from pyomo_dana.grid.io.sources import read_case
from pyomo_dana.grid.results.dispatch import Dispatch
from pyomo_dana.grid.run import solve_study
from pyomo_dana.grid.study.prepare import prepare
from pyomo_dana.grid.study.scenario import Scenario

INFEASIBLE = math.inf
LOCAL_MARGIN = 1e-4  # by which another local optimum may cost more than the reference's
_LINE = "{:<36}{:>7}{:>17}{:>12}{:>7}{:>8}{:>9}  {}"


@dataclass(frozen=True)
class Kind:
    column: str
    keywords: dict[str, Any]
    tolerance: float


KINDS = {
    "limits": Kind("cost", {"line_limits": True}, 1e-7),
    "outages": Kind("secure_cost", {"contingencies": "all", "shed_price": 10_000}, 1e-6),
    "losses": Kind("lossy_cost", {"line_limits": True, "losses": True}, 1e-6),
}


def references() -> dict[str, dict[str, float]]:
    """The filled cells of each case."""
    with Path(__file__).with_name("opf.csv").open(newline="") as stream:
        return {
            row.pop("case"): {
                k: INFEASIBLE if v == "infeasible" else float(v)
                for k, v in row.items()
                if v and k != "case"
            }
            for row in csv.DictReader(stream)
        }


def error(result: Dispatch, kind: Kind, known: dict[str, float]) -> float:
    """The cost's relative error; NaN for a wrong status."""
    best = known[kind.column]
    if best == INFEASIBLE:
        return 0.0 if result.status == "infeasible" else math.nan
    if result.status == "locally_optimal" and "lossy_bound" in known:
        return (
            max(known["lossy_bound"] - result.cost, result.cost - best * (1 + LOCAL_MARGIN), 0)
            / best
        )
    return abs(result.cost - best) / abs(best) if result.status == "optimal" else math.nan


def main(argv: list[str] | None = None) -> int:
    known = references()
    parser = argparse.ArgumentParser(description="Status and cost on the reference grids.")
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--kind", choices=KINDS, default="limits")
    parser.add_argument("--areas", help="a number, or case")
    parser.add_argument("--most-buses", type=int, default=100_000, metavar="N")
    options.add_flags(parser)
    arguments = parser.parse_args(argv)
    kind = KINDS[arguments.kind]
    listed = [name for name, row in known.items() if kind.column in row]
    if unknown := [name for name in arguments.cases if name not in listed]:
        parser.error(f"no {kind.column} in opf.csv: {', '.join(unknown)}")
    least = int(arguments.areas) if (arguments.areas or "").isdecimal() else 0
    names = [
        n for n in arguments.cases or listed if least <= known[n]["buses"] <= arguments.most_buses
    ]
    print(_LINE.format("case", "buses", "status", "cost error", "steps", "rounds", "CPU s", ""))
    right, from_ac = 0, []
    for name in names:
        row, case, began = known[name], read_case(name), time.process_time()
        study = prepare(case, Scenario(areas=arguments.areas, **kind.keywords))
        result = solve_study(study, **options.from_flags(arguments))
        miss, seconds = error(result, kind, row), time.process_time() - began
        right += miss <= kind.tolerance
        figures = f"{miss:.1e}", result.iterations, result.rounds, f"{seconds:.3f}"
        fault = "" if miss <= kind.tolerance else f"WRONG: {result.message}"
        print(_LINE.format(name, int(row["buses"]), result.status, *figures, fault), flush=True)
        if "ac_cost" in row and result.solved and arguments.kind != "outages":
            from_ac.append(abs(result.cost / row["ac_cost"] - 1))
    print(f"\n{right} of {len(names)} have their status, and their cost to {kind.tolerance:g}.")
    if from_ac:
        print(f"From the AC optimum: median {median(from_ac):.2%}, most {max(from_ac):.2%}.")
    return 0 if right == len(names) else 1


if __name__ == "__main__":
    sys.exit(main())
